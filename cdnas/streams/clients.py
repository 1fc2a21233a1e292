"""Plain kafka-python clients, for the commands that are not workers."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError

from cdnas.streams.broker import Broker, BrokerError

_CONNECT_TIMEOUT_MS = 10_000
LARGEST_MESSAGE_BYTES = 2**26

# Failures reach the user once, as a BrokerError, and not as a log line per attempt.
logging.getLogger("kafka").addHandler(logging.NullHandler())


@contextmanager
def _client(kind: Any, broker: Broker, **options: Any) -> Iterator[Any]:
    try:
        client = kind(**broker.client_options(), bootstrap_timeout_ms=_CONNECT_TIMEOUT_MS, **options)
    except KafkaError as error:
        raise BrokerError(f"cannot reach Kafka at {broker}: {error}") from None
    try:
        with closing(client):
            yield client
    except KafkaError as error:
        raise BrokerError(f"Kafka at {broker} failed: {error}") from None


@contextmanager
def admin(broker: Broker) -> Iterator[KafkaAdminClient]:
    with _client(KafkaAdminClient, broker) as client:
        yield client


@contextmanager
def producer(broker: Broker) -> Iterator[KafkaProducer]:
    """`send` only queues: call `get()` on its result to know that Kafka has the message."""
    with _client(KafkaProducer, broker, acks="all", max_request_size=LARGEST_MESSAGE_BYTES) as client:
        yield client


@contextmanager
def consumer(broker: Broker, *names: str, from_start: bool = True) -> Iterator[KafkaConsumer]:
    """Reads every partition of the named topics (without the prefix), in no group."""
    options = {"enable_auto_commit": False, "allow_auto_create_topics": False, "auto_offset_reset": "earliest"}
    with _client(KafkaConsumer, broker, **options) as client:
        existing = client.topics()
        partitions = []
        for topic in map(broker.topic, names):
            if topic not in existing:
                raise BrokerError(f"there is no topic {topic} at {broker}; `cdnas topics` creates the topics")
            partitions += [TopicPartition(topic, number) for number in client.partitions_for_topic(topic)]
        client.assign(partitions)
        for partition, offset in (client.beginning_offsets if from_start else client.end_offsets)(partitions).items():
            client.seek(partition, offset)
        yield client


def records_so_far(client: KafkaConsumer) -> Iterator[Any]:
    """The records from the consumer's position to the present end of its partitions."""
    ends = client.end_offsets(list(client.assignment()))
    while any(client.position(partition) < end for partition, end in ends.items()):
        for records in client.poll(timeout_ms=200).values():
            yield from records
