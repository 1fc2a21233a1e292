"""Everything that an event's snapshot holds. A new field needs a default, so that older snapshots still open."""

import hashlib
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from cdnas.assessor.areas import Areas, Mark
from cdnas.assessor.claims import Claim
from cdnas.assessor.reposts import HashIndex, Repost
from cdnas.crowd.quality.promise import Promise
from cdnas.crowd.sampling import Sampler
from cdnas.fusion.items import Item, Vote
from cdnas.fusion.window import Fusion
from cdnas.messages import Assessment, Origin, Voted

MAX_SEEN = 50_000


@dataclass(slots=True)
class Ballot:
    """One person's latest answer on one photo."""

    label: str
    pool: str
    origin: Origin | None


@dataclass(frozen=True, slots=True)
class Verdict:
    """What was last published about a photo, which a later repost of it repeats."""

    label: str
    probabilities: dict[str, float]
    architecture: str | None
    promised: bool = False


@dataclass(slots=True)
class Photo:
    item: Item
    received_at: float
    answerable_until: float
    posted_at: datetime | None = None
    lat: float | None = None
    lon: float | None = None
    relevant: bool = True
    revision: int = 0
    verdict: Verdict | None = None
    claim: Claim | None = None
    mark: Mark | None = None
    reposts: dict[str, Repost] = field(default_factory=dict)
    ballots: dict[str, Ballot] = field(default_factory=dict)
    """By worker."""
    anonymous: list[Ballot] = field(default_factory=list)
    audited: bool = False
    """Whether a random query on it still awaits its first vote."""
    expired_votes: int = 0
    """Votes that went back to the budget, which pays for them again if they come after all."""
    ruled_by: Origin | None = None
    """Where the operator's latest correction was read from."""

    def vote_of(self, worker: str) -> Vote | None:
        return next((vote for vote in self.item.votes if vote.worker == worker), None)


@dataclass
class SeenIds:
    """Digests of the latest `MAX_SEEN` ids, by which a redelivery is known after its photo is forgotten."""

    digests: dict[int, None] = field(default_factory=dict)

    def __contains__(self, photo: str) -> bool:
        return _digest(photo) in self.digests

    def add(self, photo: str) -> None:
        self.digests[_digest(photo)] = None
        if len(self.digests) > MAX_SEEN + MAX_SEEN // 50:
            self.digests = dict.fromkeys(list(self.digests)[-MAX_SEEN:])


def _digest(photo: str) -> int:
    return int.from_bytes(hashlib.blake2b(photo.encode(errors="replace"), digest_size=8).digest()) >> 1


@dataclass
class EventState:
    event: str
    labels: list[str]
    base_settings: dict[str, Any]
    fusion: Fusion
    live_changes: dict[str, Any] = field(default_factory=dict)
    configured_by: Origin | None = None
    """Where the latest change of settings was read from, so that a redelivered older one is ignored."""
    sampler: Sampler = field(default_factory=Sampler)
    promise: Promise = field(default_factory=Promise)
    over_cap: int = 0
    """Photos that the promise left out because its spending cap was reached."""
    window: dict[str, Photo] = field(default_factory=dict)
    """Oldest first."""
    history: dict[str, Photo] = field(default_factory=dict)
    seen: SeenIds = field(default_factory=SeenIds)
    early_answers: list[Voted] = field(default_factory=list)
    """Answers that overtook their photo."""
    hashes: HashIndex = field(default_factory=HashIndex)
    originals: dict[str, str] = field(default_factory=dict)
    """By the id of each repost that follows one, oldest first."""
    areas: Areas = field(default_factory=Areas)
    late_rulings: dict[str, Assessment] = field(default_factory=dict)
    """The newest assessments of photos that were corrected after they had been forgotten."""
    now: float = 0.0
    active_at: float = 0.0
    closed: bool = False
    flushed: bool = False
    images: int = 0
    duplicates: int = 0
    model: str | None = None
    architecture: str | None = None
    switches: int = 0
    audits: float = 0.0
    audits_agreeing: float = 0.0
    status_revision: int = 0
    status_at: float = 0.0
    unreported: int = 0
    """Entries handled since the last status."""

    def photo(self, name: str) -> Photo | None:
        return self.window.get(name) or self.history.get(name)

    def forget(self, names: list[str]) -> None:
        """Drop finalized photos, with their hashes and reposts."""
        for name in names:
            for repost in self.history.pop(name).reposts:
                del self.originals[repost]
        self.hashes.remove(set(names))
