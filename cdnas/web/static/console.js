// The console of one event.

import { LEVELS, byId, call, html, number, pause, plural, preference, sentence } from "./common.js";
import { openDetail, refreshDetail } from "./detail.js";
import { PhotoMap } from "./map.js";
import * as panels from "./panels.js";
import { chip, clock, empty, eventUrl, latitude, longitude, percent, picture, table, update } from "./parts.js";
import { acceptUploads } from "./uploads.js";

const REFRESH_S = 1;
const [PAGE, MOST_PHOTOS] = [16, 480];
const KINDS = { ...LEVELS, repost: "Reposts", irrelevant: "Unrelated", rejected: "Rejected" };
const NOTHING_YET = {
  counts: Object.fromEntries(Object.keys(KINDS).map((kind) => [kind, 0])),
  timeline: { bars: [] },
  ...{ points: [], alerts: [], photos: [], refusals: [], problems: [], status: null, backlog: 0 },
};

const map = new PhotoMap(byId("map"), byId("console").dataset.tiles, openDetail);
let [kind, wanted] = ["severe", PAGE];
let chosen = false;
let latest = 0;

function choose(nextKind, count) {
  [kind, wanted, chosen] = [nextKind, count, true];
  refresh();
}

function tabs({ counts, kind }) {
  const total = Object.values(counts).reduce((sum, count) => sum + count);
  const tab = (key, name, count) =>
    html("button", { "data-key": key, "aria-pressed": key === kind, onclick: () => choose(key, PAGE) }, `${name} ${number(count)}`);
  const present = Object.entries(KINDS).filter(([key]) => key in LEVELS || counts[key] || key === kind);
  return [...present.map(([key, name]) => tab(key, name, counts[key])), tab("all", "All", total)];
}

function card(photo) {
  const basis = { operator: "corrected", duplicate: "repost" }[photo.explanation?.basis];
  const support = basis ?? (photo.label && `${percent(photo.confidence)} sure`);
  return html(
    "button",
    { class: "photo", "data-key": photo.id, onclick: () => openDetail(photo.id) },
    picture(photo, ""),
    html("span", { class: "caption" }, chip(photo.label ?? "rejected"), support),
    html("small", {}, photo.votes ? `${plural(photo.votes, "vote")} · ` : "", photo.id),
  );
}

function alertRow({ area, bounds, severe_photos: count, sent }) {
  return html(
    "button",
    { "data-key": area, title: "Show on the map", onclick: () => map.showArea(bounds) },
    html("span", { class: "chip severe" }, `${number(count)} severe`),
    `${latitude((bounds.south + bounds.north) / 2)} ${longitude((bounds.west + bounds.east) / 2)}`,
    html("span", { class: "muted" }, clock(sent)),
  );
}

function draw({ counts, timeline, points, alerts, alert_count: raised = 0, photos, refusals, status, backlog, problems }) {
  const total = Object.values(counts).reduce((sum, count) => sum + count);
  const invitation = byId("add") ? "Drop photos anywhere on this page, or choose “Add photos”." : "No photos yet.";
  const none = total ? "No photos of this kind." : invitation;
  update(byId("notices"), [...problems, ...(status?.notices ?? [])], (texts) =>
    texts.map((text) => html("p", { class: "notice" }, sentence(text.replace(/\.$/, "")))),
  );
  update(byId("figures"), { counts, alerts: raised, pending: status?.crowd.votes_pending ?? 0 }, panels.figures);
  update(byId("timeline"), { ...timeline, width: byId("timeline").clientWidth }, panels.timeline);
  byId("timeline-note").textContent = timeline.bars.length ? `Photos per ${panels.duration(60 * timeline.minutes).replace(/^1 /, "")}` : "";
  update(byId("alerts"), alerts, () => (alerts.length ? alerts.map(alertRow) : empty("No area is on alert.")));
  update(byId("kinds"), { counts, kind }, tabs);
  update(byId("photos"), [photos, none], () => (photos.length ? photos.map(card) : empty(none)));
  byId("more").hidden = photos.length >= Math.min(counts[kind] ?? total, MOST_PHOTOS);
  update(byId("networks"), status, panels.networks);
  update(byId("crowd"), status, panels.crowd);
  update(byId("people"), status?.workers ?? [], panels.people);
  byId("refusals").hidden = !refusals.length;
  update(byId("refusals").lastElementChild, refusals, () => table(refusals.map((each) => [each.id ?? "–", each.reason]), ["Photo", "Reason"]));
  byId("map-empty").hidden = points.length > 0;
  map.show(points, alerts.map((alert) => alert.bounds));
  setLive(backlog ? `Live · ${number(backlog)} in the queue` : "Live", "none");
}

function setLive(text, level) {
  if (byId("live").textContent !== text) Object.assign(byId("live"), { textContent: text, className: `chip ${level}` });
}

async function refresh() {
  const turn = ++latest;
  try {
    const overview = await call(eventUrl("overview", { photos: wanted, ...(kind === "all" ? {} : { kind }) }));
    if (turn !== latest) return;
    // Until the viewer chooses, show the severe photos, or all while none is severe.
    const best = overview.counts.severe ? "severe" : "all";
    if (!chosen && kind !== best) {
      kind = best;
      return refresh();
    }
    draw(overview);
    await refreshDetail();
  } catch (error) {
    if (error.status === 404) return draw(NOTHING_YET);
    if (error.status === 401) return location.reload();
    setLive("Not live", "severe");
    update(byId("notices"), error.message, (text) => html("p", { class: "notice bad" }, `${sentence(text)} What you see may be out of date.`));
  }
}

async function makeInvite(event) {
  event.preventDefault();
  try {
    const { id, url } = await call("/api/invites", { pool: byId("pool").value });
    Object.assign(byId("link"), { value: url, hidden: false }).select();
    byId("link-local").hidden = !["127.0.0.1", "localhost", "[::1]", "0.0.0.0"].includes(new URL(url).hostname);
    byId("link-note").textContent = `Copy this link and send it to them. It works for 30 days. Its id is ${id}.`;
  } catch (error) {
    byId("link-note").textContent = sentence(error.message);
  }
}

if (byId("add")) acceptUploads();
if (byId("invite")) {
  byId("invite").onclick = () => byId("inviting").showModal();
  byId("invite-form").onsubmit = makeInvite;
}
byId("more").onclick = () => choose(kind, Math.min(MOST_PHOTOS, wanted + 3 * PAGE));
byId("zoom-in").onclick = () => map.zoom(1);
byId("zoom-out").onclick = () => map.zoom(-1);
byId("zoom-fit").onclick = () => map.showAll();
byId("blur").onchange = ({ target }) => document.body.classList.toggle("blurring", preference("blur", target.checked));
byId("blur").checked = document.body.classList.toggle("blurring", preference("blur"));

await refresh();
for (;;) {
  await pause(REFRESH_S);
  if (!document.hidden) await refresh();
}
