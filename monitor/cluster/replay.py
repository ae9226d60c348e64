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

from drivers.files import ledger
from drivers.files.header import Header
from drivers.files.plan import Group, plan_files
from drivers.files.sweep import Fibres, sweep
from monitor import scheduler
from monitor.acquisition.scanner import Progress
from monitor.cluster.chunks import Chunk, split
from monitor.cluster.worker import Baselines, Found, Harvest, peek, work
from monitor.engine import Engine
from monitor.results.findings import Findings
from monitor.results.recorder import News
from monitor.store import Baseline
from processing.errors import InputError, RailmonError

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_S = 20.0
WORKERS_S = 120.0
BATCH = 24  # passages
MOST_PEEKED = 128  # files in one task
MOST_BASELINE_BYTES = 256 << 20  # beyond that, windows are studied here rather than on the workers
DASK_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "1GB",
    # These feed only the dashboard, which is off, and wake every process a hundred times a second.
    "distributed.admin.tick.interval": "1s",
    "distributed.worker.profile.enabled": False,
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
        self._sent: dict[int, Baseline] = {}
        self._baselines: Future | None = None

    @property
    def _workers(self) -> int:
        """Asked anew each time, since a batch system hands out workers one by one."""
        return max(1, sum(self._client.nthreads().values()))

    def run(self, paths: Sequence[Path]) -> None:
        engine, intake = self._engine, self._engine.intake
        whole = [path.absolute() for path in paths]  # workers have their own working folders
        options, marks = engine.site.file_options(), engine.store.marks()
        plan = plan_files(whole, options, marks, engine.plan.line, engine.stopping, self._peek)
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
            intake.marks += filter(None, (refusal.lasting_mark for refusal in plan.refusals))
            engine.finish()

    def _peek(self, files: Sequence[ledger.Found]) -> Iterator[Header | None]:
        """A miniSEED file's times are spread all through it, so planning reads every byte of the archive."""
        options, size = self._engine.site.file_options(), min(MOST_PEEKED, len(files) // (4 * self._workers) + 1)
        tasks = [pickle.dumps(partial(peek, files[at : at + size], options)) for at in range(0, len(files), size)]
        futures = deque(self._client.map(_run, tasks, pure=False))
        while futures:
            yield from self._result(futures.popleft()) or ()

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
        for batch in _batches(
            sorted((one for harvest in harvests for one in harvest.found), key=lambda one: one.order)
        ):
            if engine.stopping.is_set():
                return
            engine.record(partial(self._add, batch), len(batch))
        for harvest in harvests:
            for reason, detail in harvest.skips:
                engine.skips(reason, detail)
        progress = first.progress
        if progress is not None and progress.scanned > chunk.stop:  # the worker looked past what it owns
            progress = Progress(min(progress.resume, int(chunk.stop) - intake.memory_pages), int(chunk.stop))
        intake.skip_ahead(progress, first.newest_ns, first.marks, first.accepted)
        engine.checkpoint()

    def _add(self, batch: list[Found]) -> News:
        engine, news = self._engine, News()
        assert engine.recorder is not None and engine.intake.layout is not None
        for found in batch:
            engine.recorder.ready = partial(_findings, found)
            news += engine.add_passage(found.number, found.time_ns, found.passage, engine.intake.layout)
        return news


def _batches(passages: list[Found]) -> list[list[Found]]:
    """Each is one transaction. A passage with no findings ends it, as it may complete a baseline to be inverted."""
    batches: list[list[Found]] = []
    for found in passages:
        if not batches or len(batches[-1]) == BATCH or batches[-1][-1].findings is None:
            batches.append([])
        batches[-1].append(found)
    return batches


def _run(task: bytes, *arguments: Any) -> Any:
    """The task comes pickled, or Dask would search every file in it for futures."""
    return pickle.loads(task)(*arguments)


def _findings(found: Found, times: Sequence[int]) -> Findings | None:
    """A baseline stays in force for a whole replay, so the window is all that can differ."""
    return found.findings if tuple(times) == found.times else None
