"""One chaos run: traffic, faults while it flows, and the evidence afterwards."""

import json
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from cdnas.streams import clients
from tests.chaos.checker import IDENTITIES, Evidence
from tests.chaos.faults import ROLES, Cluster
from tests.chaos.traffic import EVENTS, Traffic, place_of
from tests.kafka.fixtures import wait_until


def run(pipeline, folder, images, faults, seed, **cluster_options):
    """Each fault strikes while its share of the photos is being sent."""
    # Noise is about no disaster, and the gate would keep it from the crowd.
    pipeline.configure("worker.checkpoint_interval_s=2", "worker.session_timeout_s=4", "filters.min_relevance=0")
    pipeline.configure(f"window.history={min(images, 50_000)}", "crowd.sure_at=1")
    draw = random.Random(seed)
    cluster = Cluster(pipeline, folder, draw, **cluster_options)
    cluster.wait_until_whole()
    with Traffic(pipeline.broker, seed) as traffic:
        for number, fault in enumerate(faults, 1):
            traffic.allowed = images * number // len(faults)
            moment = traffic.sent() + draw.uniform(0.1, 0.4) * (traffic.allowed - traffic.sent())
            wait_until(lambda moment=moment: traffic.sent() >= moment, "photos to flow")
            if number % 5 == 2:
                cluster.change_the_settings()
            print(f"{time.strftime('%X')} fault {number} at photo {traffic.sent()}: {fault.__name__}", flush=True)
            fault(cluster)
            cluster.wait_until_whole()
            wait_until(lambda: traffic.sent() == traffic.allowed, "the photos to be sent", timeout=300)
        _wait_until_read(pipeline, "score", "images")
        _wait_until_read(pipeline, "fuse", "log")
    pipeline.send("control", *(json.dumps({"kind": "flush", "event": event}).encode() for event in EVENTS))
    _wait_until_read(pipeline, "fuse", "crowd-answers", "control")
    _wait_until_read(pipeline, "fuse", "log")
    for name in cluster.workers:
        assert cluster.workers[name].terminate() == 0, f"{name}, with the roles {ROLES[name]}, did not exit cleanly"

    # An answer that was sent again after a timeout can be on the topic twice, and is then two answers.
    answers = {place_of(record): record.value for record in pipeline.records("crowd-answers")}
    assert traffic.answers <= answers.keys(), "Kafka itself lost an answer"
    return Evidence(
        images=traffic.images,
        answers=[json.loads(value) for place, value in answers.items() if place not in cluster.bad],
        bad=cluster.bad,
        published={topic: [r.value for r in pipeline.records(topic)] for topic in (*IDENTITIES, "dead-letters")},
        replayed=[row for rows in ThreadPoolExecutor(2).map(partial(_replay, pipeline), EVENTS) for row in rows],
    )


def _wait_until_read(pipeline, role, *topics):
    """Until the group has committed all that the topics hold now."""
    broker = pipeline.broker
    with clients.consumer(broker, *topics) as consumer, clients.admin(broker) as admin:
        ends = consumer.end_offsets(list(consumer.assignment()))

        def read():
            committed = clients.committed(admin, broker.group(role))
            return all(committed.get(partition, 0) >= end for partition, end in ends.items())

        wait_until(read, f"{role} to read {topics}", timeout=300)


def _replay(pipeline, event):
    place = ["--broker", pipeline.kafka.url, "--set", f"topics.prefix={pipeline.broker.settings.topics.prefix}"]
    command = [sys.executable, "-m", "cdnas", "replay", "--event", event, *place]
    return map(json.loads, subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines())


def run_without_confirmation(pipeline, folder):
    faults = [Cluster.refuse_the_log]
    return run(pipeline, folder, 120, faults, seed=0, module="tests.chaos.unconfirmed", names=["both"])
