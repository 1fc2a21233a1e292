"""Why the worker does not let Faust fetch and acknowledge. If this fails, the feed may no longer be needed."""

import json
import subprocess
import sys
from pathlib import Path

from faust.auth import SASLCredentials

from cdnas.streams import clients

CASES = ("raises", "take", "undelivered", "undecodable", "skips")


def test_faust_commits_past_messages_that_were_never_handled(pipeline, tmp_path):
    broker = pipeline.broker
    with clients.admin(broker) as admin:
        admin.create_topics([broker.topic(name) for name in (*CASES, "refusing")], wait_for_metadata=True)
    pipeline.set_message_limit("refusing", 100)
    for name in CASES:
        pipeline.send(name, b"{", b"{", b"{")

    script = Path(__file__).with_name("plain_faust.py")
    arguments = [pipeline.kafka.url, broker.settings.topics.prefix, tmp_path]
    run = subprocess.run([sys.executable, script, *arguments], capture_output=True, text=True, timeout=120)
    seen = json.loads(run.stdout)

    assert [name for name in CASES if seen["committed"][name]] == list(CASES)
    assert seen["committed"]["skips"] == 3, "offset 1 was never acknowledged"
    assert pipeline.records("refusing") == []
    assert seen["web_bind"] == "0.0.0.0"


def test_faust_sends_a_sasl_password_in_the_clear_without_a_tls_context():
    assert SASLCredentials(username="user", password="made-up").protocol.value == "SASL_PLAINTEXT"
