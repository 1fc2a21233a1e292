"""The events of one log partition, and their checkpoint."""

import asyncio
import time
from collections.abc import Iterator, Sequence

from aiokafka import TopicPartition

from cdnas.assessor import Assessor
from cdnas.messages import Configured, DeadLetter, InvalidMessageError, LogEntry, Output, Tick, parse_entry
from cdnas.streams.worker.feed import Batch
from cdnas.streams.worker.group import Member
from cdnas.streams.worker.intake import dead_letter, to_log, to_topic
from cdnas.streams.worker.outbox import Outbox
from cdnas.streams.worker.snapshots import Saved, SnapshotStore

_SHORTEST_TICK_S = 0.2


class LogPartition:
    """Any failure leaves it ahead of what Kafka has confirmed, so it must then be discarded."""

    def __init__(self, member: Member, partition: TopicPartition, store: SnapshotStore, outbox: Outbox) -> None:
        self._member, self._partition, self._store, self._outbox = member, partition, store, outbox
        self._settings = member.cluster.settings.for_event()
        self.position = store.index.offset
        self._open = {
            event: Assessor.restore(store.read(event))
            for event, saved in store.index.events.items()
            if not saved.closed
        }
        self._changed: set[str] = set()
        self._checkpointed_at = self._prompted_at = time.monotonic()
        self._last_prompt = -1

    async def process(self, batch: Batch) -> None:
        if batch:
            entries = await asyncio.to_thread(_parse, batch)
            await self._admit_new_events(entries)
            outputs = await asyncio.to_thread(self._handle, entries)
            await self._outbox.deliver([to_topic(self._member.cluster, output) for output in outputs])
            self.position = batch[-1].offset + 1
        await self._append_prompts()
        if time.monotonic() - self._checkpointed_at >= self._member.cluster.settings.worker.checkpoint_interval_s:
            await self.checkpoint()

    async def checkpoint(self) -> None:
        """Each step returns only when Kafka has confirmed it. A crash between any two loses nothing."""
        self._checkpointed_at = time.monotonic()
        if not self._changed and self.position == self._store.index.offset:
            return
        # 1. Every output of the entries before `position` is delivered: `process` moves it only after that.
        offset = self.position
        # 2. Store the changed events' snapshots, beside the old ones.
        saved = {}
        for event in self._changed:
            assessor = self._open[event]
            blob = await self._store.add(offset, await asyncio.to_thread(assessor.snapshot))
            saved[event] = Saved(blob=blob, closed=assessor.closed)
        # 3. Store the index of the snapshots and the offset. From now on, recovery starts here.
        await self._store.switch(offset, saved)
        # 4. Commit the offset. Success proves that any later owner will see step 3.
        await self._member.commit_offsets({self._partition: offset})
        # 5. Delete the earlier checkpoints, and unload the closed events.
        await self._store.prune()
        self._open = {event: assessor for event, assessor in self._open.items() if not assessor.closed}
        self._changed.clear()

    async def _admit_new_events(self, entries: Sequence[LogEntry | DeadLetter]) -> None:
        """Store a new event before its first entry, so that a replay under another config file starts alike."""
        new = {entry.event for entry in entries if not isinstance(entry, DeadLetter)} - self._store.index.events.keys()
        if new:
            self._open |= {event: Assessor(event, self._settings) for event in new}
            self._changed |= new
            await self.checkpoint()

    def _handle(self, entries: Sequence[LogEntry | DeadLetter]) -> list[Output]:
        outputs: list[Output] = []
        for entry in entries:
            if isinstance(entry, DeadLetter):
                outputs.append(entry)
                continue
            if entry.event not in self._open:
                self._open[entry.event] = Assessor.restore(self._store.read(entry.event))
            self._changed.add(entry.event)
            outputs += self._open[entry.event].handle(entry)
        return outputs

    async def _append_prompts(self) -> None:
        """Time and the config file reach an event only through the log. Wait for one round before the next."""
        if self.position <= self._last_prompt or time.monotonic() - self._prompted_at < _SHORTEST_TICK_S:
            return
        self._prompted_at = time.monotonic()
        prompts = [to_log(self._member.cluster, entry, self._partition.partition) for entry in self._prompts()]
        if prompts:
            self._last_prompt = (await self._member.deliver(prompts))[-1].offset

    def _prompts(self) -> Iterator[LogEntry]:
        for event, assessor in self._open.items():
            if assessor.base_settings != self._settings:
                yield Configured(event=event, base=self._settings.model_dump(mode="json"))
            if (wake := assessor.next_wake()) is not None and wake <= time.time():
                yield Tick(event=event)


def _parse(batch: Batch) -> list[LogEntry | DeadLetter]:
    entries: list[LogEntry | DeadLetter] = []
    for record in batch:
        try:
            entries.append(parse_entry(record.value or b""))
        except InvalidMessageError as error:
            entries.append(dead_letter(record, str(error)))
    return entries
