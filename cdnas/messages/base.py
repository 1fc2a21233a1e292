"""What every message shares: its version, field limits and JSON form."""

import base64
import binascii
from datetime import UTC, datetime
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    StringConstraints,
    ValidationError,
    WithJsonSchema,
    field_validator,
)

from cdnas.errors import CdnasError, describe

SCHEMA_VERSION = 1
DEFAULT_EVENT = "default"
DEFAULT_POOL = "crowd"
MAX_ID_LENGTH = 512
MAX_NAME_LENGTH = 200


class InvalidMessageError(CdnasError):
    """A message that cannot be used."""


def _whole_number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _from_base64(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = "".join((value.partition(",")[2] if value.startswith("data:") else value).split())
    try:
        return base64.b64decode(text + "=" * (-len(text) % 4), altchars=b"-_", validate=True)
    except (binascii.Error, ValueError):
        raise ValueError("is not valid base64") from None


def _in_utc(moment: datetime) -> datetime:
    if moment.tzinfo is UTC:
        return moment
    try:
        return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)
    except OverflowError:
        raise ValueError("is outside the years 1 to 9999") from None


Id = Annotated[str, StringConstraints(min_length=1, max_length=MAX_ID_LENGTH), BeforeValidator(_whole_number_as_text)]
Name = Annotated[
    str, StringConstraints(min_length=1, max_length=MAX_NAME_LENGTH), BeforeValidator(_whole_number_as_text)
]
Base64 = Annotated[
    bytes,
    BeforeValidator(_from_base64),
    PlainSerializer(lambda data: base64.b64encode(data).decode(), return_type=str, when_used="json"),
    WithJsonSchema({"type": "string", "contentEncoding": "base64"}),
]
Moment = Annotated[datetime, AfterValidator(_in_utc)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]


class Record(BaseModel):
    """An immutable JSON object whose unknown fields are ignored."""

    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False, use_attribute_docstrings=True)


class Message(Record):
    """A record that travels on a topic."""

    schema_version: int = SCHEMA_VERSION
    """The version of the message format. Optional on input."""

    @field_validator("schema_version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version > SCHEMA_VERSION:
            raise ValueError(f"{version} is newer than this release reads ({SCHEMA_VERSION}); upgrade cdnas")
        return version

    @classmethod
    def parse(cls, raw: bytes | str) -> Self:
        """Read one JSON message, or raise `InvalidMessageError` with the cause."""
        try:
            return cls.model_validate_json(raw.removeprefix(b"\xef\xbb\xbf") if isinstance(raw, bytes) else raw)
        except ValidationError as error:
            raise InvalidMessageError(describe(error)) from None

    @classmethod
    def build(cls, **fields: Any) -> Self:
        """Make a message from untrusted values, or raise `InvalidMessageError` with the cause."""
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise InvalidMessageError(describe(error)) from None

    def encode(self) -> bytes:
        return self.model_dump_json().encode()


class Origin(Record):
    """Where a message was read from."""

    topic: str
    """The topic, with its prefix."""
    partition: int
    """The partition."""
    offset: int
    """The offset."""
