"""One model's candidates: their reliabilities, and which of them is selected."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cdnas.fusion import recursive_em
from cdnas.fusion.adaptation import NetworkPath
from cdnas.fusion.arrays import Floats, normalized
from cdnas.fusion.items import Item
from cdnas.messages import Committee
from cdnas.settings.event import FusionSettings

ADAPTED = "adapted"
UNMEASURED_ACCURACY = 0.7
# The out-of-fold matrices count as this many steps of the recursion.
STARTING_TIME = 10
# Keeps an answer that training never saw from ruling a class out.
SMOOTHING = 0.01


@dataclass
class Candidates:
    names: list[str]
    confusion: Floats
    """One matrix per frozen candidate, and a last one for the adapted candidate."""
    path: NetworkPath
    time: int = STARTING_TIME

    @classmethod
    def of(cls, committee: Committee, classes: int) -> "Candidates":
        count = len(committee.candidates)
        if committee.confusions is None:
            frozen = np.tile(recursive_em.symmetric_confusion(UNMEASURED_ACCURACY, classes), (count, 1, 1))
        else:
            frozen = normalized(np.array(committee.confusions) + SMOOTHING)
        confusion = np.concatenate([frozen, frozen.mean(axis=0, keepdims=True)])
        return cls(list(committee.candidates), confusion, NetworkPath.start(count, classes))

    def priors(self, items: Sequence[Item], class_prior: Floats, settings: FusionSettings) -> Floats:
        """The networks' belief about each image: as one path, or as the paper's independent members."""
        if settings.model == "independent":
            answers = np.array([item.scores for item in items]).argmax(axis=-1)
            return normalized(recursive_em.e_step(class_prior, self.confusion[:-1], answers) + 1e-12)
        return self.path.believe(items, settings)

    def step(self, items: Sequence[Item], class_prior: Floats, arrivals: int, settings: FusionSettings) -> None:
        """The Fisher-scoring step over the window, standing for this many arrivals."""
        frozen = np.array([item.scores for item in items]).argmax(axis=-1)
        answers = np.column_stack([frozen, np.array([item.prior for item in items]).argmax(axis=-1)])
        posteriors = np.array([item.posterior for item in items])
        step = 1 - (1 - recursive_em.step_size(self.time, settings.min_step)) ** arrivals
        expected_counts = len(items) * class_prior
        self.confusion = recursive_em.fisher_step(self.confusion, posteriors, answers, expected_counts, step)
        self.time += arrivals

    def reliabilities(self, class_prior: Floats, settings: FusionSettings) -> dict[str, float]:
        """δ of each candidate. The adapted one competes once it has learned something."""
        adapting = settings.adapt and settings.model != "independent" and self.path.dual_weights is not None
        names = [*self.names, ADAPTED] if adapting else self.names
        return dict(zip(names, recursive_em.reliability(class_prior, self.confusion).tolist(), strict=False))

    def probabilities(self, name: str, item: Item) -> Floats:
        """One candidate's own output."""
        assert item.scores is not None
        return item.scores[self.names.index(name)] if name in self.names else item.prior
