"""Which photo to ask people about next, within the budget."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from cdnas.crowd import routing
from cdnas.crowd.chance import chance
from cdnas.crowd.queries import Ledger
from cdnas.settings.crowd import CrowdSettings

# Unspent budget is saved for harder photos, up to this many votes.
MOST_SAVED = 400
# A slow crowd must not use up the budget on first rounds: this much is held back per photo that awaits an answer.
FOLLOW_UP_RESERVE = 0.4
# Thumbnails dominate the snapshot, so only this many photos outside the window stay open to another round.
MAX_FOLLOW_UPS = 300
PRICE_MEMORY = 50
# A vote must be worth as much as recent ones were, less so as savings grow to this many votes.
SAVINGS_SCALE = 10


@dataclass(slots=True)
class Case:
    """A photo that may still be asked about."""

    thumbnail: bytes
    value: float = 0.0
    """What one more vote is worth."""
    rounds: int = 0
    chosen: bool = False
    """Picked without looking at the photo, by the period, for an audit or by the accuracy promise."""
    planned_votes: int | None = None
    """What the budget plan gives it."""
    closes_after: int | None = None
    """Once out of the window, the arrival count at which the case is dropped unless it awaits an answer."""


@dataclass(frozen=True)
class Request:
    photo: str
    votes: int
    thumbnail: bytes
    random: bool


@dataclass
class Sampler:
    ledger: Ledger = field(default_factory=Ledger)
    cases: dict[str, Case] = field(default_factory=dict)
    parked: dict[str, Case] = field(default_factory=dict)
    """Cases outside the window that await an answer. They are kept apart so that each step need not pass over them."""
    arrivals: int = 0
    phase: Fraction = Fraction(0)
    """Progress toward the next periodic query."""
    price: float = 0.0
    """What recent votes were worth."""

    def arrive(self, event: str, photo: str, thumbnail: bytes, settings: CrowdSettings) -> None:
        self.arrivals += 1
        self.earn(settings)
        if settings.sampling == "quality":
            chosen = False
        elif settings.sampling == "periodic":
            self.phase += settings.beta
            chosen, self.phase = self.phase >= 1, self.phase % 1
        else:
            votes = settings.budget_plan.votes_per_photo if settings.budget_plan else _least_votes(settings)
            photos_asked = float(settings.beta) * settings.workers_per_image / votes
            chosen = chance(settings.seed, event, photo) < settings.audit_share * photos_asked
        if settings.beta and (chosen or settings.sampling != "periodic"):
            self.cases[photo] = Case(thumbnail, chosen=chosen)

    def earn(self, settings: CrowdSettings) -> None:
        """Add one photo's share to the budget. `quality` sampling has no budget, and leaves no savings behind."""
        if settings.sampling == "quality":
            self.ledger.credit = Fraction(0)
        else:
            self.ledger.grant(settings.beta * settings.workers_per_image, MOST_SAVED)

    def appraise(self, photos: Sequence[str], values: Sequence[float]) -> None:
        for photo, value in zip(photos, values, strict=True):
            self.cases[photo].value = value

    def leave_window(self, photo: str, grace: int = 0) -> None:
        """A photo outside the window stays a case while it awaits an answer, and `grace` arrivals after that."""
        if photo in self.parked:
            self.cases[photo] = self.parked.pop(photo)
        if case := self.cases.get(photo):
            case.closes_after = self.arrivals + grace

    def close(self, photo: str) -> None:
        self.cases.pop(photo, None)
        self.parked.pop(photo, None)

    def drop_closed(self, everything: bool = False) -> None:
        outside = [(photo, case.closes_after) for photo, case in self.cases.items() if case.closes_after is not None]
        for rank, (photo, closes_after) in enumerate(reversed(outside)):
            if photo in self.ledger.open:
                self.parked[photo] = self.cases.pop(photo)
            elif everything or closes_after <= self.arrivals or rank >= MAX_FOLLOW_UPS:
                del self.cases[photo]
        if everything:
            self.parked = {photo: case for photo, case in self.parked.items() if photo in self.ledger.open}
        while len(self.parked) > MAX_FOLLOW_UPS:
            del self.parked[next(iter(self.parked))]

    def requests(self, settings: CrowdSettings, closing: bool = False) -> Iterator[Request]:
        """The photos to ask about now. The caller enters each in the ledger before taking the next."""
        while settings.beta and len(self.ledger.open) < settings.max_open_queries:
            photo = self._next(settings, closing)
            if photo is None or not (votes := self.affordable_votes(self.cases[photo], settings, closing)):
                return
            if settings.sampling == "quality":
                self.ledger.grant(Fraction(votes), MOST_SAVED)
            case = self.cases[photo]
            request = Request(photo, votes, case.thumbnail, case.chosen)
            if not case.chosen:
                self.price += (case.value - self.price) / PRICE_MEMORY
            case.rounds, case.chosen = case.rounds + 1, False
            if not _one_at_a_time(settings) or case.rounds >= settings.max_rounds:
                del self.cases[photo]
            yield request

    def affordable_votes(self, case: Case, settings: CrowdSettings, closing: bool = False) -> int:
        """How many votes to ask for on this photo now. 0 if it has to wait."""
        ledger, cap = self.ledger, settings.quality.max_cost
        votes = (settings.budget_plan and case.planned_votes) or _least_votes(settings)
        if settings.sampling == "quality":
            return (
                votes
                if cap is None or ledger.cost + ledger.pledged + routing.cost(votes, settings) <= cap + 1e-6
                else 0
            )
        if settings.budget_plan and (closing or settings.sampling == "periodic"):
            return max(fewer for fewer in (0, *range(1, votes + 1, 2)) if not fewer or fewer <= ledger.credit)
        return votes if votes <= ledger.credit else 0

    def _next(self, settings: CrowdSettings, closing: bool) -> str | None:
        spare = float(self.ledger.credit) - _least_votes(settings)
        if spare < 0 and settings.sampling != "quality":
            return None
        waiting = self.ledger.open
        ready = [(photo, case) for photo, case in self.cases.items() if photo not in waiting]
        chosen = next((photo for photo, case in ready if case.chosen), None)
        if chosen is not None or settings.sampling in ("periodic", "quality"):
            return chosen
        spare -= FOLLOW_UP_RESERVE * (len(self.cases) - len(ready) + len(self.parked))
        if spare < 0:
            ready = [(photo, case) for photo, case in ready if case.rounds]
        if not ready:
            return None
        photo, best = max(ready, key=lambda pair: pair[1].value)
        asking_price = 0 if closing else self.price * (1 - max(spare, 0) / SAVINGS_SCALE)
        return photo if best.value > max(asking_price, 0) else None


def _one_at_a_time(settings: CrowdSettings) -> bool:
    """A plan has already decided how many votes a photo gets, so it takes one round."""
    return settings.sampling == "sequential" and not (settings.budget_plan or settings.path_plan)


def _least_votes(settings: CrowdSettings) -> int:
    """What asking about one photo takes, unless a budget plan gives it more."""
    if settings.budget_plan or _one_at_a_time(settings):
        return 1
    return len(settings.path_plan.order) if settings.path_plan else settings.workers_per_image
