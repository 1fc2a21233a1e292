"""A photo's way into the window, out of it, and out of memory."""

from itertools import islice, takewhile

import numpy as np

from cdnas.assessor import asking, checks, promising, reporting
from cdnas.assessor.reposts import MAX_REPOSTS, MAX_REPOSTS_PER_PHOTO, Repost
from cdnas.assessor.state import Photo
from cdnas.assessor.step import Step
from cdnas.fusion.arrays import normalized
from cdnas.messages import Scored

# The history may run this far over its limit, so that it is trimmed in batches.
HISTORY_SLACK = 1.02


def admit(step: Step, entry: Scored) -> None:
    state, settings = step.state, step.settings
    if entry.id in state.seen or entry.id in state.originals or state.photo(entry.id):
        return
    if problem := checks.scores_problem(state, entry):
        step.refuse(entry, "invalid_message", problem)
        return
    step.touch()
    state.seen.add(entry.id)
    state.images += 1
    state.flushed = False
    fingerprint = entry.fingerprint if settings.filters.reposts else None
    if fingerprint and (original := state.hashes.nearest(fingerprint, settings.filters.max_distance)):
        _follow(step, entry, original)
        return
    if fingerprint:
        state.hashes.add(entry.id, fingerprint)
    _enter_window(step, entry)


def _follow(step: Step, entry: Scored, original: str) -> None:
    state = step.state
    state.duplicates += 1
    if original in state.history:  # A photo that keeps being reposted is not forgotten.
        state.history[original] = state.history.pop(original)
    photo = state.photo(original)
    assert photo is not None
    photo.reposts[entry.id], state.originals[entry.id] = (
        Repost(state.now, entry.posted_at, entry.lat, entry.lon),
        original,
    )
    step.publish_repost(photo, entry.id, reporting.assessment(state, photo, step.settings))
    if len(photo.reposts) > MAX_REPOSTS_PER_PHOTO:
        _stop_following(step, next(iter(photo.reposts)))
    elif len(state.originals) > MAX_REPOSTS:
        _stop_following(step, next(iter(state.originals)))


def _stop_following(step: Step, repost: str) -> None:
    state = step.state
    photo = state.photo(state.originals.pop(repost))
    assert photo is not None
    if photo.item.id in state.window:
        latest = reporting.assessment(state, photo, step.settings)
        step.publish_repost(photo, repost, latest.model_copy(update={"status": "final"}))
    del photo.reposts[repost]


def _enter_window(step: Step, entry: Scored) -> None:
    state, settings = step.state, step.settings
    scores = normalized(np.array(entry.probabilities)) if entry.committee else None
    item = state.fusion.admit(entry.id, entry.committee, scores, entry.embedding, settings.fusion)
    deadline = state.now + settings.crowd.answer_deadline_s
    photo = state.window[entry.id] = Photo(item, state.now, deadline, entry.posted_at, entry.lat, entry.lon)
    state.model = item.model
    photo.relevant = entry.relevance is None or entry.relevance >= settings.filters.min_relevance
    if photo.relevant:
        state.sampler.arrive(state.event, entry.id, entry.thumbnail, settings.crowd)
    else:
        state.sampler.earn(settings.crowd)  # Its share of the budget goes to the others.
    asking.appraise(step, [photo])
    promising.assign(step, photo)
    step.publish(photo)
    if state.fusion.sweep_due(settings.fusion):
        sweep(step)
    fit_window(step)


def sweep(step: Step) -> None:
    photos = list(step.state.window.values())
    step.state.fusion.sweep([photo.item for photo in photos], step.settings.fusion)
    asking.appraise(step, photos)


def fit_window(step: Step) -> None:
    _finalize(step, len(step.state.window) - step.settings.window.size)


def finalize_overdue(step: Step) -> None:
    state, wait = step.state, step.settings.window.max_wait_s
    if overdue := list(takewhile(lambda photo: photo.received_at + wait <= state.now, state.window.values())):
        sweep(step)
        _finalize(step, len(overdue))
        state.unreported += 1


def flush(step: Step) -> None:
    """Spend the saved budget on the last photos, and empty the window."""
    step.touch()
    step.state.flushed = True
    sweep(step)
    asking.ask(step)
    _finalize(step, len(step.state.window), grace=1)


def _finalize(step: Step, count: int, grace: int = 0) -> None:
    state = step.state
    if count <= 0:
        return
    for name in list(islice(state.window, count)):
        photo = state.history[name] = state.window.pop(name)
        state.fusion.retire(photo.item)
        state.sampler.leave_window(name, grace)
        step.publish(photo)
    state.sampler.drop_closed()
    _forget_oldest(step)


def _forget_oldest(step: Step) -> None:
    history, sampler, limit = step.state.history, step.state.sampler, step.settings.window.history
    if len(history) - len(sampler.ledger.open) > limit * HISTORY_SLACK:
        settled = [name for name in history if name not in sampler.ledger.open and name not in sampler.cases]
        step.state.forget(settled[: max(0, len(settled) - limit)])
