"""A pilot: items with several votes each and a known truth."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from cdnas.crowd.recorded import RecordedVote
from cdnas.errors import CdnasError
from cdnas.fusion.arrays import Floats
from cdnas.labels import UNSURE


@dataclass(frozen=True)
class Pilot:
    votes: dict[str, list[str]]
    """By task, in file order."""
    truth: Mapping[str, str]

    @classmethod
    def of(cls, votes: Iterable[RecordedVote], truth: Mapping[str, str]) -> "Pilot":
        """Tasks without a truth are left out."""
        by_task = defaultdict(list)
        for vote in votes:
            if vote.task in truth and vote.label.lower() != UNSURE:
                by_task[vote.task].append(vote.label)
        if not by_task:
            raise CdnasError("no task has both a vote and a true label; the two tables must name tasks alike")
        return cls(dict(by_task), truth)

    def chances(self) -> Floats:
        """The share of each task's votes that is right."""
        return np.array([votes.count(self.truth[task]) / len(votes) for task, votes in self.votes.items()])

    def replay(self, allocation: Iterable[int]) -> float:
        """The accuracy of a plurality of each task's first votes, averaged over tie-breaks."""
        right = 0.0
        for (task, votes), wanted in zip(self.votes.items(), allocation, strict=True):
            counts = Counter(votes[:wanted])
            winners = [label for label, count in counts.items() if count == max(counts.values())]
            right += (self.truth[task] in winners) / len(winners)
        return right / len(self.votes)
