"""Settings of the drivers."""

from typing import Literal

from pydantic import Field

from cdnas.settings.section import Section


class TopicSettings(Section):
    """The Kafka topics. All but `prefix` apply only when a topic is created."""

    prefix: str = Field("cdnas", pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=200)
    """Topics are named `<prefix>.images`, `<prefix>.assessments` and so on."""
    image_partitions: int = Field(8, ge=1, le=1000)
    """The most scoring workers that can share the photos."""
    log_partitions: int = Field(4, ge=1, le=1000)
    """The most fusing workers that can share the events. It cannot be changed later."""
    replicas: int | None = Field(None, ge=1, le=15)
    """How many brokers keep each partition. By default, the cluster's own setting."""
    retention_days: int = Field(30, ge=1, le=36_500)
    """How long the topics that are not compacted keep a message, whether or not it was read."""
    max_image_bytes: int = Field(24 * 2**20, ge=2**18, le=2**26)
    """The largest message on the image topic."""


class WorkerSettings(Section):
    """The Kafka worker."""

    batch_size: int = Field(64, ge=1, le=1024)
    """The most photos that are taken from Kafka, scored and committed together."""
    batch_wait_s: float = Field(0.01, ge=0, le=10)
    """How long a photo waits for others to fill its batch."""
    checkpoint_interval_s: float = Field(30, gt=0, le=3600)
    """How often changed events are snapshotted. After a crash, this much of the log is replayed."""
    session_timeout_s: float = Field(20, ge=2, le=300)
    """A worker that is silent for this long loses its partitions. Kafka's default minimum is 6."""


class LogSettings(Section):
    """What `cdnas worker` and `cdnas serve` write to stderr."""

    format: Literal["auto", "json", "text"] = "auto"
    """`auto` writes text to a terminal, and one JSON object per line anywhere else."""
    level: Literal["info", "warning", "error"] = "info"
    """The least severe lines that are written."""


class StreamSettings(Section):
    topics: TopicSettings = TopicSettings()
    worker: WorkerSettings = WorkerSettings()
    logs: LogSettings = LogSettings()
