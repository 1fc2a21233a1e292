// One photo: why it got its label, and correcting it.

import { LEVELS, byId, call, html, plural, sentence } from "./common.js";
import { EVENT, chip, clock, day, eventUrl, latitude, longitude, meter, note, percent, picture, table, update } from "./parts.js";

let shown = null;

export async function openDetail(id) {
  shown = id;
  complain(null);
  await refreshDetail(true);
  if (!byId("detail").open) byId("detail").showModal();
}

export async function refreshDetail(opening = false) {
  if (!opening && !byId("detail").open) return;
  try {
    const { assessment: photo, answers } = await call(eventUrl("photo", { id: shown }));
    if (photo.id !== shown) return;
    byId("detail-title").textContent = photo.id;
    update(byId("detail-photo"), [photo.id, photo.reason], () => [picture(photo, "The photo"), note(whenAndWhere(photo))]);
    update(byId("detail-why"), { photo, answers }, explanation);
    if (byId("correct")) byId("correct").hidden = photo.status === "rejected";
  } catch (error) {
    complain(error);
  }
}

function complain(error) {
  Object.assign(byId("detail-problem"), { hidden: !error, textContent: error ? sentence(error.message) : "" });
}

function whenAndWhere({ posted_at: posted, received_at: received, lat, lon }) {
  const time = posted ?? received;
  if (!time) return "";
  const place = lat === null ? "no position" : `${latitude(lat, 5)} ${longitude(lon, 5)}`;
  return `${posted ? "Posted" : "Received"} ${day(time)} ${clock(time)} · ${place}`;
}

function reason({ explanation, votes, duplicate_of: original }) {
  const unused = votes ? ` Its ${plural(votes, "vote")} only helped to select the network.` : "";
  return {
    networks: `The label comes from the networks alone.${unused}`,
    crowd: `The label weighs the networks and ${plural(votes, "vote")}, each by its reliability.`,
    operator: "An operator set this label.",
    duplicate: `This is a repost of ${original}, and has that photo’s label.`,
  }[explanation?.basis];
}

function explanation({ photo, answers }) {
  if (photo.status === "rejected") return [html("p", {}, chip("rejected")), html("p", {}, sentence(photo.reason))];
  const { networks = {}, candidates = {} } = photo.explanation ?? {};
  const chances = Object.entries(LEVELS).map(([level, name]) => [
    name,
    level in networks ? percent(networks[level]) : "–",
    meter(photo.probabilities[level], level),
  ]);
  const opinions = (title, rows) => (rows.length ? [html("h3", {}, title), table(rows)] : []);
  return [
    html("p", { id: "verdict" }, chip(photo.label), ` ${percent(photo.confidence)} sure · ${photo.status}, revision ${photo.revision}`),
    html("p", {}, reason(photo)),
    !photo.relevant && html("p", { class: "notice" }, "It looks unrelated to a disaster, so it is left out of the counts."),
    photo.duplicate_of && html("button", { onclick: () => openDetail(photo.duplicate_of) }, "Open the original"),
    table(chances, ["Chance of", "Networks alone", "Now"]),
    ...opinions("People said", answers.map((each) => [each.worker ?? "Anonymous", chip(each.label)])),
    ...opinions("Networks said", Object.entries(candidates).map(([name, label]) => [name, chip(label)])),
    photo.architecture === "adapted" &&
      note("“Networks alone” also draws on similar photos that people rated in this event, so it can differ from these."),
  ];
}

for (const button of document.querySelectorAll("#correct button")) {
  button.onclick = async () => {
    complain(null);
    await call("/api/corrections", { event: EVENT, id: shown, label: button.dataset.label }).catch(complain);
    await refreshDetail();
  };
}
