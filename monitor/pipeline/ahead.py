"""Measures a long line's passages in other processes, while this one stores those before them.

Threads would not do. A passage is thousands of small NumPy calls, each of which hands Python's lock to another thread.
On two cores that meant over 20,000 context switches a second, with a quarter of the CPU idle.
"""

from __future__ import annotations

import atexit
import logging
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import cycle
from typing import NamedTuple

from drivers.common.child import Child, ChildDied, serve
from monitor.pipeline.acquisition.intake import Intake
from monitor.pipeline.acquisition.scanner import Progress
from monitor.pipeline.findings import use_one_blas_thread
from monitor.pipeline.measuring import Measuring, Outcome

log = logging.getLogger(__name__)

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
FEWEST_POSITIONS = 48  # a shorter line is not worth a process, which takes two seconds to start and 200 MB
MOST_PROCESSES = 4  # more would only wait for the one that stores
WAITING_BYTES = 48 << 20  # of samples: at 1 m and 1 kHz, the passages that one search finds of a fast train
PATIENCE_S = 120.0  # the first passage after an install compiles the numerics
MOST_DEATHS = 3  # of one process in a row, after which its work is done here


class _Measurer:
    """One process, started when it is first needed, and again if it dies."""

    def __init__(self) -> None:
        self._child: Child | None = None
        self._deaths = 0
        self._lock = threading.Lock()
        self._threads = ThreadPoolExecutor(2, "measure")  # one sends the next passage while the other waits
        atexit.register(self.end)

    def submit(self, measuring: Measuring) -> Future[Outcome | None]:
        """The future of the outcome, or of None if the process could not give it."""
        return self._threads.submit(self._ask, measuring)

    def end(self) -> None:
        if child := self._child:
            self._child = None
            child.end()

    def _ask(self, measuring: Measuring) -> Outcome | None:
        child = None
        try:
            with self._lock:
                if self._deaths >= MOST_DEATHS:
                    return None
                child = self._child = self._child or Child(__name__, PATIENCE_S)
            answer: Outcome | None = child.ask(measuring)
        except (ChildDied, OSError):
            with self._lock:
                if child is self._child:
                    self.end()
                    self._deaths += 1
                    log.warning("A process that measures passages died. Nothing is lost, but memory may be short.")
            return None
        self._deaths = 0
        return answer


@cache
def _measurers() -> list[_Measurer]:
    return [_Measurer() for _ in range(min(CORES - 1, MOST_PROCESSES))]


class _Waiting(NamedTuple):
    measuring: Measuring
    future: Future[Outcome | None] | None
    progress: Progress | None  # the intake's, when it gave the cut

    def outcome(self) -> Outcome:
        """Work that failed elsewhere is done again here, where its error can be reported."""
        answer = None if self.future is None else self.future.result()
        return self.measuring() if answer is None else answer


class Lookahead:
    """The cuts that have been found and are not yet stored. The intake's progress is held back to the first of them.

    Args:
        intake: Where the cuts come from.
        positions: How many the line has.
    """

    def __init__(self, intake: Intake, positions: int) -> None:
        self._intake = intake
        self._measurers = _measurers() if positions >= FEWEST_POSITIONS else []
        self._turns = cycle(self._measurers)
        self._waiting: deque[_Waiting] = deque()

    def measured(self, found: Iterable[Measuring], patient: bool) -> Iterator[tuple[Measuring, Callable[[], Outcome]]]:
        """Each cut in its turn, with a call that gives its outcome or raises what measuring it raised.

        If `patient`, those that are still being measured at the end are left for the next call.
        """
        for measuring in found:
            future = next(self._turns).submit(measuring) if self._measurers else None
            self._waiting.append(_Waiting(measuring, future, self._intake.progress_found))
            yield from self._due(WAITING_BYTES)
        yield from self._due(WAITING_BYTES if patient else 0)

    def _due(self, most_bytes: int) -> Iterator[tuple[Measuring, Callable[[], Outcome]]]:
        while self._waiting:
            first = self._waiting[0]
            self._intake.hold_back(first.progress)
            full = sum(one.measuring.cut.samples.nbytes for one in self._waiting) > most_bytes
            if not (full or first.future is None or first.future.done()):
                return
            yield first.measuring, first.outcome
            self._waiting.popleft()
        self._intake.release()


def _answer(measuring: Measuring) -> Outcome | None:
    try:
        return measuring()
    except Exception:
        return None


if __name__ == "__main__":
    use_one_blas_thread()
    serve(_answer)
