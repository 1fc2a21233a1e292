"""The compact form in which frozen features travel from the scorer to the fusion."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def pack(features: Sequence[NDArray[np.float32]]) -> list[bytes]:
    """One embedding per image, from each candidate's standardized features, each of shape (images, width)."""
    joined = np.hstack([block / np.sqrt(block.shape[1]) for block in features])
    return [row.astype("<f2").tobytes() for row in joined]
