"""The ordered log: everything that can change an event's state."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, TypeAdapter, ValidationError

from cdnas.errors import describe
from cdnas.messages.base import Base64, InvalidMessageError, Latitude, Longitude, Message, Moment, Name, Origin, Record
from cdnas.messages.inputs import Answer
from cdnas.messages.outputs import Assessment

_YEAR_3000 = 32_503_680_000


class Entry(Message):
    """One step of one event's log."""

    event: Name
    """The disaster. In a `configured` control message, `*` means all events."""
    at: Annotated[float, Field(ge=0, le=_YEAR_3000)] = 0.0
    """Unix time, stamped by the driver. The assessor has no other clock, and never moves it backwards."""
    origin: Origin | None = None
    """Where the driver read it. A sender leaves this and `at` out."""


class Committee(Record):
    """What the fusion needs to know about a model before it has seen any vote."""

    model: str
    """Changes whenever the weights do."""
    candidates: list[str]
    confusions: list[list[list[float]]] | None = None
    """Per candidate, the out-of-fold chance of each answer (columns) under each truth (rows)."""


class Scored(Entry):
    """A photo, after the networks have seen it."""

    kind: Literal["scored"] = "scored"
    id: str
    committee: Committee | None = None
    probabilities: list[list[float]] = []
    """One row per candidate, one column per label."""
    embedding: Base64 | None = None
    """Frozen features, from `cdnas.fusion.embedding.pack`."""
    fingerprint: Base64 | None = None
    """The 32-byte perceptual hash. Absent for a blank picture."""
    relevance: float | None = None
    """The probability that the photo is about a disaster."""
    thumbnail: Base64 = b""
    posted_at: Moment | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None


class Voted(Entry):
    """A crowd answer."""

    kind: Literal["voted"] = "voted"
    id: str
    worker: str | None = None
    label: str
    query_id: str | None = None
    pool: str | None = None

    @classmethod
    def of(cls, answer: Answer, at: float, origin: Origin | None = None) -> "Voted":
        """`origin` lets the assessor tell a redelivered old answer from a worker changing their mind."""
        return cls(**answer.model_dump(), at=at, origin=origin)


class Corrected(Entry):
    """An operator's ruling."""

    kind: Literal["corrected"] = "corrected"
    """Tells the entries apart."""
    id: str
    """The photo's id."""
    label: str
    """`none`, `mild` or `severe`."""
    previous: Assessment | None = None
    """The photo's newest assessment, so that a photo the assessor has forgotten can still be corrected."""


class Configured(Entry):
    """A change of settings."""

    kind: Literal["configured"] = "configured"
    """Tells the entries apart."""
    base: dict[str, Any] | None = None
    """If given, the `EventSettings` from the config file, which replace the earlier ones."""
    changes: dict[str, Any] = {}
    """Live changes by dotted key. They stay on top of `base`; null removes one."""


class Tick(Entry):
    """Time has passed."""

    kind: Literal["tick"] = "tick"


class Flush(Entry):
    """The input has ended: finalize every photo in the window."""

    kind: Literal["flush"] = "flush"
    """Tells the entries apart."""


Parsed = TypeVar("Parsed")
LogEntry = Scored | Voted | Corrected | Configured | Tick | Flush
_ENTRY: TypeAdapter[LogEntry] = TypeAdapter(Annotated[LogEntry, Field(discriminator="kind")])


def parse_entry(raw: bytes | str) -> LogEntry:
    """Read one log entry, or raise `InvalidMessageError` with the cause."""
    return parse_with(_ENTRY, raw)


def parse_with(adapter: TypeAdapter[Parsed], raw: bytes | str) -> Parsed:
    try:
        return adapter.validate_json(raw)
    except ValidationError as error:
        raise InvalidMessageError(describe(error)) from None
