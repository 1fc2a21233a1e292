"""Spending one photo's budget over the pools."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from cdnas.crowd.paths.information import Information, Votes
from cdnas.settings.plans import MAX_PLANNED_VOTES

# A vote that adds fewer bits than this is not worth a person's time, even an unpaid one's.
LEAST_GAIN = 1e-4
_FREE = 1e-12


@dataclass(frozen=True)
class Planner:
    information: Information
    prices: Sequence[float]
    budget: float
    most_per_pool: int

    def greedy(self) -> Votes:
        """Add the affordable vote with the most gain for its price, until none is left.

        Cheap votes can use up the money that one better vote needs, so the search also starts from each affordable
        number of votes of each pool, and the best result wins.
        """
        starts = [self._nothing]
        for pool in range(len(self.prices)):
            plan = self._nothing
            while pool in self._affordable(plan):
                starts.append(plan := _plus(plan, pool))
        return self._best([self.fill(self._best_value, start) for start in starts])

    def order(self, plan: Votes) -> list[int]:
        """The pool of each of a plan's votes, best value first."""
        taken, order = self._nothing, []
        while pools := [pool for pool, votes in enumerate(plan) if taken[pool] < votes]:
            best = self._best_value(taken, pools)
            order.append(pools[0] if best is None else best)
            taken = _plus(taken, order[-1])
        return order

    def equal(self) -> Votes:
        """The same number of votes from each pool, as far as the budget goes."""
        return self.fill(lambda plan, pools: min(pools, key=lambda pool: (plan[pool], self.prices[pool])))

    def best_pool(self) -> Votes:
        """The whole budget on the one pool where it gains most."""
        return self._best([self._only(pool) for pool in range(len(self.prices))])

    def fill(self, choose: Callable[[Votes, list[int]], int | None], start: Votes | None = None) -> Votes:
        """Add the vote that `choose` picks among the affordable pools, until it picks none or none is left."""
        plan = start or self._nothing
        while (pools := self._affordable(plan)) and (pool := choose(plan, pools)) is not None:
            plan = _plus(plan, pool)
        return plan

    def cost(self, plan: Votes) -> float:
        return sum(votes * price for votes, price in zip(plan, self.prices, strict=True))

    @property
    def _nothing(self) -> Votes:
        return (0,) * len(self.prices)

    def _only(self, pool: int) -> Votes:
        return self.fill(lambda _, pools: pool if pool in pools else None)

    def _affordable(self, plan: Votes) -> list[int]:
        left = self.budget * (1 + 1e-9) - self.cost(plan)
        room = sum(plan) < MAX_PLANNED_VOTES
        return [
            pool for pool, price in enumerate(self.prices) if room and price <= left and plan[pool] < self.most_per_pool
        ]

    def _best_value(self, plan: Votes, pools: list[int]) -> int | None:
        now, *after = self.information.gains([plan, *(_plus(plan, pool) for pool in pools)])
        values = {
            pool: (gain - now) / max(self.prices[pool], _FREE)
            for pool, gain in zip(pools, after, strict=True)
            if gain - now > LEAST_GAIN
        }
        return max(values, key=values.__getitem__, default=None)

    def _best(self, plans: list[Votes]) -> Votes:
        """The cheapest of the plans that gain most."""
        gains = self.information.gains(plans)
        return min(
            (plan for plan, gain in zip(plans, gains, strict=True) if gain >= max(gains) - LEAST_GAIN), key=self.cost
        )


def _plus(plan: Votes, pool: int) -> Votes:
    return (*plan[:pool], plan[pool] + 1, *plan[pool + 1 :])
