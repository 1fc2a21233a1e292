"""The whole worker, with real photos and the real networks. The crowd is simulated."""

import base64
import json
import time
from contextlib import closing

from kafka import KafkaConsumer, KafkaProducer

from cdnas.tables import read_manifest
from tests.kafka.fixtures import wait_until
from tests.kafka.replay import assert_same_as_replay

BAD_MESSAGES = {
    "cut off": ("images", None),
    "Invalid JSON": ("images", b'{"id": "broken", '),
    "`id` header": ("images", b"\xff\xd8 no headers"),
    "is empty": ("images", b""),
    "unknown label 'wrecked'": ("crowd-answers", b'{"id": "p1", "worker": "w", "label": "wrecked"}'),
    "window.size": ("control", b'{"kind": "configured", "event": "flood", "changes": {"window.size": -1}}'),
    "not tick": ("control", b'{"kind": "tick", "event": "flood"}'),
    "'kind'": ("log", b"{}"),
}


def as_json(name, data):
    return json.dumps({"id": name, "event": "flood", "data": base64.b64encode(data).decode()}).encode()


def test_photos_in_and_fused_labels_out(cli, pipeline, shared, tmp_path):
    photos = read_manifest(shared / "data/photos/manifest.csv")[::55]
    pipeline.configure("window.size=8", "crowd.sampling=periodic", "crowd.beta=1/3", "crowd.workers_per_image=3")
    pipeline.configure("filters.min_relevance=0", "filters.reposts=false")
    worker = pipeline.start_worker()
    topic = pipeline.broker.topic

    for topic_name, value in BAD_MESSAGES.values():
        pipeline.send(topic_name, as_json("corrupt", photos[0].path.read_bytes()[:2000]) if value is None else value)
    pipeline.send("images", as_json(photos[0].id, photos[0].path.read_bytes()))
    pipeline.send("images", photos[1].path.read_bytes(), headers=[("id", photos[1].id.encode()), ("event", b"flood")])
    manifest = tmp_path / "photos.csv"
    manifest.write_text("id,path\n" + "".join(f"{photo.id},{photo.path.resolve()}\n" for photo in photos))
    worker.wait_ready()
    assert cli("publish", manifest, "--event", "flood", "--flush", *pipeline.arguments).code == 0

    # From here on, only kafka-python and the documented fields. The crowd contradicts the networks on purpose.
    server = pipeline.kafka.url.removeprefix("kafka://")
    consumer = KafkaConsumer(
        topic("assessments"), topic("crowd-queries"), bootstrap_servers=server, auto_offset_reset="earliest"
    )
    newest, asked, answered = {}, set(), {}
    deadline = time.monotonic() + 90
    with closing(consumer), closing(KafkaProducer(bootstrap_servers=server)) as producer:
        while not (
            sum(last["status"] == "final" for last in newest.values()) == len(photos)
            and len(answered) >= len(photos) // 3
            and all(newest[name]["votes"] == 3 for name in answered)
        ):
            assert time.monotonic() < deadline, (newest, answered)
            for records in consumer.poll(timeout_ms=200).values():
                for message in (json.loads(record.value) for record in records):
                    if "query_id" in message:
                        assert base64.b64decode(message["thumbnail"]).startswith(b"\xff\xd8")
                        asked.add(message["id"])
                    elif message["revision"] > newest.get(message["id"], {"revision": 0})["revision"]:
                        newest[message["id"]] = message
            for name in (asked & newest.keys()) - answered.keys():
                label = "none" if newest[name]["label"] == "severe" else "severe"
                answered[name] = label, newest[name]["probabilities"][label]
                for person in ("ana", "bo", "cy"):
                    answer = {"event": "flood", "id": name, "worker": person, "label": label}
                    producer.send(topic("crowd-answers"), json.dumps(answer).encode()).get()

    assert newest.keys() == {photo.id for photo in photos}
    assert all(newest[name]["probabilities"][label] > before for name, (label, before) in answered.items())
    assert sum(newest[name]["label"] == label for name, (label, _) in answered.items()) > len(answered) / 2
    assert all(last["votes"] == 0 for name, last in newest.items() if name not in answered)
    assert_same_as_replay(pipeline)

    wait_until(lambda: len(pipeline.records("dead-letters")) >= len(BAD_MESSAGES), "the dead letters")
    letters = pipeline.messages("dead-letters")
    originals = {
        (record.topic, record.partition, record.offset)
        for record in pipeline.records("images", "log", "control", "crowd-answers")
    }
    for cause, (topic_name, _) in BAD_MESSAGES.items():
        (letter,) = (letter for letter in letters if cause in letter["reason"])
        assert letter["topic"] == topic(topic_name)
        assert (letter["topic"], letter["partition"], letter["offset"]) in originals
    assert {letter["id"] for letter in letters} == {"corrupt", "p1", None}
    assert worker.get("/healthz")[0] == 200
    assert worker.terminate() == 0
    assert "Traceback" not in worker.log()
