"""A crowd played back from a table of votes."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Protocol

from cdnas.messages import DEFAULT_POOL, CrowdQuery, Voted


class RecordedVote(Protocol):
    @property
    def task(self) -> str: ...
    @property
    def worker(self) -> str | None: ...
    @property
    def label(self) -> str: ...
    @property
    def pool(self) -> str | None: ...
    @property
    def event(self) -> str | None: ...


class RecordedCrowd:
    """Gives each photo's votes in file order, and only when a query asks for them."""

    def __init__(self, votes: Iterable[RecordedVote]) -> None:
        self._unused: dict[str, list[RecordedVote]] = defaultdict(list)
        for vote in votes:
            self._unused[vote.task].append(vote)

    def answer(self, query: CrowdQuery) -> list[Voted]:
        """Up to `votes_wanted` answers from workers whom the query allows."""
        answers: list[Voted] = []
        taken = set(query.exclude_workers)
        unused = self._unused.get(query.id, [])
        for vote in list(unused):
            if len(answers) == query.votes_wanted:
                break
            if vote.worker not in taken and _fits(vote, query):
                unused.remove(vote)
                if vote.worker is not None:
                    taken.add(vote.worker)
                answers.append(
                    Voted(
                        event=query.event,
                        id=query.id,
                        worker=vote.worker,
                        label=vote.label,
                        query_id=query.query_id,
                        pool=vote.pool,
                    )
                )
        return answers


def _fits(vote: RecordedVote, query: CrowdQuery) -> bool:
    return (
        vote.event in (None, query.event)
        and (vote.pool is None or query.pool in (vote.pool, DEFAULT_POOL))
        and (query.workers is None or vote.worker in query.workers)
    )
