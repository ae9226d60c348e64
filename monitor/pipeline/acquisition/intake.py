"""The way in: a driver's events go in, and the samples of possible passages come out."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from drivers.base import Block, Event, Idle, Mark, Skipped
from monitor.pipeline.acquisition.layout import Layout
from monitor.pipeline.acquisition.quarantine import Quarantine
from monitor.pipeline.acquisition.scanner import Cut, Progress, Scanner
from monitor.pipeline.acquisition.settle import Settler
from monitor.pipeline.plan import Plan
from processing.errors import InputError

MALFORMED = "block with no samples or no rate"
LULL_IDLES = 2
FLUSH_IDLES, MOST_FLUSH_IDLES = 15, 7200


class Intake:
    """Decides on data time alone, except that a source which stays idle ends the run of data.

    `settled` is called once with the layout that the first data shows, if none is given.
    """

    def __init__(
        self,
        plan: Plan,
        layout: Layout | None,
        progress: Progress | None,
        skip: Callable[[str, str], None],
        settled: Callable[[Layout], None] = lambda layout: None,
    ) -> None:
        self.layout = layout
        self.marks: list[Mark] = []  # passed, and not yet stored
        self._plan = plan
        self._skip = skip
        self._settled = settled
        self._settler = Settler(plan.line, plan.site.detection.wait_s, plan.recipes, skip)
        self.first_ns = self._settler.first_ns  # as it stood when the layout was settled
        self._scanner = None if layout is None else self._make_scanner(layout, progress)
        newest_ns = layout.grid.page_ns(progress.scanned) if layout and progress else None
        self._quarantine = Quarantine(plan.line.channels, newest_ns, skip)
        self._accepted_elsewhere = 0
        self._idles = 0
        self._paused_ns: int | None = None
        self._patience = FLUSH_IDLES

    @property
    def progress(self) -> Progress | None:
        return None if self._scanner is None else self._scanner.progress

    @property
    def accepted(self) -> int:
        """Blocks that were this array's and came in time."""
        return self._accepted_elsewhere + (0 if self._scanner is None else self._scanner.written)

    @property
    def memory_pages(self) -> int:
        return 0 if self._scanner is None else self._scanner.memory_pages

    @property
    def newest_ns(self) -> int | None:
        return self._quarantine.newest_ns

    @property
    def misfit(self) -> InputError | None:
        """Why no data has fitted the array so far."""
        return None if self.layout else self._settler.misfit

    def take(self, events: Iterable[Event]) -> Iterator[Cut]:
        for event in events:
            if isinstance(event, Skipped):
                self._skip(event.reason, event.detail)
            elif isinstance(event, Idle):
                yield from self._idle(event)
            elif isinstance(event, Block) and not _well_formed(event):
                self._skip(MALFORMED, event.origin)
            elif self._scanner is None:
                self._idles = 0
                yield from self._start(self._settler.hold(event))
            else:
                yield from self._admit(self._scanner, event)
        if self._scanner is not None:
            yield from self._scanner.ready()

    def finish(self) -> Iterator[Cut]:
        """The source has ended."""
        yield from self._start(self._settler.force() if self._scanner is None else None)
        if self._scanner is not None:
            yield from self._pass(self._scanner, self._quarantine.finish())
            yield from self._scanner.flush()
            self.marks = [replace(mark, end_ns=-(2**63)) for mark in self.marks]

    def due_marks(self) -> list[Mark]:
        """The first of `marks`, as far as they cover only samples that a restart would not need."""
        progress = self.progress
        if self.layout is None or progress is None:
            return []
        limit_ns = self.layout.grid.page_ns(progress.resume)
        count = next((i for i, mark in enumerate(self.marks) if mark.end_ns > limit_ns), len(self.marks))
        return self.marks[:count]

    @property
    def holding(self) -> bool:
        """Whether blocks wait for the layout to be settled."""
        return bool(self._settler.held)

    def settle_only(self, event: Event | None) -> bool:
        """Let an event, or None at the source's end, decide the layout without being scanned. True once decided."""
        if not isinstance(event, Block | None) or (event is not None and not _well_formed(event)):
            return False
        if (layout := self._settler.force() if event is None else self._settler.hold(event)) is not None:
            self._adopt(layout)
        return layout is not None

    def skip_ahead(self, progress: Progress | None, newest_ns: int | None, marks: list[Mark], accepted: int) -> None:
        """Take over from another intake, elsewhere, that has scanned the next stretch of data."""
        assert self._scanner is not None
        self._scanner.progress = progress or self._scanner.progress
        self._quarantine.newest_ns = newest_ns or self.newest_ns
        self.marks += marks
        self._accepted_elsewhere += accepted

    def _make_scanner(self, layout: Layout, progress: Progress | None) -> Scanner:
        recipe = self._plan.recipes(layout.grid.rate_hz)[0]
        return Scanner(layout, self._plan.positions, recipe, self._plan.site.detection, progress, self._skip)

    def _start(self, layout: Layout | None) -> Iterator[Cut]:
        if layout is not None:
            held = self._settler.held
            scanner = self._adopt(layout)
            for event in held:
                yield from self._admit(scanner, event)

    def _adopt(self, layout: Layout) -> Scanner:
        self._settled(layout)
        self.first_ns = self._settler.first_ns
        self.layout, self._settler.held = layout, []
        self._scanner = self._make_scanner(layout, None)
        return self._scanner

    def _admit(self, scanner: Scanner, event: Block | Mark) -> Iterator[Cut]:
        if isinstance(event, Mark) or scanner.fits(event):
            yield from self._pass(scanner, self._quarantine.admit(event))

    def _pass(self, scanner: Scanner, events: list[Block | Mark]) -> Iterator[Cut]:
        for event in events:
            if isinstance(event, Mark):
                # A mark that covers data which was set aside must not wait for that data's time to come.
                self.marks.append(replace(event, end_ns=min(event.end_ns, self.newest_ns or 0)))
            else:
                self._learn_patience(event)
                yield from scanner.write(event)

    def _learn_patience(self, block: Block) -> None:
        """A recorder that pauses and then carries on where it stopped is writing files: wait for the next one."""
        if self._idles and self._paused_ns is not None and abs(block.start_ns - self._paused_ns) < 10**9:
            self._patience = min(max(self._patience, 3 * self._idles), MOST_FLUSH_IDLES)
        self._idles = 0

    def _idle(self, event: Idle) -> Iterator[Cut]:
        if event.trouble:  # the samples may well be waiting at the far end
            return
        self._idles += 1
        self._paused_ns = self.newest_ns
        if self._scanner is None and self._idles == FLUSH_IDLES:
            idles = self._idles
            yield from self._start(self._settler.force())
            self._idles = idles
        if self._scanner is not None and self._idles == LULL_IDLES:
            yield from self._scanner.lull()
        if self._scanner is not None and self._idles == self._patience:
            yield from self._scanner.flush()


def _well_formed(block: Block) -> bool:
    shape = block.samples.shape
    sized = len(shape) == 2 and shape[0] == len(block.channels) and block.samples.size > 0
    return sized and math.isfinite(block.rate_hz) and block.rate_hz > 1e-3
