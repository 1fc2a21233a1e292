"""One versioned SQLite file, used from one thread."""

import asyncio
import sqlite3
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeVar

from cdnas.errors import CdnasError

Result = TypeVar("Result")

FILE_NAME = "cdnas.sqlite"
VERSION = 1
"""Covers every table in the file, the web layer's too."""
_APPLICATION_ID = int.from_bytes(b"cdna")
_WAL_BYTES = 16 * 2**20


class StorageError(CdnasError):
    """The state cannot be opened or written."""


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            cause = "full" if code == sqlite3.SQLITE_FULL else "full or failing"
            raise StorageError(f"the disk that holds {path} is {cause}; free some space, and try again") from None
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY):
            raise StorageError(f"cannot use {path}: {error}") from None
        if code == sqlite3.SQLITE_BUSY:
            raise StorageError(f"another program is using {path.parent}; stop it, or choose another --state") from None
        raise


def _check_version(connection: sqlite3.Connection, path: Path) -> None:
    application, version = connection.execute("SELECT * FROM pragma_application_id, pragma_user_version").fetchone()
    if application != _APPLICATION_ID:
        raise StorageError(f"{path} is not a cdnas state file")
    if version > VERSION:
        raise StorageError(
            f"{path} has format version {version}, and this release reads up to {VERSION}; upgrade cdnas"
        )


@contextmanager
def read_only(folder: Path) -> Iterator[sqlite3.Connection]:
    """A connection that can be used while a service runs on the folder."""
    path = folder / FILE_NAME
    if not path.is_file():
        raise StorageError(f"{folder} is not a state folder of `cdnas serve`: it has no {FILE_NAME}")
    with _explained(path), closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as connection:
        _check_version(connection, path)
        yield connection


class Database:
    """Each `run` is one transaction. If `durable`, it is on the disk when `run` returns; if not, it starts empty."""

    def __init__(self, folder: Path, schema: str, durable: bool = True) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.path = folder / FILE_NAME
        self._thread = ThreadPoolExecutor(1, "cdnas-state")
        with _explained(self.path):
            # A lock that works on every system, and that ends with the process.
            self._lock = sqlite3.connect(folder / "lock", timeout=2, isolation_level=None, check_same_thread=False)
            self._lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
            for leftover in () if durable else folder.glob(f"{FILE_NAME}*"):
                leftover.unlink()
            self._connection = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
            try:
                self._prepare(schema, durable)
            except BaseException:
                self.close()
                raise

    async def run(
        self, work: Callable[[sqlite3.Connection], Result], on_rollback: Callable[[], None] = lambda: None
    ) -> Result:
        """`on_rollback` is called before the next transaction begins."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._transact, work, on_rollback)

    def close(self) -> None:
        self._thread.shutdown()
        self._connection.close()
        self._lock.close()

    def _prepare(self, schema: str, durable: bool) -> None:
        connection = self._connection
        if not connection.execute("SELECT 1 FROM sqlite_schema").fetchone():
            marks = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {VERSION};"
            connection.executescript(f"BEGIN; {marks} {schema} COMMIT;")
        _check_version(connection, self.path)
        connection.executescript(
            f"""
            PRAGMA journal_mode = WAL;
            PRAGMA journal_size_limit = {_WAL_BYTES};
            PRAGMA synchronous = {"FULL" if durable else "OFF"};
            """
        )

    def _transact(self, work: Callable[[sqlite3.Connection], Result], on_rollback: Callable[[], None]) -> Result:
        try:
            with _explained(self.path), self._connection:
                self._connection.execute("BEGIN")
                return work(self._connection)
        except BaseException:
            on_rollback()
            raise
