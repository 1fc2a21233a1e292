"""The usual spellings of the three damage levels."""

import re

from cdnas.errors import shorten
from cdnas.labels import LABELS
from cdnas.tables.rows import NOT_GIVEN, Row, Table, TableError

_SPELLINGS = {
    "none": "none no little_or_none little_or_no little_to_no little_to_none no_or_little undamaged not_damaged",
    "mild": "mild minor moderate",
    "severe": "severe major destroyed",
}
_LEVELS = {spelling: level for level, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_UNJUDGED = frozenset(
    {"dont_know_or_cant_judge", "dont_know", "cant_judge", "cant_tell", "cannot_tell", "not_sure", "unsure"}
    | {"unknown", "unlabelled", "unlabeled", "skip", "skipped"}
)
_CODE = re.compile(r"([0-9])(?:[.,]0+)?")


def parse_label(text: str) -> str | None:
    """`none`, `mild` or `severe`; None for a blank or "can't judge". Anything else raises `TableError`.

    >>> parse_label("Little or no damage"), parse_label("2"), parse_label("dont_know_or_cant_judge")
    ('none', 'severe', None)
    """
    tidy = text.strip().lower()
    if (code := _CODE.fullmatch(tidy)) and int(code[1]) < len(LABELS):
        return LABELS[int(code[1])]
    words = "_".join(re.findall(r"[^\W_]+", re.sub("['\u2019]", "", tidy)))
    if tidy in NOT_GIVEN or words in _UNJUDGED:
        return None
    if level := _LEVELS.get(re.sub(r"^[0-9]_|_?damage$", "", words)):
        return level
    raise TableError(f"unknown label {shorten(text)}; use one of {', '.join(LABELS)}")


class LevelColumn:
    """Reads a table's `label` column as damage levels."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._codes: set[int] | None = None

    def read(self, row: Row) -> str | None:
        text = row.text("label")
        if _CODE.fullmatch(text) and self._is_another_scale():
            raise row.invalid("label", f"is on a scale other than 0, 1, 2; write {', '.join(LABELS)} instead")
        try:
            return parse_label(text)
        except TableError as error:
            raise row.error(str(error)) from None

    def _is_another_scale(self) -> bool:
        """On a scale of 1 to 3 or 0 to 4, the 1s and 2s would pass for other levels."""
        if self._codes is None:
            self._codes = {int(code[1]) for text in self._table.values("label") if (code := _CODE.fullmatch(text))}
        return len(LABELS) in self._codes
