"""The terminal's side of an evaluation: scoring with progress, and the tables."""

from collections.abc import Mapping, Sequence

from cdnas.cli.batch_run import score_rows
from cdnas.cli.options import stdout
from cdnas.errors import CdnasError
from cdnas.evaluation.metrics import Metrics
from cdnas.evaluation.report import Report
from cdnas.evaluation.sweeps import PIPELINE
from cdnas.evaluation.trial import Trial
from cdnas.messages import DEFAULT_EVENT
from cdnas.settings import Settings
from cdnas.tables import ManifestRow, VoteRow

_HEADINGS = ("F1", "macro", "kappa", "MCC", "severe", "ECE", "votes")


def score_for_trial(rows: Sequence[ManifestRow], votes: Sequence[VoteRow], settings: Settings) -> Trial:
    photos = list(score_rows(rows, settings))
    truth = {(row.event or DEFAULT_EVENT, row.id): row.label for row in rows if row.label}
    if not any((photo.event, photo.id) in truth for photo in photos):
        raise CdnasError("no labelled photo could be scored")
    return Trial(photos, truth, votes)


def print_report(report: Report) -> None:
    stdout.print(f"{report.photos:,} labelled photos. Crowd: {report.crowd}.\n")
    _print_table({PIPELINE: report.metrics, **report.baselines})
    per_class = ", ".join(f"{label} {value:.3f}" for label, value in report.metrics.f1_per_class.items())
    stdout.print(f"F1 by class: {per_class}.\n")
    if report.sweep:
        _print_table({" ".join(map("=".join, point.settings.items())): point.metrics for point in report.sweep})
    stdout.print("F1 is weighted. severe: recall of severe photos. ECE: calibration error. votes: per photo.")


def _print_table(rows: Mapping[str, Metrics]) -> None:
    width = max(map(len, rows))
    stdout.print(" " * width + "".join(f"{heading:>8}" for heading in _HEADINGS))
    for name, row in rows.items():
        values = (row.f1_weighted, row.f1_macro, row.kappa, row.mcc, row.severe_recall, row.calibration_error)
        cells = "".join(f"{'-':>8}" if value is None else f"{value:8.3f}" for value in values)
        stdout.print(f"{name:<{width}}{cells}{row.votes_per_photo:8.2f}")
    stdout.print()
