"""A real broker and real worker processes. Import the fixtures into any conftest: there is one broker per test run."""

import atexit
import json
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
import uuid
from functools import cache
from pathlib import Path

import pytest
from kafka.admin import ConfigResource

from cdnas.settings import load_settings
from cdnas.streams import clients
from cdnas.streams.broker import Broker
from cdnas.streams.topics import ensure_topics
from tests.support import ROOT, free_port, unavailable

BROKER_SCRIPT = ROOT / "deploy/kafka/broker"
_NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_until(condition, what, timeout=90):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(0.1)
    return value


def fetch(url):
    """The status and the body, or (None, None) if nothing answers."""
    try:
        with _NO_PROXY.open(url, timeout=10) as response:
            return response.status, response.read()
    except urllib.error.HTTPError as error:
        return error.code, error.read()
    except OSError:
        return None, None


class LocalKafka:
    """`properties` are further `name=value` settings of the broker, and `listeners` are `NAME:PROTOCOL:PORT`."""

    def __init__(self, folder, *properties, listeners=()):
        self.port = free_port()
        self.url = f"kafka://127.0.0.1:{self.port}"
        self._log = folder / "broker.log"
        self._command = [BROKER_SCRIPT, "--port", str(self.port), "--data", folder]
        self._command += [part for setting in properties for part in ("--set", setting)]
        self._command += [part for listener in listeners for part in ("--listener", listener)]

    def start(self):
        with self._log.open("a") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log)
        wait_until(self._listening, "Kafka to listen")
        wait_until(self._answering, "Kafka to answer")

    def kill(self):
        self._process.kill()
        self._process.wait()

    def _listening(self):
        assert self._process.poll() is None, self._log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def _answering(self):
        with clients.admin(Broker.at(self.url, load_settings())) as admin:
            return admin.describe_cluster()["brokers"]


def fetch_kafka():
    fetched = subprocess.run([BROKER_SCRIPT, "--fetch"], capture_output=True, text=True)
    if fetched.returncode:
        unavailable(f"Kafka cannot run here: {fetched.stderr.strip()[-300:]}")


@cache
def local_kafka():
    fetch_kafka()
    folder = Path(tempfile.mkdtemp(prefix="cdnas-kafka-"))
    server = LocalKafka(folder)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    atexit.register(server.kill)
    server.start()
    return server


class WorkerProcess:
    def __init__(self, arguments, log, module):
        self.port, self._log = free_port(), log
        self.url = f"http://127.0.0.1:{self.port}"
        command = [sys.executable, "-m", module, "worker", "--port", str(self.port), *map(str, arguments)]
        with log.open("w") as file:
            self.process = subprocess.Popen(command, stdout=file, stderr=file, cwd=ROOT)

    def log(self):
        return self._log.read_text()

    def get(self, route):
        return fetch(self.url + route)

    def wait_ready(self):
        def ready():
            assert self.process.poll() is None, self.log()
            return self.get("/readyz")[0] == 200

        wait_until(ready, "the worker to be ready")
        return self

    def terminate(self):
        """Send SIGTERM, and return the exit status."""
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(timeout=90)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Pipeline:
    """One test's topics and workers, under a prefix of their own."""

    def __init__(self, kafka, folder):
        self.kafka, self._folder, self.workers = kafka, folder, []
        self._overrides = [
            f"topics.prefix=t{uuid.uuid4().hex[:8]}",
            "topics.image_partitions=2",
            "topics.log_partitions=2",
            "worker.session_timeout_s=6",
        ]

    def configure(self, *overrides):
        """Add `key=value` settings, for the clients and workers that start afterwards."""
        self._overrides += overrides

    @property
    def broker(self):
        return Broker.at(self.kafka.url, load_settings(overrides=self._overrides))

    @property
    def arguments(self):
        """What points a `cdnas` command at this pipeline."""
        return ["--broker", self.kafka.url, *(part for setting in self._overrides for part in ("--set", setting))]

    def start_worker(self, *roles, arguments=(), module="cdnas"):
        """Returns at once. Call `wait_ready()` on the result."""
        ensure_topics(self.broker)
        arguments = [*self.arguments, *arguments, *(part for role in roles for part in ("--role", role))]
        name = f"worker-{len(self.workers)}"
        arguments = ["--state", self._folder / name, *arguments]
        self.workers.append(WorkerProcess(arguments, self._folder / f"{name}.log", module))
        return self.workers[-1]

    def send(self, topic, *values, key=None, headers=None):
        with clients.producer(self.broker) as producer:
            for delivery in [producer.send(self.broker.topic(topic), v, key, headers or []) for v in values]:
                delivery.get()

    def set_message_limit(self, topic, limit):
        resource = ConfigResource("TOPIC", self.broker.topic(topic), {"max.message.bytes": str(limit)})
        with clients.admin(self.broker) as admin:
            admin.alter_configs([resource])
            wait_until(lambda: f"'{limit}'" in str(admin.describe_configs([resource])), "the new limit")

    def records(self, *topics):
        """All that the topics hold now."""
        with clients.consumer(self.broker, *topics) as consumer:
            return list(clients.records_so_far(consumer))

    def messages(self, topic):
        return [json.loads(record.value) for record in self.records(topic)]

    def close(self):
        for number, worker in enumerate(self.workers):
            worker.kill()
            print(f"--- worker {number} ---\n{worker.log()}")


@pytest.fixture
def kafka():
    return local_kafka()


@pytest.fixture
def pipeline(kafka, tmp_path):
    running = Pipeline(kafka, tmp_path)
    yield running
    running.close()
