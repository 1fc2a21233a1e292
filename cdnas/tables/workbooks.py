"""Reading the sheets of an xlsx file as text."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

from cdnas.tables.delimited import Record
from cdnas.tables.rows import TableError

MAX_UNPACKED_BYTES = 512 << 20
_EXACT_BELOW = 10**15  # A spreadsheet keeps 15 digits of a number.


def read_sheets(data: bytes, path: Path) -> Iterator[list[Record]]:
    """The records of each visible sheet."""
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_UNPACKED_BYTES >> 20} MB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [_records(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"]
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise TableError(f"{path} is not a readable xlsx workbook ({error}); save it as xlsx or CSV") from None
    return iter(sheets)


def _records(sheet: Any) -> list[Record]:
    sheet.reset_dimensions()  # Some programs store a wrong size, which would cut the table short.
    rows = enumerate(sheet.iter_rows(), start=1)
    return [Record(line, [_text(cell) for cell in cells]) for line, cells in rows if cells]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if abs(value) >= _EXACT_BELOW:
        return f"{value:.14E}"
    if value != int(value):
        return repr(value)
    return str(int(value)).zfill(len(cell.number_format) if re.fullmatch("0+", cell.number_format or "") else 0)
