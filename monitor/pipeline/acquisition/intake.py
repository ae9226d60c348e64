"""The way in: a driver's events go in, and the samples of possible passages come out."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from drivers.base import Block, Event, Idle, Mark, Setup, Skipped
from monitor.pipeline.acquisition.backlog import Backlog
from monitor.pipeline.acquisition.layout import Layout
from monitor.pipeline.acquisition.quarantine import Quarantine
from monitor.pipeline.acquisition.recorder import RecorderWatch
from monitor.pipeline.acquisition.resampler import Resampler
from monitor.pipeline.acquisition.retime import retime
from monitor.pipeline.acquisition.scanner import Cut, Progress, Scanner, Share
from monitor.pipeline.acquisition.settle import Settler
from monitor.pipeline.plan import Plan
from monitor.site.positions import Position
from monitor.store.spool import SLOT_NS
from processing.durations import SECOND_NS
from processing.errors import InputError
from processing.passage.wavefield import covers_array
from processing.recipe import Recipe

MALFORMED = "block with no samples or no rate"
LULL_IDLES = 2
FLUSH_IDLES, MOST_FLUSH_IDLES = 15, 7200
MOST_LEAD_S = 60.0
MOST_UNSETTLED_S = 86_400.0  # of data, that is kept for a line whose channels have not all been heard


class Intake:
    """Decides on data time alone, except that a source which stays idle ends the run of data.

    An event goes through the settler (at a new site only), the recorder's watch, the backlog, the resampler, the
    quarantine and the scanner. `troubles` holds what they showed of the recorder.
    `settled` is called once with the layout that the first data shows, if none is given. Files come in time order, and
    need no `backlog`. Data from before `after_ns` lies before a break in the history, and has been dealt with.
    On a fibre with tracking, a `share` of the positions may be watched alone.
    """

    def __init__(
        self,
        plan: Plan,
        layout: Layout | None,
        progress: Progress | None,
        skip: Callable[[str, str], None],
        settled: Callable[[Layout], None] = lambda layout: None,
        backlog: Backlog | None = None,
        after_ns: int | None = None,
        share: Share | None = None,
    ) -> None:
        self.layout = layout
        self.marks: list[Mark] = []  # passed, and not yet stored
        self._recorder = RecorderWatch(plan, skip, lambda: self.newest_ns)
        self.troubles = self._recorder.troubles
        self._plan = plan
        self._skip = skip
        self._settled = settled
        self.backlog = backlog
        self._after_ns = after_ns
        self._share = share
        self._wait_s = plan.site.detection.wait_s
        self._settler = Settler(plan.line, self._wait_s, plan.recipes, skip, patient=backlog is not None)
        self._forced_s = 0.0
        self._resampler: Resampler | None = None
        self.first_ns = self._settler.first_ns  # as it stood when the layout was settled
        self._scanner = None if layout is None else self._make_scanner(layout, progress)
        newest_ns = layout.grid.page_ns(progress.scanned) if layout and progress else None
        self._quarantine = Quarantine(plan.line.channels, newest_ns, skip, dated=backlog is None)
        self._accepted_elsewhere = 0
        self._finished = False
        self._held_back: tuple[Progress | None, ...] = ()
        self._idles = 0
        self._paused_ns: int | None = None
        self._patience = FLUSH_IDLES

    @property
    def progress(self) -> Progress | None:
        """How far the passages that were found have been dealt with. None until the layout is known."""
        return self._held_back[0] if self._held_back else self.progress_found

    @property
    def progress_found(self) -> Progress | None:
        """How far the search for passages has got."""
        return None if self._scanner is None else self._scanner.progress

    def hold_back(self, progress: Progress | None) -> None:
        """Keep `progress` at this earlier `progress_found` until `release`, since a cut from then is not yet stored."""
        self._held_back = (progress,)

    def release(self) -> None:
        """Every cut so far has been dealt with."""
        self._held_back = ()
        if self._finished:  # so no restart needs any of the samples
            self.marks, self._finished = [replace(mark, end_ns=-(2**63)) for mark in self.marks], False

    @property
    def accepted(self) -> int:
        """Blocks that were this array's and came in time."""
        return self._accepted_elsewhere + (0 if self._scanner is None else self._scanner.written)

    @property
    def memory_pages(self) -> int:
        """How many pages back a decision of the detector can depend on."""
        return 0 if self._scanner is None else self._scanner.memory_pages

    @property
    def newest_ns(self) -> int | None:
        """Where the newest accepted data end."""
        return self._quarantine.newest_ns

    @property
    def processed_ns(self) -> int | None:
        """How far the detector has got."""
        return None if self._scanner is None else self._scanner.processed_ns

    @property
    def unmapped(self) -> set[str]:
        """The channels that have come and have no place in the array."""
        return set() if self._scanner is None else self._scanner.unmapped

    @property
    def misfit(self) -> InputError | None:
        """Why no data has fitted the array so far."""
        return None if self.layout else self._settler.misfit

    def needs(self, channel: str) -> bool:
        """Whether the samples of the channel with this id are of any use. Those outside a share's reach are not."""
        assert self.layout is not None and self._scanner is not None
        row = self.layout.channels.row(channel)
        return row is not None and self._scanner.stretch.start <= row < self._scanner.stretch.stop

    def take(self, events: Iterable[Event]) -> Iterator[Cut]:
        """Take in a driver's events, and yield the passages that they complete."""
        for event in map(self._dated, events):
            if isinstance(event, Skipped):
                self.set_aside(event)
            elif isinstance(event, Idle):
                yield from self._idle(event)
            elif isinstance(event, Block) and not _well_formed(event):
                self._skip(MALFORMED, event.origin)
            elif self._is_before_break(event):
                continue
            elif self._scanner is None:
                yield from self._start(self._settle(event))
            else:
                yield from self._admit(self._scanner, event)
        if self._scanner is not None:
            if self.backlog is not None:
                yield from self._pass(self._scanner, self.backlog.due())
            yield from self._scanner.ready()

    def set_aside(self, skipped: Skipped) -> None:
        """Count what a driver has set aside."""
        self._skip(skipped.reason, skipped.detail)
        self._recorder.set_aside(skipped)

    def adopt_setup(self, setup: Setup | None) -> None:
        """Where the stacks began with no stated setup, as in a store of an older format, the first to come stands."""
        if self.layout is not None and self.layout.setup is None and setup is not None:
            self.layout = replace(self.layout, setup=setup)

    def finish(self) -> Iterator[Cut]:
        """The source has ended."""
        yield from self._start(self._force(last=True) if self._scanner is None else None)
        if self._scanner is None or self._resampler is None:
            return
        if self.backlog is not None:
            yield from self._pass(self._scanner, self.backlog.finish())
            if self.backlog.waiting:  # stopped on the way
                return
        self._resampler.reject()
        yield from self._scan(self._scanner, self._quarantine.finish())
        yield from self._scanner.flush()
        self._finished = True
        if not self._held_back:
            self.release()

    def save(self) -> None:
        """Put waiting samples on the disk. Call it once `progress` is stored."""
        if self.backlog is not None:
            layout, progress = self.layout, self.progress
            self.backlog.save(layout.grid.page_ns(progress.resume) if layout and progress else -(2**63))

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
        if self._is_before_break(event):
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

    def _dated(self, event: Event) -> Event:
        if not isinstance(event, Block) or not _well_formed(event):
            return event
        reached_ns = self.newest_ns or self._settler.newest_ns or event.start_ns
        return self._recorder.dated(event, None if self.backlog is None else reached_ns)

    def _is_before_break(self, event: Event | None) -> bool:
        return self._after_ns is not None and isinstance(event, Block) and event.end_ns <= self._after_ns

    def _make_scanner(self, layout: Layout, progress: Progress | None) -> Scanner:
        plan = self._plan
        recipes = plan.recipes(layout.grid.rate_hz)
        scanner = Scanner(
            layout, plan.positions, recipes[0], plan.site.detection, progress, self._skip, plan.line, self._share
        )
        self._resampler = Resampler(layout.grid, max(recipe.max_hz for recipe in recipes), self._skip)
        if self.backlog is not None:
            # A slot, the block that starts at its end, and the resampler's hold must still fit in the ring buffer.
            lead_s = min(MOST_LEAD_S, max(0.0, scanner.wait_s - 3 * SLOT_NS / 1e9))
            resumed_ns = None if progress is None else scanner.processed_ns
            can_measure = partial(_can_measure, plan.positions, recipes)
            self.backlog.start(plan.line.channels, can_measure, scanner.rows, lead_s, resumed_ns)
        return scanner

    def _settle(self, event: Block | Mark) -> Layout | None:
        """Of a live source the settler holds the first seconds of each channel, and the backlog the rest."""
        settler, backlog = self._settler, self.backlog
        self._idles = 0
        if backlog is None:
            return settler.hold(event)
        backlog.pace.tick()
        if isinstance(event, Mark) and not backlog.waiting:
            return settler.hold(event)
        if isinstance(event, Block) and (event.complete or not settler.has_enough(event)):
            layout = settler.hold(event)
            if layout is None and not settler.held:
                backlog.clear(settler.reason)
            return layout
        backlog.keep(event)
        if backlog.delay_s > MOST_UNSETTLED_S:
            return self._force(last=True)
        if min(backlog.pace.steady_s, backlog.pace.now_s - self._forced_s) < self._wait_s:
            return None
        self._forced_s = backlog.pace.now_s
        return self._force(last=False)

    def _force(self, last: bool) -> Layout | None:
        layout = self._settler.force(last or self.backlog is None)
        if layout is None and self.backlog is not None and self._settler.misfit and not self._settler.held:
            self.backlog.clear(self._settler.reason)
        return layout

    def _start(self, layout: Layout | None) -> Iterator[Cut]:
        if layout is None:
            return
        held = self._settler.held
        if self.backlog is not None and self.backlog.waiting:
            for event in held:
                if isinstance(event, Block):  # the backlog has later marks, or soon will
                    self.backlog.keep(event)
            held = []
        scanner = self._adopt(layout)
        for event in held:
            yield from self._admit(scanner, event)

    def _adopt(self, layout: Layout) -> Scanner:
        self._settled(layout)
        (first_ns, last_ns), progress = self._settler.joined_ns, None
        if last_ns - first_ns > SECOND_NS:
            self._recorder.switched_on(first_ns, last_ns)
            if self.backlog is None:  # or the few channels that began would be taken for strays with a wrong clock
                held_ns = min(event.start_ns for event in self._settler.held if isinstance(event, Block))
                page = layout.grid.locate(held_ns)[0] // layout.grid.page_samples
                progress = Progress(page, page)
        self.first_ns = self._settler.first_ns
        self.layout, self._settler.held = layout, []
        self._scanner = self._make_scanner(layout, progress)
        return self._scanner

    def _admit(self, scanner: Scanner, event: Block | Mark) -> Iterator[Cut]:
        if isinstance(event, Block):
            if self.backlog is not None:
                self.backlog.pace.tick()
            self.adopt_setup(event.setup)
            if (placed := self._recorder.placed(event, self.layout)) is None or not scanner.knows(event := placed):
                return
            self._learn_patience(event)
        if self.backlog is None or (isinstance(event, Block) and self._quarantine.is_absurd(event)):
            yield from self._pass(scanner, [event])
        else:
            yield from self._pass(scanner, self.backlog.admit(event, scanner.processed_ns))

    def _pass(self, scanner: Scanner, events: Iterable[Block | Mark]) -> Iterator[Cut]:
        assert self._resampler is not None
        for event in events:
            if isinstance(event, Mark):
                yield from self._scan(scanner, self._quarantine.admit(event))
            elif scanner.rows(event.channels) or scanner.knows(event):  # the backlog's first were never looked at
                for block in self._resampler.admit(event):
                    for timed in self._on_grid(scanner, block):
                        yield from self._scan(scanner, self._quarantine.admit(timed))

    def _on_grid(self, scanner: Scanner, block: Block) -> list[Block]:
        """A clock that is slightly out does harm only where a part of the line has another."""
        assert self.layout is not None
        if block.rate_hz == self.layout.grid.rate_hz or len(scanner.rows(block.channels)) == self._plan.line.channels:
            return [block]
        return retime(block, self.layout.grid)

    def _scan(self, scanner: Scanner, events: list[Block | Mark]) -> Iterator[Cut]:
        for event in events:
            if isinstance(event, Mark):
                # A mark that covers data which was set aside must not wait for that data's time to come.
                self.marks.append(replace(event, end_ns=min(event.end_ns, self.newest_ns or 0)))
            else:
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
            yield from self._start(self._force(last=False))
            self._idles = idles
        if (scanner := self._scanner) is None:
            return
        if self._idles == LULL_IDLES:
            yield from scanner.lull()
        long = self._idles == max(self._patience, round(self._wait_s))
        if self._idles == self._patience or long:
            if self.backlog is not None:
                yield from self._pass(scanner, self.backlog.due())
                yield from self._pass(scanner, self.backlog.lull(long))
            if long or self.backlog is None or not self.backlog.waiting:
                yield from scanner.flush()


def _can_measure(positions: Sequence[Position], recipes: Sequence[Recipe], present: Sequence[bool]) -> bool:
    marked = np.array(present)
    return any(covers_array(marked[position.rows], recipe) for position, recipe in zip(positions, recipes, strict=True))


def _well_formed(block: Block) -> bool:
    shape = block.samples.shape
    sized = len(shape) == 2 and shape[0] == len(block.channels) and block.samples.size > 0
    return sized and math.isfinite(block.rate_hz) and block.rate_hz > 1e-3
