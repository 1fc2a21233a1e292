"""The stateful stage: it runs the assessors of the log partitions that this worker owns."""

import asyncio
from contextlib import AsyncExitStack
from functools import partial
from typing import Any

import faust
from aiokafka import TopicPartition

from cdnas.streams.topics import SNAPSHOTS
from cdnas.streams.worker.feed import Batch
from cdnas.streams.worker.group import Member, Outgoing
from cdnas.streams.worker.outbox import Outbox
from cdnas.streams.worker.partition import LogPartition
from cdnas.streams.worker.snapshots import Changes, SnapshotStore, StateError, partition_of


class Fusing:
    def __init__(self, member: Member, table: "faust.Table[bytes, bytes]", fenced: bool) -> None:
        self._member, self._fenced = member, fenced
        # Writes go to the store and the changelog separately, because `table[key] = value` confirms nothing.
        self._rows: Any = table.data.data
        self._partitions: dict[int, LogPartition] = {}

    async def start(self, partitions: set[TopicPartition], cleanup: AsyncExitStack) -> dict[TopicPartition, int]:
        owned = {partition.partition for partition in partitions}
        for key in [key for key in self._rows if partition_of(key) not in owned]:
            del self._rows[key]
        for partition in partitions:
            store = SnapshotStore(partition.partition, self._rows, partial(self._write_changelog, partition.partition))
            await self._check_not_behind(partition, store)
            outbox = Outbox(self._member.cluster, partition.partition, self._fenced)
            await outbox.open(cleanup)
            restored = await asyncio.to_thread(LogPartition, self._member, partition, store, outbox)
            self._partitions[partition.partition] = restored
            cleanup.callback(restored.release)
        offsets = {partition: self._partitions[partition.partition].position for partition in partitions}
        # If this worker was paused on the way here, it has fenced the true owner. It must find out before it writes.
        await self._member.commit_offsets(offsets)
        return offsets

    async def process(self, batch: Batch) -> None:
        for number, partition in self._partitions.items():
            await partition.process([record for record in batch if record.partition == number])

    async def finish(self) -> None:
        for partition in self._partitions.values():
            await partition.checkpoint()

    async def _write_changelog(self, partition: int, changes: Changes) -> None:
        topic = self._member.cluster.topic(SNAPSHOTS)
        await self._member.deliver([Outgoing(topic, key, value, partition) for key, value in changes.items()])

    async def _check_not_behind(self, partition: TopicPartition, store: SnapshotStore) -> None:
        committed = await self._member.committed_offset(partition)
        if committed > store.index.offset:
            await self._member.commit_offsets({partition: committed})  # Raises if a new owner is the cause.
            broker = self._member.cluster
            raise StateError(
                f"{partition.topic}-{partition.partition} was fused up to offset {committed}, but "
                f"{broker.topic(SNAPSHOTS)} has state only up to {store.index.offset}; if that topic was lost, delete "
                f"the offsets of the group {broker.group('fuse')} on {partition.topic} to rebuild it from the log"
            )
