"""Work that waits on a server, and must not hold up the stop."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

_T = TypeVar("_T")


def detached(work: Callable[[], _T], name: str) -> Future[_T]:
    """Do it in a daemon thread of this name. An executor's threads are joined at exit, even if a server has hung."""
    future: Future[_T] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name=name, daemon=True).start()
    return future
