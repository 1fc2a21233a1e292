"""The web role's view is rebuilt from the topics."""

import time

from cdnas.messages import Scored
from tests.kafka.fixtures import wait_until
from tests.web.fixtures import ASK_TWO, EVENT, Client
from tests.web.stand_in import COMMITTEE, jpeg


def test_a_new_web_worker_knows_the_results_and_who_has_answered(pipeline):
    pipeline.configure(*ASK_TWO)
    worker = pipeline.start_worker("fuse", "web").wait_ready()
    scores = {"committee": COMMITTEE, "probabilities": [[0.2, 0.2, 0.6]] * 2, "thumbnail": b"jpeg", "at": time.time()}
    pipeline.send("log", b"not an entry", Scored(event=EVENT, id="a", **scores).encode(), key=EVENT.encode())
    client = Client(worker.url)
    volunteer = client.volunteer()
    assert volunteer.answer(wait_until(lambda: volunteer.next()["task"], "a task"), "mild").status == 202
    assert volunteer.next()["task"] is None
    wait_until(lambda: client.results().get("a", {}).get("votes"), "the vote")
    before = client.results()
    assert worker.terminate() == 0

    client.url = volunteer.url = pipeline.start_worker("web").wait_ready().url
    assert client.results() == before and client.read("thumbnail", id="a").body == b"jpeg"
    assert volunteer.next() == {"task": None, "answered": 1, "waiting": 0}
    assert client.volunteer().next()["waiting"] == 1

    pipeline.set_message_limit("images", 2000)
    status, error = client.send("large", jpeg(side=200)).error
    assert status == 413 and "max.message.bytes" in error
    wait_until(lambda: client.send("small").status == 202, "the next photo to be accepted")
    pipeline.send("log", Scored(event=EVENT, id="b", **scores).encode(), key=EVENT.encode())
    wait_until(lambda: client.read("thumbnail", id="b").status == 200, "the view to follow after reconnecting")
