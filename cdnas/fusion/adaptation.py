"""The networks' path: their probabilities pooled into one belief, which adapts to the event from what people said."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from cdnas.fusion import stacking
from cdnas.fusion.arrays import Floats, normalized, softmax
from cdnas.fusion.embedding import unpack
from cdnas.fusion.items import Item
from cdnas.fusion.kernel_ridge import KernelRidge
from cdnas.settings.event import FusionSettings

SLOTS = 400
GROWTH = 50
SCORE_FLOOR = 1e-4
# The ridge penalty, against a kernel whose diagonal is 1.
NOISE = 0.7
# The chance that the networks' shared view says nothing about the truth. It lets a few votes overrule any score.
LEAK = 0.01
# The Gaussian prior of the stacking parameters, as means and standard deviations.
TOTAL_WEIGHT, TOTAL_WEIGHT_SPREAD = 1.0, 0.5
WEIGHT_SPREAD = 0.25
CORRECTION_WEIGHT, CORRECTION_WEIGHT_SPREAD = 3.2, 1.0
BIAS_SPREAD = 0.7


@dataclass
class NetworkPath:
    """Remembers the last `SLOTS` images that people saw, so its state and its cost per answer are bounded."""

    parameters: Floats
    log_scores: Floats
    likelihoods: Floats
    corrections: Floats
    """Per slot, the correction that the other slots predict."""
    ids: list[str] = field(default_factory=list)
    """By slot."""
    slots: dict[str, int] = field(default_factory=dict)
    """By image."""
    lessons: int = 0
    stale: bool = False
    ridge: KernelRidge | None = None
    dual_weights: Floats | None = None

    @classmethod
    def start(cls, candidates: int, classes: int) -> "NetworkPath":
        nothing = np.zeros((0, classes))
        return cls(_prior(candidates, classes)[0], np.zeros((0, candidates, classes)), nothing, nothing.copy())

    def believe(self, items: Sequence[Item], settings: FusionSettings) -> Floats:
        """The belief about each image before its own votes."""
        log_scores = _log(np.array([item.scores for item in items]))
        corrections = np.zeros((len(items), log_scores.shape[-1]))
        if settings.adapt and self.ridge and self.dual_weights is not None:
            slots = [self.slots.get(item.id) for item in items]
            unseen = [row for row, item in enumerate(items) if slots[row] is None and self._fits(item)]
            if unseen:
                points = unpack([items[row].embedding or b"" for row in unseen])
                corrections[unseen] = self.ridge.predict(points, self.dual_weights)
            for row, slot in enumerate(slots):
                if slot is not None:
                    corrections[row] = self.corrections[slot]
        logits, correction_weight = self._frozen_logits(log_scores)
        beliefs = softmax(logits + correction_weight * corrections)
        return np.asarray((1 - LEAK) * beliefs + LEAK / log_scores.shape[-1])

    def learn(self, item: Item, settings: FusionSettings) -> None:
        """Note what people now say about an image. `refit` makes use of it."""
        assert item.scores is not None
        slot = self.slots.get(item.id)
        if item.likelihood is None:
            if slot is not None:
                self._forget(slot)
            return
        if slot is None:
            slot = self._next_slot(item.id)
            self.log_scores[slot] = _log(item.scores)
            self._place(slot, item, settings)
        self.revise(item)

    def revise(self, item: Item) -> None:
        """The workers have been weighed anew. An image that has lost its slot does not get it back."""
        if (slot := self.slots.get(item.id)) is not None:
            self.likelihoods[slot] = item.likelihood
            self.stale = True

    def refit(self, settings: FusionSettings) -> None:
        if not self.stale:
            return
        self.stale = False
        used = len(self.ids)
        log_scores, likelihoods = self.log_scores[:used], self.likelihoods[:used]
        if self.ridge:
            logits, correction_weight = self._frozen_logits(log_scores)
            beliefs, frozen = softmax(logits + correction_weight * self.corrections[:used]), softmax(logits)
            residuals = np.zeros_like(self.likelihoods)
            residuals[:used] = normalized(beliefs * likelihoods + 1e-300) - frozen
            self.dual_weights, self.corrections = self.ridge.fit(residuals)
        ages = (self.lessons - 1 - np.arange(used)) % SLOTS
        self.parameters = stacking.improve(
            self.parameters,
            np.concatenate([log_scores, self.corrections[:used, None, :]], axis=1),
            likelihoods,
            (1 - 1 / settings.network_memory) ** ages,
            *_prior(*log_scores.shape[1:]),
        )

    def _frozen_logits(self, log_scores: Floats) -> tuple[Floats, float]:
        """The stacked logits without the correction, and the correction's weight."""
        candidates = log_scores.shape[1]
        logits = self.parameters[:candidates] @ log_scores + self.parameters[candidates + 1 :]
        return logits, float(self.parameters[candidates])

    def _fits(self, item: Item) -> bool:
        return self.ridge is not None and len(item.embedding or b"") == self.ridge.points.shape[1]

    def _next_slot(self, image: str) -> int:
        slot = self.lessons % SLOTS
        self.lessons += 1
        if slot < len(self.ids):
            self.slots.pop(self.ids[slot], None)
        self.ids[slot : slot + 1], self.slots[image] = [image], slot
        if slot == len(self.likelihoods):
            self.log_scores = np.pad(self.log_scores, ((0, GROWTH), (0, 0), (0, 0)))
            self.likelihoods = np.pad(self.likelihoods, ((0, GROWTH), (0, 0)))
            self.corrections = np.pad(self.corrections, ((0, GROWTH), (0, 0)))
            if self.ridge:
                self.ridge.grow(slot + GROWTH)
            if self.dual_weights is not None:
                self.dual_weights = np.pad(self.dual_weights, ((0, GROWTH), (0, 0)))
        return slot

    def _place(self, slot: int, item: Item, settings: FusionSettings) -> None:
        self._clear(slot)
        if not (settings.adapt and item.embedding):
            return
        if self.ridge is None:
            self.ridge = KernelRidge.empty(len(item.embedding))
            self.ridge.grow(len(self.likelihoods))
        if self._fits(item):
            point = unpack([item.embedding])
            if self.dual_weights is not None:
                self.corrections[slot] = self.ridge.predict(point, self.dual_weights)[0]
            self.ridge.put(slot, point[0], NOISE)

    def _forget(self, slot: int) -> None:
        self._clear(slot)
        del self.slots[self.ids[slot]]
        self.ids[slot] = ""
        self.log_scores[slot], self.likelihoods[slot] = 0, 1
        self.stale = True

    def _clear(self, slot: int) -> None:
        self.corrections[slot] = 0
        if self.ridge:
            self.ridge.clear(slot)
        if self.dual_weights is not None:
            self.dual_weights[slot] = 0


def _log(scores: Floats) -> Floats:
    return np.asarray(np.log(scores + SCORE_FLOOR))


@cache
def _prior(candidates: int, classes: int) -> tuple[Floats, Floats]:
    """The candidates' weights start equal and sum to one, so that six agreeing networks count as one source."""
    mean = np.concatenate([np.full(candidates, TOTAL_WEIGHT / candidates), [CORRECTION_WEIGHT], np.zeros(classes)])
    precision = np.diag(
        np.concatenate([np.zeros(candidates), [CORRECTION_WEIGHT_SPREAD**-2], np.full(classes, BIAS_SPREAD**-2)])
    )
    precision[:candidates, :candidates] = (
        np.eye(candidates) - 1 / candidates
    ) / WEIGHT_SPREAD**2 + TOTAL_WEIGHT_SPREAD**-2
    return mean, precision
