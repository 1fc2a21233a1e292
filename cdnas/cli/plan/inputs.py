"""Reading votes and true labels so that the tables agree on what a class is called."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from cdnas.errors import CdnasError
from cdnas.labels import UNSURE
from cdnas.tables import VoteRow, parse_label, read_truth, read_votes


def read_labelled(
    vote_files: Sequence[Path], truth_file: Path | None, damage: bool = False
) -> tuple[list[VoteRow], dict[str, str]]:
    """With `damage`, every label must be a damage level. Otherwise the classes may be any."""
    votes = [vote for path in vote_files for vote in read_votes(path, damage=damage)]
    truth = read_truth(truth_file, damage=damage) if truth_file else {}
    names = _names([*truth.values(), *(vote.label for vote in votes)])
    return (
        [replace(vote, label=names[vote.label]) for vote in votes],
        {task: names[label] for task, label in truth.items() if names[label] != UNSURE},
    )


def _names(labels: Iterable[str]) -> dict[str, str]:
    """Words for damage levels become the pipeline's own. Other classes keep their first spelling."""
    written = list(dict.fromkeys(labels))
    unsure = {label: UNSURE for label in written if label.lower() == UNSURE}
    classes = [label for label in written if label not in unsure]
    if not any(label.isdigit() for label in classes):
        try:
            return unsure | {label: parse_label(label) or UNSURE for label in classes}
        except CdnasError:
            pass
    first: dict[str, str] = {}
    return unsure | {label: first.setdefault(label.lower() if len(label) > 1 else label, label) for label in classes}
