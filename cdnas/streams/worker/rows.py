"""The Faust table's content, on disk, so that a snapshot takes no memory until it is opened."""

import sqlite3
from collections.abc import Iterator, MutableMapping
from pathlib import Path
from tempfile import TemporaryDirectory


class DiskRows(MutableMapping[bytes, bytes]):
    """Scratch space that starts empty: the table is always recovered from Kafka."""

    def __init__(self, state: Path) -> None:
        with TemporaryDirectory(dir=state, ignore_cleanup_errors=True) as folder:
            # The open file outlives its name, so even SIGKILL leaves nothing behind.
            self._db = sqlite3.connect(Path(folder) / "table", isolation_level=None, check_same_thread=False)
            self._db.executescript(
                """
                PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA locking_mode = EXCLUSIVE;
                CREATE TABLE rows (key BLOB PRIMARY KEY, value BLOB);
                """
            )

    def __getitem__(self, key: bytes) -> bytes:
        for (value,) in self._db.execute("SELECT value FROM rows WHERE key = ?", (key,)).fetchall():
            return value  # type: ignore[no-any-return]
        raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return bool(self._db.execute("SELECT 1 FROM rows WHERE key = ?", (key,)).fetchall())

    def __setitem__(self, key: bytes, value: bytes) -> None:
        self._db.execute("REPLACE INTO rows VALUES (?, ?)", (key, value))

    def __delitem__(self, key: bytes) -> None:
        if not self._db.execute("DELETE FROM rows WHERE key = ?", (key,)).rowcount:
            raise KeyError(key)

    def __iter__(self) -> Iterator[bytes]:
        return (key for (key,) in self._db.execute("SELECT key FROM rows").fetchall())

    def __len__(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM rows").fetchone()[0])
