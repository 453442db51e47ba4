"""Keeps the memory of old plans from staying with the process."""

import contextlib
import ctypes

_M_MMAP_THRESHOLD = -3
_LARGE_BYTES = 1 << 20


def give_back_large_blocks() -> None:
    """Once glibc has seen a plan freed, it keeps blocks of that size on its heap, where plans of
    differing lengths leave tens of megabytes of holes. A fixed threshold stops that."""
    with contextlib.suppress(AttributeError, OSError):  # another C library
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
