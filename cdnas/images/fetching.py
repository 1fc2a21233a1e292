"""Downloading one photo, within the limits on time, size and addresses."""

import asyncio
import socket
from typing import Any

import aiohttp
from yarl import URL

from cdnas.errors import shorten
from cdnas.images.addresses import is_allowed
from cdnas.images.decoding import check_length
from cdnas.images.errors import RefusedSourceError, UnavailableImageError
from cdnas.settings.scoring import ImageSettings

_MAX_REDIRECTS = 5
_FIRST_PAUSE_S = 0.25
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


def fetch(url: str, limits: ImageSettings) -> bytes:
    """The file at `url`, or an `UnusableImageError`. It blocks, so call it from a thread with no event loop."""
    # `asyncio.run` would wait for a hung DNS lookup, past the time limit.
    loop = asyncio.new_event_loop()
    try:
        return loop.run_until_complete(_Download(url, limits).run())
    finally:
        loop.close()


class _Download:
    def __init__(self, url: str, limits: ImageSettings) -> None:
        try:
            self._url = URL(url.strip())
            usable = self._url.scheme in ("http", "https") and self._url.host
        except ValueError:
            usable = False
        if not usable:
            raise RefusedSourceError(f"the url must be an http or https address, got {shorten(url)}")
        self._limits = limits
        self._refused: str | None = None

    async def run(self) -> bytes:
        connector = aiohttp.TCPConnector(socket_factory=self._checked_socket, resolver=aiohttp.ThreadedResolver())
        try:
            async with (
                aiohttp.ClientSession(
                    connector=connector, headers={"User-Agent": "cdnas"}, timeout=aiohttp.ClientTimeout()
                ) as session,
                asyncio.timeout(self._limits.fetch_timeout_s),
            ):
                return await self._with_retries(session)
        except TimeoutError:
            raise self._failure(f"it took over images.fetch_timeout_s ({self._limits.fetch_timeout_s:g} s)") from None

    def _checked_socket(self, address_info: tuple[Any, ...]) -> socket.socket:
        """Every connection passes here with the numeric address it is about to use, whatever led to it."""
        family, kind, protocol, _, (address, *_) = address_info
        if not is_allowed(address, self._limits.allowed_networks):
            self._refused = address
            raise PermissionError("not a public address")
        return socket.socket(family, kind, protocol)

    async def _with_retries(self, session: aiohttp.ClientSession) -> bytes:
        retries = 0
        while True:
            try:
                return await self._once(session)
            except (aiohttp.ClientError, OSError, ValueError) as error:
                if self._refused and isinstance(error, aiohttp.ClientConnectorError):
                    raise RefusedSourceError(
                        f"the url leads to {self._refused}, which is not a public address; "
                        "add its network to images.allowed_networks to allow it"
                    ) from None
                cause, may_pass = _diagnose(error)
                if not may_pass or retries == self._limits.fetch_retries:
                    raise self._failure(cause) from None
            await asyncio.sleep(_FIRST_PAUSE_S * 2**retries)
            retries += 1

    async def _once(self, session: aiohttp.ClientSession) -> bytes:
        async with session.get(self._url, max_redirects=_MAX_REDIRECTS + 1, raise_for_status=True) as response:
            check_length(response.content_length or 0, self._limits)
            body = bytearray()
            async for chunk in response.content.iter_chunked(2**16):
                body += chunk
                check_length(len(body), self._limits)
            return bytes(body)

    def _failure(self, cause: str) -> UnavailableImageError:
        """Names the host alone, because the rest of an address may hold a secret."""
        return UnavailableImageError(f"cannot fetch the photo from {self._url.raw_host}: {cause}")


def _diagnose(error: Exception) -> tuple[str, bool]:
    """The cause in words, and whether another try may succeed."""
    match error:
        case aiohttp.TooManyRedirects():
            return f"it redirects more than {_MAX_REDIRECTS} times", False
        case aiohttp.RedirectClientError():
            return "it redirects to something that is not an http or https address", False
        case aiohttp.ClientResponseError():
            return f"HTTP {error.status} {error.message[:80]}", error.status in _PASSING_STATUSES
        case aiohttp.ClientSSLError():
            return f"TLS failed ({error})", False
        case ValueError():
            return "the address is not valid", False
        case aiohttp.ClientConnectorError():
            return f"no connection ({error.strerror})", True
        case _:
            return f"the connection broke ({type(error).__name__})", True
