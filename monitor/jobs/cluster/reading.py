"""A Dask worker's way through a chunk's files: what it finds there, and what it sends back."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from drivers.base import Mark
from drivers.files.plan import PlannedFile
from drivers.files.sweep import NEVER_NS, Fibres, sweep
from monitor.jobs.cluster.chunks import Chunk
from monitor.pipeline.acquisition.intake import Intake
from monitor.pipeline.acquisition.layout import Layout
from monitor.pipeline.acquisition.scanner import Cut, Progress, Share
from monitor.pipeline.acquisition.troubles import Trouble
from monitor.pipeline.analysis import LedgerEntry
from monitor.pipeline.engine import describe, explain_loss
from monitor.pipeline.guard import FAILED
from monitor.pipeline.measuring import Measured, measure
from monitor.pipeline.plan import Plan
from monitor.store.arrays import PackedSums, pack_sums
from processing.passage.measure import Passage
from processing.stack import Sums


@dataclass(eq=False)
class Arrival:
    """A measured passage, or the sums of one, at the position `number`. `entry` is what a worker made of it."""

    order: tuple[int, ...]
    number: int
    time_ns: int
    passage: Passage | Sums
    entry: LedgerEntry | None = None


@dataclass(eq=False)
class Harvest:
    """What a worker sends back, to be stored in order."""

    found: list[Arrival] = field(default_factory=list)
    skips: list[tuple[str, str]] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    accepted: int = 0
    progress: Progress | None = None
    newest_ns: int | None = None
    unseen: list[Path] = field(default_factory=list)  # files that the worker has no access to
    read_skips: list[tuple[str, str]] = field(default_factory=list)  # which other shares may have met too
    troubles: list[Trouble] = field(default_factory=list)


class ChunkReader:
    """An intake that begins with a chunk's context. With a `share`, only that stretch of a fibre is decoded."""

    def __init__(
        self, plan: Plan, layout: Layout, progress: Progress | None, chunk: Chunk, share: Share | None = None
    ) -> None:
        if chunk.heard_ns is not None:
            page = layout.grid.locate(chunk.heard_ns)[0] // layout.grid.page_samples
            if progress is None or progress.scanned <= page:
                progress = Progress(page, page)
        self._plan, self._layout, self._from_ns = plan, layout, chunk.context_ns[0]
        self._skips: list[tuple[str, str]] = []
        self._intake = Intake(plan, layout, progress, lambda *skip: self._skips.append(skip), share=share)
        self._fibres, self._wanted = Fibres(plan.site.file_options()), share and cache(self._intake.needs)

    def read(
        self, files: tuple[PlannedFile, ...], harvest: Harvest, until_ns: int = NEVER_NS, last: bool = False
    ) -> Iterator[Cut]:
        """The cuts that these files complete, and with `last` all that are left. The rest goes into the harvest."""
        intake, accepted = self._intake, self._intake.accepted
        self._skips, intake.marks, intake.troubles.found = harvest.read_skips, harvest.marks, harvest.troubles
        between, usual = (self._from_ns, until_ns), self._layout.setup
        yield from intake.take(sweep(files, self._fibres, threading.Event(), NEVER_NS, between, self._wanted, usual))
        if last:
            yield from intake.finish()
        harvest.marks = intake.marks
        harvest.accepted += intake.accepted - accepted
        if intake.accepted:
            harvest.progress, harvest.newest_ns = intake.progress, intake.newest_ns

    def has_passed(self, page: float) -> bool:
        """Whether every cut from before this page has been given."""
        return self._intake.progress is not None and self._intake.progress.scanned >= page

    def measure(self, cut: Cut, harvest: Harvest) -> Measured:
        """A cut's measurement, with its sums packed as the store keeps them. A loss is counted in the harvest."""
        try:
            measured = measure(cut, self._plan, self._layout)
        except Exception as error:
            harvest.skips.append((FAILED, f"{describe(cut, self._plan, self._layout)}: {error!r}"))
            return None
        harvest.skips += explain_loss(cut, measured, self._plan, self._layout)
        if measured is None or (sums := measured[1].sums) is None:
            return measured
        return measured[0], replace(measured[1], sums=PackedSums.of(pack_sums(sums)))


def unseen_files(chunk: Chunk) -> list[Path]:
    """Those of a chunk's files that this worker has no access to."""
    return [file.path for file in (*chunk.before, *chunk.own, *chunk.after) if not os.access(file.path, os.R_OK)]
