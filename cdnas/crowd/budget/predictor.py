"""BUOCA-ML in use: from what the networks made of a photo to its number of votes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cdnas.fusion.arrays import TINY, Floats
from cdnas.fusion.embedding import unpack
from cdnas.settings.plans import BudgetPlan


@dataclass(frozen=True)
class Features:
    labels: Sequence[str]
    scores: Floats | None
    """The candidates' probabilities, one row each."""
    embedding: bytes | None = None
    model: str | None = None


def doubts(scores: Floats) -> Floats:
    """How unsure the candidates are, together and apart. It means the same for any committee and any classes."""
    mean = scores.mean(axis=0)
    second, first = np.sort(mean)[-2:]
    dissent = (scores.argmax(axis=1) != mean.argmax()).mean()
    return np.array([1 - first, second, _entropy(mean), _entropy(scores).mean(), dissent])


def score(plan: BudgetPlan, photo: Features) -> float:
    """The accuracy that seven votes are expected to gain over one."""
    classes = len(photo.labels)
    scores = np.full((1, classes), 1 / classes) if photo.scores is None else photo.scores
    total = plan.intercept + doubts(scores) @ plan.doubt_weights
    total += scores.mean(axis=0) @ [plan.label_weights.get(label, 0) for label in photo.labels]
    if photo.embedding and len(photo.embedding) == len(plan.embedding_weights) and plan.model in (None, photo.model):
        weights = np.frombuffer(plan.embedding_weights, dtype=np.int8).astype(float)
        total += plan.embedding_scale * (unpack([photo.embedding])[0] @ weights) - plan.embedding_offset
    return float(total)


def votes_for(plan: BudgetPlan, photo: Features) -> int:
    """1, 3, 5 or 7."""
    gain = score(plan, photo)
    return 1 + 2 * sum(gain > threshold for threshold in plan.thresholds)


def _entropy(probabilities: Floats) -> Floats:
    entropy: Floats = -(probabilities * np.log(probabilities + TINY)).sum(axis=-1)
    return entropy
