"""Settings of the drivers."""

from cdnas.settings.section import Section


class TopicSettings(Section):
    """The Kafka topics."""

    prefix: str = "cdnas"
    """Topics are named `<prefix>.images`, `<prefix>.assessments` and so on."""


class StreamSettings(Section):
    topics: TopicSettings = TopicSettings()
