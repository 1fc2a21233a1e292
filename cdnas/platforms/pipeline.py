"""A running pipeline, as a crowd platform sees it: open queries out, answers in."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from cdnas.messages import DEFAULT_POOL, Answer, CrowdQuery


class Pipeline(Protocol):
    def open_queries(self) -> list[CrowdQuery]:
        """The queries that still want votes, oldest first. `votes_wanted` counts people beyond `exclude_workers`."""

    def send(self, answers: Sequence[Answer]) -> None:
        """Return once the pipeline has stored every answer, or raise `CdnasError`. Some may then have been stored."""


@dataclass(frozen=True)
class Crowd:
    """The people on one platform."""

    pool: str = DEFAULT_POOL
    event: str | None = None
    """If given, they work on this event only."""

    def works_on(self, event: str) -> bool:
        return self.event in (None, event)

    def may_answer(self, query: CrowdQuery) -> bool:
        return self.works_on(query.event) and query.pool in (self.pool, DEFAULT_POOL)
