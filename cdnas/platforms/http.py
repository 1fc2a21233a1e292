"""JSON over HTTP with a token that goes to one server and appears in no message."""

import json
import logging
import os
import re
import urllib.error
import urllib.request
from collections.abc import Mapping
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from yarl import URL

from cdnas.errors import CdnasError, shorten
from cdnas.tables.encodings import decode, read_bytes
from cdnas.web.access import is_loopback

TIMEOUT_S = 60
MAX_REPLY_BYTES = 512 << 20
MAX_TOKEN_BYTES = 16384
_log = logging.getLogger(__name__)


class HttpError(CdnasError):
    """A server cannot be reached, refused a request, or is not what it should be."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class TokenSource:
    """A file if one is named, else an environment variable. Never an argument, which other users could see."""

    variable: str
    file: Path | None = None

    def __str__(self) -> str:
        return str(self.file or self.variable)

    def read(self) -> str:
        """Empty if there is none. Read on every use, so that a file can be replaced while a connector runs."""
        text = decode(read_bytes(self.file, MAX_TOKEN_BYTES), self.file) if self.file else os.getenv(self.variable, "")
        token = re.sub(r"(?i)^(bearer|token) +", "", text.strip())
        if not re.fullmatch(r"[!-~]*", token):
            raise CdnasError(f"{self} must hold the token alone, on one line")
        return token


@dataclass(frozen=True)
class Request:
    method: str
    route: str
    query: Mapping[str, object] | None = None
    body: object = field(default=None, repr=False)
    token: str = field(default="", repr=False)
    scheme: str | None = "Bearer"
    """None if the token travels in the body."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class JsonServer:
    """`name` is what errors call it."""

    def __init__(self, name: str, url: str) -> None:
        address = _address(name, url)
        self.name, self.url = name, str(address).rstrip("/")
        is_local = is_loopback(address.host or "")
        self._is_exposed = address.scheme == "http" and not is_local
        # A proxy would see a token sent over http. Over https it sees only a tunnel.
        tunnel = None if is_local else urllib.request.getproxies().get("https")
        proxies = urllib.request.ProxyHandler({"https": tunnel} if tunnel else {})
        self._opener = urllib.request.build_opener(proxies, _NoRedirects)

    def __str__(self) -> str:
        return f"{self.name} at {self.url}"

    def call(self, request: Request) -> Any:
        """The parsed reply, or None for an empty one."""
        reply = self.fetch(request)
        try:
            return json.loads(reply) if reply else None
        except (ValueError, RecursionError):
            raise self.unexpected(request.route) from None

    def fetch(self, request: Request) -> bytes:
        if request.token and self._is_exposed:
            _log.warning(f"the token travels unencrypted to {self}; use https")
            self._is_exposed = False
        status, reply = self._exchange(request)
        if 300 <= status < 400:
            raise HttpError(f"{self} redirects, and the token does not follow; give its final address", status)
        if status >= 400:
            cause = _cause(reply, request.token)
            raise HttpError(f"{self} answered {status} to {request.method} {request.route}{cause}", status)
        if len(reply) > MAX_REPLY_BYTES:
            raise HttpError(f"{self} sent more than {MAX_REPLY_BYTES >> 20} MiB for {request.route}")
        return reply

    def unexpected(self, route: str) -> HttpError:
        return HttpError(f"the reply of {self.url} to {route} is not that of {self.name}; check the address")

    def _exchange(self, request: Request) -> tuple[int, bytes]:
        headers = {"Content-Type": "application/json"}
        if request.token and request.scheme:
            headers["Authorization"] = f"{request.scheme} {request.token}"
        url = self.url + request.route + (f"?{urlencode(request.query)}" if request.query else "")
        data = None if request.body is None else json.dumps(request.body).encode()
        prepared = urllib.request.Request(url, data, headers, method=request.method)
        try:
            try:
                response = self._opener.open(prepared, timeout=TIMEOUT_S)
            except urllib.error.HTTPError as refusal:
                response = refusal
            with response:
                return response.status, response.read(MAX_REPLY_BYTES + 1)
        except OSError as error:
            raise HttpError(f"cannot reach {self}: {getattr(error, 'reason', error)}") from None
        except HTTPException as error:  # Its text would quote the server.
            raise HttpError(f"cannot reach {self}: {type(error).__name__}") from None


def _address(name: str, url: str) -> URL:
    if "@" in url:
        raise CdnasError(f"leave the user and password out of the address of {name}; it takes a token")
    try:
        address = URL(url.strip())
        if address.scheme in ("http", "https") and address.host and address.port:
            return address.with_query(None).with_fragment(None)
    except ValueError:
        pass
    shown = shorten(re.split("[?#]", url)[0])
    raise CdnasError(f"write the address of {name} as http://host:port or https://host, got {shown}")


def _cause(reply: bytes, secret: str) -> str:
    """The server's own words, unless they are a web page."""
    text = reply[:65536].decode(errors="replace").strip()
    try:
        told = json.loads(text)
        text = str(told.get("validation_errors") or told.get("detail") or told.get("error") or told)
    except (ValueError, AttributeError, RecursionError):
        pass
    if not text or text.startswith("<"):
        return ""
    return f": {shorten(text.replace(secret, '[token]') if secret else text, 300)}"
