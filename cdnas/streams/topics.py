"""The topics, and creating those that are missing."""

from contextlib import suppress
from dataclasses import dataclass

from kafka.admin import ConfigResource
from kafka.errors import KafkaError, TopicAlreadyExistsError

from cdnas.settings.streams import TopicSettings
from cdnas.streams.broker import Broker, BrokerError
from cdnas.streams.clients import admin

IMAGES = "images"
ANSWERS = "crowd-answers"
CONTROL = "control"
LOG = "log"
SNAPSHOTS = "snapshots"
_TRANSACTIONS = "__transaction_state"

# Room for any answer or control message within Kafka's default limit, and what the log adds to it.
MAX_ENTRY_BYTES = 2 * 2**20


@dataclass(frozen=True)
class Layout:
    partitions: int
    config: dict[str, str | int]


def layouts(settings: TopicSettings) -> dict[str, Layout]:
    """Every topic, by its name without the prefix."""
    expiring: dict[str, str | int] = {"cleanup.policy": "delete", "retention.ms": settings.retention_days * 86_400_000}
    compacted: dict[str, str | int] = {"cleanup.policy": "compact"}
    # A recovering worker reads all that is not yet compacted, so old snapshots should go soon.
    promptly: dict[str, str | int] = {"segment.bytes": 64 * 2**20, "min.cleanable.dirty.ratio": "0.1"}
    return {
        IMAGES: Layout(settings.image_partitions, {**expiring, "max.message.bytes": settings.max_image_bytes}),
        ANSWERS: Layout(1, expiring),
        CONTROL: Layout(1, expiring),
        LOG: Layout(settings.log_partitions, {**expiring, "max.message.bytes": MAX_ENTRY_BYTES}),
        SNAPSHOTS: Layout(settings.log_partitions, {**compacted, **promptly}),
        "assessments": Layout(settings.log_partitions, compacted),
        "crowd-queries": Layout(1, expiring),
        "dead-letters": Layout(1, expiring),
        "status": Layout(1, compacted),
        "alerts": Layout(1, expiring),
        "areas": Layout(1, compacted),
    }


def ensure_topics(broker: Broker) -> dict[str, int]:
    """Create the missing topics, leave the others as they are, and return each one's number of partitions."""
    wanted = {broker.topic(name): layout for name, layout in layouts(broker.settings.topics).items()}
    with admin(broker) as client:
        existing = set(client.list_topics())
        missing = {
            name: {
                "num_partitions": layout.partitions,
                "replication_factor": broker.settings.topics.replicas or -1,
                "configs": {key: str(value) for key, value in layout.config.items()},
            }
            for name, layout in wanted.items()
            if name not in existing
        }
        if missing:
            with suppress(TopicAlreadyExistsError):  # Another process was quicker.
                client.create_topics(missing)
            client.wait_for_topics(list(missing))
        partitions = {topic["name"]: len(topic["partitions"]) for topic in client.describe_topics(list(wanted))}
    log, snapshots = broker.topic(LOG), broker.topic(SNAPSHOTS)
    if partitions[log] != partitions[snapshots]:
        raise BrokerError(
            f"{log} has {partitions[log]} partitions and {snapshots} has {partitions[snapshots]}; "
            "they must be equal, because an event's state is kept beside its log"
        )
    return {name: partitions[name] for name in wanted}


def has_transactions(broker: Broker) -> bool:
    """False on a cluster with fewer brokers than its transaction log asks for, as a lone broker has by default."""
    setting = "transaction.state.log.replication.factor"
    with admin(broker) as client:
        nodes = client.describe_cluster()["brokers"]
        node = str(nodes[0]["broker_id"])
        try:
            described = client.describe_configs([ConfigResource("BROKER", node, [setting])], config_filter="all")
            return (
                int(described["broker"][node][setting]["value"]) <= len(nodes) or _TRANSACTIONS in client.list_topics()
            )
        except (KafkaError, KeyError):  # Managed clusters hide their settings, and have transactions.
            return True
