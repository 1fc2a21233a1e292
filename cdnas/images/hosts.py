"""Downloading many photos at once, so that one slow host holds up the stream as little as it can."""

import asyncio
import tempfile
import threading
import time
import weakref
from collections import OrderedDict
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import IO

from cdnas.images.errors import UnusableImageError
from cdnas.images.fetching import Download
from cdnas.settings.scoring import ImageSettings

_AT_ONCE = 64
_AT_ONCE_PER_HOST = 16
_REMEMBERED_HOSTS = 1024
_STRIKES = 3
_PROBATION_S = 60
_PROBATION_SHARE = 1 / 15  # of `images.fetch_timeout_s`
_SPOOL_BYTES = 2**19


@dataclass
class _Host:
    slots: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(_AT_ONCE_PER_HOST))
    timeouts: int = 0
    """In a row, and with the full time allowed."""
    last_timeout: float = 0

    def on_probation(self) -> bool:
        return self.timeouts >= _STRIKES and time.monotonic() < self.last_timeout + _PROBATION_S


class Fetcher:
    """A host that keeps timing out gets little time for a while. Its first answer restores the full time."""

    def __init__(self, limits: ImageSettings) -> None:
        self._limits = limits
        self._hosts: OrderedDict[str, _Host] = OrderedDict()
        self._slots = asyncio.Semaphore(_AT_ONCE)
        self._loop = asyncio.new_event_loop()
        self._loop.set_default_executor(ThreadPoolExecutor(_AT_ONCE, "cdnas-dns"))  # a hung lookup holds its thread
        threading.Thread(target=_serve, args=[self._loop], name="cdnas-fetch", daemon=True).start()
        weakref.finalize(self, self._loop.call_soon_threadsafe, self._loop.stop)

    def start(self, url: str) -> Future[IO[bytes]]:
        """The downloaded file, which the caller closes, or an `UnusableImageError`. Large files wait on disk."""
        return asyncio.run_coroutine_threadsafe(self._fetch(url), self._loop)

    async def _fetch(self, url: str) -> IO[bytes]:
        download = Download(url, self._limits)
        host, asked_at = self._host(download.host), time.monotonic()
        file = tempfile.SpooledTemporaryFile(_SPOOL_BYTES)  # noqa: SIM115
        try:
            async with host.slots, self._slots:
                await self._attempt(download, host, asked_at, file)
        except BaseException:
            file.close()
            raise
        return file

    async def _attempt(self, download: Download, host: _Host, asked_at: float, file: IO[bytes]) -> None:
        full_s, on_probation = self._limits.fetch_timeout_s, host.on_probation()
        # Counted from the asking, so that a queue for a dead host expires together.
        short_s = asked_at + full_s * _PROBATION_SHARE - time.monotonic()
        try:
            async with asyncio.timeout(short_s if on_probation else full_s):
                await download.into(file)
        except TimeoutError:
            cause = f"took over images.fetch_timeout_s ({full_s:g} s)"
            if on_probation:
                raise download.failure(f"its last {host.timeouts} photos {cause}, so this one got less time") from None
            host.timeouts, host.last_timeout = host.timeouts + 1, time.monotonic()
            raise download.failure(f"it {cause}") from None
        except UnusableImageError:
            host.timeouts = 0  # a prompt refusal holds nothing up
            raise
        host.timeouts = 0

    def _host(self, name: str) -> _Host:
        host = self._hosts.setdefault(name, _Host())
        self._hosts.move_to_end(name)
        if len(self._hosts) > _REMEMBERED_HOSTS:
            self._hosts.popitem(last=False)
        return host


def _serve(loop: asyncio.AbstractEventLoop) -> None:
    try:
        loop.run_forever()
    finally:
        loop.close()
