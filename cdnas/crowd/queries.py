"""The ledger of one event's queries: what was asked, what came back and what is left of the budget."""

import hashlib
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction

from cdnas.messages.base import DEFAULT_POOL
from cdnas.messages.outputs import CrowdStatus, compound_key


@dataclass(slots=True)
class Query:
    query_id: str
    pool: str
    pending: int
    asked_at: float
    deadline: float
    price: float = 1.0


@dataclass
class Ledger:
    open: dict[str, list[Query]] = field(default_factory=dict)
    """By photo."""
    credit: Fraction = Fraction(0)
    """The unspent budget, in votes."""
    granted: float = 0.0
    queries: int = 0
    asked: int = 0
    received: int = 0
    expired: int = 0
    answer_seconds: float = 0.0
    timed: int = 0
    cost: float = 0.0
    pledged: float = 0.0
    """What the pending votes will cost."""
    next_deadline: float | None = None
    """No query expires before this."""

    def grant(self, votes: Fraction, most_saved: int) -> None:
        self.granted += float(votes)
        self.credit = min(self.credit + votes, Fraction(most_saved))

    def ask(self, event: str, photo: str, votes: int, pool: str, price: float, now: float, deadline: float) -> Query:
        self.queries += 1
        self.asked += votes
        self.credit -= votes
        self.pledged += votes * price
        name = hashlib.sha256(compound_key(event, photo, str(self.queries))).hexdigest()[:24]
        query = Query(f"q{name}", pool, votes, now, deadline, price)
        self.open.setdefault(photo, []).append(query)
        self.next_deadline = deadline if self.next_deadline is None else min(self.next_deadline, deadline)
        return query

    def query_for(self, photo: str, query_id: str | None, pool: str | None) -> Query | None:
        """The open query that an answer belongs to: the one it names, else its pool's, else any that it fits."""
        queries = self.open.get(photo, [])
        named = [query for query in queries if query.query_id == query_id]
        own = [query for query in queries if query.pool == pool]
        fitting = [query for query in queries if pool is None or query.pool == DEFAULT_POOL]
        return next(iter(named + own + fitting), None)

    def receive(self, photo: str, query: Query | None, price: float, now: float) -> None:
        """Count one person's first answer on a photo."""
        self.received += 1
        self.cost += price
        if query is None:
            return
        self.timed += 1
        self.answer_seconds += now - query.asked_at
        self.pledged -= query.price
        query.pending -= 1
        self._drop_finished(photo)

    def expire(self, now: float) -> Counter[str]:
        """Return the unanswered votes of overdue queries to the budget, and count them by photo."""
        returned: Counter[str] = Counter()
        if self.next_deadline is None or now < self.next_deadline:
            return returned
        overdue = [(photo, query) for photo, queries in self.open.items() for query in queries if query.deadline <= now]
        for photo, query in overdue:
            returned[photo] += query.pending
            self.expired += query.pending
            self.credit += query.pending
            self.pledged -= query.pending * query.price
            query.pending = 0
            self._drop_finished(photo)
        self.next_deadline = min((query.deadline for queries in self.open.values() for query in queries), default=None)
        return returned

    def status(self, audit_agreement: float | None) -> CrowdStatus:
        return CrowdStatus(
            queries=self.queries,
            open_queries=sum(len(queries) for queries in self.open.values()),
            votes_asked=self.asked,
            votes_received=self.received,
            votes_pending=self.asked - self.timed - self.expired,
            votes_expired=self.expired,
            votes_budget=round(self.granted, 3),
            cost=round(self.cost, 6),
            answer_seconds=round(self.answer_seconds, 3),
            votes_timed=self.timed,
            audit_agreement=audit_agreement,
        )

    def _drop_finished(self, photo: str) -> None:
        self.open[photo] = [query for query in self.open[photo] if query.pending]
        if not self.open[photo]:
            del self.open[photo]
        if not self.open:
            self.next_deadline = None
