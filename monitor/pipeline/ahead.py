"""Measures the passages that are found together on every core, and hands them on in their order."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from typing import TypeVar

from monitor.pipeline.acquisition.scanner import Cut

T = TypeVar("T")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def threads() -> ThreadPoolExecutor:
    """For work that touches neither the store nor anything else that changes."""
    return ThreadPoolExecutor(CORES, "measure")


def measured_ahead(cuts: Iterable[Cut], measure: Callable[[Cut], T]) -> Iterator[tuple[Cut, Callable[[], T]]]:
    """Each cut with a call that gives its measurement, or raises what measuring it raised.

    Cuts are read ahead only within one page, since the scanner counts a page as done once it is asked for the next.
    """
    waiting: deque[tuple[Cut, Future[T]]] = deque()
    for cut in cuts:
        if CORES == 1 or not (cut.more or waiting):
            yield cut, partial(measure, cut)
            continue
        waiting.append((cut, threads().submit(measure, cut)))
        while len(waiting) > (2 * CORES if cut.more else 0):
            first, future = waiting.popleft()
            yield first, future.result
