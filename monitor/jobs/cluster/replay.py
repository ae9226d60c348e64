"""Hands chunks to a Dask cluster, and records what comes back in time order, as a serial replay would."""

from __future__ import annotations

import logging
import math
import os
import pickle
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drivers.base import Skipped
from drivers.files import index
from drivers.files.header import Header
from drivers.files.plan import Group, plan_files
from drivers.files.sweep import Fibres, sweep
from monitor.daemon import scheduler
from monitor.jobs.cluster.chunks import Chunk, split
from monitor.jobs.cluster.connection import connect, run_pickled, wait_for_result
from monitor.jobs.cluster.reading import Harvest, MeasuredPassage
from monitor.jobs.cluster.shares import Shares
from monitor.jobs.cluster.worker import Baselines, peek, work
from monitor.pipeline.acquisition.scanner import Progress
from monitor.pipeline.engine import Engine
from monitor.pipeline.findings import Findings
from monitor.pipeline.guard import attempt
from monitor.store import Baseline
from monitor.store.baselines import baseline_bytes
from monitor.store.tables import NewRows
from processing.errors import RailmonError

if TYPE_CHECKING:
    from distributed import Client, Future

log = logging.getLogger(__name__)

BATCH = 24  # passages
CHUNKS_AHEAD = 4  # of a fibre. A train takes about that long over 10 km, and is on one worker's stretch at a time
MOST_PEEKED = 128  # files in one task
MOST_BASELINE_BYTES = 256 << 20  # beyond that, windows are studied here rather than on the workers


def replay_on_cluster(
    engine: Engine, paths: Sequence[Path], workers: int | None, address: str | None, advance: Callable[[int, int], None]
) -> scheduler.RunOutcome:
    with connect(workers, address, engine.stopping) as client:
        return scheduler.supervise(engine, lambda health: _Replay(engine, client, advance).run(paths))


class _Replay:
    def __init__(self, engine: Engine, client: Client, advance: Callable[[int, int], None]) -> None:
        self._engine = engine
        self._client = client
        self._advance = advance
        self._sent: dict[int, Baseline] = {}
        self._baselines: Future | None = None
        self._meanwhile: Callable[[], None] = lambda: None  # keeps the workers busy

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
            intake.set_aside(skipped)
        groups = self._settle(plan.groups)
        if intake.layout is None or engine.stopping.is_set():
            return
        intake.adopt_setup(next((file.setup for group in groups for file in group.files if file.setup), None))
        window, channels = engine.site.stack.passages, engine.plan.line.channels
        shares, workers = Shares(engine, self._client) if engine.plan.tracked else None, self._workers
        if shares is not None:  # a chunk then needs no earlier windows, and is itself shared out
            window, workers = 0, -(-workers // len(shares.ranges))
        grid, continued = intake.layout.grid, shares is not None and not shares.has_spare_workers
        chunks = split(groups, grid, intake.memory_pages, window, channels, workers, intake.first_ns, continued)
        done, total = 0, sum(len(chunk.own) for chunk in chunks)
        for chunk, harvests in self._harvests(chunks) if shares is None else self._harvests_by_stretch(chunks, shares):
            self._record(chunk, harvests)
            done += len(chunk.own)
            self._advance(done, total)
        if not engine.stopping.is_set():
            intake.marks += filter(None, (refusal.lasting_mark for refusal in plan.refusals))
            engine.finish()

    def _peek(self, files: Sequence[index.Found]) -> Iterator[Header | None]:
        """A miniSEED file's times are spread all through it, so planning reads every byte of the archive."""
        options, size = self._engine.site.file_options(), min(MOST_PEEKED, len(files) // (4 * self._workers) + 1)
        tasks = [pickle.dumps(partial(peek, files[at : at + size], options)) for at in range(0, len(files), size)]
        futures = deque(self._client.map(run_pickled, tasks, pure=False))
        while futures:
            yield from self._result(futures.popleft()) or ()

    def _settle(self, groups: Sequence[Group]) -> Sequence[Group]:
        """A new site's first data is read here, to settle its layout. Returns the groups from the first that fits."""
        intake, fibres = self._engine.intake, Fibres(self._engine.site.file_options())
        if intake.layout is not None:
            return groups
        losses: list[tuple[Group, Skipped]] = []
        for group, event in ((g, event) for g in groups for event in sweep(g.files, fibres, self._engine.stopping)):
            if isinstance(event, Skipped):
                losses.append((group, event))
            elif intake.settle_only(event):
                break
        if intake.holding:
            intake.settle_only(None)
        first_ns = math.inf if intake.layout is None else intake.first_ns
        for group, loss in losses:
            if group.end_ns <= first_ns:  # no worker will read it
                self._engine.skips(loss.reason, loss.detail)
        return [group for group in groups if group.end_ns > first_ns]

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
                submit = partial(
                    self._client.submit, run_pickled, pickle.dumps(task), pure=False, priority=len(waiting)
                )
                flying.append((chunk, [submit((i, shares), baselines) for i in range(shares)]))
            chunk, futures = flying.popleft()
            harvests = [self._result(future) for future in futures]
            if engine.stopping.is_set():
                return
            yield chunk, harvests

    def _harvests_by_stretch(self, chunks: list[Chunk], shares: Shares) -> Iterator[tuple[Chunk, list[Harvest]]]:
        """While one chunk is stored, the workers measure, invert and study the next few."""
        engine, waiting = self._engine, deque(chunks)
        engine.record(list, 0)  # inversions that an earlier run left undone come first
        progress, flying = engine.intake.progress, deque[tuple[Chunk, list["Future"]]]()

        ahead, self._meanwhile = 1 if shares.has_spare_workers else CHUNKS_AHEAD, shares.keep_busy
        while waiting or flying:
            while waiting and (len(flying) - ahead) * len(shares.ranges) < self._workers:
                chunk = waiting.popleft()
                flying.append((chunk, shares.measure(chunk, progress, len(waiting))))
                shares.expect(flying[-1][1])
            chunk, futures = flying.popleft()
            harvests = [self._result(future) for future in futures]
            shares.forecast()
            if engine.stopping.is_set():
                return
            yield chunk, harvests
        shares.close()

    def _result(self, future: Future) -> Any:
        return wait_for_result(self._client, self._engine.stopping, future, self._meanwhile)

    def _share_baselines(self) -> Future | None:
        """As a task's result and not as scattered data, so that it outlives any worker."""
        store, layered = self._engine.store, bool(self._engine.site.layers)
        found = {number: store.baseline(p.position_m) for number, p in enumerate(self._engine.plan.positions)}
        ready = {n: replace(b, tracked=None) for n, b in found.items() if b and b.complete and b.inverted == layered}
        if ready != self._sent and baseline_bytes(store) < MOST_BASELINE_BYTES:
            parts = {n: (store.baseline_trains(b), store.posterior(b)) for n, b in ready.items()}
            self._baselines = self._client.submit(
                pickle.loads, pickle.dumps(Baselines(uuid.uuid4().hex, parts)), pure=False
            )
            self._sent = ready
        return self._baselines

    def _record(self, chunk: Chunk, harvests: list[Harvest]) -> None:
        engine, intake, first = self._engine, self._engine.intake, harvests[0]
        # Skipping these would lose them for good, as time only moves forward.
        if unseen := [path for harvest in harvests for path in harvest.unseen if os.access(path, os.R_OK)]:
            raise RailmonError(
                f"a Dask worker cannot read {unseen[0]}. Every worker must see the files at the same paths. "
                "Once they do, run the same command again to carry on."
            )
        intake.troubles.found += first.troubles  # every share reads the same headers
        waiting = deque(sorted((one for harvest in harvests for one in harvest.found), key=lambda one: one.order))
        while waiting:
            if engine.stopping.is_set():
                return
            self._record_batch(waiting)
            self._meanwhile()
        for reason, detail in _skips(harvests):
            engine.skips(reason, detail)
        progress = first.progress
        if progress is not None and progress.scanned > chunk.stop:  # the worker looked past what it owns
            progress = Progress(min(progress.resume, int(chunk.stop) - intake.memory_pages), int(chunk.stop))
        intake.skip_ahead(progress, first.newest_ns, first.marks, first.accepted)
        engine.checkpoint()

    def _record_batch(self, waiting: deque[MeasuredPassage]) -> None:
        """Store the first passages in one transaction, or if that fails one by one, and take them off the queue."""
        engine, batch = self._engine, list(islice(waiting, BATCH))

        def add_batch() -> NewRows:
            new_rows = NewRows()
            for count, found in enumerate(batch, 1):
                new_rows += (own := self._add(found))
                if any(table == "baselines" for table, _ in own):  # it is inverted before the next, as in a serial run
                    del batch[count:]
            return new_rows

        if attempt(partial(engine.record, add_batch, 0)):
            for found in batch:
                engine.record_passage(found.number, found.time_ns, partial(self._add, found))
        engine.chore(partial(engine.retention.tidy_if_due, len(batch)))
        for _ in batch:
            waiting.popleft()

    def _add(self, found: MeasuredPassage) -> NewRows:
        engine = self._engine
        assert engine.recorder is not None and engine.intake.layout is not None
        if not engine.plan.retired:  # or else a baseline may be made again on the way
            engine.recorder.ready = partial(_findings, found)
        return engine.add_passage(found.number, found.time_ns, found.passage, engine.intake.layout)


def _skips(harvests: list[Harvest]) -> list[tuple[str, str]]:
    """What several shares met in the same files is counted once."""
    met: list[tuple[str, str]] = []
    for harvest in harvests:
        met += (Counter(harvest.read_skips) - Counter(met)).elements() if met else harvest.read_skips
    return [*(skip for harvest in harvests for skip in harvest.skips), *met]


def _findings(found: MeasuredPassage, times: Sequence[int]) -> Findings | None:
    """A baseline stays in force for a whole replay, so the window is all that can differ."""
    return found.findings if tuple(times) == found.times else None
