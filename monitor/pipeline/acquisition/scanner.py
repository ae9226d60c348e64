"""Puts blocks in the ring buffer, runs the detector over each finished page, and cuts out what it finds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from drivers.base import Block
from drivers.common.geometry import Line
from drivers.common.geometry.ids import codes, some
from drivers.common.sampling import RATE_TOLERANCE
from monitor.pipeline.acquisition.assembler import Assembler
from monitor.pipeline.acquisition.intervals import Intervals
from monitor.pipeline.acquisition.kept import KeptPages
from monitor.pipeline.acquisition.layout import Layout
from monitor.pipeline.acquisition.ring import Rows, as_rows
from monitor.site.model import DetectionSettings
from monitor.site.positions import Position
from monitor.times import iso
from processing.passage.detect import Detector, Span, levels
from processing.recipe import Recipe
from processing.tracking.levels import octave_levels
from processing.tracking.tracker import Tracker

WRONG_RATE = "another sampling rate than the site's"
UNKNOWN_CHANNELS = "channels that are not in the array"
UNMAPPED = "channels that came in place of the array's own"
UNSCANNED = "a second that the detector failed on (please report this)"
NEW_RATE = "If the change is meant, mark a break in the history with `railmon baseline break`"
MOST_UNMAPPED = 1000
WAIT_S = (60.0, 900.0)  # the least and the most that the ring buffer itself waits for a channel


@dataclass(frozen=True)
class Progress:
    """All that a restart needs, since the detector's memory is finite.

    Whatever was found before the page `scanned` is stored. Scanning again from the page `resume` finds the rest.
    """

    resume: int
    scanned: int


@dataclass(frozen=True, eq=False)
class Cut:
    """What may be a passage. `samples` is (channel, time), and `page` is the one at which it was found."""

    span: Span
    samples: np.ndarray
    skew_s: np.ndarray
    page: int


class Share(NamedTuple):
    """One worker's part of a fibre with tracking: the numbers of some positions, from a page on."""

    positions: range
    first_page: float


class _Place(NamedTuple):
    """Where a block's channels belong: its rows `taken` go to the ring's `rows`, which `numbers` lists."""

    taken: Rows
    rows: Rows
    numbers: tuple[int, ...]
    strangers: tuple[str, ...]  # channels of the array's component that have no row


class Scanner:
    """`progress` does not count a cut until the next is asked for.

    `unmapped` holds the channels that have come, are of the array's component, and have no place in it. Vehicles are
    tracked if the recipe says so and the `line` is given, and then only the positions of the `share` are watched.
    `stretch` is the rows whose samples it then needs.
    """

    def __init__(
        self,
        layout: Layout,
        positions: Sequence[Position],
        recipe: Recipe,
        detection: DetectionSettings,
        progress: Progress | None,
        skip: Callable[[str, str], None],
        line: Line | None = None,
        share: Share | None = None,
    ) -> None:
        self.progress = progress
        self._wanted_from = max(share.first_page if share else -np.inf, progress.scanned if progress else -np.inf)
        self.unmapped: set[str] = set()
        self._layout = layout
        self._components = {_component(name) for name in layout.channels.expected}
        self._windows = [position.rows for position in positions]
        self._mains_hz = recipe.mains_hz
        self._skip = skip
        size = layout.grid.page_samples
        pages_per_s = layout.grid.rate_hz / size
        self._make_detector: Callable[[], Detector | Intervals | Tracker] = (
            partial(Intervals, len(positions), round(detection.interval_s * pages_per_s), size)
            if detection.mode == "continuous"
            else partial(Detector, self._windows, recipe)
        )
        if recipe.tracked and line is not None:
            channels_m = np.array(line.positions_m)
            channels_m[list(line.left_out)] = np.nan
            self._make_detector = partial(
                Tracker, channels_m, self._windows, layout.grid.rate_hz, share and share.positions
            )
        self._detector = self._make_detector()
        self._kept: KeptPages | None = None
        self.stretch = slice(0, len(layout.channels.ids))
        if isinstance(self._detector, Tracker):
            self.stretch = self._detector.rows if share else self.stretch
            watched = self._windows if share is None else self._windows[share.positions.start : share.positions.stop]
            rows = slice(watched[0].start, watched[-1].stop)
            self._kept = KeptPages(rows, size, self._detector.span_pages + 1, len(layout.channels.ids))
        self.memory_pages = max(self._detector.memory_pages, self._detector.span_pages)
        self._assembler = Assembler(
            np.array([name is not None for name in layout.channels.ids]),
            size,
            1 if self._kept else self._detector.span_pages + 1,
            round(min(max(detection.wait_s, WAIT_S[0]), WAIT_S[1]) * pages_per_s),
            None if progress is None else progress.resume,
            skip,
            self.stretch if share else None,
        )
        self._run_start: int | None = None
        self._page_ns = lru_cache(maxsize=1)(layout.grid.page_ns)
        self._place = lru_cache(maxsize=8192)(self._find_rows)

    @property
    def written(self) -> int:
        """How much has been written into the ring, as its assembler counts it."""
        return self._assembler.written

    @property
    def wait_s(self) -> float:
        """How much data the ring buffer can hold open for a slow channel."""
        return self._assembler.wait_pages * self._layout.grid.page_samples / self._layout.grid.rate_hz

    @property
    def processed_ns(self) -> int:
        """Samples from before this time are of no more use."""
        page = self._assembler.next_page
        return -(2**63) if page is None else self._page_ns(page)

    def rows(self, channels: tuple[str, ...]) -> tuple[int, ...]:
        """The rows of the line that these channels fill."""
        return self._place(channels).numbers

    def knows(self, block: Block) -> bool:
        """Whether any of the block's channels is this array's. A block with none is counted."""
        _, _, numbers, strangers = self._place(block.channels)
        if not numbers:
            self._skip(UNKNOWN_CHANNELS, f"{block.origin}: {', '.join(block.channels[:3])}")
        elif strangers and len(numbers) < len(self._layout.channels.ids):
            self._skip(UNMAPPED, f"{block.origin}: {some(strangers)}. To use them, name them in [array] ids")
        return bool(numbers)

    def fits(self, block: Block) -> bool:
        """Whether the block is this array's, and at its rate. One that is not is counted."""
        rate_hz = self._layout.grid.rate_hz
        if not self.knows(block):
            return False
        if abs(block.rate_hz / rate_hz - 1) > RATE_TOLERANCE:
            self._skip(WRONG_RATE, f"{block.origin}: {block.rate_hz:g} Hz, and the stacks are at {rate_hz:g} Hz")
            return False
        return True

    def write(self, block: Block) -> Iterator[Cut]:
        """Take a block that fits."""
        taken, rows, _, _ = self._place(block.channels)
        start, skew_s = self._layout.grid.locate(block.start_ns)
        yield from self._scan(
            self._assembler.write(rows, start, block.samples[taken], skew_s, block.complete, block.origin)
        )

    def ready(self) -> Iterator[Cut]:
        """The passages completed by the pages that can be closed now."""
        return self._scan(self._assembler.ready())

    def lull(self) -> Iterator[Cut]:
        """The same, when the source has paused."""
        return self._scan(self._assembler.lull())

    def flush(self) -> Iterator[Cut]:
        """The same, when the data have ended."""
        return self._scan(self._assembler.flush())

    def _find_rows(self, channels: tuple[str, ...]) -> _Place:
        rows = [self._layout.channels.row(name) for name in channels]
        pairs = {row: i for i, row in enumerate(rows) if row is not None}
        unplaced = (name for name, row in zip(channels, rows, strict=True) if row is None)
        strangers = tuple(name for name in unplaced if {_component(name), ""} & self._components)
        self.unmapped.update(strangers[: max(0, MOST_UNMAPPED - len(self.unmapped))])
        return _Place(as_rows(list(pairs.values())), as_rows(list(pairs)), tuple(pairs), strangers)

    def _scan(self, pages: Iterable[int | None]) -> Iterator[Cut]:
        ring = self._assembler.ring
        for page in pages:
            if page is None:
                assert self.progress is not None and self._assembler.next_page is not None
                end = self._assembler.next_page
                yield from self._cut(self._detect(self._detector.flush), end)
                (self._kept or ring).forget()
                self._run_start = None
                self.progress = Progress(end, max(end, self.progress.scanned))
                continue
            if self._run_start is None:
                self._run_start = page
            samples = ring.close(page)
            if self._kept:
                self._kept.put(page, samples, self.stretch.start)
            yield from self._cut(self._detect(partial(self._push, page, samples)), page)
            if self.progress is None or page >= self.progress.scanned:
                self.progress = Progress(max(self._run_start, page + 1 - self.memory_pages), page + 1)

    def _push(self, page: int, samples: np.ndarray) -> Sequence[Span]:
        if isinstance(self._detector, Intervals):
            return self._detector.push(page)
        rate_hz = self._layout.grid.rate_hz
        if isinstance(self._detector, Tracker):
            rows, first = self._detector.rows, self.stretch.start
            levels_db = octave_levels(samples[rows.start - first : rows.stop - first], rate_hz, self._mains_hz)
            return self._detector.push(page, levels_db, self._wanted_from)
        return self._detector.push(page, levels(samples, rate_hz, self._mains_hz))

    def _detect(self, step: Callable[[], Sequence[Span]]) -> Sequence[Span]:
        """A restart would fail on the same samples, so a detector that fails is replaced, and starts afresh."""
        try:
            return step()
        except Exception as error:
            self._skip(UNSCANNED, f"before {iso(self.processed_ns)}: {error!r}")
            self._detector = self._make_detector()
            return []

    def _cut(self, spans: Sequence[Span], page: int) -> Iterator[Cut]:
        if self.progress is None or page >= self.progress.scanned:
            pages = self._kept or self._assembler.ring
            for span in spans:
                yield Cut(span, *pages.read(self._windows[span.position], span.start, span.stop), page)


def _component(name: str) -> str:
    """The last letter of the channel code, or nothing for an id that has none."""
    return (codes(name).channel or "")[-1:]
