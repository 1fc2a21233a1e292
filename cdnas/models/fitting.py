"""Fitting one calibrated head, with its out-of-fold probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax
from sklearn.linear_model import LogisticRegression

from cdnas.labels import LABELS
from cdnas.models.folds import Fold, Indices
from cdnas.models.heads import Features, Head

Floats = NDArray[np.float64]

# scikit-learn's C, for feature vectors of about unit length.
_INVERSE_PENALTIES = (0.3, 1.0, 3.0, 10.0, 100.0)
# The floor keeps a head's ranking usable when the folds show no skill; the cap, when they show no error.
_SHARPNESS_RANGE = (0.25, 8.0)
# A share of the mean deviation is added to each, so that a nearly dead channel cannot dominate on a new event.
_SCALE_FLOOR = 0.05
# An event with fewer photos counts in proportion to its size, so that a handful cannot outweigh thousands.
_FULL_EVENT = 50


@dataclass(frozen=True)
class Fitted:
    head: Head
    held_out: Floats
    """Each example's probabilities, from a head that did not train on it."""


def balanced_weights(labels: Indices, events: Indices) -> Floats:
    """Weights of mean 1 under which every label counts the same, and no event dominates its label."""
    weights = 1 / np.maximum(np.bincount(events)[events], _FULL_EVENT)
    weights /= np.bincount(labels, weights)[labels]
    return np.asarray(weights / weights.mean())


def fit_calibrated(
    features: Features, folds: Sequence[tuple[Fold, Features]], labels: Indices, events: Indices
) -> Fitted:
    """The penalty and the temperature minimize the out-of-fold log loss with equally common labels.

    Each fold brings its own features of all examples, since a fine-tuned trunk differs from fold to fold.
    """
    trials = []
    for inverse_penalty in _INVERSE_PENALTIES:
        logits = held_out_logits(folds, labels, events, inverse_penalty)
        sharpness, loss = calibrate(logits, labels)
        trials.append((loss, inverse_penalty, sharpness, logits))
        if len(trials) > 1 and loss > trials[-2][0]:
            break
    _, inverse_penalty, sharpness, logits = min(trials, key=lambda trial: trial[0])
    head = _fit(features, labels, events, inverse_penalty)
    head = replace(head, weight=head.weight * sharpness, bias=head.bias * sharpness)
    return Fitted(head, softmax(sharpness * logits, axis=1))


def held_out_logits(
    folds: Sequence[tuple[Fold, Features]], labels: Indices, events: Indices, inverse_penalty: float = 1.0
) -> Floats:
    logits = np.empty((len(labels), labels.max() + 1))
    for fold, seen in folds:
        head = _fit(seen[fold.train], labels[fold.train], events[fold.train], inverse_penalty)
        logits[fold.test] = head.logits(seen[fold.test])
    return logits


def calibrate(logits: Floats, labels: Indices) -> tuple[float, float]:
    """The best factor on the logits (1 / temperature), and its log loss with equally common labels."""
    weights = 1 / np.bincount(labels)[labels]

    def loss(sharpness: float) -> float:
        chances = log_softmax(sharpness * logits, axis=1)[np.arange(len(labels)), labels]
        return -float(np.average(chances, weights=weights))

    best = minimize_scalar(loss, bounds=_SHARPNESS_RANGE, method="bounded")
    return float(best.x), float(best.fun)


def confusion(labels: Indices, answers: Indices) -> Floats:
    """The chance of each answer (columns) under each truth (rows). One added count keeps every cell above 0."""
    counts = np.ones((len(LABELS), len(LABELS)))
    np.add.at(counts, (labels, answers), 1)
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def _fit(features: Features, labels: Indices, events: Indices, inverse_penalty: float) -> Head:
    mean, deviation = features.mean(axis=0), features.std(axis=0)
    scale = deviation + np.float32(_SCALE_FLOOR * deviation.mean() or 1)
    length = features.shape[1] ** 0.5
    regression = LogisticRegression(C=inverse_penalty, max_iter=1000)
    regression.fit((features - mean) / scale / length, labels, sample_weight=balanced_weights(labels, events))
    weight, bias = regression.coef_ / length, regression.intercept_
    if len(bias) == 1:  # for two classes, scikit-learn gives only the second's log odds
        weight, bias = np.vstack([-weight, weight]) / 2, np.hstack([-bias, bias]) / 2
    return Head(mean, scale, weight.astype(np.float32), bias.astype(np.float32))
