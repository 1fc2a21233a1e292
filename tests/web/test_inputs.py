"""Sending photos, answers, corrections and settings."""

import base64
import io
import json
import threading

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image

from cdnas.messages import Configured
from cdnas.streams.durable import read_log
from tests.kafka.fixtures import wait_until
from tests.web.fixtures import ASK_TWO, EVENT
from tests.web.stand_in import jpeg, load_scorer

FORM = {"Content-Type": "multipart/form-data; boundary=edge"}


def message(**fields):
    return {"id": "a", "event": EVENT, "data": base64.b64encode(jpeg()).decode()} | fields


def form(*parts):
    pieces = [
        b"--edge\r\nContent-Disposition: form-data; %s\r\n\r\n%s\r\n" % (head.encode(), body) for head, body in parts
    ]
    return b"".join(pieces) + b"--edge--\r\n"


def test_photos_come_as_json_bytes_or_a_form(serve):
    server = serve()
    assert server.post("/api/images", message(id=7, lat=1.5, lon=2)).json() == {
        "accepted": [{"event": EVENT, "id": "7"}]
    }
    assert server.post("/api/images", json.dumps(message(id="untyped")), {"Content-Type": "text/plain"}).status == 202
    assert server.send("raw", jpeg("mild"), lat=-3, lon=4, posted_at="2026-01-02T03:04:05+01:00").status == 202
    same_name = [('name="file"; filename="IMG 1.JPG"', jpeg("none", seed)) for seed in range(2)]
    reply = server.post("/api/images", form(*same_name, ('name="event"', EVENT.encode())), FORM)
    first, second = (each["id"] for each in reply.json()["accepted"])
    assert first != second and first.startswith("IMG 1-")
    wait_until(lambda: len(server.results()) == 5, "the assessments")
    results = server.results()
    assert [results[name]["label"] for name in ("7", "raw", first)] == ["severe", "mild", "none"]
    assert (results["raw"]["lat"], results["raw"]["posted_at"]) == (-3, "2026-01-02T02:04:05Z")


def test_bad_requests_name_the_cause_and_store_nothing(serve):
    server = serve("web.max_upload_bytes=200000")
    for route, body, status, cause in [
        ("images", b"", 422, "empty"),
        ("images", b"<html>gone</html>", 422, "an HTML page"),
        ("images", b'{"id": ', 400, "Invalid JSON"),
        ("images", b"[{}]", 400, "object"),
        ("images", {"id": "a"}, 400, "exactly one of"),
        ("images", message(data="%%%"), 400, "base64"),
        ("images", message(lat=91, lon=0), 400, "lat"),
        ("images", message(id="x" * 600), 400, "512"),
        ("images", message(schema_version=2), 400, "upgrade"),
        ("images?event=a", message(), 400, "not in the query"),
        ("images?lat=north&lon=0", jpeg(), 400, "lat"),
        ("images", b"[" * 100_000, 400, "web.max_json_depth"),
        ("images", b'{"x": [' + b"0," * 60_000, 400, "parts"),
        ("images", bytes(200_001), 413, "web.max_upload_bytes"),
        ("images", iter([bytes(50_000)] * 5), 413, "web.max_upload_bytes"),
        ("answers", {"id": "a", "label": "huge"}, 400, "unknown label"),
        ("answers", b" " * 70_000, 413, "65,536"),
        ("corrections", {"id": "a", "label": "mild"}, 404, "no assessed photo"),
        ("settings", {"changes": {"crowd.bta": 1}}, 400, "crowd.beta"),
        ("settings", {"changes": {"crowd.bta": None}}, 400, "crowd.beta"),
        ("settings", {"changes": {"crowd.beta": 7}}, 400, "between 0 and 1"),
        ("settings", {"changes": {"models.device": "cpu"}}, 400, "restart"),
        ("settings", {"changes": {"crowd.beta": 1}, "evnet": "a"}, 400, "evnet"),
        ("settings", {"changes": {"crowd.beta": 1}, "event": "a"}, 404, "no event"),
        ("nothing", {}, 404, "no such"),
    ]:
        found, error = server.post(f"/api/{route}", body).error
        assert found == status and cause in error, (route, error)
    two_files = form(('name="id"', b"a"), *[('name="f"; filename="a"', jpeg())] * 2)
    for body in (b"no parts", form(('name="f"; filename="a"', jpeg()))[:-20], two_files):
        assert server.post("/api/images", body, FORM).status == 400
    assert server.post("/api/images", b"x", {"Content-Type": "multipart/form-data"}).status == 400
    assert server.get("/api/events").json() == []


def test_no_body_gives_a_server_error(serve):
    server = serve()
    text = st.text(st.characters(), max_size=4) | st.sampled_from(["\ud800", "severe", "a"])
    values = st.recursive(st.none() | st.floats() | st.integers() | text, lambda inner: st.lists(inner, max_size=2))
    names = st.sampled_from(["id", "event", "label", "data", "worker", "pool", "lat", "task_id", "days"])
    changes = st.dictionaries(st.sampled_from(["crowd.beta", "window.size", "crowd.prices", "\ud800"]), values)
    bodies = st.binary() | st.dictionaries(names, values) | st.fixed_dictionaries({"changes": changes})
    client = server.volunteer()

    @settings(suppress_health_check=list(HealthCheck))
    @given(bodies)
    def check(body):
        for route in ("images", "answers", "corrections", "settings", "invites", "tasks/answer"):
            assert client.post(f"/api/{route}", body).status < 500
        assert client.post("/login", body).status == 401

    check()


def test_a_photo_that_fails_later_is_a_rejected_row_until_it_is_sent_whole(serve):
    server = serve()
    assert server.send("cut", jpeg(side=200)[:2000]).status == 202
    row = wait_until(server.results, "the rejection")["cut"]
    assert row["status"] == "rejected" and "cut off" in row["reason"]
    assert server.read("dead-letters").lines()[0]["code"] == "bad_image"
    assert server.read("overview").json()["counts"]["rejected"] == 1
    server.send("cut")
    wait_until(lambda: server.results()["cut"].get("label") == "severe", "the assessment")
    assert server.read("overview").json()["counts"]["rejected"] == 0


@pytest.mark.parametrize("name", ["a/b/status", "..", "50% {x} ?#&+ é\n\x00", "<b>'\"", "🌊" * 200])
def test_events_and_ids_may_hold_any_text(serve, name):
    server = serve()
    assert server.post("/api/images", message(id=name * 2, event=name)).status == 202
    assert list(wait_until(lambda: server.results(name), "the assessment")) == [name * 2]
    assert server.read("status", name).json()["event"] == name
    assert server.read("photo", name, id=name * 2).json()["assessment"]["event"] == name
    assert server.read("thumbnail", name, id=name * 2).status == server.read("alerts.atom", name).status == 200
    assert b"<b>'" not in server.get("/").body


def test_thumbnails_carry_no_exif(serve):
    server, exif = serve(), Image.Exif()
    exif[0x010F] = "SecretCamera"
    server.send("a", jpeg(exif=exif))
    wait_until(server.results, "the assessment")
    thumbnail = server.read("thumbnail", id="a").body
    assert not Image.open(io.BytesIO(thumbnail)).getexif() and b"SecretCamera" not in thumbnail


def test_a_correction_outranks_votes_even_for_a_forgotten_photo(serve):
    server = serve("crowd.beta=0", "window.size=1", "window.history=0")
    forgotten, *_, last = server.upload(4)
    for name in (forgotten, last):
        assert server.post("/api/corrections", {"event": EVENT, "id": name, "label": "none"}).status == 202
    server.post("/api/answers", {"event": EVENT, "id": last, "worker": "w", "label": "severe"})
    assert [row["label"] for row in server.results().values()] == ["none", "severe", "severe", "none"]
    assert server.read("overview").json()["counts"].items() >= {"none": 2, "severe": 2}.items()


def test_settings_change_for_one_event_or_all_and_outlast_a_restart(serve):
    def sizes():
        events = [each["event"] for each in server.get("/api/events").json()]
        return {event: server.read("status", event).json()["settings"]["window.size"] for event in events}

    server = serve()
    server.upload(1, event="a"), server.upload(1, event="b")
    assert server.post("/api/settings", {"changes": {"window.size": 7}}).status == 202
    assert server.post("/api/settings", {"changes": {"window.size": 9}, "event": "b"}).status == 202
    server.stop()
    server = serve("window.size=11")
    server.upload(1, event="c")
    assert sizes() == {"a": 7, "b": 9, "c": 7}
    server.post("/api/settings", {"changes": {"window.size": None}})
    assert sizes() == {"a": 11, "b": 11, "c": 11}
    first = next(read_log(server.state, "c"))
    assert isinstance(first, Configured) and first.base["window"]["size"] == 11


def test_the_limits_on_events_backlog_and_rate(serve):
    release = threading.Event()
    limits = "web.max_events=1", "web.max_backlog=2", "web.max_requests_per_s=2"
    server = serve(*limits, scorer=lambda chosen: release.wait(20) and load_scorer(chosen))
    assert [server.send(name).status for name in "ab"] == [202, 202]
    status, error = server.send("c").error
    assert status == 503 and "web.max_backlog" in error
    status, error = server.send("c", event="other").error
    assert status == 409 and "web.max_events" in error
    refused = [server.get("/api/events") for _ in range(40)][-3:]
    assert any(reply.status == 429 and reply.headers["Retry-After"] for reply in refused)
    assert (server.get("/healthz").status, server.get("/readyz").status) == (200, 503)
    release.set()
    wait_until(lambda: server.get("/readyz").status == 200, "readiness")


def test_time_finalizes_photos_and_metrics_follow(serve):
    server = serve(*ASK_TWO, "window.max_wait_s=0.2")
    server.upload(2)
    wait_until(lambda: {row["status"] for row in server.results().values()} == {"final"}, "the final revisions")
    metrics = server.get("/metrics").body.decode()
    assert 'cdnas_photos_total{label="severe"} 2.0' in metrics and "cdnas_crowd_queries_total 2.0" in metrics
