// What the pages share. Text always enters the page as text nodes, never as markup.

export const LEVELS = { severe: "Severe", mild: "Mild", none: "No damage" };

export const byId = (id) => document.getElementById(id);
export const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 2 });
export const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

export const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// A GET, or with a body a POST. A failure throws an Error with the HTTP `status`, which is 0 with no connection.
export async function call(url, body) {
  const isFile = body instanceof FormData;
  const request = body ? { method: "POST", body: isFile ? body : JSON.stringify(body) } : {};
  let status = 0;
  let cause = "there is no connection to the server";
  try {
    const response = await fetch(url, { ...request, signal: isFile ? null : AbortSignal.timeout(30_000) });
    if (response.ok) return await response.json();
    [status, cause] = [response.status, `the server answered ${response.status}`];
    cause = (await response.json()).error;
  } catch {
    // The cause so far stands.
  }
  throw Object.assign(new Error(cause), { status });
}

export const isPassing = (error) => error.status === 0 || error.status === 429 || error.status >= 500;

// A yes or no that the browser remembers, where it allows that.
export function preference(name, value) {
  try {
    if (value !== undefined) localStorage.setItem(name, value);
    return localStorage.getItem(name) === "true";
  } catch {
    return Boolean(value);
  }
}
