"""A Dask worker's tasks: read headers; decode, detect and measure a chunk and, given baselines, study its windows."""

from __future__ import annotations

import os
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from drivers.base import Mark
from drivers.files import index
from drivers.files.header import Header
from drivers.files.plan import PlannedFile, peek_header
from drivers.files.settings import FileOptions
from drivers.files.sweep import Fibres, sweep
from monitor.daemon.memory import keep_freed_memory
from monitor.jobs.cluster.chunks import Chunk
from monitor.pipeline.acquisition.intake import Intake
from monitor.pipeline.acquisition.layout import Layout
from monitor.pipeline.acquisition.scanner import Cut, Progress, Share
from monitor.pipeline.engine import describe, explain_loss
from monitor.pipeline.findings import Findings, Reference, Window, study, use_one_blas_thread
from monitor.pipeline.guard import FAILED
from monitor.pipeline.measuring import measure
from monitor.pipeline.plan import Plan
from monitor.store.arrays import PackedSums, pack_sums
from processing.ground.model import Posterior
from processing.passage.measure import Passage
from processing.stack import Sums
from processing.tracking.tracker import span_order


@dataclass(frozen=True, eq=False)
class Baselines:
    """Finished baselines by position number, for workers to study windows against. `token` names this set."""

    token: str
    by_position: dict[int, tuple[list[Sums], Posterior | None]]


@dataclass(frozen=True, eq=False)
class MeasuredPassage:
    """`findings` are for the window of `times`. They are used only if that is the window which the store has too."""

    order: tuple[int, ...]
    number: int
    time_ns: int
    passage: Passage
    times: tuple[int, ...] = ()
    findings: Findings | None = None


@dataclass(eq=False)
class Harvest:
    """What a worker sends back, to be stored in order."""

    found: list[MeasuredPassage] = field(default_factory=list)
    skips: list[tuple[str, str]] = field(default_factory=list)
    read_skips: list[tuple[str, str]] = field(default_factory=list)  # which other shares may have met too
    marks: list[Mark] = field(default_factory=list)
    accepted: int = 0
    progress: Progress | None = None
    newest_ns: int | None = None
    unseen: list[Path] = field(default_factory=list)  # files that the worker has no access to


_local = threading.local()


def peek(files: Sequence[index.Found], options: FileOptions) -> list[Header | None]:
    """The files' headers, with None for any that cannot be read."""
    keep_freed_memory()
    return [peek_header(found, options) for found in files]


def work(
    plan: Plan,
    layout: Layout,
    progress: Progress | None,
    chunk: Chunk,
    share: tuple[int, int] | range,
    baselines: Baselines | None,
) -> Harvest:
    """Of `share` = (i, n), it measures every n-th position from the i-th, and only the first share counts skips.

    On a fibre with tracking, `share` is a range of positions, and only their stretch of the line is decoded.
    """
    use_one_blas_thread()
    keep_freed_memory()
    files = (*chunk.before, *chunk.own, *chunk.after)
    harvest = Harvest(unseen=[file.path for file in files if not os.access(file.path, os.R_OK)])
    windows: dict[int, dict[int, Sums]] = defaultdict(dict)
    stretch = Share(share, chunk.first) if isinstance(share, range) else None
    numbers = share if isinstance(share, range) else range(share[0], len(plan.positions), share[1])
    for count, cut in enumerate(_cuts(plan, layout, progress, chunk, harvest, numbers.start == 0, stretch)):
        order = (count,) if stretch is None else (cut.page, *span_order(cut.span))
        number, owned = cut.span.position, cut.page >= chunk.first
        studied = baselines is not None and number in baselines.by_position
        if number not in numbers or cut.page >= chunk.stop or not (owned or studied):
            continue
        try:
            measured = measure(cut, plan, layout)
        except Exception as error:
            harvest.skips += [(FAILED, f"{describe(cut, plan, layout)}: {error!r}")] * owned
            continue
        harvest.skips += explain_loss(cut, measured, plan, layout) * owned
        if measured is None:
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
            if passage.sums is not None:
                passage = replace(passage, sums=PackedSums.of(pack_sums(passage.sums)))
            harvest.found.append(MeasuredPassage(order, number, time_ns, passage, tuple(window), findings))
    return harvest


def _references(token: str) -> dict[int, Reference]:
    """Kept from one chunk to the next, since a reference is slow to build."""
    if getattr(_local, "token", None) != token:
        _local.token, _local.references = token, {}
    references: dict[int, Reference] = _local.references
    return references


def _cuts(
    plan: Plan,
    layout: Layout,
    progress: Progress | None,
    chunk: Chunk,
    harvest: Harvest,
    counting: bool,
    share: Share | None,
) -> Iterator[Cut]:
    skips: list[tuple[str, str]] = []
    if chunk.heard_ns is not None:
        page = layout.grid.locate(chunk.heard_ns)[0] // layout.grid.page_samples
        if progress is None or progress.scanned <= page:
            progress = Progress(page, page)
    intake = Intake(plan, layout, progress, lambda reason, detail: skips.append((reason, detail)), share=share)
    fibres, wanted = Fibres(plan.site.file_options()), share and cache(intake.needs)

    def read(files: tuple[PlannedFile, ...]) -> Iterator[Cut]:
        skips.clear()
        intake.marks.clear()
        yield from intake.take(sweep(files, fibres, threading.Event(), between=chunk.context_ns, wanted=wanted))

    yield from read(chunk.before)
    accepted = intake.accepted
    yield from read(chunk.own)
    if not chunk.after:
        yield from intake.finish()
    if counting or share:  # each stretch sees the damage in its own channels
        harvest.read_skips += skips
    if counting:
        harvest.marks, harvest.accepted = list(intake.marks), intake.accepted - accepted
        if intake.accepted:
            harvest.progress, harvest.newest_ns = intake.progress, intake.newest_ns
    if chunk.after:
        yield from read(chunk.after)
        yield from intake.finish()
