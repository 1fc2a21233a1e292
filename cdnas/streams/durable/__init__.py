"""The embedded driver for a service: its inbox, log and snapshots are kept in SQLite."""

from cdnas.streams.durable.database import Database, StorageError
from cdnas.streams.durable.driver import BacklogError, Driver, open_state
from cdnas.streams.durable.journal import read_log

__all__ = ["BacklogError", "Database", "Driver", "StorageError", "open_state", "read_log"]
