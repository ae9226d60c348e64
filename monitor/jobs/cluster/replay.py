"""Hands chunks to a Dask cluster, and records what comes back in time order, as a serial replay would."""

from __future__ import annotations

import logging
import math
import os
import pickle
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.base import Skipped
from drivers.files import index
from drivers.files.header import Header
from drivers.files.plan import Group, plan_files
from drivers.files.sweep import Fibres, sweep
from monitor.daemon import scheduler
from monitor.jobs.cluster.chunks import Chunk, split
from monitor.jobs.cluster.connection import connect, count_threads, run_pickled, wait_for_result
from monitor.jobs.cluster.crew import Crew, share_out
from monitor.jobs.cluster.reading import Arrival, Harvest
from monitor.jobs.cluster.worker import harvest_chunk, peek
from monitor.pipeline.acquisition.scanner import Progress
from monitor.pipeline.engine import Engine
from monitor.pipeline.guard import attempt
from monitor.pipeline.runner import PendingJob, Runner
from monitor.store.tables import NewRows
from processing.errors import RailmonError
from processing.passage.measure import Passage

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

BATCH = 24  # passages
CHUNKS_AHEAD = 4  # of a fibre. A train takes about that long over 10 km, and is on one worker's stretch at a time
MOST_PEEKED = 128  # files in one task
_ROUNDS_AHEAD = 2  # of tasks for every worker, where any worker may take any chunk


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
        crew, threads, tracked = Crew(engine, self._client), count_threads(self._client), engine.plan.tracked
        # Where each lane of a fibre has a worker and none is left over, it reads its own stretch from end to end.
        continued = tracked and threads == len(crew.lanes)
        side_by_side = math.ceil(threads / len(crew.lanes)) if tracked else threads
        grid, channels = intake.layout.grid, engine.plan.line.channels
        chunks = split(groups, grid, intake.memory_pages, 0, channels, side_by_side, intake.first_ns, continued)
        done, total = 0, sum(len(chunk.own) for chunk in chunks)
        runner = Runner[Chunk, list[Harvest]](CHUNKS_AHEAD if continued else _ROUNDS_AHEAD)
        for job in runner.run(self._start(crew, chunks, continued)):
            harvests = job.result()
            if engine.stopping.is_set():
                return
            self._record(job.origin, harvests)
            done += len(job.origin.own)
            self._advance(done, total)
        crew.close()
        if not engine.stopping.is_set():
            intake.marks += filter(None, (refusal.lasting_mark for refusal in plan.refusals))
            engine.finish()

    def _peek(self, files: Sequence[index.Found]) -> Iterator[Header | None]:
        """A miniSEED file's times are spread all through it, so planning reads every byte of the archive."""
        options = self._engine.site.file_options()
        size = min(MOST_PEEKED, len(files) // (4 * count_threads(self._client)) + 1)
        tasks = [pickle.dumps(partial(peek, files[at : at + size], options)) for at in range(0, len(files), size)]
        futures = deque(self._client.map(run_pickled, tasks, pure=False))
        while futures:
            yield from wait_for_result(self._client, self._engine.stopping, futures.popleft()) or ()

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

    def _start(self, crew: Crew, chunks: list[Chunk], continued: bool) -> Iterator[PendingJob[Chunk, list[Harvest]]]:
        """A fibre's chunk is harvested by lanes. Any other is shared out only if there are too few for the workers."""
        engine, layout = self._engine, self._engine.intake.layout
        assert layout is not None
        parts = [lane.numbers for lane in crew.lanes]
        if not engine.plan.tracked:
            parts = share_out(len(engine.plan.positions), math.ceil(count_threads(self._client) / max(1, len(chunks))))
        task = partial(harvest_chunk, engine.plan, layout, engine.intake.progress)
        for chunk in chunks:
            run = crew.name if continued else None
            crew.start({numbers: partial(task, chunk, numbers, run) for numbers in parts}, at_home=continued)
            yield PendingJob(chunk, len(parts) / count_threads(self._client), crew.result)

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
        for reason, detail in _skips(harvests):
            engine.skips(reason, detail)
        progress = first.progress
        if progress is not None and progress.scanned > chunk.stop:  # the worker looked past what it owns
            progress = Progress(min(progress.resume, int(chunk.stop) - intake.memory_pages), int(chunk.stop))
        intake.skip_ahead(progress, first.newest_ns, first.marks, first.accepted)
        engine.checkpoint()

    def _record_batch(self, waiting: deque[Arrival]) -> None:
        """Store the first passages in one transaction, or if that fails one by one, and take them off the queue."""
        engine, batch = self._engine, list(islice(waiting, BATCH))

        def add_batch() -> NewRows:
            new_rows = NewRows()
            for count, found in enumerate(batch, 1):
                new_rows += (own := self._add(found))
                if any(table == "baselines" for table, _ in own) and engine.inversions and engine.inversions.busy:
                    del batch[count:]  # it is inverted before the next passage, as in a serial run
            return new_rows

        if attempt(partial(engine.record, add_batch, 0)):
            for found in batch:
                engine.record_passage(found.number, found.time_ns, partial(self._add, found))
        engine.chore(partial(engine.retention.tidy_if_due, len(batch)))
        for _ in batch:
            waiting.popleft()

    def _add(self, found: Arrival) -> NewRows:
        layout = self._engine.intake.layout
        assert layout is not None and isinstance(found.passage, Passage)
        return self._engine.add_passage(found.number, found.time_ns, found.passage, layout, found.entry)


def _skips(harvests: list[Harvest]) -> list[tuple[str, str]]:
    """What several shares met in the same files is counted once."""
    met: list[tuple[str, str]] = []
    for harvest in harvests:
        met += (Counter(harvest.read_skips) - Counter(met)).elements() if met else harvest.read_skips
    return [*(skip for harvest in harvests for skip in harvest.skips), *met]
