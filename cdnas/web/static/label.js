// The labelling page.

import { LEVELS, byId, call, isPassing, number, pause, preference, sentence } from "./common.js";

const POLL_S = 2;
const UNDO_STEPS = 20;
const IDLE = {
  open: ["All caught up", "Thank you. Keep this page open, and the next photo will appear by itself."],
  waiting: ["Round finished", "Keep this page open. You go on when the others in your group have finished."],
  dropped: ["Thank you for practising", "There are enough volunteers for now, so you will not be sent real photos."],
};

const answered = [];
let task = null;
let busy = false;
let reviewing = false;
let blurring = preference("blur");
let revealed = false;

function draw() {
  const hidden = Boolean(task) && blurring && !revealed;
  byId("photo").classList.toggle("blurred", hidden);
  byId("photo").hidden = !task;
  byId("reveal").hidden = !hidden;
  byId("idle").hidden = Boolean(task);
  byId("levels").hidden = reviewing;
  byId("feedback").hidden = !reviewing;
  byId("blur").setAttribute("aria-pressed", blurring);
  byId("undo").disabled = !answered.length;
  for (const button of document.querySelectorAll("[data-label]")) button.disabled = !task || reviewing;
  document.querySelector("main").setAttribute("aria-busy", busy);
}

// The old photo stays until the new one can be seen, so that no answer is given blind.
async function show(next) {
  const source = next && `data:image/jpeg;base64,${next.thumbnail}`;
  if (next) await Object.assign(new Image(), { src: source }).decode().catch(() => {});
  [task, revealed] = [next, false];
  draw();
  if (next) byId("photo").src = source;
}

function say(text) {
  Object.assign(byId("message"), { textContent: text, hidden: !text });
}

// Keeps trying through a lost connection. Sending an answer twice does no harm.
async function insist(url, body) {
  for (let failed = false; ; failed = true) {
    try {
      const reply = await call(url, body);
      if (failed) say("");
      return reply;
    } catch (error) {
      if (!isPassing(error)) throw error;
      say(`${sentence(error.message)} Trying again…`);
      await pause(POLL_S);
    }
  }
}

async function advance() {
  const { task: next, training, answered: done = 0, waiting = 0 } = await insist("/api/tasks/next", {});
  const [title, text] = IDLE[training?.state] ?? IDLE.open;
  byId("idle").children[0].textContent = title;
  byId("idle").children[1].textContent = text;
  const progress = training
    ? training.round ? `Practice round ${training.round} · ${training.right} right · ${waiting} to go` : "Practice is over"
    : `${number(done)} answered · ${number(waiting)} waiting`;
  if (byId("progress").textContent !== progress) byId("progress").textContent = progress;
  byId("share").value = done / (done + waiting || 1);
  reviewing = false;
  byId("feedback").firstElementChild.textContent = "";
  await show(next);
}

async function answer(label) {
  say("");
  try {
    const reply = await insist("/api/tasks/answer", { task_id: task.task_id, label });
    if (reply.right_label) return review(label, reply.right_label);
    answered.push(task);
    if (answered.length > UNDO_STEPS) answered.shift();
  } catch (error) {
    if (error.status !== 409) throw error;
    say(sentence(error.message));
  }
  await advance();
}

function review(given, right) {
  const yours = LEVELS[given] ? ` You chose “${LEVELS[given]}”.` : "";
  byId("feedback").classList.toggle("right", given === right);
  byId("feedback").firstElementChild.textContent =
    given === right ? `Right: “${LEVELS[right]}”.` : `The right answer is “${LEVELS[right]}”.${yours}`;
  reviewing = true;
  draw();
  byId("next").focus();
}

// The vote is withdrawn at once, so that a slip does not stand if the volunteer then leaves.
async function undo() {
  const earlier = answered.pop();
  await insist("/api/tasks/answer", { task_id: earlier.task_id, label: "unsure" });
  await show(earlier);
  say("Your answer was taken back. Choose again.");
}

async function alone(work) {
  if (busy) return;
  busy = true;
  draw();
  try {
    await work();
  } catch (error) {
    say(sentence(error.message));
  }
  busy = false;
  draw();
}

for (const button of document.querySelectorAll("[data-label]")) {
  button.onclick = () => alone(() => answer(button.dataset.label));
}
byId("undo").onclick = async () => {
  while (busy) await pause(0.05); // Often pressed while the slip is still being sent.
  if (answered.length) alone(undo);
};
byId("next").onclick = () => alone(advance);
byId("help").onclick = () => byId("guide").showModal();
byId("reveal").onclick = () => {
  revealed = true;
  draw();
};
byId("blur").onclick = () => {
  [blurring, revealed] = [preference("blur", !blurring), false];
  draw();
};

addEventListener("keydown", (event) => {
  if (event.repeat || event.ctrlKey || event.metaKey || event.altKey || byId("guide").open) return;
  const shortcut = (button) => button.getAttribute("aria-keyshortcuts") === event.key.toUpperCase();
  [...document.querySelectorAll("[aria-keyshortcuts]")].find(shortcut)?.click();
});

for (; ; await pause(POLL_S)) if (!task) await alone(advance);
