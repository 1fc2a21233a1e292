"""What the pages and routes read: tables in SQLite that follow the log and the outputs.

Messages may come more than once, and those of different topics in any order.
"""

import asyncio
from collections.abc import Sequence
from sqlite3 import Connection

from cdnas.messages import LogEntry, Output
from cdnas.streams.durable import Database
from cdnas.web.view import recording
from cdnas.web.view.recording import SCHEMA

__all__ = ["SCHEMA", "View"]


class View:
    def __init__(self, database: Database) -> None:
        self.run = database.run
        self.next_change = asyncio.Event()
        """Set, and replaced, when anything new has been stored."""

    def store(self, db: Connection, messages: Sequence[LogEntry | Output]) -> None:
        for message in messages:
            recording.record(db, message)

    def announce(self) -> None:
        self.next_change.set()
        self.next_change = asyncio.Event()
