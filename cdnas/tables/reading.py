"""Opening a table: its format is judged by content, and its header is searched for."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import dropwhile, islice
from pathlib import Path

from cdnas.errors import CdnasError, shorten
from cdnas.tables.delimited import DELIMITERS, Record, split_records
from cdnas.tables.encodings import decode, read_bytes
from cdnas.tables.escaping import unescape
from cdnas.tables.json_rows import json_records
from cdnas.tables.rows import Table, TableError

MAX_TABLE_BYTES = 512 << 20
_HEADER_WITHIN = 50
_NO_DELIMITER = "\0"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"PAR1": "a Parquet file; export it as CSV",
    b"%PDF": "a PDF; export the table as CSV",
}


@dataclass(frozen=True)
class _Layout:
    """One way to read a file."""

    header: list[str]
    records: Callable[[], Iterator[Record]]


def read_table(
    path: Path | str,
    required: Sequence[str] = (),
    aliases: Mapping[str, Sequence[str]] | None = None,
    headerless: Callable[[Path, str], Table | None] | None = None,
) -> Table:
    """Read CSV, TSV, JSON Lines or xlsx.

    `aliases` gives a column's other names, best first. Names match in any letter case, with or without spaces and
    underscores. `headerless` may make a table of a text in which no header was found.
    """
    path = Path(path)
    names = {column: (column, *(aliases or {}).get(column, ())) for column in (*required, *(aliases or {}))}
    content = _content(path)
    layouts = _text_layouts(content, path) if isinstance(content, str) else _sheet_layouts(content, path)

    def fit(layout: _Layout) -> tuple[int, int, int]:
        columns = set(_columns(layout.header, names))
        found = len(columns & set(required))
        named = len(columns - {""})
        return found, len(columns & set(names)), min(named, 2) if found else named

    best = max(layouts, key=fit, default=None)
    if best is None:
        raise TableError(f"{path} is empty")
    columns = _columns(best.header, names)
    if missing := [column for column in required if column not in columns]:
        if headerless and isinstance(content, str) and (table := headerless(path, content)):
            return table
        raise TableError(
            f"{path} has no column {missing[0]!r}: its header seems to be {shorten(', '.join(best.header), 120)}. "
            f"It needs a header row with {', '.join(required)}"
        )
    if repeated := [column for column in names if columns.count(column) > 1]:
        raise TableError(f"{path} has more than one column {repeated[0]!r}; remove or rename the others")
    return Table(path, columns, best.header, best.records)


def _content(path: Path) -> str | bytes:
    """Text, or the bytes of a workbook."""
    try:
        data = read_bytes(path, MAX_TABLE_BYTES)
        for start, what in _OTHER_FORMATS.items():
            if data.startswith(start):
                raise TableError(f"{path} is {what}")
        return data if data.startswith(b"PK\x03\x04") else decode(data, path)
    except CdnasError as error:
        raise TableError(str(error)) from None


def _columns(header: list[str], names: Mapping[str, Sequence[str]]) -> list[str]:
    columns = [re.sub(r"(?<=\w)[\s-]+(?=\w)", "_", cell.lower()) for cell in header]
    bare = [re.sub(r"[\W_]", "", cell) for cell in columns]
    taken: set[str] = set()
    for column, spellings in names.items():
        present = (spelling.lower().replace("_", "").replace(" ", "") for spelling in spellings)
        if match := next((spelling for spelling in present if spelling in bare and spelling not in taken), None):
            taken.add(match)
            columns = [column if name == match else old for name, old in zip(bare, columns, strict=True)]
    return columns


def _headers(records: Iterable[Record]) -> Iterator[tuple[int, list[str]]]:
    filled = (record for record in records if any(cell.strip() for cell in record.cells))
    for record in islice(filled, _HEADER_WITHIN):
        yield record.line, [unescape(cell) for cell in record.cells]


def _after(line: int, records: Callable[[], Iterable[Record]]) -> Iterator[Record]:
    return dropwhile(lambda record: record.line <= line, records())


def _sheet_layouts(data: bytes, path: Path) -> Iterator[_Layout]:
    from cdnas.tables.workbooks import read_sheets  # openpyxl is slow to import.

    for sheet in read_sheets(data, path):
        for line, header in _headers(sheet):
            yield _Layout(header, partial(_after, line, sheet.__iter__))


def _text_layouts(text: str, path: Path) -> Iterator[_Layout]:
    if re.match(r'\s*(\[\s*)?\{\s*["\'}]', text):
        try:
            header, objects = json_records(text)
        except (json.JSONDecodeError, RecursionError) as error:
            raise TableError(f"{path} is not valid JSON: {error}") from None
        yield _Layout(header, objects.__iter__)
        return
    for delimiter in DELIMITERS:
        for line, header in _headers(split_records(text, delimiter)):
            # With one column, a comma is part of the value.
            records = partial(split_records, text, delimiter if len(header) > 1 else _NO_DELIMITER, len(header))
            yield _Layout(header, partial(_after, line, records))
