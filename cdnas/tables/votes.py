"""Tables of votes, of true labels and of networks' scores."""

import logging
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from cdnas.errors import shorten
from cdnas.labels import UNSURE
from cdnas.tables.levels import LevelColumn
from cdnas.tables.manifests import LABEL_ALIASES
from cdnas.tables.reading import read_table
from cdnas.tables.rows import Row, Table, TableError

_TASK = (
    "task_id",
    "image_id",
    "photo_id",
    "item_id",
    "item",
    "question_id",
    "question",
    "image",
    "photo",
    "id",
    "path",
)
_WORKER = ("worker_id", "annotator", "annotator_id", "rater", "volunteer", "labeler", "labeller", "user", "user_id")
_VOTE_ALIASES = {
    "task": _TASK,
    "worker": _WORKER,
    "label": ("answer", "vote", "response", *LABEL_ALIASES),
    "pool": (),
    "event": ("event_name",),
}
_SHOWN_PROBLEMS = 10
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class VoteRow:
    task: str
    worker: str | None
    label: str
    pool: str | None = None
    event: str | None = None


@dataclass(frozen=True)
class ScoreTable:
    classes: list[str]
    """As the header spells them."""
    probabilities: dict[str, list[float]]
    """By task, in the order of `classes`."""


def read_votes(path: Path | str, *, damage: bool = False, skip_bad: bool = False) -> list[VoteRow]:
    """The votes in file order. A row without a label is no vote.

    With `damage`, each label is a damage level or `unsure`; otherwise it is any text.
    With `skip_bad`, a bad row is a logged warning instead of a `TableError`, unless no row is good.
    """
    table = read_table(path, ["task", "label"], _VOTE_ALIASES)
    label_of = _label_reader(table, damage)
    votes, problems = [], []
    for row in table:
        try:
            if label := label_of(row) or (UNSURE if row.text("label") else None):
                worker = sys.intern(row.id("worker")) if row.text("worker") else None
                pool, event = row.text("pool") or None, row.text("event") or None
                votes.append(VoteRow(sys.intern(_task(row)), worker, label, pool, event))
        except TableError as error:
            if not skip_bad:
                raise
            problems.append(str(error))
    if problems and not votes:
        raise TableError(problems[0])
    for problem in problems[:_SHOWN_PROBLEMS]:
        _log.warning(f"skipped a vote: {problem}")
    if len(problems) > _SHOWN_PROBLEMS:
        _log.warning(f"skipped {len(problems) - _SHOWN_PROBLEMS} more votes in {path}")
    return votes


def read_truth(path: Path | str, *, damage: bool = False) -> dict[str, str]:
    """Each task's true label. Tasks without one are left out."""
    table = read_table(path, ["task", "label"], {"task": _TASK, "label": ("truth", "gold", *LABEL_ALIASES)})
    label_of = _label_reader(table, damage)
    truth: dict[str, str] = {}
    for row in table:
        if (label := label_of(row)) and truth.setdefault(_task(row), label) != label:
            raise row.invalid("task", f"is already labelled {shorten(truth[_task(row)])}; keep one of its rows")
    return truth


def read_scores(path: Path | str) -> ScoreTable:
    """One network's output: a `task` column, and a column of probabilities per class."""
    table = read_table(path, ["task"], {"task": _TASK})
    columns = [column for column in table.columns if column not in ("task", "")]
    if len(set(columns)) < max(2, len(columns)):
        raise TableError(f"{path} needs a task column, then one column of probabilities for each class")
    probabilities: dict[str, list[float]] = {}
    for row in table:
        scores = [row.number(column, 0, 1) for column in columns]
        if not any(scores):
            raise row.error("every probability is 0")
        if probabilities.setdefault(_task(row), scores) != scores:
            raise row.invalid("task", "already has other scores; keep one of its rows")
    return ScoreTable([table.headers[table.columns.index(column)] for column in columns], probabilities)


def _task(row: Row) -> str:
    """A task that is a Windows path gets the slashes that a photo's id has."""
    task = row.id("task")
    return task.replace("\\", "/") if "\\" in task and Path(task).suffix else task


def _label_reader(table: Table, damage: bool) -> Callable[[Row], str | None]:
    if damage:
        return LevelColumn(table).read
    spellings: dict[str, str] = {}

    def read(row: Row) -> str | None:
        """`Cat` and `cat` are one class, under its first spelling; so are `1` and `1.0`. `A` and `a` are two."""
        text = row.text("label")
        if text.endswith(".0") and text[:-2].lstrip("-").isdigit():
            text = text[:-2]
        return spellings.setdefault(text.lower() if len(text) > 1 else text, text) or None

    return read
