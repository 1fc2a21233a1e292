"""What the fusion knows about one image."""

from dataclasses import dataclass, field

from cdnas.fusion.arrays import Floats


@dataclass(slots=True)
class Vote:
    worker: str | None
    pool: str
    label: int
    share: Floats | None = None
    """The posterior of the path's latent class with which this vote is counted in the reliabilities."""
    worker_serial: int = 0
    pool_serial: int = 0


@dataclass(slots=True)
class Item:
    id: str
    model: str | None
    scores: Floats | None
    """The frozen candidates' probabilities, one row each."""
    embedding: bytes | None
    prior: Floats
    """The belief before this image's own votes."""
    posterior: Floats
    likelihood: Floats | None = None
    """What people said, as the likelihood of each truth."""
    votes: list[Vote] = field(default_factory=list)
    ruling: int | None = None
    """An operator's label."""
    path_shares: dict[str, tuple[int, Floats]] = field(default_factory=dict)
    """Per pool, the serial and the posterior p(y, z) with which this image is counted in the pool's path."""

    @property
    def seen_by_people(self) -> bool:
        return bool(self.votes) or self.ruling is not None
