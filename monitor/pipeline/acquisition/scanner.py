"""Puts blocks in the ring buffer, runs the detector over each finished page, and cuts out what it finds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from drivers.base import Block
from monitor.pipeline.acquisition.assembler import Assembler
from monitor.pipeline.acquisition.intervals import Intervals
from monitor.pipeline.acquisition.layout import Layout
from monitor.pipeline.acquisition.ring import Rows
from monitor.site.model import DetectionSettings
from monitor.site.positions import Position
from processing.passage.detect import Detector, Span, levels
from processing.recipe import Recipe

WRONG_RATE = "another sampling rate than the site's"
UNKNOWN_CHANNELS = "channels that are not in the array"
NEW_RATE = "To change the rate, start a new state folder with data of that rate only"
RATE_TOLERANCE = 1e-4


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


class Scanner:
    """`progress` does not count a cut until the next is asked for."""

    def __init__(
        self,
        layout: Layout,
        positions: Sequence[Position],
        recipe: Recipe,
        detection: DetectionSettings,
        progress: Progress | None,
        skip: Callable[[str, str], None],
    ) -> None:
        self.progress = progress
        self._layout = layout
        self._windows = [position.rows for position in positions]
        self._mains_hz = recipe.mains_hz
        self._skip = skip
        size = layout.grid.page_samples
        pages_per_s = layout.grid.rate_hz / size
        self._detector: Detector | Intervals = (
            Intervals(len(positions), round(detection.interval_s * pages_per_s), size)
            if detection.mode == "continuous"
            else Detector(self._windows, recipe)
        )
        self.memory_pages = max(self._detector.memory_pages, self._detector.span_pages)
        self._assembler = Assembler(
            np.array([name is not None for name in layout.channels.ids]),
            size,
            self._detector.span_pages + 1,
            round(detection.wait_s * pages_per_s),
            None if progress is None else progress.resume,
            skip,
        )
        self._run_start: int | None = None
        self._place = lru_cache(maxsize=8192)(self._find_rows)

    @property
    def written(self) -> int:
        return self._assembler.written

    def fits(self, block: Block) -> bool:
        """Whether the block is this array's. One that is not is counted."""
        rate_hz = self._layout.grid.rate_hz
        if self._place(block.channels) is None:
            self._skip(UNKNOWN_CHANNELS, f"{block.origin}: {', '.join(block.channels[:3])}")
        elif abs(block.rate_hz / rate_hz - 1) > RATE_TOLERANCE:
            self._skip(
                WRONG_RATE, f"{block.origin}: {block.rate_hz:g} Hz, and the stacks are at {rate_hz:g} Hz. {NEW_RATE}"
            )
        else:
            return True
        return False

    def write(self, block: Block) -> Iterator[Cut]:
        """Take a block that fits."""
        place = self._place(block.channels)
        assert place is not None
        taken, rows = place
        start, skew_s = self._layout.grid.locate(block.start_ns)
        yield from self._scan(
            self._assembler.write(rows, start, block.samples[taken], skew_s, block.complete, block.origin)
        )

    def ready(self) -> Iterator[Cut]:
        return self._scan(self._assembler.ready())

    def lull(self) -> Iterator[Cut]:
        return self._scan(self._assembler.lull())

    def flush(self) -> Iterator[Cut]:
        return self._scan(self._assembler.flush())

    def _find_rows(self, channels: tuple[str, ...]) -> tuple[Rows, Rows] | None:
        """Which rows of a block go to which rows of the ring."""
        pairs = {row: i for i, name in enumerate(channels) if (row := self._layout.channels.row(name)) is not None}
        return (_as_rows(list(pairs.values())), _as_rows(list(pairs))) if pairs else None

    def _scan(self, pages: Iterable[int | None]) -> Iterator[Cut]:
        ring = self._assembler.ring
        for page in pages:
            if page is None:
                assert self.progress is not None and self._assembler.next_page is not None
                end = self._assembler.next_page
                yield from self._cut(self._detector.flush(), end)
                ring.forget()
                self._run_start = None
                self.progress = Progress(end, max(end, self.progress.scanned))
                continue
            if self._run_start is None:
                self._run_start = page
            samples = ring.close(page)
            if isinstance(self._detector, Intervals):
                spans = self._detector.push(page)
            else:
                spans = self._detector.push(page, levels(samples, self._layout.grid.rate_hz, self._mains_hz))
            yield from self._cut(spans, page)
            if self.progress is None or page >= self.progress.scanned:
                self.progress = Progress(max(self._run_start, page + 1 - self.memory_pages), page + 1)

    def _cut(self, spans: list[Span], page: int) -> Iterator[Cut]:
        if self.progress is None or page >= self.progress.scanned:
            for span in spans:
                yield Cut(span, *self._assembler.ring.read(self._windows[span.position], span.start, span.stop), page)


def _as_rows(rows: list[int]) -> Rows:
    """A slice where one will do, as that copies nothing."""
    return slice(rows[0], rows[-1] + 1) if rows == list(range(rows[0], rows[0] + len(rows))) else np.array(rows)
