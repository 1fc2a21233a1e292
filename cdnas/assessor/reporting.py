"""An event's state, put into the messages that subscribers read."""

from collections import Counter
from datetime import UTC, datetime

import numpy as np

from cdnas.assessor.notices import notices, promise_status
from cdnas.assessor.reposts import Repost
from cdnas.assessor.state import EventState, Photo, Verdict
from cdnas.fusion.arrays import Floats
from cdnas.fusion.decision import decide
from cdnas.fusion.recursive_em import reliability
from cdnas.labels import SEVERE
from cdnas.messages import Assessment, EventStatus, Explanation
from cdnas.messages.outputs import WorkerStatus
from cdnas.settings import EventSettings

DIGITS = 5
_SCALE = 10.0**DIGITS
MAX_WORKERS_REPORTED = 500


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def miss_costs(labels: list[str], settings: EventSettings) -> Floats:
    return np.array([settings.fusion.severe_cost if label == SEVERE else 1.0 for label in labels])


def verdict(state: EventState, photo: Photo, selected: str | None, settings: EventSettings) -> Verdict:
    if promised := photo.claim and photo.claim.promised(photo.item):
        return Verdict(state.labels[promised[0]], _by_label(state, promised[1]), selected, promised=True)
    output = state.fusion.output(photo.item, selected, settings.fusion)
    label = state.labels[decide(output, miss_costs(state.labels, settings))]
    return Verdict(label, _by_label(state, output), selected)


def assessment(state: EventState, photo: Photo, settings: EventSettings) -> Assessment:
    item, given = photo.item, photo.verdict
    assert given is not None
    return Assessment(
        event=state.event,
        id=item.id,
        revision=photo.revision,
        status="provisional" if item.id in state.window else "final",
        label=given.label,
        confidence=given.probabilities[given.label],
        probabilities=given.probabilities,
        architecture=given.architecture,
        votes=len(item.votes),
        model=item.model,
        relevant=photo.relevant,
        promised=given.promised,
        posted_at=photo.posted_at,
        lat=photo.lat,
        lon=photo.lon,
        received_at=moment(photo.received_at),
        assessed_at=moment(state.now),
        explanation=_explanation(state, photo, settings),
    )


def repost_assessment(original: Assessment, name: str, repost: Repost) -> Assessment:
    """The original's label, with the repost's own time and place."""
    own = {
        "id": name,
        "revision": repost.revision,
        "duplicate_of": original.id,
        "votes": 0,
        "posted_at": repost.posted_at,
        "lat": repost.lat,
        "lon": repost.lon,
        "received_at": moment(repost.received_at),
        "explanation": Explanation(basis="duplicate"),
    }
    return original.model_copy(update=own)


def status(state: EventState, settings: EventSettings) -> EventStatus:
    reliabilities = state.fusion.reliabilities(state.model, settings.fusion)
    agreement = round(state.audits_agreeing / state.audits, DIGITS) if state.audits else None
    return EventStatus(
        event=state.event,
        revision=state.status_revision,
        at=moment(state.now),
        images=state.images,
        duplicates=state.duplicates,
        window_fill=len(state.window),
        model=state.model,
        architecture=state.architecture,
        switches=state.switches,
        reliabilities={name: round(value, DIGITS) for name, value in reliabilities.items()},
        workers=worker_statuses(state, MAX_WORKERS_REPORTED),
        crowd=state.sampler.ledger.status(agreement),
        promise=promise_status(state, settings.crowd),
        notices=list(notices(state, settings.crowd)),
        settings={
            "window.size": settings.window.size,
            "window.max_wait_s": settings.window.max_wait_s,
            "crowd.beta": float(settings.crowd.beta),
            "crowd.workers_per_image": settings.crowd.workers_per_image,
            "crowd.sampling": settings.crowd.sampling,
            "crowd.answer_deadline_s": settings.crowd.answer_deadline_s,
            "fusion.policy": settings.fusion.policy,
            "fusion.severe_cost": settings.fusion.severe_cost,
        },
        closed=state.closed,
    )


def worker_statuses(state: EventState, most: int | None = None) -> list[WorkerStatus]:
    """The workers with the most answers first."""
    people = state.fusion.people
    answers = np.array([tally.serial for pool in people.pools.values() for tally in pool.workers.values()])
    fewest = int(np.partition(answers, -most)[-most]) if most and most < len(answers) else 0
    busiest = sorted(
        (-tally.serial, name, worker)
        for name, pool in people.pools.items()
        for worker, tally in pool.workers.items()
        if tally.serial >= fewest
    )[:most]
    estimates: dict[tuple[str, str], float] = {}
    for name in dict.fromkeys(name for _, name, _ in busiest):
        workers = [worker for _, pool, worker in busiest if pool == name]
        deltas = reliability(state.fusion.class_prior, people.worker_confusions(name, workers))
        estimates |= {
            (name, worker): delta for worker, delta in zip(workers, deltas.round(DIGITS).tolist(), strict=True)
        }
    return [
        WorkerStatus(worker=worker, pool=name, reliability=estimates[name, worker], answers=-count)
        for count, name, worker in busiest
    ]


def _explanation(state: EventState, photo: Photo, settings: EventSettings) -> Explanation:
    item, candidates = photo.item, state.fusion.models.get(photo.item.model or "")
    own_labels = [] if item.scores is None else [state.labels[label] for label in item.scores.argmax(axis=1).tolist()]
    fused = item.votes and (
        settings.fusion.policy == "fuse" or not candidates or (photo.verdict and photo.verdict.promised)
    )
    return Explanation(
        basis="operator" if item.ruling is not None else "crowd" if fused else "networks",
        networks=_by_label(state, item.prior),
        candidates=dict(zip(candidates.names, own_labels, strict=True)) if candidates else {},
        votes=Counter(state.labels[vote.label] for vote in item.votes) if item.votes else {},
    )


def _by_label(state: EventState, probabilities: Floats) -> dict[str, float]:
    return {label: round(p * _SCALE) / _SCALE for label, p in zip(state.labels, probabilities.tolist(), strict=True)}
