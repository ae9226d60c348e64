"""A Dask worker's task that measured a chunk and, given baselines, studied its windows ahead of the store."""

from __future__ import annotations

import threading
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

from monitor.daemon.memory import keep_freed_memory
from monitor.jobs.cluster.chunks import Chunk
from monitor.jobs.cluster.reading import Arrival, ChunkReader, Harvest, unseen_files
from monitor.pipeline.acquisition.layout import Layout
from monitor.pipeline.acquisition.scanner import Progress
from monitor.pipeline.findings import Findings, Reference, Window, study, use_one_blas_thread
from monitor.pipeline.plan import Plan
from processing.ground.model import Posterior
from processing.passage.measure import Passage
from processing.stack import Sums

MOST_BASELINE_BYTES = 256 << 20  # beyond that, windows were studied by the storing process


class MeasuredPassage(Arrival):
    """An arrival with the `findings` of the window of `times`."""

    def __init__(
        self,
        order: tuple[int, ...],
        number: int,
        time_ns: int,
        passage: Passage,
        times: tuple[int, ...] = (),
        findings: Findings | None = None,
    ) -> None:
        super().__init__(order, number, time_ns, passage)
        self.times, self.findings = times, findings


@dataclass(frozen=True, eq=False)
class Baselines:
    """Finished baselines by position number, for workers to study windows against. `token` names this set."""

    token: str
    by_position: dict[int, tuple[list[Sums], Posterior | None]]


_local = threading.local()


def work(
    plan: Plan,
    layout: Layout,
    progress: Progress | None,
    chunk: Chunk,
    share: tuple[int, int],
    baselines: Baselines | None,
) -> Harvest:
    """Of `share` = (i, n), it measures every n-th position from the i-th."""
    use_one_blas_thread()
    keep_freed_memory()
    harvest, context = Harvest(unseen=unseen_files(chunk)), Harvest()
    reading, until_ns = ChunkReader(plan, layout, progress, chunk), chunk.context_ns[1]
    cuts = chain(
        reading.read(chunk.before, context),
        reading.read(chunk.own, harvest, last=not chunk.after),
        reading.read(chunk.after, context, until_ns, last=True) if chunk.after else (),
    )
    windows: dict[int, dict[int, Sums]] = defaultdict(dict)
    for count, cut in enumerate(cuts):
        number, owned = cut.span.position, cut.page >= chunk.first
        studied = baselines is not None and number in baselines.by_position
        if number % share[1] != share[0] or cut.page >= chunk.stop or not (owned or studied):
            continue
        if (measured := reading.measure(cut, harvest if owned else context)) is None:
            continue
        time_ns, passage = measured
        window, findings = windows[number], None
        if studied and baselines is not None and passage.sums is not None:
            window[time_ns] = passage.sums
            if len(window) > plan.site.stack.passages:
                del window[next(iter(window))]
            if owned and len(window) == plan.site.stack.passages:
                recipe = plan.recipes(layout.grid.rate_hz)[number]
                references = _references(baselines.token)
                with suppress(Exception):  # the storing process then tries, and keeps what it can
                    if number not in references:
                        references[number] = Reference(*baselines.by_position[number], recipe)
                    findings = study(Window(list(window), window.__getitem__), references[number], recipe)
        if owned:
            harvest.found.append(MeasuredPassage((count,), number, time_ns, passage, tuple(window), findings))
    return harvest


def _references(token: str) -> dict[int, Reference]:
    """Kept from one chunk to the next, since a reference is slow to build."""
    if getattr(_local, "token", None) != token:
        _local.token, _local.references = token, {}
    references: dict[int, Reference] = _local.references
    return references
