"""Paths and addresses. Every connection here goes to a loopback server that the test starts."""

import os
import socket
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_network

import pytest

from cdnas.images import Photo, PhotoReader, hosts
from cdnas.images.addresses import is_allowed
from cdnas.messages import Image
from cdnas.settings.scoring import ImageSettings
from tests.images.pictures import saved, scene
from tests.support import unavailable

JPEG = saved(scene(), "JPEG")


class Server(ThreadingHTTPServer):
    request_queue_size = 64


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        route, _, argument = self.path[1:].partition("?")[0].partition("/")
        if route == "redirect":
            return self.reply(302, Location=argument or self.path)
        if route == "status":
            return self.reply(int(argument))
        if route == "flaky" and len(self.server.requests) < 3:
            return self.reply(503)
        if route == "together":
            self.server.barrier.wait()
        self.reply(200)
        with suppress(OSError):
            self.wfile.write(JPEG)
            while route in ("endless", "trickle") and not self.server.closing.wait(0.01):
                self.wfile.write(bytes(50_000 if route == "endless" else 1))
        return None

    def reply(self, status, **headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def serve():
    servers = []

    def start(host="127.0.0.1", port=0):
        try:
            server = Server((host, port), Handler)
        except OSError:
            unavailable(f"cannot listen on {host}")
        server.requests, server.closing, server.barrier = [], threading.Event(), threading.Barrier(4, timeout=10)
        server.url = f"http://{host}:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.closing.set()
        server.shutdown()
        server.server_close()


def read(source, trust_paths=False, **limits):
    reader = PhotoReader(ImageSettings(**limits), 1, trust_paths=trust_paths)
    [(_, outcome)] = reader.stream([Image(id="a", **source)])
    return outcome


def fetch(url, **limits):
    return read({"url": url}, allowed_networks=["127.0.0.1/32"], **limits)


# These addresses only reach the pure function.
@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.1", "10.0.0.1", "172.16.0.1", "192.168.1.1", "169.254.1.1", "100.64.0.1", "0.0.0.0", "224.0.0.1"),
        *("::1", "::", "fe80::1%eth0", "fd00::1", "fec0::1", "ff02::1", "::10.0.0.1"),
        *("::ffff:10.0.0.1", "64:ff9b::10.0.0.1", "2002:a00:1::", "0x7f.1", "name"),
    ],
)
def test_addresses_that_are_not_public_are_refused(address):
    assert not is_allowed(address)


def test_public_and_listed_addresses_are_allowed():
    assert all(map(is_allowed, ["93.184.216.34", "2606:2800:220:1::1", "::ffff:93.184.216.34", "64:ff9b::5db8:d822"]))
    listed = [ip_network("10.1.0.0/16")]
    assert [is_allowed(address, listed) for address in ("10.1.2.3", "::ffff:10.1.2.3", "10.2.0.1")] == [1, 1, 0]


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_loopback_is_refused_by_default(serve, host):
    server = serve()
    letter = read({"url": f"http://{host}:{server.server_port}/"})
    assert (letter.code, server.requests) == ("refused_source", [])
    assert "images.allowed_networks" in letter.reason


def test_redirects_are_followed_and_checked(serve):
    allowed, private = serve(), serve("127.0.0.2")
    assert isinstance(fetch(f"{allowed.url}/redirect//photo"), Photo)
    assert fetch(f"{allowed.url}/redirect/{private.url}/photo").code == "refused_source"
    assert private.requests == []


def test_a_changed_dns_answer_is_checked(serve, monkeypatch):
    allowed = serve()
    private = serve("127.0.0.2", allowed.server_port)
    answers = iter(["127.0.0.1", "127.0.0.2"])

    def resolve(_host, port, *_, **__):
        return [(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (next(answers), port))]

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    url = f"http://photos.test:{allowed.server_port}/photo"
    assert isinstance(fetch(url), Photo)
    assert fetch(url).code == "refused_source"
    assert private.requests == []


@pytest.mark.parametrize(
    ("route", "limits", "cause", "requests"),
    [
        ("status/404", {}, "HTTP 404", 1),
        ("status/503", {"fetch_retries": 1}, "HTTP 503", 2),
        ("redirect", {}, "more than 5 times", 6),
        ("redirect/file:///photo.jpg", {}, "not an http", 1),
        ("endless", {"max_bytes": 100_000}, "images.max_bytes", 1),
        ("trickle", {"fetch_timeout_s": 1}, "images.fetch_timeout_s", 1),
    ],
)
def test_a_failed_fetch_is_bounded_and_explained(serve, route, limits, cause, requests):
    server = serve()
    reason = fetch(f"{server.url}/{route}?token=secret", **limits).reason
    assert cause in reason
    assert "secret" not in reason
    assert len(server.requests) == requests


def test_a_passing_failure_is_retried(serve):
    assert isinstance(fetch(f"{serve().url}/flaky"), Photo)


def test_a_batch_is_fetched_concurrently(serve):
    url = f"{serve().url}/together"
    reader = PhotoReader(ImageSettings(allowed_networks=["127.0.0.1"], fetch_retries=0), 1)
    outcomes = reader.stream(Image(id=str(number), url=url) for number in range(4))
    assert [(image.id, type(photo)) for image, photo in outcomes] == [(str(number), Photo) for number in range(4)]


def test_work_goes_on_behind_a_slow_download(serve):
    server, done = serve(), []

    def work(file):
        done.append(file)
        if len(done) == 100:
            server.closing.set()  # only now does the first download end
        return len(done)

    images = [Image(id="slow", url=f"{server.url}/trickle"), *[Image(id="local", data=JPEG)] * 100]
    outcomes = PhotoReader(ImageSettings(allowed_networks=["127.0.0.1"]), 1).map(work, images)
    assert [place for _, place in outcomes] == [101, *range(1, 101)]


def test_a_host_that_keeps_timing_out_gets_less_time_until_it_answers(serve, monkeypatch):
    dead, healthy = serve(), serve()
    reader = PhotoReader(ImageSettings(allowed_networks=["127.0.0.1"], fetch_timeout_s=1), 1)

    def results(*urls):
        return [result for _, result in reader.map(len, (Image(id="a", url=url) for url in urls))]

    *letters, other = results(*[f"{dead.url}/trickle"] * 100, f"{healthy.url}/photo")
    assert other == len(JPEG)
    assert {letter.code for letter in letters} == {"unavailable_image"}
    assert sum("less time" in letter.reason for letter in letters) > 80
    assert len(dead.requests) < 20

    monkeypatch.setattr(hosts, "_PROBATION_SHARE", 1)  # enough for a busy test machine
    assert results(f"{dead.url}/photo") == [len(JPEG)]
    assert "less time" not in results(f"{dead.url}/trickle")[0].reason


@pytest.mark.parametrize("url", ["", "file:///photo.jpg", "photo.jpg", "http://", "http://[", "data:image/png,x"])
def test_only_web_addresses_are_fetched(url):
    assert "http or https" in fetch(url).reason


def test_paths_stay_under_the_root(tmp_path):
    root, outside = tmp_path / "photos", tmp_path / "photos-private.jpg"
    (root / "día").mkdir(parents=True)
    for path in (outside, root / "día" / "a.JPG"):
        path.write_bytes(JPEG)
    (root / "link.jpg").symlink_to(outside)
    for path in ("día/a.JPG", "día\\a.JPG", str(root / "día" / "a.JPG")):
        assert isinstance(read({"path": path}, root=root), Photo)
    for path in (f"../{outside.name}", str(outside), "link.jpg", "a\0.jpg"):
        assert read({"path": path}, root=root).code == "refused_source"
    assert "images.root" in read({"path": str(outside)}).reason
    assert isinstance(read({"path": str(outside)}, trust_paths=True), Photo)


def test_unreadable_paths_name_the_cause(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "not a file" in read({"path": "pipe"}, root=tmp_path).reason
    assert "No such file" in read({"path": "gone.jpg"}, root=tmp_path).reason
