"""From probabilities to a label, and what one more vote is worth."""

import numpy as np

from cdnas.fusion.arrays import Floats


def decide(probabilities: Floats, miss_costs: Floats) -> int:
    """The label with the least expected cost, where missing class k costs `miss_costs[k]`."""
    return int((probabilities * miss_costs).argmax())


def value_of_a_vote(posteriors: Floats, confusion: Floats, miss_costs: Floats) -> Floats:
    """For each row of `posteriors`, how far one more vote is expected to lower the cost-weighted Brier score.

    The drop in the error rate itself would be zero wherever a single vote cannot flip the label, although two could.
    """
    chances = posteriors @ confusion
    squares = (posteriors * posteriors) * miss_costs
    gain: Floats = ((squares @ (confusion * confusion)) / chances).sum(axis=-1) - squares.sum(axis=-1)
    return np.maximum(gain, 0)
