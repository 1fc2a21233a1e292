"""One log partition's checkpoints, as small records in the Faust table.

A blob is an event's snapshot, or an index that names the snapshot of every event at one log offset. It is stored in
chunks under `<version>/<partition>/<kind>/<offset>/<token>/<chunk>/<chunks>`. No key is ever written twice, so a
half-written checkpoint, or one from a worker that has lost the partition, cannot damage another. The checkpoint in
force is the furthest one whose every chunk is there.
"""

import hashlib
import secrets
import zlib
from collections.abc import Awaitable, Callable, Iterable, Mapping, MutableMapping
from typing import Literal, NamedTuple

from pydantic import BaseModel

from cdnas.errors import CdnasError
from cdnas.streams.routing import ChangesForAll

FORMAT_VERSION = 1
CHUNK_BYTES = 256 * 1024
Changes = Mapping[bytes, bytes | None]


class StateError(CdnasError):
    """The stored state cannot be used."""


class Blob(NamedTuple):
    name: str
    chunks: int
    sha256: str

    def chunk_keys(self) -> list[bytes]:
        return _chunk_keys(self.name, self.chunks)


class Saved(BaseModel):
    blob: Blob
    closed: bool


class Index(BaseModel):
    offset: int = 0
    """The first log entry that these snapshots have not seen."""
    events: dict[str, Saved] = {}
    for_all: ChangesForAll = ChangesForAll()


def _chunk_keys(name: str, chunks: int) -> list[bytes]:
    return [f"{name}/{number}/{chunks}".encode() for number in range(chunks)]


def partition_of(key: bytes) -> int:
    version, partition, _ = key.split(b"/", 2)
    if int(version) > FORMAT_VERSION:
        raise StateError(
            f"the snapshots have format {int(version)}, and this release reads {FORMAT_VERSION}; upgrade cdnas"
        )
    return int(partition)


class SnapshotStore:
    """`rows` is the table's content. `write` returns once its changelog has the changes, where None deletes."""

    def __init__(
        self, partition: int, rows: MutableMapping[bytes, bytes], write: Callable[[Changes], Awaitable[object]]
    ) -> None:
        self._partition, self._rows, self._write = partition, rows, write
        self.index, self._index_keys = max(
            self._complete_indexes(), key=lambda found: (found[0].offset, len(found[0].events)), default=(Index(), [])
        )

    def read(self, event: str) -> bytes:
        blob = self.index.events[event].blob
        snapshot = b"".join(self._rows[key] for key in blob.chunk_keys())
        if hashlib.sha256(snapshot).hexdigest() != blob.sha256:
            raise StateError(f"the snapshot of the event {event!r} is damaged")
        return snapshot

    async def add(self, offset: int, snapshot: bytes) -> Blob:
        """Store a snapshot. It has no effect until an index names it."""
        return await self._put("event", offset, snapshot)

    async def switch(self, offset: int, changed: Mapping[str, Saved], for_all: ChangesForAll) -> None:
        """Put a new checkpoint in force. Events that did not change keep their snapshots."""
        index = Index(offset=offset, events={**self.index.events, **changed}, for_all=for_all.model_copy(deep=True))
        blob = await self._put("index", offset, zlib.compress(index.model_dump_json().encode()))
        self.index, self._index_keys = index, blob.chunk_keys()

    async def prune(self) -> None:
        """Delete what only earlier checkpoints need. Safe once no later owner can miss the one in force."""
        needed = {*self._index_keys, *(key for saved in self.index.events.values() for key in saved.blob.chunk_keys())}
        await self._apply(
            {key: None for key in self._keys() if key not in needed and int(key.split(b"/")[3]) < self.index.offset}
        )

    async def _put(self, kind: Literal["event", "index"], offset: int, data: bytes) -> Blob:
        chunks = [data[start : start + CHUNK_BYTES] for start in range(0, len(data), CHUNK_BYTES)]
        name = f"{FORMAT_VERSION}/{self._partition}/{kind}/{offset}/{secrets.token_hex(8)}"
        await self._apply(dict(zip(_chunk_keys(name, len(chunks)), chunks, strict=True)))
        return Blob(name, len(chunks), hashlib.sha256(data).hexdigest())

    async def _apply(self, changes: Changes) -> None:
        await self._write(changes)
        for key, value in changes.items():
            if value is None:
                del self._rows[key]
            else:
                self._rows[key] = value

    def _keys(self) -> list[bytes]:
        return [key for key in self._rows if partition_of(key) == self._partition]

    def _complete_indexes(self) -> Iterable[tuple[Index, list[bytes]]]:
        blobs = {
            key.decode().rsplit("/", 2)[0]: int(key.rpartition(b"/")[2]) for key in self._keys() if b"/index/" in key
        }
        for name, chunks in blobs.items():
            keys = _chunk_keys(name, chunks)
            if all(key in self._rows for key in keys):
                index = Index.model_validate_json(zlib.decompress(b"".join(self._rows[key] for key in keys)))
                if all(key in self._rows for saved in index.events.values() for key in saved.blob.chunk_keys()):
                    yield index, keys
