"""Measures the passages of a long line or a long replay in other processes, while this one stores those before them.

Threads would not do. A passage is thousands of small NumPy calls, each of which hands Python's lock to another thread.
On two cores that meant over 20,000 context switches a second, with a quarter of the CPU idle.
"""

from __future__ import annotations

import atexit
import logging
import os
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import cycle

from drivers.common.child import Child, ChildDied, serve
from monitor.pipeline.acquisition.scanner import Progress
from monitor.pipeline.findings import use_one_blas_thread
from monitor.pipeline.measuring import Measuring, Outcome
from monitor.pipeline.runner import PendingJob

log = logging.getLogger(__name__)

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
FEWEST_POSITIONS = 48  # a shorter line is not worth a process, which takes two seconds to start and 200 MB
_FEWEST_REPLAYED = 64  # cuts of a shorter line. Measuring so many takes about as long as starting a process does.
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


MeasuringJob = PendingJob[tuple[Measuring, Progress | None], Outcome]
"""A cut on its way to being measured, with how far the search had got when it gave the cut."""


class Processes:
    """Those that measure a line of so many positions.

    A short line has none, and is measured when its turn comes. In a `replay` that goes on for long, it gains one.
    """

    def __init__(self, positions: int, replay: bool = False) -> None:
        long = positions >= FEWEST_POSITIONS
        self._turns = cycle(_measurers() if long else ())
        self._spare = _measurers()[:1] if replay and not long else []
        self._cuts = 0
        self._trial: Future[Outcome | None] | None = None

    def start(self, measuring: Measuring, progress: Progress | None) -> MeasuringJob:
        """The job's result raises whatever measuring the cut raises."""
        origin, size = (measuring, progress), measuring.cut.samples.nbytes
        if self._spare:
            self._bring_in_spare(measuring)
        if (measurer := next(self._turns, None)) is None:
            return PendingJob(origin, size, measuring, lambda: True)
        future = measurer.submit(measuring)
        # Work that failed elsewhere is done again here, where its error can be reported.
        return PendingJob(origin, size, lambda: future.result() or measuring(), future.done)

    def _bring_in_spare(self, measuring: Measuring) -> None:
        """The process takes over once it has measured one cut for nothing, so that no cut waits for it to start."""
        self._cuts += 1
        if self._trial is None and self._cuts >= _FEWEST_REPLAYED:
            self._trial = self._spare[0].submit(measuring)
        elif self._trial is not None and self._trial.done():
            self._turns, self._spare = cycle(self._spare), []


def _answer(measuring: Measuring) -> Outcome | None:
    try:
        return measuring()
    except Exception:
        return None


if __name__ == "__main__":
    use_one_blas_thread()
    serve(_answer)
