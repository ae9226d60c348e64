"""A Python process of our own, which answers pickled requests on a pipe.

`multiprocessing` would not do: forking a process with threads is unsafe, and spawning runs the user's script again.
"""

from __future__ import annotations

import contextlib
import fcntl
import os
import pickle
import select
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

PIPE_BYTES = 1 << 20  # the most that Linux allows by default; its usual 64 kB would take a passage in forty turns
# By default glibc gives a request's arrays back to the kernel, and faulting them in again adds a third to a passage.
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(48 << 20)}


class ChildDied(Exception):
    """The process could not start, ended, or did not answer in time."""


class Child:
    """It ends by itself when this process does, since its input closes.

    Args:
        module: What it runs, whose main code calls `serve`.
        patience_s: How long an answer is waited for.
    """

    def __init__(self, module: str, patience_s: float) -> None:
        self._patience_s = patience_s
        self._sending, self._receiving = threading.Lock(), threading.Lock()
        own = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=_KEEP_FREED_MEMORY | os.environ | own,
            start_new_session=True,  # Ctrl-C is for the parent, and must not look like a failure of the request
        )
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with contextlib.suppress(OSError, AttributeError):
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, PIPE_BYTES)

    @property
    def alive(self) -> bool:
        """Whether it can still be asked."""
        return self._process.poll() is None

    def ask(self, request: object) -> Any:
        """The answer. Another thread may ask meanwhile, so that the process need not wait for its next request."""
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        try:
            with contextlib.ExitStack() as turn:
                with self._sending:
                    pickle.dump(request, requests, pickle.HIGHEST_PROTOCOL)
                    requests.flush()
                    turn.enter_context(self._receiving)
                return self._receive()
        except BaseException as error:
            self._process.kill()  # or the next to ask would get this answer
            if isinstance(error, OSError | EOFError | ValueError | pickle.UnpicklingError):
                raise ChildDied from error
            raise

    def _receive(self) -> Any:
        """Read without a buffer, which could swallow the next answer and leave nothing for `select` to see."""
        return pickle.loads(self._read(int.from_bytes(self._read(8))))

    def _read(self, size: int) -> bytearray:
        assert self._process.stdout
        pipe, whole = self._process.stdout.fileno(), bytearray(size)
        rest = memoryview(whole)
        while rest:
            if not select.select([pipe], [], [], self._patience_s)[0] or not (count := os.readv(pipe, [rest])):
                raise EOFError
            rest = rest[count:]
        return whole

    def end(self) -> None:
        """End it at once."""
        self._process.kill()
        with self._sending, self._receiving, contextlib.suppress(OSError), self._process:
            pass


def serve(answer: Callable[[Any], object]) -> None:
    """In the child: answer each request, until the parent has gone."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # some libraries print
    requests = os.fdopen(sys.stdin.fileno(), "rb")
    while requests.peek(1):
        pickled = pickle.dumps(answer(pickle.load(requests)), pickle.HIGHEST_PROTOCOL)
        answers.writelines((len(pickled).to_bytes(8), pickled))
        answers.flush()
        del pickled
