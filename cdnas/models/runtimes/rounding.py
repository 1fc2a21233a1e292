"""Rounding weights to bfloat16 so that the errors cancel."""

import numpy as np
from numpy.typing import NDArray


def balanced_bfloat16(weights: NDArray[np.float32]) -> NDArray[np.float32]:
    """Weights that bfloat16 holds exactly, with nearly the same sum for each output channel (the first axis).

    A layer's inputs are mostly positive, so plainly rounded weights would shift every output by a constant.
    Here each weight, from the largest down, passes its rounding error on to the next.
    """
    rows = weights.reshape(len(weights), -1).copy()
    channels, carried = np.arange(len(rows)), np.zeros(len(rows), np.float32)
    for columns in np.argsort(-np.abs(rows), axis=1).T:
        wanted = rows[channels, columns] + carried
        rows[channels, columns] = nearest = ((wanted.view(np.uint32) + 0x8000) & 0xFFFF0000).view(np.float32)
        carried = wanted - nearest
    return rows.reshape(weights.shape)
