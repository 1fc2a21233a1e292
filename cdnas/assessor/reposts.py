"""Near-duplicates: an index of perceptual hashes, and the reposts that follow an original."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from cdnas.fusion.arrays import Bits

HASH_BYTES = 32
MAX_REPOSTS = 20_000
MAX_REPOSTS_PER_PHOTO = 1000
_GROWTH = 256


@dataclass(slots=True)
class Repost:
    received_at: float
    posted_at: datetime | None
    lat: float | None
    lon: float | None
    revision: int = 0


@dataclass
class HashIndex:
    """The hashes of the originals that the event remembers, so it is bounded by `window.history`."""

    ids: list[str] = field(default_factory=list)
    words: Bits = field(default_factory=lambda: np.zeros((HASH_BYTES // 8, 0), np.uint64))
    """One column per photo, with spare columns at the end."""

    def nearest(self, fingerprint: bytes, max_distance: int) -> str | None:
        """The original whose hash differs in the fewest bits, if that is few enough."""
        if not self.ids:
            return None
        differing = self.words[:, : len(self.ids)] ^ np.frombuffer(fingerprint, "<u8")[:, None]
        distances = np.bitwise_count(differing).sum(axis=0, dtype=np.uint16)
        best = int(distances.argmin())
        return self.ids[best] if distances[best] <= max_distance else None

    def add(self, photo: str, fingerprint: bytes) -> None:
        if len(self.ids) == self.words.shape[1]:
            self.words = np.pad(self.words, ((0, 0), (0, _GROWTH)))
        self.words[:, len(self.ids)] = np.frombuffer(fingerprint, "<u8")
        self.ids.append(photo)

    def remove(self, photos: set[str]) -> None:
        kept = [column for column, photo in enumerate(self.ids) if photo not in photos]
        self.ids, self.words = [self.ids[column] for column in kept], np.ascontiguousarray(self.words[:, kept])
