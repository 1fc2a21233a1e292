"""Streams for the accuracy promise, played through the class that the sampler uses."""

from dataclasses import dataclass

import numpy as np

from cdnas.crowd.quality.clusters import cluster_name
from cdnas.crowd.quality.promise import Promise
from cdnas.fusion.arrays import softmax
from cdnas.settings.crowd import QualitySettings


@dataclass(frozen=True)
class Stream:
    scores: np.ndarray
    """By photo, network and class."""
    consensus: np.ndarray
    """By photo and class: whether no other class has more votes."""

    def agreement(self) -> np.ndarray:
        """By photo and network."""
        return np.take_along_axis(self.consensus, self.scores.argmax(axis=2), axis=1)

    def by_cluster(self) -> list[tuple[str, bool]]:
        """Each photo's cluster, and whether its label agrees. The networks are pooled by their mean."""
        mean = self.scores.mean(axis=1)
        labels = mean.argmax(axis=1)
        names = [cluster_name(label, support, "") for label, support in zip(labels, mean.max(axis=1), strict=True)]
        return list(zip(names, self.consensus[np.arange(len(mean)), labels].tolist(), strict=True))

    def whole_network(self) -> list[tuple[str, bool]]:
        """The best network, chosen in hindsight, as a single cluster."""
        agreement = self.agreement()
        return [("all", agreed) for agreed in agreement[:, agreement.mean(axis=0).argmax()].tolist()]


@dataclass(frozen=True)
class Outcome:
    agreement: float
    """Of the labels that are covered at the end."""
    to_people: float
    revoked: int


def made_up(seed: int, count: int) -> Stream:
    """Three networks whose errors are correlated. Each seed has its own class balance and overconfidence."""
    rng = np.random.default_rng(seed)
    truth = np.eye(3)[rng.choice(3, count, p=rng.dirichlet([8, 4, 6]))]
    shared = rng.uniform(1.3, 1.7) * truth + rng.normal(size=(count, 3))
    return Stream(softmax(rng.uniform(1, 2.5) * (shared[:, None] + 0.5 * rng.normal(size=(count, 3, 3)))), truth > 0)


def play(photos: list[tuple[str, bool]], settings: QualitySettings, seed: int, delay: int = 0) -> Outcome:
    """People answer `delay` photos later."""
    promise, unchecked, asked = Promise(), {}, {}
    lots = np.random.default_rng([seed, 1]).random(len(photos)).tolist()
    for position in range(len(photos) + delay):
        if position < len(photos):
            cluster, agreed = photos[position]
            assignment = promise.assign(str(position), cluster, lots[position], settings)
            if assignment.to_people:
                asked[position] = assignment, agreed
            else:
                unchecked[str(position)] = agreed
        for photo in promise.settle(*asked[position - delay]) if position - delay in asked else []:
            del unchecked[photo]
    agreement = (len(asked) + sum(unchecked.values())) / (len(asked) + len(unchecked))
    return Outcome(agreement, len(asked) / len(photos), promise.revoked)
