// The pieces that the console's panels are made of.

import { LEVELS, html } from "./common.js";

export const EVENT = new URLSearchParams(location.search).get("event");

export const eventUrl = (route, query = {}) => `/api/events/-/${route}?${new URLSearchParams({ event: EVENT, ...query })}`;

// Only certainty is shown as 100%.
export const percent = (share) => `${share < 1 ? Math.min(99, Math.round(100 * share)) : 100}%`;
export const clock = (time) => new Date(time).toLocaleTimeString([], { hour: "2-digit", minute: "2-digit" });
export const day = (time) => new Date(time).toLocaleDateString([], { day: "numeric", month: "short" });
export const latitude = (lat, digits = 3) => `${Math.abs(lat).toFixed(digits)}°${lat < 0 ? "S" : "N"}`;
export const longitude = (lon, digits = 3) => `${Math.abs(lon).toFixed(digits)}°${lon < 0 ? "W" : "E"}`;

export const empty = (text) => html("p", { class: "empty" }, text);
export const note = (text) => html("p", { class: "muted" }, text);

export function chip(label) {
  const name = LEVELS[label] ?? (label === "unsure" ? "Can’t tell" : "Rejected");
  return html("span", { class: `chip ${label}` }, name);
}

export function meter(share, label = "") {
  const bar = html("i", {});
  bar.style.width = `${100 * share}%`;
  return html("span", { class: `meter ${label}` }, html("span", {}, bar), html("span", {}, percent(share)));
}

export function table(rows, headings) {
  const head = headings && html("thead", {}, html("tr", {}, headings.map((text) => html("th", { scope: "col" }, text))));
  const row = ([first, ...rest]) =>
    html("tr", {}, html("th", { scope: "row" }, first), rest.map((cell) => html("td", {}, cell)));
  return html("table", {}, head, html("tbody", {}, rows.filter(Boolean).map(row)));
}

export function picture(photo, alt) {
  if (photo.status === "rejected") return html("span", { class: "frame" }, html("span", {}, photo.reason));
  const onerror = (event) => event.target.replaceWith(html("span", {}, "No picture"));
  const image = html("img", { alt, loading: "lazy", src: eventUrl("thumbnail", { id: photo.id }), onerror });
  return html("span", { class: "frame" }, image);
}

// Redraws a panel only when its data has changed, and keeps the keyboard's place in it.
const drawn = new WeakMap();
export function update(node, data, build) {
  const state = JSON.stringify(data);
  if (drawn.get(node) === state) return;
  drawn.set(node, state);
  const focused = node.contains(document.activeElement) && document.activeElement.dataset.key;
  node.replaceChildren(...[build(data)].flat().filter(Boolean));
  if (focused) node.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
}
