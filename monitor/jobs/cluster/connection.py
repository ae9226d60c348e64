"""Connects to a Dask scheduler or starts a local cluster, and says plainly when either fails."""

from __future__ import annotations

import logging
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import count
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING, Any

from processing.errors import InputError, RailmonError

if TYPE_CHECKING:
    from distributed import Client, Future

log = logging.getLogger(__name__)

CONNECT_S = 20.0
WORKERS_S = 120.0
POLLS_A_SECOND = 10
DASK_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "1GB",
    # These feed only the dashboard, which is off, and wake every process a hundred times a second.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def connect(workers: int | None, address: str | None, stopping: threading.Event) -> Iterator[Client]:
    """To the scheduler at `address`, or else to so many local `workers`. Ctrl-C while those start sets `stopping`."""
    try:
        import dask
        from distributed import CancelledError
        from distributed.comm import CommClosedError
    except ImportError as error:
        raise InputError("--workers and --scheduler need Dask. Install railmon with its `dask` extra.") from error
    with dask.config.set(DASK_SETTINGS), _start(workers, stopping) if address is None else _join(address) as client:
        try:
            client.wait_for_workers(1, WORKERS_S)
        except TimeoutError as error:
            raise RailmonError(f"the Dask scheduler at {address} has no workers. Start some.") from error
        try:
            if address is not None:
                _require_railmon(client)
            yield client
        except Exception as error:
            # Dask has many ways to say it, depending on the call that it was in.
            if client.status == "running" and not isinstance(error, CommClosedError | CancelledError):
                raise
            raise RailmonError(
                "the Dask scheduler went away or dropped the work. Run the same command again to carry on."
            ) from error
        finally:
            if address is None:  # it would warn of each busy worker that it has to kill
                logging.getLogger("distributed.nanny").setLevel(logging.ERROR)


def count_threads(client: Client) -> int:
    """How many tasks the cluster runs at once. Ask anew each time, as a batch system hands out workers one by one."""
    return max(1, sum(client.nthreads().values()))


def run_pickled(task: bytes, *arguments: Any) -> Any:
    """The task comes pickled, or Dask would search every file in it for futures."""
    return pickle.loads(task)(*arguments)


def wait_for_result(
    client: Client, stopping: threading.Event, future: Future, meanwhile: Callable[[], None] = lambda: None
) -> Any:
    """A task's result, however long the cluster is without workers. None once `stopping` is set."""
    from distributed import KilledWorker

    deserted = False
    for turn in count(1):
        if stopping.is_set():
            break
        try:
            future.exception(1 / POLLS_A_SECOND)  # unlike `result`, a time-out here cancels no transfer
            return future.result()
        except TimeoutError:
            meanwhile()
            if turn % POLLS_A_SECOND == 0:
                warned, deserted = deserted, not client.nthreads()
                if deserted and not warned:
                    log.warning("The Dask scheduler has no workers left. Waiting for one.")
        except KilledWorker as error:
            raise RailmonError("Dask workers keep dying on the same files, perhaps short of memory.") from error
    return None


def _join(address: str) -> Client:
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_S)
    except ValueError as error:
        raise InputError(f"--scheduler {address} is no Dask address. Write it as tcp://host:8786.") from error
    except OSError as error:
        raise RailmonError(f"no Dask scheduler answers at {address}. Start one, or use --workers.") from error


def _require_railmon(client: Client) -> None:
    """A worker without it would die of its first task."""
    found = {f"worker at {at}": spec for at, spec in client.run(find_spec, __name__, on_error="return").items()}
    try:
        found["scheduler"] = client.run_on_scheduler(find_spec, __name__)
    except ImportError as error:
        found["scheduler"] = error
    if lacking := [name for name, spec in found.items() if spec is None or isinstance(spec, ImportError)]:
        raise RailmonError(f"the Dask {lacking[0]} lacks this railmon. Install it on the scheduler and every worker.")


def _start(workers: int | None, stopping: threading.Event) -> Client:
    from distributed import Client

    with _children_deaf_to_ctrl_c(stopping):
        # Dask's sockets take no password, so a local cluster stays on loopback.
        return Client(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            direct_to_workers=True,
        )


@contextmanager
def _children_deaf_to_ctrl_c(stopping: threading.Event) -> Iterator[None]:
    """Threads and processes started meanwhile inherit the block. So Ctrl-C reaches only us, to stop them in order."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    resource_tracker.ensure_running()  # starting it lifts the block
    handler = signal.signal(signal.SIGINT, lambda *_: stopping.set())
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        signal.signal(signal.SIGINT, handler)
