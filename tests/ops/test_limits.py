"""What a fusing worker does with too many events, closed events and an entry that it cannot handle."""

import re

import pytest

from cdnas.assessor import Assessor
from cdnas.messages import Configured, Origin, Tick
from cdnas.settings import load_settings
from cdnas.streams.routing import ChangesForAll, Router, Started
from tests.kafka.fixtures import wait_until
from tests.kafka.made_up import append_photos, newest, statuses


def test_an_event_past_the_limit_is_refused_until_another_closes(cli, pipeline):
    pipeline.configure("topics.log_partitions=1", "worker.max_open_events=2", "worker.max_events=3", "crowd.beta=0")
    pipeline.start_worker("fuse")

    def close(event):
        quickly = ["window.idle_close_s=0.1", "window.max_wait_s=0.1"]
        assert cli("config", "apply", "--event", event, *quickly, *pipeline.arguments).code == 0
        wait_until(lambda: statuses(pipeline)[event]["closed"], "the event to close")

    for event in "abc":
        append_photos(pipeline, event, [0])
    (letter,) = wait_until(lambda: pipeline.messages("dead-letters"), "the dead letter")
    assert (letter["code"], letter["event"], letter["id"]) == ("over_limit", "c", "p0")
    close("a")
    append_photos(pipeline, "c", [0])
    wait_until(lambda: ("c", "p0") in newest(pipeline), "the event to find room")
    close("b")
    append_photos(pipeline, "d", [0])
    wait_until(lambda: pipeline.messages("dead-letters")[-1]["event"] == "d", "the limit on all events")


def test_an_operator_can_skip_an_entry_that_breaks_the_fusion(pipeline):
    crashed = pipeline.start_worker("fuse", module="tests.ops.poisoned")
    append_photos(pipeline, "flood", range(5))
    assert crashed.process.wait(timeout=90) == 1
    rule = re.search(r"add '(.*)' to worker\.skip", crashed.log())[1]

    pipeline.start_worker("fuse", module="tests.ops.poisoned", arguments=["--set", f"worker.skip={rule}"])
    (letter,) = wait_until(lambda: pipeline.messages("dead-letters"), "the dead letter")
    assert (letter["code"], letter["id"]) == ("skipped", "p2")
    wait_until(lambda: {name for _, name in newest(pipeline)} == {"p0", "p1", "p3", "p4"}, "the other photos")


@pytest.mark.parametrize(("rule", "skipped"), [("a@b@2", [2]), ("a@b@1-3", [1, 2, 3]), ("a@b@3-", [3, 4]), ("a@2", [])])
def test_skip_rules(rule, skipped):
    settings = load_settings(overrides=[f"worker.skip={rule}"]).worker
    assert [offset for offset in range(5) if settings.skips("a@b", offset)] == skipped


def test_a_closed_event_stays_closed_and_catches_up_with_changes_for_all():
    stored = {}
    router = Router(ChangesForAll(), lambda event: Assessor.restore(stored[event]))
    router.start(Started(event="flood", base={"window": {"idle_close_s": 1}}))
    router.handle(Tick(event="flood", at=5))
    for offset, size in [(0, 7), (1, 9), (0, 7)]:  # The last is a redelivery.
        origin = Origin(topic="control", partition=0, offset=offset)
        assert router.handle(Configured(event="*", at=6, origin=origin, changes={"window.size": size})) == []
    stored["flood"] = router.loaded.pop("flood").snapshot()
    router.handle(Tick(event="flood", at=7))
    assert router.loaded["flood"].settings.window.size == 9
