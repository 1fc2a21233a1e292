"""Each event's log and snapshot, and the assessors that run on them."""

import json
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from sqlite3 import Connection
from typing import Any

from cdnas.assessor import Assessor
from cdnas.errors import shorten
from cdnas.messages import Configured, DeadLetter, EventStatus, LogEntry, Output, Tick, parse_entry
from cdnas.settings import EventSettings, SettingsError
from cdnas.streams.durable.database import StorageError, read_only

SCHEMA = """
CREATE TABLE log (position INTEGER PRIMARY KEY, event TEXT NOT NULL, entry BLOB NOT NULL);
CREATE INDEX log_by_event ON log (event, position);
CREATE TABLE snapshots (event TEXT PRIMARY KEY, position INTEGER NOT NULL, snapshot BLOB NOT NULL);
CREATE TABLE clocks (event TEXT PRIMARY KEY, wake REAL);
CREATE TABLE changes_for_all (key TEXT PRIMARY KEY, value TEXT NOT NULL);
"""
SNAPSHOT_EVERY = 1000
MAX_LOADED = 32

Written = list[LogEntry | Output]


def read_log(state: Path, event: str) -> Iterator[LogEntry]:
    """An event's whole log, from the folder of a running or stopped `cdnas serve`. It opens with the settings."""
    with read_only(state) as db:
        if not db.execute("SELECT 1 FROM clocks WHERE event = ?", (event,)).fetchone():
            known = ", ".join(shorten(name) for (name,) in db.execute("SELECT event FROM clocks LIMIT 10"))
            raise StorageError(f"{state} has no event {shorten(event)}; it has {known or 'none yet'}")
        yield from (entry for _, entry in _entries(db, event, after=0))


def is_due(db: Connection) -> bool:
    """Whether any event needs a tick."""
    return db.execute("SELECT 1 FROM clocks WHERE wake <= ?", (time.time(),)).fetchone() is not None


def _entries(db: Connection, event: str, after: int) -> Iterator[tuple[int, LogEntry]]:
    query = "SELECT position, entry FROM log WHERE event = ? AND position > ? ORDER BY position"
    return ((position, parse_entry(entry)) for position, entry in db.execute(query, (event, after)))


@dataclass
class _Loaded:
    assessor: Assessor
    position: int = 0
    unsaved: int = 0


class Journal:
    """Appends entries and handles them, in the caller's transaction. Methods return the entries and their outputs."""

    def __init__(self, settings: EventSettings) -> None:
        self._settings = settings
        self._loaded: dict[str, _Loaded] = {}
        """The one used last comes last."""

    def append(self, db: Connection, entry: LogEntry) -> Written:
        written = [] if entry.event in self._loaded else self._load(db, entry.event)
        written += self._handle(db, entry)
        loaded = self._loaded[entry.event] = self._loaded.pop(entry.event)
        if loaded.assessor.closed:
            self._unload(db, entry.event)
        elif loaded.unsaved >= SNAPSHOT_EVERY:
            self._save(db, loaded)
        if len(self._loaded) > MAX_LOADED:
            self._unload(db, next(iter(self._loaded)))
        return written

    def configure(self, db: Connection, changes: dict[str, Any], event: str | None) -> Written:
        """Change one event, or with None every event now and to come. Raises if any of them refuses."""
        events = [event] if event else [name for (name,) in db.execute("SELECT event FROM clocks")]
        written = [each for name in events for each in self.append(db, Configured(event=name, changes=changes))]
        for letter in written:
            if isinstance(letter, DeadLetter) and letter.code == "invalid_setting":
                raise SettingsError(f"event {shorten(letter.event)}: {letter.reason}")
        if event is None:
            rows = [(key, json.dumps(value)) for key, value in changes.items()]
            db.executemany("REPLACE INTO changes_for_all VALUES (?, ?)", rows)
        return written

    def tick(self, db: Connection, until: float) -> Written:
        """Tell the events with a deadline before `until` what time it is."""
        due = db.execute("SELECT event FROM clocks WHERE wake <= ?", (until,)).fetchall()
        return [each for (event,) in due for each in self.append(db, Tick(event=event))]

    def unload_all(self, db: Connection) -> Written:
        for event in list(self._loaded):
            self._unload(db, event)
        return []

    def statuses(self) -> list[EventStatus]:
        return [loaded.assessor.status() for loaded in self._loaded.values()]

    def discard(self) -> None:
        """After a rollback, the assessors are ahead of the log."""
        self._loaded.clear()

    def _load(self, db: Connection, event: str) -> Written:
        saved = db.execute("SELECT snapshot, position FROM snapshots WHERE event = ?", (event,)).fetchone()
        loaded = _Loaded(Assessor.restore(saved[0]), saved[1]) if saved else _Loaded(Assessor(event))
        # The outputs of these entries were stored together with them.
        for position, entry in _entries(db, event, loaded.position):
            loaded.assessor.handle(entry)
            loaded.position, loaded.unsaved = position, loaded.unsaved + 1
        self._loaded[event] = loaded
        if loaded.position and loaded.assessor.base_settings == self._settings:
            return []
        for_all = [] if loaded.position else db.execute("SELECT key, value FROM changes_for_all").fetchall()
        changes = {key: json.loads(value) for key, value in for_all}
        return self._handle(db, Configured(event=event, base=self._settings.model_dump(mode="json"), changes=changes))

    def _handle(self, db: Connection, entry: LogEntry) -> Written:
        loaded, entry = self._loaded[entry.event], entry.model_copy(update={"at": time.time()})
        row = db.execute("INSERT INTO log (event, entry) VALUES (?, ?)", (entry.event, entry.encode()))
        outputs = loaded.assessor.handle(entry)
        loaded.position, loaded.unsaved = row.lastrowid or 0, loaded.unsaved + 1
        db.execute("REPLACE INTO clocks VALUES (?, ?)", (entry.event, loaded.assessor.next_wake()))
        return [entry, *outputs]

    def _unload(self, db: Connection, event: str) -> None:
        self._save(db, self._loaded.pop(event))

    def _save(self, db: Connection, loaded: _Loaded) -> None:
        row = loaded.assessor.event, loaded.position, loaded.assessor.snapshot()
        db.execute("REPLACE INTO snapshots VALUES (?, ?, ?)", row)
        loaded.unsaved = 0
