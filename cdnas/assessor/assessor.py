"""The fusing stage of one event."""

from collections.abc import Sequence
from typing import Self, assert_never

import numpy as np

from cdnas.assessor import checks, reporting, snapshot
from cdnas.assessor.state import Ballot, EventState, Photo
from cdnas.errors import shorten
from cdnas.fusion.arrays import normalized
from cdnas.fusion.decision import value_of_a_vote
from cdnas.fusion.items import Vote
from cdnas.fusion.window import Fusion
from cdnas.labels import LABELS, UNSURE
from cdnas.messages import (
    DEFAULT_POOL,
    Configured,
    Corrected,
    CrowdQuery,
    DeadLetter,
    EventStatus,
    Explanation,
    Flush,
    LogEntry,
    Output,
    Scored,
    Tick,
    Voted,
)
from cdnas.settings import EventSettings, Settings, SettingsError, changed
from cdnas.settings.keys import flatten

STATUS_EVERY_S = 2.0
STATUS_EVERY_ENTRIES = 200
EARLY_ANSWER_WAIT_S = 600.0
MAX_EARLY_ANSWERS = 5000
AUDIT_MEMORY = 100


class Assessor:
    """Turns one event's log into assessments and crowd queries.

    It does no I/O, reads no clock and draws no unseeded number, so the same log gives the same outputs, whether it is
    handled in one go or resumed from a snapshot.
    """

    def __init__(self, event: str, settings: EventSettings | None = None, labels: Sequence[str] = LABELS) -> None:
        base = settings.for_event() if isinstance(settings, Settings) else settings or EventSettings()
        self._open(EventState(event, list(labels), base.model_dump(mode="json"), Fusion.start(len(labels))))

    def snapshot(self) -> bytes:
        return snapshot.encode(self._state)

    @classmethod
    def restore(cls, stored: bytes) -> Self:
        assessor = cls.__new__(cls)
        assessor._open(snapshot.decode(stored))
        return assessor

    @property
    def event(self) -> str:
        return self._state.event

    @property
    def closed(self) -> bool:
        """Whether the event has gone idle. It needs no tick until another entry reopens it."""
        return self._state.closed

    def status(self) -> EventStatus:
        return reporting.status(self._state, self.settings)

    def next_wake(self) -> float | None:
        """The earliest time at which a `Tick` would do anything."""
        state = self._state
        if state.closed:
            return None
        moments = [state.sampler.ledger.next_deadline]
        if state.window:
            moments.append(next(iter(state.window.values())).received_at + self.settings.window.max_wait_s)
        if state.early_answers:
            moments.append(state.early_answers[0].at + EARLY_ANSWER_WAIT_S)
        if state.unreported:
            moments.append(state.status_at + STATUS_EVERY_S)
        idle_at = state.active_at + self.settings.window.idle_close_s
        return min((moment for moment in moments if moment is not None), default=idle_at)

    def handle(self, entry: LogEntry) -> list[Output]:
        """Apply one entry, and return what should be published, in order."""
        state = self._state
        if entry.event != state.event:
            raise ValueError(f"an entry of event {entry.event!r} reached the assessor of {state.event!r}")
        self._outputs: list[Output] = []
        self._pass_time(entry.at)
        match entry:
            case Scored():
                self._on_scored(entry)
            case Voted():
                self._on_voted(entry)
            case Corrected():
                self._on_corrected(entry)
            case Configured():
                self._on_configured(entry)
            case Flush():
                self._on_flush()
            case Tick():
                self._close_if_idle()
            case _:
                assert_never(entry)
        self._ask()
        self._report(at_once=isinstance(entry, Flush | Configured | Tick))
        return self._outputs

    def _open(self, state: EventState) -> None:
        self._state = state
        self.base_settings = EventSettings.model_validate(state.base_settings)
        self.settings = changed(self.base_settings, state.live_changes)

    def _touch(self) -> None:
        state = self._state
        state.active_at, state.closed = state.now, False
        state.unreported += 1

    def _pass_time(self, at: float) -> None:
        state = self._state
        state.now = max(state.now, at)
        if state.sampler.ledger.expire(state.now):
            state.sampler.drop_closed(everything=True)
            self._touch()
        waited = self.settings.window.max_wait_s
        overdue = 0
        for photo in state.window.values():
            if photo.received_at + waited > state.now:
                break
            overdue += 1
        if overdue:
            self._sweep()
            self._finalize(overdue)
            state.unreported += 1
        while state.early_answers and state.early_answers[0].at + EARLY_ANSWER_WAIT_S <= state.now:
            self._refuse_unknown(state.early_answers.pop(0))

    def _on_scored(self, entry: Scored) -> None:
        state, settings = self._state, self.settings
        if entry.id in state.seen or state.photo(entry.id):
            return None
        if problem := checks.scores_problem(state, entry):
            return self._refuse(entry, "invalid_message", problem)
        self._touch()
        state.seen.add(entry.id)
        state.images += 1
        state.flushed = False
        scores = normalized(np.array(entry.probabilities)) if entry.committee else None
        item = state.fusion.admit(entry.id, entry.committee, scores, entry.embedding, settings.fusion)
        deadline = state.now + settings.crowd.answer_deadline_s
        photo = state.window[entry.id] = Photo(item, state.now, deadline, entry.posted_at, entry.lat, entry.lon)
        state.model = item.model
        state.sampler.arrive(state.event, entry.id, entry.thumbnail, settings.crowd)
        self._appraise([photo])
        self._publish(photo)
        if state.fusion.sweep_due(settings.fusion):
            self._sweep()
        self._finalize(len(state.window) - settings.window.size)
        if early := [answer for answer in state.early_answers if answer.id == entry.id]:
            state.early_answers = [answer for answer in state.early_answers if answer.id != entry.id]
            for answer in early:
                self._on_voted(answer)
        return None

    def _on_voted(self, entry: Voted) -> None:
        state = self._state
        if problem := checks.label_problem(entry.label, [*state.labels, UNSURE]):
            return self._refuse(entry, "invalid_message", problem)
        photo = state.photo(entry.id)
        if photo is None:
            return self._hold(entry)
        if checks.is_redelivery(photo, entry):
            return None
        earlier = photo.ballots.get(entry.worker) if entry.worker is not None else None
        if earlier and earlier.label == entry.label:
            earlier.origin = entry.origin
            return None
        if entry.id not in state.window and state.now >= photo.answerable_until:
            return self._refuse_late(entry)
        query = None if earlier else state.sampler.ledger.query_for(entry.id, entry.query_id, entry.pool)
        pool = earlier.pool if earlier else entry.pool or (query.pool if query else DEFAULT_POOL)
        if problem := checks.limit_problem(state, photo, pool, is_new=earlier is None):
            return self._refuse(entry, "over_limit", problem)
        self._touch()
        if earlier is None:
            state.sampler.ledger.receive(entry.id, query, state.now)
        self._count(photo, entry, pool)
        return None

    def _count(self, photo: Photo, entry: Voted, pool: str) -> None:
        state, settings = self._state, self.settings
        ballot, withdrawn = Ballot(entry.label, pool, entry.origin), None
        if entry.worker is None:
            photo.anonymous.append(ballot)
        else:
            photo.ballots[entry.worker], withdrawn = ballot, photo.vote_of(entry.worker)
        if entry.id not in state.window:
            state.fusion.refresh([photo.item], settings.fusion)
            state.sampler.leave_window(entry.id, grace=settings.window.size // 2 + 1)
        if withdrawn:
            state.fusion.withdraw(photo.item, withdrawn, settings.fusion)
        if entry.label != UNSURE:
            label = state.labels.index(entry.label)
            self._note_audit(photo, label)
            state.fusion.vote(photo.item, Vote(entry.worker, pool, label), settings.fusion)
        if withdrawn or entry.label != UNSURE:
            self._publish(photo)
        self._appraise([photo])
        if state.fusion.sweep_due(settings.fusion):
            self._sweep()

    def _note_audit(self, photo: Photo, label: int) -> None:
        if photo.audited:
            state, keep = self._state, 1 - 1 / AUDIT_MEMORY
            state.audits = state.audits * keep + 1
            state.audits_agreeing = state.audits_agreeing * keep + (int(photo.item.prior.argmax()) == label)
            photo.audited = False

    def _hold(self, entry: Voted) -> None:
        state = self._state
        if entry.id in state.seen:
            return self._refuse_late(entry)
        self._touch()
        state.early_answers.append(entry.model_copy(update={"at": state.now}))
        if len(state.early_answers) > MAX_EARLY_ANSWERS:
            self._refuse_unknown(state.early_answers.pop(0))
        return None

    def _on_corrected(self, entry: Corrected) -> None:
        state = self._state
        photo = state.photo(entry.id)
        if problem := checks.label_problem(entry.label, state.labels):
            self._refuse(entry, "invalid_message", problem)
        elif photo and photo.item.ruling != state.labels.index(entry.label):
            self._touch()
            state.fusion.rule(photo.item, state.labels.index(entry.label), self.settings.fusion)
            state.sampler.close(entry.id)
            self._publish(photo)
            self._sweep()
        elif photo is None and entry.previous:
            self._touch()
            ruling = {
                "revision": entry.previous.revision + 1,
                "status": "final",
                "label": entry.label,
                "confidence": 1.0,
                "probabilities": {label: float(label == entry.label) for label in state.labels},
                "assessed_at": reporting.moment(state.now),
                "explanation": Explanation(basis="operator"),
            }
            self._outputs.append(entry.previous.model_copy(update=ruling))
        elif photo is None:
            self._refuse_unknown(entry)

    def _on_configured(self, entry: Configured) -> None:
        state = self._state
        live = {key: value for key, value in (state.live_changes | entry.changes).items() if value is not None}
        try:
            base = self.base_settings
            if entry.base is not None:
                base = changed(EventSettings(), flatten(EventSettings, entry.base))
            changed(base, live)
        except SettingsError as error:
            return self._refuse(entry, "invalid_setting", str(error))
        state.base_settings, state.live_changes = base.model_dump(mode="json"), live
        self._open(state)
        self._touch()
        self._finalize(len(state.window) - self.settings.window.size)
        return None

    def _on_flush(self) -> None:
        state = self._state
        self._touch()
        state.flushed = True
        self._sweep()
        self._ask()
        self._finalize(len(state.window), grace=1)

    def _close_if_idle(self) -> None:
        state = self._state
        busy = state.closed or state.window or state.sampler.ledger.open or state.early_answers
        if not busy and state.now >= state.active_at + self.settings.window.idle_close_s:
            state.history.clear()
            state.sampler.drop_closed(everything=True)
            state.closed = True
            state.unreported += 1

    def _sweep(self) -> None:
        state = self._state
        photos = list(state.window.values())
        state.fusion.sweep([photo.item for photo in photos], self.settings.fusion)
        self._appraise(photos)

    def _finalize(self, count: int, grace: int = 0) -> None:
        """The oldest photos leave the window, and each takes the candidate that is selected at that moment."""
        state = self._state
        if count <= 0:
            return
        for name in list(state.window)[:count]:
            photo = state.history[name] = state.window.pop(name)
            state.fusion.retire(photo.item)
            state.sampler.leave_window(name, grace)
            self._publish(photo)
        state.sampler.drop_closed()
        self._forget_oldest()

    def _forget_oldest(self) -> None:
        state = self._state
        sampler = state.sampler
        if len(state.history) - len(sampler.ledger.open) > self.settings.window.history * 1.02:
            settled = [name for name in state.history if name not in sampler.ledger.open and name not in sampler.cases]
            for name in settled[: max(0, len(settled) - self.settings.window.history)]:
                del state.history[name]

    def _appraise(self, photos: list[Photo]) -> None:
        state, settings = self._state, self.settings
        items = [photo.item for photo in photos if photo.item.id in state.sampler.cases]
        if items and settings.crowd.sampling != "periodic":
            posteriors = np.array([item.posterior for item in items])
            confusion = state.fusion.people.typical_confusion(settings.fusion)
            values = value_of_a_vote(posteriors, confusion, reporting.miss_costs(state.labels, settings))
            values[posteriors.max(axis=1) >= settings.crowd.sure_at] = 0
            state.sampler.appraise([item.id for item in items], values.tolist())

    def _ask(self) -> None:
        state, settings = self._state, self.settings.crowd
        for request in state.sampler.requests(settings, closing=state.flushed):
            photo = state.photo(request.photo)
            assert photo is not None
            photo.answerable_until = deadline = state.now + settings.answer_deadline_s
            photo.audited = request.random and not photo.item.seen_by_people
            query = state.sampler.ledger.ask(
                state.event, request.photo, request.votes, DEFAULT_POOL, state.now, deadline
            )
            self._outputs.append(
                CrowdQuery(
                    query_id=query.query_id,
                    event=state.event,
                    id=request.photo,
                    thumbnail=request.thumbnail,
                    votes_wanted=request.votes,
                    pool=query.pool,
                    deadline=reporting.moment(deadline),
                    exclude_workers=list(photo.ballots),
                    asked_at=reporting.moment(state.now),
                )
            )

    def _publish(self, photo: Photo) -> None:
        state = self._state
        selected = state.fusion.selected(photo.item.model, self.settings.fusion)
        if photo.item.model == state.model and selected != state.architecture:
            state.switches += state.architecture is not None
            state.architecture = selected
        photo.revision += 1
        self._outputs.append(reporting.assessment(state, photo, selected, self.settings))

    def _report(self, at_once: bool) -> None:
        state = self._state
        if state.unreported and (
            at_once or state.unreported >= STATUS_EVERY_ENTRIES or state.now >= state.status_at + STATUS_EVERY_S
        ):
            state.status_revision += 1
            state.status_at, state.unreported = state.now, 0
            self._outputs.append(self.status())

    def _refuse(self, entry: LogEntry, code: str, reason: str) -> None:
        letter = DeadLetter(reason=reason, code=code, event=entry.event, id=getattr(entry, "id", None))
        self._outputs.append(letter.read_from(entry.origin))

    def _refuse_unknown(self, entry: Voted | Corrected) -> None:
        self._refuse(entry, "unknown_image", f"event {shorten(entry.event)} has no photo {shorten(entry.id)}")

    def _refuse_late(self, entry: Voted) -> None:
        self._refuse(entry, "late_answer", "the answer came after crowd.answer_deadline_s had passed for this photo")
