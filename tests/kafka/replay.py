"""Comparing what the workers published with what the embedded driver makes of the same log."""

from contextlib import suppress

from threadpoolctl import threadpool_limits

from cdnas.messages import InvalidMessageError, parse_entry
from cdnas.streams.events import Events
from tests.kafka.fixtures import wait_until

OUTPUT_TOPICS = ("assessments", "crowd-queries", "status")


def replayed(pipeline, settings):
    """The distinct outputs of one fault-free pass over the log, as (topic, key, value)."""
    events = Events(settings)
    outputs = []
    with threadpool_limits(1, user_api="blas"):
        for record in pipeline.records("log"):
            with suppress(InvalidMessageError):
                outputs += events.handle(parse_entry(record.value))
    return {
        (pipeline.broker.topic(out.TOPIC), out.key(), out.encode()) for out in outputs if out.TOPIC in OUTPUT_TOPICS
    }


def published(pipeline):
    return {(record.topic, record.key, record.value) for record in pipeline.records(*OUTPUT_TOPICS)}


def assert_same_as_embedded(pipeline, settings):
    """Byte for byte, with nothing missing and nothing more. The workers must be running, and the input ended."""

    def caught_up():
        actual, expected = published(pipeline), replayed(pipeline, settings)
        assert actual <= expected, f"{len(actual - expected)} outputs differ, such as {min(actual - expected)}"
        return expected and actual == expected

    wait_until(caught_up, "every output of the log")
