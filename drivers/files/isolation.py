"""Runs other libraries' decoders in a process of their own.

Several are compiled code that trusts its input. On a damaged file they can crash, loop or ask for any amount of
memory, and a daemon that died of one file would meet the same file again at each restart.
"""

from __future__ import annotations

import atexit
import contextlib
import os
import pickle
import resource
import select
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from drivers.files.header import TOO_LARGE, UNREADABLE, FileError, library_errors

T = TypeVar("T")

MAX_MEMORY_BYTES = 4 << 30
MAX_CPU_S = 120  # for one file
IDLE_S = 30.0  # after which the process is ended, and its memory given back


class _Decoder:
    """The process, started when it is needed. It ends by itself when this one does, since its input closes."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._timer: threading.Timer | None = None

    def ask(self, request: object) -> tuple[Any, FileError | None] | None:
        """The answer, or None if the process died of the request."""
        if self._timer:
            self._timer.cancel()
        if self._process is None or self._process.poll() is not None:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C must not make a sound file look damaged
            )
        assert self._process.stdin and self._process.stdout
        answer = None
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            if select.select([self._process.stdout], [], [], 10 * MAX_CPU_S)[0]:
                answer = pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            pass
        finally:
            if answer is None:
                self.end()
        self._timer = threading.Timer(IDLE_S, self._end_when_free)
        self._timer.daemon = True
        self._timer.start()
        return answer

    def end(self) -> None:
        if process := self._process:
            self._process = None
            with contextlib.suppress(OSError), process:
                process.kill()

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


def _serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # some decoders print
    warnings.simplefilter("ignore")
    _limit(resource.RLIMIT_CORE, 0)
    _limit(resource.RLIMIT_AS, MAX_MEMORY_BYTES)
    requests = os.fdopen(sys.stdin.fileno(), "rb")
    while requests.peek(1):
        name, function, arguments = pickle.load(requests)
        answer: tuple[object, FileError | None]
        _limit(resource.RLIMIT_CPU, round(time.process_time()) + MAX_CPU_S)
        try:
            with library_errors(name):
                answer = (function(*arguments), None)
        except FileError as error:
            limit = f"{name} needs over {MAX_MEMORY_BYTES >> 30} GiB to decode. If it is not damaged, split it."
            answer = (None, FileError(TOO_LARGE, limit) if isinstance(error.__cause__, MemoryError) else error)
        pickle.dump(answer, answers)
        answers.flush()
        del answer


def _limit(kind: int, most: int) -> None:
    with contextlib.suppress(OSError, ValueError):  # a lower limit is in force already
        resource.setrlimit(kind, (most, resource.getrlimit(kind)[1]))


if __name__ == "__main__":
    _serve()
