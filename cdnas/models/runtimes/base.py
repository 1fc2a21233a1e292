"""What every runtime offers."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from cdnas.errors import CdnasError
from cdnas.images import Photo
from cdnas.models.folder import TrunkSpec
from cdnas.models.heads import Features

Pixels = NDArray[np.uint8]


class Runtime(Protocol):
    """One trunk, ready to run. Many threads may call it at once."""

    spec: TrunkSpec
    precision: str
    """Tells apart runtimes whose features differ by more than rounding, for the embedding cache."""
    waiting_threads: int
    """How many callers it needs to stay busy, beyond those that decode photos."""

    def prepare(self, photo: Photo) -> Pixels:
        """The trunk's input, of shape (size, size, 3)."""

    def run(self, square: Pixels) -> list[Features]:
        """One row of pooled features per cut."""


def extract(runtimes: Sequence[Runtime], photo: Photo) -> dict[str, Features]:
    """A row of features for every cut, by tap name, from one pass through each trunk."""
    features = {}
    for runtime in runtimes:
        spec = runtime.spec
        for tap, row in zip(spec.tap_names, runtime.run(runtime.prepare(photo)), strict=True):
            if not np.isfinite(row).all():
                raise CdnasError(f"the trunk {spec.name} gives numbers that are not finite in {runtime.precision}")
            features[tap] = row
    return features
