"""Hands chunks to a Dask cluster, and records what comes back in time order, as a serial replay would."""

from __future__ import annotations

import logging
import pickle
import signal
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drivers.files.plan import Group, plan_files
from drivers.files.sweep import Fibres, sweep
from monitor import scheduler
from monitor.acquisition.scanner import Progress
from monitor.cluster.chunks import Chunk, split
from monitor.cluster.worker import Baselines, Found, Harvest, work
from monitor.engine import Engine
from monitor.results.findings import Findings
from monitor.store import Baseline
from processing.errors import InputError, RailmonError

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_S = 20.0
WORKERS_S = 120.0
MOST_BASELINE_BYTES = 256 << 20  # beyond that, windows are studied here rather than on the workers
DASK_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "1GB",
    # Dask's own setting hands every freed array back to the kernel, and each record then faults its memory in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 128 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
}


def replay_on_cluster(
    engine: Engine, paths: Sequence[Path], workers: int | None, address: str | None, advance: Callable[[int, int], None]
) -> scheduler.Outcome:
    with _connect(workers, address) as client:
        return scheduler.supervise(engine, lambda health: _Replay(engine, client, advance).run(paths))


@contextmanager
def _connect(workers: int | None, address: str | None) -> Iterator[Client]:
    try:
        import dask
        from distributed import Client
    except ImportError as error:
        raise InputError("--workers and --scheduler need Dask. Install railmon with its `dask` extra.") from error
    with dask.config.set(DASK_SETTINGS):
        if address is None:
            # Dask's sockets take no password, so a local cluster stays on loopback.
            with _deaf_to_ctrl_c():
                client = Client(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                    direct_to_workers=True,
                )
        else:
            try:
                client = Client(address, timeout=CONNECT_S)
            except ValueError as error:
                raise InputError(f"--scheduler {address} is no Dask address. Write it as tcp://host:8786.") from error
            except OSError as error:
                raise RailmonError(f"no Dask scheduler answers at {address}. Start one, or use --workers.") from error
        with client:
            try:
                client.wait_for_workers(1, WORKERS_S)
            except TimeoutError as error:
                raise RailmonError(f"the Dask scheduler at {address} has no workers. Start some.") from error
            yield client


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Processes started meanwhile inherit this, so Ctrl-C reaches only ours, which then stops them in good order."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


class _Replay:
    def __init__(self, engine: Engine, client: Client, advance: Callable[[int, int], None]) -> None:
        self._engine = engine
        self._client = client
        self._advance = advance
        self._workers = max(1, sum(client.nthreads().values()))
        self._sent: dict[int, Baseline] = {}
        self._baselines: Future | None = None

    def run(self, paths: Sequence[Path]) -> None:
        engine, intake = self._engine, self._engine.intake
        whole = [path.absolute() for path in paths]  # workers have their own working folders
        plan = plan_files(whole, engine.site.file_options(), engine.store.marks(), engine.plan.line, engine.stopping)
        for skipped in plan.skipped:
            engine.skips(skipped.reason, skipped.detail)
        groups = self._settle(plan.groups)
        if intake.layout is None or engine.stopping.is_set():
            return
        window, channels = engine.site.stack.passages, engine.plan.line.channels
        chunks = split(groups, intake.layout.grid, intake.memory_pages, window, channels, self._workers)
        done, total = 0, sum(len(chunk.own) for chunk in chunks)
        for chunk, harvests in self._harvests(chunks):
            self._record(chunk, harvests)
            done += len(chunk.own)
            self._advance(done, total)
        if not engine.stopping.is_set():
            intake.marks += [refusal.mark for refusal in plan.refusals if refusal.mark]
            engine.finish()

    def _settle(self, groups: Sequence[Group]) -> Sequence[Group]:
        """A new site's first data is read here, to settle its layout. Returns the groups from the first that fits."""
        intake, fibres = self._engine.intake, Fibres(self._engine.site.file_options())
        first = 0
        for number, group in enumerate(groups):
            for event in sweep(group.files, fibres, self._engine.stopping) if intake.layout is None else ():
                if intake.settle_only(event):
                    return groups[first:]
            if intake.layout is None and not intake.holding:
                first = number + 1
        if intake.layout is None:
            intake.settle_only(None)
        return groups[first:]

    def _harvests(self, chunks: list[Chunk]) -> Iterator[tuple[Chunk, list[Harvest]]]:
        """Only a little more is in flight than the workers can take, which bounds memory."""
        engine, layout, waiting = self._engine, self._engine.intake.layout, deque(chunks)
        assert layout is not None
        shares = min(len(engine.plan.positions), -(-self._workers // max(1, len(chunks))))
        progress, flying = engine.intake.progress, deque[tuple[Chunk, list["Future"]]]()
        while waiting or flying:
            while waiting and len(flying) * shares <= self._workers + shares:
                chunk = waiting.popleft()
                task = partial(work, engine.plan, layout, progress, chunk)
                baselines = self._share_baselines()
                submit = partial(self._client.submit, _run, pickle.dumps(task), pure=False, priority=len(waiting))
                flying.append((chunk, [submit((i, shares), baselines) for i in range(shares)]))
            chunk, futures = flying.popleft()
            harvests = [self._result(future) for future in futures]
            if engine.stopping.is_set():
                return
            yield chunk, harvests

    def _result(self, future: Future) -> Any:
        from distributed import KilledWorker

        while not self._engine.stopping.is_set():
            try:
                future.exception(1.0)  # unlike `result`, a time-out here cancels no transfer
                return future.result()
            except TimeoutError:
                continue
            except KilledWorker as error:
                raise RailmonError("Dask workers keep dying on the same files, perhaps short of memory.") from error
        return None

    def _share_baselines(self) -> Future | None:
        """As a task's result and not as scattered data, so that it outlives any worker."""
        store, layered = self._engine.store, bool(self._engine.site.layers)
        found = {number: store.baseline(p.position_m) for number, p in enumerate(self._engine.plan.positions)}
        ready = {n: replace(b, tracked=None) for n, b in found.items() if b and b.complete and b.inverted == layered}
        size = store.value("SELECT sum(length(sums)) FROM baseline_sums") or 0
        if ready != self._sent and size < MOST_BASELINE_BYTES:
            parts = {n: (store.baseline_trains(b), store.posterior(b)) for n, b in ready.items()}
            self._baselines = self._client.submit(
                pickle.loads, pickle.dumps(Baselines(uuid.uuid4().hex, parts)), pure=False
            )
            self._sent = ready
        return self._baselines

    def _record(self, chunk: Chunk, harvests: list[Harvest]) -> None:
        engine, intake, first = self._engine, self._engine.intake, harvests[0]
        assert engine.recorder is not None and intake.layout is not None
        for found in sorted((found for harvest in harvests for found in harvest.found), key=lambda one: one.order):
            if engine.stopping.is_set():
                return
            engine.recorder.ready = partial(_findings, found)
            engine.record(partial(engine.add_passage, found.number, found.time_ns, found.passage, intake.layout))
        for harvest in harvests:
            for reason, detail in harvest.skips:
                engine.skips(reason, detail)
        progress = first.progress
        if progress is not None and progress.scanned > chunk.stop:  # the worker looked past what it owns
            progress = Progress(min(progress.resume, int(chunk.stop) - intake.memory_pages), int(chunk.stop))
        intake.skip_ahead(progress, first.newest_ns, first.marks, first.accepted)
        engine.checkpoint()


def _run(task: bytes, share: Sequence[int], baselines: Baselines | None) -> Harvest:
    """The task comes pickled, or Dask would search every planned file in it for futures."""
    harvest: Harvest = pickle.loads(task)(tuple(share), baselines)
    return harvest


def _findings(found: Found, times: Sequence[int]) -> Findings | None:
    """A baseline stays in force for a whole replay, so the window is all that can differ."""
    return found.findings if tuple(times) == found.times else None
