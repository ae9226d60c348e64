"""The one queue between finding work and storing it, for the daemon, a replay and a reprocessing alike.

A job is done in this process, in a child process or on a Dask cluster. Wherever that is, results are stored in the
order in which the jobs were found, and only so many are under way as there is room for.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

_Origin = TypeVar("_Origin")
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class PendingJob(Generic[_Origin, _Result]):
    """Work that has been started.

    Attributes:
        origin: What it came from, such as a cut or a chunk of files.
        size: How much of the runner's room it takes.
        result: Waits for the result, or works it out.
        done: Whether `result` would not have to wait.
    """

    origin: _Origin
    size: float
    result: Callable[[], _Result]
    done: Callable[[], bool] = lambda: False


class Runner(Generic[_Origin, _Result]):
    """Keeps jobs under way while those before them are stored.

    Args:
        room: The sum of the sizes of the jobs that may wait.
        hold: Is told the oldest job that is not yet stored, or None, so that the source's cursor can stay before it.
    """

    def __init__(self, room: float, hold: Callable[[_Origin | None], None] = lambda origin: None) -> None:
        self._room = room
        self._hold = hold
        self._waiting: deque[PendingJob[_Origin, _Result]] = deque()

    def run(
        self, jobs: Iterable[PendingJob[_Origin, _Result]], patient: bool = False
    ) -> Iterator[PendingJob[_Origin, _Result]]:
        """Each job in its turn to be stored. `jobs` starts each one as it is asked for it.

        If `patient`, those that are still under way at the end are left for the next call.
        """
        for job in jobs:
            self._waiting.append(job)
            yield from self._due(self._room)
        yield from self._due(self._room if patient else -1)

    def _due(self, room: float) -> Iterator[PendingJob[_Origin, _Result]]:
        while self._waiting:
            oldest = self._waiting[0]
            self._hold(oldest.origin)
            if sum(job.size for job in self._waiting) <= room and not oldest.done():
                return
            yield oldest
            self._waiting.popleft()
        self._hold(None)
