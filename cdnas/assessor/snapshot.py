"""The stored form of an event's state: a line that gives the version, then compressed JSON."""

import zlib
from dataclasses import dataclass

from pydantic import ConfigDict, TypeAdapter

from cdnas.assessor.state import EventState
from cdnas.errors import CdnasError

MAGIC = b"cdnas snapshot"
VERSION = 1


class SnapshotError(CdnasError):
    """A snapshot that this release cannot open."""


@dataclass
class _Stored:
    __pydantic_config__ = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")
    state: EventState


_STORED = TypeAdapter(_Stored)


def encode(state: EventState) -> bytes:
    return b"%s %d\n%s" % (MAGIC, VERSION, zlib.compress(_STORED.dump_json(_Stored(state)), level=1))


def decode(snapshot: bytes) -> EventState:
    header, _, body = snapshot.partition(b"\n")
    magic, _, version = header.rpartition(b" ")
    if magic != MAGIC or not version.isdigit():
        raise SnapshotError("this is not a cdnas snapshot")
    if int(version) > VERSION:
        raise SnapshotError(
            f"the snapshot has format version {int(version)}, and this release reads up to {VERSION}; upgrade cdnas"
        )
    try:
        return _STORED.validate_json(zlib.decompress(body)).state
    except (zlib.error, ValueError) as error:
        raise SnapshotError(f"the snapshot is damaged: {str(error).splitlines()[0]}") from None
