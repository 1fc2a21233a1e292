"""A bound on the memory that all threads together use for decoding."""

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from PIL import Image

_LARGE_BYTES = 64 * 2**20
# glibc keeps freed blocks of up to 32 MB for the thread that used them, and Pillow's are 16 MB by default.
Image.core.set_block_size(512 * 2**20)  # type: ignore[attr-defined]
_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


class MemoryBudget:
    """Shares are granted in order of asking. One that is larger than the whole budget runs alone."""

    def __init__(self, total: int) -> None:
        self._total = self._free = total
        self._next_in_line = threading.Lock()
        self._released = threading.Condition()

    @contextmanager
    def share(self, wanted: int) -> Iterator[None]:
        taken = min(wanted, self._total)
        with self._next_in_line, self._released:
            self._released.wait_for(lambda: self._free >= taken)
            self._free -= taken
        try:
            yield
        finally:
            if _trim and wanted > _LARGE_BYTES:
                _trim(0)
            with self._released:
                self._free += taken
                self._released.notify()
