"""Training BUOCA-ML on a pilot, and measuring it on items that it did not see."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from sklearn.linear_model import RidgeCV

from cdnas.crowd.budget.allocation import step_gains
from cdnas.crowd.budget.predictor import Features, doubts, score, votes_for
from cdnas.fusion.arrays import Floats, Ints
from cdnas.fusion.embedding import unpack
from cdnas.settings.plans import BudgetPlan

FOLDS = 5
PENALTIES = np.logspace(0, 4, 9)
# Embeddings have unit length. This puts them on a par with the standardized features.
EMBEDDING_LENGTH = 3.0


def train(photos: Sequence[Features], chances: Floats, votes_per_photo: float) -> BudgetPlan:
    """Regress BUOCA's gains on the features, then run its greedy rule on the predicted gains to find thresholds."""
    gains = np.maximum(step_gains(chances), 0)
    plan = _regress(photos, gains.sum(axis=1))
    scores = np.array([score(plan, photo) for photo in photos])
    # Each step is taken to bring the same share of a photo's whole gain as it does over the pilot.
    shares = (gains.sum(axis=0) + 1e-9) / (gains.sum() + 1e-9)
    predicted = np.outer(np.maximum(scores, 0), shares)
    affordable = int((votes_per_photo - 1) * len(photos) / 2)
    price = max(np.append(np.sort(predicted, axis=None)[::-1], 0)[min(affordable, predicted.size)], 0) * (1 + 1e-9)
    spent = 1 + 2 * np.count_nonzero(predicted > price) / len(photos)
    thresholds = (price / shares).tolist() if affordable else []
    return plan.model_copy(update={"thresholds": thresholds, "votes_per_photo": round(float(spent), 3)})


def held_out_votes(photos: Sequence[Features], chances: Floats, votes_per_photo: float) -> Ints:
    """Each item's number of votes, from a plan that was trained on the other folds."""
    folds = np.random.default_rng(0).permutation(len(photos)) % FOLDS
    plans = [
        train(list(compress(photos, folds != fold)), chances[folds != fold], votes_per_photo) for fold in range(FOLDS)
    ]
    return np.array([votes_for(plans[fold], photo) for fold, photo in zip(folds, photos, strict=True)])


def _regress(photos: Sequence[Features], gains: Floats) -> BudgetPlan:
    """Ridge regression. The embedding is used only if it lowers the leave-one-out error."""
    labels, models = photos[0].labels, {photo.model for photo in photos}
    plain = np.array([[*doubts(each.scores), *each.scores.mean(axis=0)] for each in photos if each.scores is not None])
    spread = np.maximum(plain.std(axis=0), 1e-3)
    designs = [plain / spread]
    if all(photo.embedding for photo in photos):
        points = unpack([photo.embedding or b"" for photo in photos])
        designs.append(np.hstack([designs[0], EMBEDDING_LENGTH * (points - points.mean(axis=0))]))
    ridge = max((RidgeCV(PENALTIES).fit(design, gains) for design in designs), key=lambda fit: fit.best_score_)

    weights = (ridge.coef_[: len(spread)] / spread).tolist()
    plan = BudgetPlan(
        votes_per_photo=1,
        thresholds=[],
        intercept=float(ridge.intercept_),
        doubt_weights=weights[: -len(labels)],
        label_weights=dict(zip(labels, weights[-len(labels) :], strict=True)),
    )
    direction = EMBEDDING_LENGTH * ridge.coef_[len(spread) :]
    if not direction.any():
        return plan
    scale = float(np.abs(direction).max() / 127)
    rounded = np.rint(direction / scale)
    embedding = {
        "model": models.pop() if len(models) == 1 else None,
        "embedding_weights": rounded.astype(np.int8).tobytes(),
        "embedding_scale": scale,
        "embedding_offset": scale * float(points.mean(axis=0) @ rounded),
    }
    return plan.model_copy(update=embedding)
