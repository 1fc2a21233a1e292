"""What the accuracy promise says about one photo."""

from dataclasses import dataclass

import numpy as np

from cdnas.crowd.quality.promise import Assignment
from cdnas.fusion.arrays import Floats, Ints
from cdnas.fusion.items import Item


@dataclass(slots=True)
class Claim:
    assignment: Assignment
    belief: Floats
    """The networks' belief on arrival. Its label is the one that audits test, so it must not move afterwards."""
    asked: bool = False
    settled: bool = False
    """Whether the people who were asked have given their consensus."""

    @property
    def label(self) -> int:
        return int(self.belief.argmax())

    def promised(self, item: Item) -> tuple[int, Floats] | None:
        """The label that the promise covers, if any, and the probabilities to publish with it."""
        if item.ruling is not None:
            return None
        if self.settled:
            return (int(max(consensus(item), key=item.posterior.__getitem__)), item.posterior) if item.votes else None
        if self.assignment.to_people:
            return None
        if not item.votes:
            return self.label, self.belief
        return (self.label, item.posterior) if item.posterior.argmax() == self.label else None


def consensus(item: Item) -> Ints:
    """The labels with the most votes."""
    counts = np.bincount([vote.label for vote in item.votes])
    return np.flatnonzero(counts == counts.max())
