"""The stateless stages: they turn photos, answers and control messages into log entries or dead letters."""

import asyncio
import json
import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import AsyncExitStack, suppress
from typing import TypeVar

from aiokafka import ConsumerRecord, TopicPartition

from cdnas.messages import (
    Answer,
    Configured,
    Corrected,
    DeadLetter,
    Flush,
    Image,
    InvalidMessageError,
    LogEntry,
    Origin,
    Output,
    Scored,
    Voted,
    parse_entry,
)
from cdnas.messages.base import MAX_ID_LENGTH
from cdnas.streams.broker import Broker
from cdnas.streams.topics import ANSWERS, LOG
from cdnas.streams.wire import header_fields, image_from_record
from cdnas.streams.worker.feed import Batch
from cdnas.streams.worker.group import Member, Outgoing

Parsed = TypeVar("Parsed")
Converted = Sequence[LogEntry | DeadLetter]
Score = Callable[[Sequence[Image]], Sequence[Scored | DeadLetter]]

# Its text can come back in an output, and an output that Kafka refuses would hold up the partition.
_MAX_CONTROL_BYTES = 65_536

_log = logging.getLogger(__name__)


class Intake:
    """`convert` gives one result per record. It may block, and raises only if the record is not at fault."""

    def __init__(self, member: Member, convert: Callable[[Batch], Converted], thread: Executor) -> None:
        self._member, self._convert, self._thread = member, convert, thread

    async def start(self, partitions: set[TopicPartition], cleanup: AsyncExitStack) -> dict[TopicPartition, int]:
        return {partition: await self._member.committed_offset(partition) for partition in partitions}

    async def process(self, batch: Batch) -> None:
        if not batch:
            return
        results = await asyncio.get_running_loop().run_in_executor(self._thread, self._convert, batch)
        await self._member.deliver([self._outgoing(*pair) for pair in zip(results, batch, strict=True)])
        await self._member.commit_offsets({TopicPartition(r.topic, r.partition): r.offset + 1 for r in batch})

    async def finish(self) -> None:
        """Every batch is already committed."""

    def _outgoing(self, result: LogEntry | DeadLetter, record: ConsumerRecord) -> Outgoing:
        broker, origin = self._member.cluster, origin_of(record)
        if isinstance(result, DeadLetter):
            return to_topic(broker, result.read_from(origin))
        return to_log(broker, result.model_copy(update={"origin": origin}))


def to_log(broker: Broker, entry: LogEntry, partition: int | None = None) -> Outgoing:
    stamped = entry.model_copy(update={"at": time.time()})
    return Outgoing(broker.topic(LOG), entry.event.encode(), stamped.encode(), partition)


def to_topic(broker: Broker, output: Output) -> Outgoing:
    if isinstance(output, DeadLetter):
        _log.warning(
            "dead letter for %r from %s at offset %s: %r", output.id, output.topic, output.offset, output.reason
        )
    return Outgoing(broker.topic(output.TOPIC), output.key(), output.encode())


def origin_of(record: ConsumerRecord) -> Origin:
    return Origin(topic=record.topic, partition=record.partition, offset=record.offset)


def score_images(score: Score, batch: Batch) -> Converted:
    parsed = [_or_dead_letter(lambda r: image_from_record(r.value, r.headers), record) for record in batch]
    scored = iter(score([image for image in parsed if isinstance(image, Image)]))
    return [next(scored) if isinstance(image, Image) else image for image in parsed]


def relay_messages(broker: Broker, batch: Batch) -> Converted:
    def read(record: ConsumerRecord) -> LogEntry:
        if record.topic == broker.topic(ANSWERS):
            return Voted.of(Answer.parse(record.value), at=0)
        if len(record.value) > _MAX_CONTROL_BYTES:
            raise InvalidMessageError(f"a control message may have at most {_MAX_CONTROL_BYTES:,} bytes")
        entry = parse_entry(record.value)
        if not isinstance(entry, Flush | Configured | Corrected):
            raise InvalidMessageError(f"a control message's kind is flush, configured or corrected, not {entry.kind}")
        return entry

    return [_or_dead_letter(read, record) for record in batch]


def _or_dead_letter(read: Callable[[ConsumerRecord], Parsed], record: ConsumerRecord) -> Parsed | DeadLetter:
    try:
        if not record.value:
            raise InvalidMessageError("the message is empty")
        return read(record)
    except InvalidMessageError as error:
        return dead_letter(record, str(error))


def dead_letter(record: ConsumerRecord, reason: str) -> DeadLetter:
    """A letter with the record's event and id, if they can be read from it."""
    fields: dict[str, object] = {}
    with suppress(InvalidMessageError):
        fields |= header_fields(record.headers)
    with suppress(ValueError, TypeError, RecursionError):
        fields |= json.loads(record.value)
    event, name = (_as_name(fields.get(field)) for field in ("event", "id"))
    return DeadLetter(reason=reason[:2000], event=event, id=name).read_from(origin_of(record))


def _as_name(value: object) -> str | None:
    # JSON can spell a lone surrogate, which UTF-8 cannot.
    return str(value)[:MAX_ID_LENGTH].encode(errors="replace").decode() if type(value) in (str, int) else None
