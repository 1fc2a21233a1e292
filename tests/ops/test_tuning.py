"""Live changes, model roll-outs and replays, on real Kafka and on `cdnas serve`."""

import json

import pytest

from cdnas.labels import LABELS
from tests.chaos.traffic import TINY_MODEL, Traffic, picture
from tests.kafka.fixtures import wait_until
from tests.kafka.made_up import append_photos, newest, statuses
from tests.kafka.replay import assert_same_as_replay
from tests.web.fixtures import ASK_TWO, SECRET, serve

__all__ = ["serve"]


def rows(finished):
    assert finished.code == 0, finished.err
    return [json.loads(line) for line in finished.out.splitlines()]


def in_order(pipeline, event):
    photos = [last for last in newest(pipeline).values() if last["event"] == event]
    return sorted(photos, key=lambda last: int(last["id"][1:]))


def test_the_query_rate_and_the_window_follow_a_live_change(cli, pipeline, tmp_path):
    pipeline.configure("crowd.sampling=periodic", "crowd.beta=1/10", "window.size=20", "window.max_wait_s=3600")
    worker = pipeline.start_worker("fuse").wait_ready()

    def apply(*arguments):
        return cli("config", "apply", *arguments, "--wait", 90, *pipeline.arguments)

    def hundred_more(event):
        """The queries that they cause, and the photos in the window afterwards."""
        queries = len(pipeline.records("crowd-queries"))
        first = sum(name == event for name, _ in newest(pipeline))
        append_photos(pipeline, event, range(first, first + 100))
        wait_until(lambda: statuses(pipeline).get(event, {}).get("images") == first + 100, "the photos")
        return len(pipeline.records("crowd-queries")) - queries, statuses(pipeline)[event]["window_fill"]

    assert hundred_more("flood") == (10, 20)
    assert 'crowd.beta = "1/2"' in apply("--event", "flood", "crowd.beta=0.5", "window.size=5").out
    assert hundred_more("flood") == (50, 5)
    assert hundred_more("fire") == (10, 20)

    refused = apply("crowd.beta=1", "window.size=0")
    assert (refused.code, "window.size" in refused.err) == (1, True)
    assert apply("crowd.beta=1/4").code == 0
    assert hundred_more("flood") == (25, 5)
    assert hundred_more("quake") == (25, 20)

    assert worker.terminate() == 0
    assert "waits in Kafka" in cli("config", "apply", "--unset", "window.size", "--wait", 0, *pipeline.arguments).err
    pipeline.start_worker("fuse")
    assert apply("crowd.workers_per_image=2").code == 0
    assert hundred_more("flood") == (25, 20)
    assert hundred_more("storm") == (25, 20)
    assert_same_as_replay(pipeline)

    source = ["--broker", pipeline.kafka.url, "--set", f"topics.prefix={pipeline.broker.settings.topics.prefix}"]
    live = in_order(pipeline, "flood")
    assert rows(cli("replay", "--event", "flood", *source)) == live
    log = tmp_path / "flood.jsonl"
    assert cli("replay", "--event", "flood", "--export", "--out", log, *source).code == 0
    assert rows(cli("replay", log, "--event", "flood")) == live
    other = cli("replay", log, "--event", "flood", "--set", "crowd.beta=1", "--set", "window.size=2")
    assert "Queries: 400." in other.err
    assert sum(row["status"] == "provisional" for row in rows(other)) == 2
    assert "such as 'flood'" in cli("replay", log).err


def test_a_new_model_rolls_out_mid_event(cli, pipeline, tmp_path, monkeypatch):
    pipeline.configure("filters.min_relevance=0", "models.runtime=torch", "worker.session_timeout_s=10")
    pipeline.start_worker("fuse")
    old = pipeline.start_worker("score", arguments=["--model", TINY_MODEL])
    for number in range(24):
        path = tmp_path / "photos" / LABELS[number % 3] / f"{number}.jpg"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(picture(9000 + number))
    trunks = 'training.trunks=[{architecture="tf_efficientnet_lite0", name="new", size=32, cuts=["blocks.2"]}]'
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert (
        cli("train", tmp_path / "photos", "--out", tmp_path / "new", "--set", trunks, *pipeline.arguments[2:]).code == 0
    )

    def send(traffic, count):
        traffic.allowed += count
        wait_until(lambda: len(newest(pipeline)) == traffic.allowed, "the assessments")
        return in_order(pipeline, "flood")[-count:]

    with Traffic(pipeline.broker, events=["flood"]) as traffic:
        (before,) = {last["model"] for last in send(traffic, 40)}
        traffic.allowed += 40
        new = pipeline.start_worker("score", arguments=["--model", tmp_path / "new"]).wait_ready()
        send(traffic, 40)
        assert old.terminate() == 0
        new.wait_ready()
        latest = send(traffic, 40)
    (after,) = {last["model"] for last in latest}
    assert after != before
    assert all(last["architecture"].startswith(("new:", "adapted")) for last in latest)
    assert sum(last["label"] == LABELS[int(last["id"][1:]) % 3] for last in latest) >= 36
    assert pipeline.records("dead-letters") == []
    assert_same_as_replay(pipeline)


def test_a_running_server_is_tuned_and_replayed(cli, serve, monkeypatch):
    server = serve(SECRET, *ASK_TWO)
    for name in server.upload(4):
        for worker in ("ana", "bo"):
            answer = {"event": "flood", "id": name, "worker": worker, "label": "mild"}
            assert server.post("/api/answers", answer).status == 202
    change = ["config", "apply", "--server", server.url, "--set", "window.size=1"]
    monkeypatch.delenv("CDNAS_TOKEN", raising=False)
    assert "401" in cli(*change).err
    monkeypatch.setenv("CDNAS_TOKEN", server.token("operate"))
    assert cli(*change).code == 0
    live = list(server.results().values())
    assert [row["status"] for row in live] == ["final"] * 3 + ["provisional"]

    replay = ["replay", "--state", server.state, "--event", "flood"]
    assert rows(cli(*replay)) == live
    assert {row["status"] for row in rows(cli(*replay, "--flush"))} == {"final"}
    assert [row["votes"] for row in rows(cli(*replay, "--set", "crowd.beta=1/2"))] == [2] * 4
    assert sum(row["votes"] for row in rows(cli(*replay, "--set", "crowd.beta=1/2", "--asked-only"))) == 4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["crowd.beta=2"], "between 0 and 1"),
        (["crowd.bta=0"], "did you mean 'crowd.beta'"),
        (["--unset", "window.sise"], "did you mean 'window.size'"),
        (["models.device=cpu"], "restart"),
        (["--set", "worker.batch_size=3"], "nothing to change"),
        (["missing.toml"], "missing.toml"),
    ],
)
def test_a_bad_change_is_refused_before_anything_is_sent(cli, pipeline, arguments, cause):
    refused = cli("config", "apply", *arguments, *pipeline.arguments)
    assert refused.code == 1
    assert cause in refused.err


def test_what_show_prints_is_a_config_file_without_secrets(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("CDNAS_KAFKA__PASSWORD", "hunter2")
    given = ["--set", "crowd.beta=0.25", "--set", "kafka.username=é", "--set", 'crowd.prices={"a b"=2}']
    shown = cli("config", "show", *given).out
    assert "hunter2" not in shown + cli("config", "show", "--json").out
    (tmp_path / "shown.toml").write_text(shown)
    assert cli("config", "check", tmp_path / "shown.toml").code == 0
    assert cli("config", "show", "--config", tmp_path / "shown.toml").out == shown
    assert "not a folder" in cli("config", "check", *given, "--set", f"models.path={tmp_path / 'no'}").err


def test_replay_names_a_bad_line(cli, tmp_path):
    (tmp_path / "log.jsonl").write_text('{"kind": "tick", "event": "default"}\n\n{"id": "an assessment"}\n', "utf-16")
    assert "line 3" in cli("replay", tmp_path / "log.jsonl").err
