"""How far labels and their confidences agree with the truth."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn import metrics

from cdnas.fusion.arrays import Floats
from cdnas.labels import LABELS, SEVERE

CALIBRATION_BINS = 10


@dataclass(frozen=True)
class Predictions:
    """One method's output, in stream order, beside the truth."""

    truth: list[str]
    labels: list[str]
    confidences: list[float]
    votes_per_photo: float = 0.0

    @property
    def right(self) -> Floats:
        return np.array(np.array(self.truth) == np.array(self.labels), dtype=float)


@dataclass(frozen=True)
class Metrics:
    accuracy: float
    f1_weighted: float
    f1_macro: float
    f1_per_class: dict[str, float]
    kappa: float
    mcc: float
    severe_recall: float | None
    """None when no photo is severe."""
    calibration_error: float
    votes_per_photo: float
    confusion: list[list[int]]
    """Rows are the truth and columns the label, each in the order none, mild, severe."""


def calibration_bins(confidences: Sequence[float], right: Floats) -> tuple[Floats, Floats, Floats]:
    """The count, mean confidence and accuracy of each equal-width bin that is not empty."""
    bins = np.minimum((np.array(confidences) * CALIBRATION_BINS).astype(int), CALIBRATION_BINS - 1)
    counts = np.bincount(bins).astype(float)
    used = counts > 0
    return (
        counts[used],
        np.bincount(bins, confidences)[used] / counts[used],
        np.bincount(bins, right)[used] / counts[used],
    )


def calibration_error(confidences: Sequence[float], right: Floats) -> float:
    """The expected calibration error: the mean gap between confidence and accuracy."""
    counts, claimed, observed = calibration_bins(confidences, right)
    return float(np.average(np.abs(claimed - observed), weights=counts))


def measure(predictions: Predictions) -> Metrics:
    truth, labels = predictions.truth, predictions.labels
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A set with one class has no kappa; it is reported as 0.
        kappa, mcc = metrics.cohen_kappa_score(truth, labels), metrics.matthews_corrcoef(truth, labels)
    _, recall, f1, support = metrics.precision_recall_fscore_support(truth, labels, labels=LABELS, zero_division=0)
    severe = LABELS.index(SEVERE)
    return Metrics(
        accuracy=float(predictions.right.mean()),
        f1_weighted=float(np.average(f1, weights=support)),
        f1_macro=float(metrics.f1_score(truth, labels, average="macro", zero_division=0)),
        f1_per_class=dict(zip(LABELS, f1.tolist(), strict=True)),
        kappa=float(np.nan_to_num(kappa)),
        mcc=float(mcc),
        severe_recall=float(recall[severe]) if support[severe] else None,
        calibration_error=calibration_error(predictions.confidences, predictions.right),
        votes_per_photo=predictions.votes_per_photo,
        confusion=metrics.confusion_matrix(truth, labels, labels=LABELS).tolist(),
    )
