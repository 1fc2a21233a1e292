"""Where one log partition's outputs go."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack
from typing import Any

from aiokafka import AIOKafkaProducer

from cdnas.streams.broker import Broker
from cdnas.streams.worker.feed import connect
from cdnas.streams.worker.group import KAFKA_TIMEOUT_S, Outgoing, confirmed


class Outbox:
    """Opening a fenced outbox makes Kafka refuse the partition's earlier owner.

    Otherwise a paused worker could wake and write an old revision after a newer one, and compaction keeps the last.
    """

    def __init__(self, broker: Broker, partition: int, fenced: bool) -> None:
        self._fenced = fenced
        self._producer = AIOKafkaProducer(
            **broker.client_options(),
            enable_idempotence=True,
            transactional_id=f"{broker.group('fuse')}-{partition}" if fenced else None,
            max_batch_size=2**18,
        )

    async def open(self, cleanup: AsyncExitStack) -> None:
        await connect(self._producer, cleanup)

    async def deliver(self, messages: Sequence[Outgoing]) -> None:
        """Raises unless Kafka has every message."""
        if not messages:
            return
        async with asyncio.timeout(KAFKA_TIMEOUT_S):
            if self._fenced:
                await self._producer.begin_transaction()
            await confirmed(self._send, messages)
            if self._fenced:
                await self._producer.commit_transaction()

    async def _send(self, message: Outgoing) -> Any:
        return await self._producer.send(message.topic, message.value, message.key)
