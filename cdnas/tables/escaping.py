"""CSV that a spreadsheet will not run as formulas, and that reads back unchanged."""

import re
from collections.abc import Iterable
from datetime import datetime
from typing import Protocol

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
_TEXT_FORMULA = re.compile(r'="([^"]*)"')


class TextSink(Protocol):
    def write(self, text: str, /) -> object: ...


def _needs_escape(text: str) -> bool:
    bare = text.lstrip("'")
    return bare != bare.strip() or (bare.startswith(_FORMULA_STARTS) and not _NEGATIVE_NUMBER.fullmatch(bare))


def escape(text: str) -> str:
    return f"'{text}" if _needs_escape(text) else text


def unescape(cell: str) -> str:
    """A cell's text, less padding, `CsvWriter`'s apostrophe, and the `="007"` that keeps zeros in a spreadsheet."""
    if cell.startswith("'") and _needs_escape(cell):
        return cell[1:]
    text = cell.strip()
    return kept[1] if text.startswith("=") and (kept := _TEXT_FORMULA.fullmatch(text)) else text


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return str(value)
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    return escape(str(value))


class CsvWriter:
    """Writes the header at once, then a row per `write`. Open files with `newline=""`."""

    def __init__(self, sink: TextSink, columns: Iterable[str]) -> None:
        self._sink = sink
        self.write(columns)

    def write(self, values: Iterable[object]) -> None:
        """Text that could run as a formula gets a leading apostrophe."""
        self._sink.write(",".join(_quoted(_cell(value)) for value in values) + "\n")


def _quoted(cell: str) -> str:
    # Semicolons and tabs too: a spreadsheet that splits on them would otherwise start a new cell there.
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', cell) else cell
