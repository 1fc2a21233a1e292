"""The pictures of an evaluation."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cdnas.evaluation.metrics import Metrics, Predictions, calibration_bins
from cdnas.labels import LABELS

MOST_SMOOTHING = 150


@contextmanager
def chart(path: Path, title: str, x_label: str, y_label: str, note: str = "") -> Iterator[Axes]:
    """Axes to draw on, which are saved when the block ends. `note` is printed under the title."""
    figure = Figure(figsize=(6.4, 4.4), dpi=110, layout="constrained")
    axes = figure.subplots()
    figure.suptitle(title)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.set_title(note, fontsize=9, color="dimgray", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    yield axes
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


def confusion(path: Path, metrics: Metrics, note: str = "") -> None:
    counts = np.array(metrics.confusion)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    with chart(path, "Confusion matrix", "Assessed as", "Truth", note) as axes:
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        axes.set_xticks(range(len(LABELS)), LABELS)
        axes.set_yticks(range(len(LABELS)), LABELS)
        for (row, column), share in np.ndenumerate(shares):
            text = f"{counts[row, column]:,}\n{share:.0%}"
            axes.text(column, row, text, ha="center", va="center", color="white" if share > 0.5 else "black")


def calibration(path: Path, predictions: Predictions, note: str = "") -> None:
    counts, claimed, observed = calibration_bins(predictions.confidences, predictions.right)
    with chart(path, "Calibration", "Confidence", "Share that is right", note) as axes:
        axes.plot([0, 1], [0, 1], color="silver", linestyle="--", label="perfect")
        axes.scatter(claimed, observed, s=15 + 500 * counts / counts.sum(), label="photos (area shows how many)")


def over_time(path: Path, methods: Mapping[str, Predictions], note: str = "") -> None:
    with chart(path, "Accuracy over time", "Labelled photos so far", "Accuracy", note) as axes:
        for name, predictions in methods.items():
            count = len(predictions.truth)
            span = min(MOST_SMOOTHING, max(1, count // 5))
            axes.plot(range(span, count + 1), np.convolve(predictions.right, np.ones(span) / span, "valid"), label=name)
            axes.set(ylabel=f"Accuracy of the last {span}", ylim=(0, 1.02))


def against_budget(path: Path, curves: Mapping[str, Sequence[Metrics]], note: str = "") -> None:
    with chart(path, "Accuracy against budget", "Votes spent per photo", "Weighted F1", note) as axes:
        for name, points in curves.items():
            axes.plot(
                [each.votes_per_photo for each in points], [each.f1_weighted for each in points], "o-", label=name
            )
        axes.grid(alpha=0.3)
