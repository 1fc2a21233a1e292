"""Keeping a long-running service's memory low."""

import ctypes
import platform

_M_ARENA_MAX = -8  # From malloc.h.


def share_heaps() -> None:
    """glibc gives each thread a heap of its own, and each keeps the space of the pictures that it has freed."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)
