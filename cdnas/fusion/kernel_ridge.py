"""Kernel ridge regression over a fixed number of slots, at a constant cost per example."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dger

from cdnas.fusion.arrays import Floats

SHARPNESS = 1.5


def kernel(left: Floats, right: Floats) -> Floats:
    """A Gaussian kernel on unit vectors."""
    return np.exp(SHARPNESS * ((left @ right.T).astype(np.float64) - 1))


@dataclass
class KernelRidge:
    """Keeps (K + noise)⁻¹ up to date by rank-one steps. The rows and columns of empty slots are zero."""

    points: Floats
    inverse: Floats

    @classmethod
    def empty(cls, width: int) -> "KernelRidge":
        return cls(np.zeros((0, width), np.float32), np.zeros((0, 0)))

    def grow(self, slots: int) -> None:
        extra = slots - len(self.points)
        self.points = np.pad(self.points, ((0, extra), (0, 0)))
        self.inverse = np.pad(self.inverse, (0, extra))

    def put(self, slot: int, point: Floats, noise: float) -> None:
        """Fill a slot, replacing what was in it."""
        self.clear(slot)
        self.points[slot] = point
        similarity = kernel(self.points, point)
        direction = self.inverse @ similarity
        variance = similarity[slot] + noise - similarity @ direction
        direction[slot] = -1
        self._add_outer(direction, 1 / variance)

    def clear(self, slot: int) -> None:
        if pivot := self.inverse[slot, slot]:
            self._add_outer(self.inverse[slot].copy(), -1 / pivot)
            self.inverse[slot] = self.inverse[:, slot] = 0

    def fit(self, targets: Floats) -> tuple[Floats, Floats]:
        """The dual weights, and each slot's prediction from the other slots alone."""
        weights = self.inverse @ targets
        pivots = self.inverse.diagonal()[:, None]
        return weights, np.where(pivots > 0, targets - weights / np.where(pivots > 0, pivots, 1), 0)

    def predict(self, points: Floats, weights: Floats) -> Floats:
        return kernel(points, self.points) @ weights

    def _add_outer(self, vector: Floats, scale: float) -> None:
        # BLAS updates a column-major matrix in place, and the transpose of a symmetric matrix is itself.
        self.inverse = dger(scale, vector, vector, a=self.inverse.T, overwrite_a=True).T
