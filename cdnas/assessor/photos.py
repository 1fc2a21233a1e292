"""A photo's way into the window, out of it, and out of memory."""

from itertools import islice, takewhile

import numpy as np

from cdnas.assessor import asking, checks
from cdnas.assessor.state import Photo
from cdnas.assessor.step import Step
from cdnas.fusion.arrays import normalized
from cdnas.messages import Scored

# The history may run this far over its limit, so that it is trimmed in batches.
HISTORY_SLACK = 1.02


def admit(step: Step, entry: Scored) -> None:
    state, settings = step.state, step.settings
    if entry.id in state.seen or state.photo(entry.id):
        return
    if problem := checks.scores_problem(state, entry):
        step.refuse(entry, "invalid_message", problem)
        return
    step.touch()
    state.seen.add(entry.id)
    state.images += 1
    state.flushed = False
    scores = normalized(np.array(entry.probabilities)) if entry.committee else None
    item = state.fusion.admit(entry.id, entry.committee, scores, entry.embedding, settings.fusion)
    deadline = state.now + settings.crowd.answer_deadline_s
    photo = state.window[entry.id] = Photo(item, state.now, deadline, entry.posted_at, entry.lat, entry.lon)
    state.model = item.model
    state.sampler.arrive(state.event, entry.id, entry.thumbnail, settings.crowd)
    asking.appraise(step, [photo])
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
        for name in settled[: max(0, len(settled) - limit)]:
            del history[name]
