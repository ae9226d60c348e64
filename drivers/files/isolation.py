"""Runs other libraries' decoders in a process of their own.

Several are compiled code that trusts its input. On a damaged file they can crash, loop or ask for any amount of
memory, and a daemon that died of one file would meet the same file again at each restart.
"""

from __future__ import annotations

import atexit
import contextlib
import resource
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from drivers.common.child import Child, ChildDied, serve
from drivers.files.header import TOO_LARGE, UNREADABLE, FileError, library_errors

T = TypeVar("T")

MAX_MEMORY_BYTES = 4 << 30
MAX_CPU_S = 120  # for one file
IDLE_S = 30.0  # after which the process is ended, and its memory given back


class _Decoder:
    """The process, started when it is needed."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._child: Child | None = None
        self._timer: threading.Timer | None = None

    def ask(self, request: object) -> tuple[Any, FileError | None] | None:
        """The answer, or None if the process died of the request."""
        if self._timer:
            self._timer.cancel()
        if self._child is None or not self._child.alive:
            self.end()
            self._child = Child(__name__, 10 * MAX_CPU_S)
        answer = None
        try:
            with contextlib.suppress(ChildDied):
                answer = self._child.ask(request)
        finally:
            if answer is None:
                self.end()
        self._timer = threading.Timer(IDLE_S, self._end_when_free)
        self._timer.daemon = True
        self._timer.start()
        return answer

    def end(self) -> None:
        if child := self._child:
            self._child = None
            child.end()

    def _end_when_free(self) -> None:
        with self.lock:
            self.end()


_DECODER = _Decoder()
atexit.register(_DECODER.end)


def isolated(name: str, function: Callable[..., T], *arguments: object) -> T:
    """The result of `function(*arguments)`, which decodes the file called `name`. Any failure is a FileError.

    The function must lie at the top level of its module, and paths must be absolute.
    """
    with _DECODER.lock:
        answer = _DECODER.ask((name, function, arguments))
    if answer is None:
        raise FileError(UNREADABLE, f"{name} is damaged: its decoder crashed on it, or ran for over {MAX_CPU_S} s.")
    result: T = answer[0]
    if answer[1]:
        raise answer[1]
    return result


def _decode(request: tuple[str, Callable[..., object], tuple[object, ...]]) -> tuple[object, FileError | None]:
    name, function, arguments = request
    _limit(resource.RLIMIT_CPU, round(time.process_time()) + MAX_CPU_S)
    try:
        with library_errors(name):
            return function(*arguments), None
    except FileError as error:
        limit = f"{name} needs over {MAX_MEMORY_BYTES >> 30} GiB to decode. If it is not damaged, split it."
        return None, FileError(TOO_LARGE, limit) if isinstance(error.__cause__, MemoryError) else error


def _limit(kind: int, most: int) -> None:
    with contextlib.suppress(OSError, ValueError):  # a lower limit is in force already
        resource.setrlimit(kind, (most, resource.getrlimit(kind)[1]))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    _limit(resource.RLIMIT_CORE, 0)
    _limit(resource.RLIMIT_AS, MAX_MEMORY_BYTES)
    serve(_decode)
