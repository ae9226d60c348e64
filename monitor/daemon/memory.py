"""Tunes glibc's allocator: a replay wants speed, and a daemon a small footprint. Other C libraries are left alone."""

from __future__ import annotations

import ctypes
import platform
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # of mallopt(3)


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def keep_freed_memory() -> None:
    """Otherwise each record's arrays go back to the kernel, and the next record faults them in again.

    Dask starts its workers with the most eager setting of all, which halves their speed.
    """
    if glibc := _glibc():
        glibc.mallopt(_MMAP_THRESHOLD, 32 << 20)
        glibc.mallopt(_TRIM_THRESHOLD, 128 << 20)


def return_freed_memory() -> None:
    """Such as a backlog, an inversion or a page's figures took, which would else stay with the daemon for good."""
    if glibc := _glibc():
        glibc.malloc_trim(0)
