"""Reading JSON Lines, or a JSON array of objects, as a table."""

import json
import re
from collections.abc import Iterator
from typing import Any

from cdnas.tables.delimited import Record
from cdnas.tables.escaping import escape

# Numbers stay text, so that a 19-digit id keeps every digit.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)
_BETWEEN = re.compile(r"[\s,]*")
_MAX_COLUMNS = 2000


def json_records(text: str) -> tuple[list[str], list[Record]]:
    """The keys that any object has, and the objects' values in that order. A broken line is one bad record."""
    positions: dict[str, int] = {}
    header: list[str] = []
    records = []
    for line, value in _values(text):
        if not isinstance(value, dict):
            records.append(Record(line, ["?"], str(value) if isinstance(value, ValueError) else "not a JSON object"))
            continue
        cells = [""] * len(header)
        for key, cell in value.items():
            name = _text(key).strip()
            if name.lower() not in positions:
                if len(header) == _MAX_COLUMNS:
                    raise json.JSONDecodeError(f"more than {_MAX_COLUMNS} different keys", text, 0)
                positions[name.lower()] = len(header)
                header.append(name)
                cells.append("")
            cells[positions[name.lower()]] = escape(_text(cell).strip())
        records.append(Record(line, cells))
    if not header and records:
        _DECODER.decode(text)
    return header, records


def _values(text: str) -> Iterator[tuple[int, Any]]:
    text = text.rstrip()
    position = 0
    if text.lstrip().startswith("["):
        _DECODER.decode(text)  # An array is whole or not at all.
        text, position = text[:-1], text.index("[") + 1
    line, counted = 1, 0
    while (gap := _BETWEEN.match(text, position)) and (position := gap.end()) < len(text):
        line, counted = line + text.count("\n", counted, position), position
        try:
            value, position = _DECODER.raw_decode(text, position)
        except (json.JSONDecodeError, RecursionError) as error:
            value = ValueError(f"broken JSON ({getattr(error, 'msg', 'nested too deeply')}); write one object a line")
            position = text.find("\n", position) + 1 or len(text)
        yield line, value


def _text(value: Any) -> str:
    text = "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text.encode(errors="backslashreplace").decode()
