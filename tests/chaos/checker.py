"""Judges a run from its messages alone, as plain JSON. It imports nothing from cdnas."""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass

IDENTITIES = {
    "assessments": ("event", "id", "revision"),
    "crowd-queries": ("query_id",),
    "status": ("event", "revision"),
    "areas": ("event", "area", "revision"),
    "alerts": ("alert_id",),
}


@dataclass
class Evidence:
    images: set
    """The (event, id) of each good photo that was accepted."""
    answers: list
    """Each good answer that was accepted. None is `unsure`."""
    bad: set
    """The (topic, partition, offset) of each bad message that was accepted."""
    published: dict
    """By topic, the payloads in the order of their partitions."""
    replayed: list
    """Every assessment of a fault-free replay of the log."""


def problems(evidence):
    """What is wrong, as {kind: examples}. Empty if the run kept every promise."""
    found = defaultdict(list)
    last = {}
    for assessment in map(json.loads, evidence.published["assessments"]):
        last[assessment["event"], assessment["id"]] = assessment
    newest = _newest(map(json.loads, evidence.published["assessments"]))
    replayed, votes = _newest(evidence.replayed), _votes(evidence.answers)

    for photo in sorted(evidence.images):
        if photo not in newest or newest[photo]["status"] != "final":
            found["lost photo"].append(photo)
        elif newest[photo]["votes"] != votes[photo]:
            kind = "lost vote" if newest[photo]["votes"] < votes[photo] else "vote counted twice"
            found[kind].append((photo, newest[photo]["votes"], votes[photo]))
    for photo in sorted(newest.keys() | replayed.keys()):
        if photo not in evidence.images:
            found["invented photo"].append(photo)
        if newest.get(photo) != replayed.get(photo):
            found["differs from the replay"].append(photo)
        if last.get(photo) != newest.get(photo):
            found["compaction would keep an old revision"].append(photo)

    for topic, fields in IDENTITIES.items():
        first = {}
        for payload in evidence.published.get(topic, []):
            identity = tuple(map(json.loads(payload).get, fields))
            if first.setdefault(identity, payload) != payload:
                found["two payloads for one revision"].append((topic, identity))

    letters = [json.loads(payload) for payload in evidence.published["dead-letters"]]
    refused = {(letter["topic"], letter["partition"], letter["offset"]) for letter in letters}
    found["lost dead letter"] = sorted(evidence.bad - refused)
    found["good message refused"] = sorted(refused - evidence.bad, key=str)
    return {kind: examples for kind, examples in found.items() if examples}


def _newest(assessments):
    by_revision = sorted(assessments, key=lambda assessment: assessment["revision"])
    return {(assessment["event"], assessment["id"]): assessment for assessment in by_revision}


def _votes(answers):
    """A named worker has one vote on a photo. Every anonymous answer is a vote."""
    voters = {(answer["event"], answer["id"], answer.get("worker", number)) for number, answer in enumerate(answers)}
    return Counter((event, photo) for event, photo, _ in voters)
