"""`cdnas plan history`."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from cdnas.cli.options import stderr
from cdnas.cli.output import text_output
from cdnas.errors import CdnasError
from cdnas.messages import DEFAULT_EVENT, EventStatus, InvalidMessageError
from cdnas.tables import CsvWriter
from cdnas.tables.encodings import decode, read_bytes

MAX_STATUS_BYTES = 1 << 29


def export_history(paths: Sequence[Path], out: Path | None) -> None:
    """Each event is a domain. One that was never named takes the name of its file."""
    newest: dict[str, EventStatus] = {}
    for path in paths:
        for status in _statuses(path):
            domain = str(path.with_suffix("")) if status.event == DEFAULT_EVENT else status.event
            newest[domain] = max(status, newest.get(domain, status), key=lambda each: each.revision)
    rows = [[each.worker, name, each.reliability, each.answers] for name in newest for each in newest[name].workers]
    if not rows:
        raise CdnasError(f"no named worker has answered in {', '.join(map(str, paths))}")
    with text_output(out, paths) as file:
        writer = CsvWriter(file, ["worker", "domain", "accuracy", "count"])
        for row in rows:
            writer.write(row)
    stderr.print(f"Exported {len(rows):,} reliabilities from {', '.join(newest)}")


def _statuses(path: Path) -> Iterator[EventStatus]:
    text = decode(read_bytes(path, MAX_STATUS_BYTES), path)
    try:
        json.loads(text)
        messages = [text]
    except (ValueError, RecursionError):
        messages = [line for line in text.split("\n") if line.strip()]
    for number, message in enumerate(messages, start=1):
        try:
            yield EventStatus.parse(message)
        except InvalidMessageError as error:
            raise CdnasError(f"{path}: message {number} is not an event's status: {error}") from None
