"""The embedded driver for input that ends: no broker, no stored state and no wall clock."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

from threadpoolctl import threadpool_limits

from cdnas.labels import LABELS
from cdnas.messages import Assessment, CrowdQuery, DeadLetter, Flush, LogEntry, Output, Scored, Tick, Voted
from cdnas.settings import EventSettings, changed
from cdnas.streams.events import Events

# Each event's clock counts its own photos, so results depend neither on the machine nor on other events.
SECONDS_PER_PHOTO = 1 / 64
# A query that the crowd cannot answer expires this many photos after its answers were due.
PATIENCE = 40
_NEVER = 366 * 86400


class Crowd(Protocol):
    def answer(self, query: CrowdQuery) -> list[Voted]: ...


def run_stream(
    scored: Iterable[Scored | Voted | DeadLetter],
    settings: EventSettings,
    crowd: Crowd | None = None,
    *,
    delay: int = 0,
    labels: Sequence[str] = LABELS,
) -> Iterator[Output]:
    """Every output of the pipeline, in order. The crowd answers each query `delay` photos later.

    Without a crowd nothing is asked. Each event is flushed when the input ends, and its status comes last.
    """
    timing = {
        "window.max_wait_s": _NEVER,
        "crowd.answer_deadline_s": (delay + PATIENCE) * SECONDS_PER_PHOTO,
        **({} if crowd else {"crowd.beta": 0}),
    }
    run = _Run(Events(changed(settings, timing), labels), crowd, delay)
    # As in the worker: with more threads, sums are taken in another order and a last digit may differ.
    with threadpool_limits(1, user_api="blas"):
        for entry in scored:
            if isinstance(entry, DeadLetter):
                yield entry
            else:
                yield from run.handle(entry) if isinstance(entry, Voted) else run.step(entry)
        for event in run.events.assessors:
            yield from run.finish(event)


class _Run:
    def __init__(self, events: Events, crowd: Crowd | None, delay: int) -> None:
        self.events, self._crowd, self._delay = events, crowd, delay
        self._clocks: Counter[str] = Counter()
        self._under_way: dict[str, deque[tuple[int, Voted]]] = defaultdict(deque)

    def step(self, entry: LogEntry) -> Iterator[Output]:
        """Move the event's clock by one photo, handle the entry, then the answers that have become due."""
        self._clocks[entry.event] += 1
        yield from self.handle(entry)
        answers = self._under_way[entry.event]
        while answers and answers[0][0] <= self._clocks[entry.event]:
            yield from self.handle(answers.popleft()[1])

    def finish(self, event: str) -> Iterator[Output]:
        assessor = self.events.assessors[event]
        yield from self.step(Flush(event=event))
        while self._under_way[event] or assessor.status().crowd.open_queries:
            yield from self.step(Tick(event=event))
        yield from self.step(Flush(event=event))

    def handle(self, entry: LogEntry) -> Iterator[Output]:
        now = self._clocks[entry.event]
        for output in self.events.handle(entry.model_copy(update={"at": now * SECONDS_PER_PHOTO})):
            if isinstance(output, CrowdQuery) and self._crowd:
                self._under_way[entry.event].extend((now + self._delay, vote) for vote in self._crowd.answer(output))
            if isinstance(output, Assessment):
                yield output.model_copy(update={"received_at": None, "assessed_at": None})
            else:
                yield output
