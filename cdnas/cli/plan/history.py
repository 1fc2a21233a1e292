"""Workers' history: written from finished events, and read for the next selection."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from cdnas.cli.options import stderr
from cdnas.cli.output import text_output
from cdnas.crowd.workers import Experience
from cdnas.errors import CdnasError
from cdnas.messages import EventStatus, InvalidMessageError
from cdnas.tables import CsvWriter, read_table
from cdnas.tables.encodings import decode, read_bytes

WORKER_ALIASES = {"worker": ("worker_id", "annotator", "volunteer", "user", "user_id", "name")}
UNSTATED_COUNT = 20
MAX_STATUS_BYTES = 1 << 29
_ALIASES = WORKER_ALIASES | {"domain": ("event",), "accuracy": ("reliability",), "count": ("answers",)}


def read_history(path: Path) -> list[Experience]:
    """A row without an accuracy names a worker and says nothing about them."""
    records = []
    for row in read_table(path, ["worker", "accuracy"], _ALIASES):
        worker, domain = row.id("worker"), row.text("domain") or path.stem
        if row.has("accuracy"):
            count = row.integer("count", 0, 1e9) if row.has("count") else UNSTATED_COUNT
            records.append(Experience(worker, domain, row.number("accuracy", 0, 1), count))
        else:
            records.append(Experience(worker, domain, 0, 0))
    return records


def export_history(paths: Sequence[Path], out: Path | None) -> None:
    statuses = sorted((status for path in paths for status in _statuses(path)), key=lambda status: status.revision)
    newest = {status.event: status for status in statuses}
    if len(paths) > 1 and len(newest) == 1:
        stderr.print(f"warning: every status is of the event {statuses[0].event!r}, so only the newest is used")
    rows = [[each.worker, event, each.reliability, each.answers] for event in newest for each in newest[event].workers]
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
