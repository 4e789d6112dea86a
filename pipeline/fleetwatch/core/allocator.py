"""Set up glibc's allocator, in a process that is ours."""

import contextlib
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # the numbers of mallopt's settings


def keep_freed_memory() -> None:
    """Else glibc hands each batch's arrays back to the system, and faults them in again for the next."""
    if sys.platform == "linux":
        import ctypes

        with contextlib.suppress(AttributeError, OSError):
            ctypes.CDLL(None).mallopt(_TRIM_THRESHOLD, 64 << 20)
            ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, 32 << 20)
