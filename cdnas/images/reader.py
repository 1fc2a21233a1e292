"""From image messages to decoded photos."""

import os
import stat
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from cdnas.errors import shorten
from cdnas.images.decoding import DEFAULT_DETAIL, Photo, check_length, decode
from cdnas.images.errors import RefusedSourceError, UnavailableImageError, UnusableImageError
from cdnas.messages import DeadLetter, Image
from cdnas.settings.scoring import ImageSettings

_READ_AHEAD = 16
_MAX_DECODERS = 4


class PhotoReader:
    """Reads a message's `data`, `path` or `url`. `trust_paths` allows any path, for files that a local user named."""

    def __init__(self, limits: ImageSettings, *, trust_paths: bool = False, detail: int = DEFAULT_DETAIL) -> None:
        self._limits = limits
        self._trust_paths = trust_paths
        self._detail = detail
        self._decoders = threading.Semaphore(min(_MAX_DECODERS, os.cpu_count() or 1))

    def stream(self, images: Iterable[Image]) -> Iterator[tuple[Image, Photo | DeadLetter]]:
        """Each message with its photo or the reason it has none, in order. Threads fetch and decode a few ahead."""
        pending: deque[Future[tuple[Image, Photo | DeadLetter]]] = deque()
        pool = ThreadPoolExecutor(_READ_AHEAD, "cdnas-images")
        try:
            for image in images:
                pending.append(pool.submit(self._outcome, image))
                if len(pending) >= _READ_AHEAD:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _outcome(self, image: Image) -> tuple[Image, Photo | DeadLetter]:
        try:
            return image, self._read(image)
        except UnusableImageError as error:
            return image, DeadLetter(code=error.code, reason=str(error), event=image.event, id=image.id)

    def _read(self, image: Image) -> Photo:
        data = image.data or b""
        if image.url is not None:
            from cdnas.images.fetching import fetch  # aiohttp is slow to import, and local runs never need it

            data = fetch(image.url, self._limits)
        with self._decoders:
            if image.path is not None:
                path = Path(image.path) if self._trust_paths else confine(image.path, self._limits.root)
                data = read_file(path, self._limits)
            return decode(data, self._limits, self._detail)


def confine(path: str, root: Path | None) -> Path:
    """`path`, relative to `root` or absolute, once it is known to stay under `root` with links followed."""
    if root is None:
        raise RefusedSourceError("a message may give a path only when images.root is set")
    try:
        folder = root.expanduser().resolve()
        resolved = (folder / path.replace("\\", "/")).resolve()
    except (OSError, ValueError, RuntimeError):
        raise RefusedSourceError(f"the path {shorten(path)} is not valid") from None
    if not resolved.is_relative_to(folder):
        raise RefusedSourceError(f"the path {shorten(path)} is outside images.root")
    return resolved


def read_file(path: Path, limits: ImageSettings) -> bytes:
    """An ordinary file's bytes, or an `UnusableImageError`."""
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode):
            check_length(status.st_size, limits)
            return path.read_bytes()
        cause = "it is not a file"
    except OSError as error:
        cause = str(error.strerror)
    except ValueError:
        cause = "the path is not valid"
    raise UnavailableImageError(f"cannot read {shorten(str(path), 300)}: {cause}")
