"""Decides when a page has all the samples it is going to get, and hands pages on in time order."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from monitor.pipeline.acquisition.ring import Ring, Rows, StretchRing

BRIDGED_PAGES = 8  # a longer gap ends a run of data, and with it any passage
REORDER_PAGES = 10  # how long a page that has not come at all is waited for
STRAY_PAGES = 3600  # a few channels this far ahead of the others have a wrong clock
OPEN_BYTES = 256 << 20

LATE = "older than the data already processed"
STRAY = "time stamp far from the other channels'"
NOT_A_NUMBER = "samples that are not numbers"


class Assembler:
    """Its generators yield the index of each page to close, and None where a run of data ends.

    The caller closes a page in the ring before asking for the next. `next_page` is the first that can still be written.
    With a `stretch`, the ring holds the samples of those rows alone.
    """

    def __init__(
        self,
        expected: np.ndarray,
        page_samples: int,
        history: int,
        wait_pages: int,
        next_page: int | None,
        skip: Callable[[str, str], None],
        stretch: slice | None = None,
    ) -> None:
        channels = expected.size
        self.wait_pages = max(REORDER_PAGES, min(wait_pages, OPEN_BYTES // (4 * channels * page_samples)))
        sizes = page_samples, history, self.wait_pages + 2
        self.ring = Ring(channels, *sizes) if stretch is None else StretchRing(channels, stretch, *sizes)
        self.next_page = next_page
        self.written = 0  # blocks that came in time
        self._expected = expected.copy()
        self._reach = np.full(channels, np.iinfo(np.int64).min)  # each channel's newest sample, plus one
        self._in_run = False
        self._skip = skip
        # A stream that resumes from its mark starts a little early, and those packets are no loss.
        self._overlap = range(0) if next_page is None else range(next_page - self.wait_pages, next_page + 1)

    def write(
        self, rows: Rows, start: int, samples: np.ndarray, skew_s: float, complete: bool, origin: str
    ) -> Iterator[int | None]:
        """Put (channel, time) samples into the ring from sample `start` on, and yield the pages that this closes."""
        size = self.ring.page_samples
        stop = start + samples.shape[1]
        if self.next_page is None or stop > (self.next_page - self.wait_pages) * size:
            self._expected[rows] = True  # also when a little late, or a slow channel could never rejoin
        if self.next_page is not None and stop <= self.next_page * size:
            if complete or stop // size not in self._overlap:
                self._skip(LATE, origin)
            return
        self.written += 1
        finite = _all_finite(self.ring.held(rows, samples)[1])
        if not finite:
            self._skip(NOT_A_NUMBER, origin)
        self._reach[rows] = np.maximum(self._reach[rows], stop)
        for page in range(start // size, -(-stop // size)):
            if self.next_page is not None and page < self.next_page:
                continue
            first, last = max(start, page * size), min(stop, (page + 1) * size)
            self.ring.write(page, rows, first % size, samples[:, first - start : last - start], skew_s, finite)
            if complete:
                yield from self._release_before(last // size)
            if len(self.ring.open) > self.wait_pages:
                yield from self._make_room()

    def ready(self) -> Iterator[int | None]:
        """The pages that every working channel has filled."""
        while self.ring.open:
            page = min(self.ring.open)
            if page != self.next_page and len(self.ring.open) <= REORDER_PAGES:
                return
            if (self.ring.received(page)[self._expected] < self.ring.page_samples).any():
                return
            yield from self._release(page)

    def lull(self) -> Iterator[int | None]:
        """The source has caught up, so a hole that every working channel has gone past will stay a hole."""
        if self._expected.any():
            yield from self._release_before(int(self._reach[self._expected].min()) // self.ring.page_samples)

    def flush(self) -> Iterator[int | None]:
        """Wait no longer for anything."""
        while self.ring.open:
            yield from self._release(min(self.ring.open))
        yield from self._end_run()

    def _release_before(self, end: int) -> Iterator[int | None]:
        while self.ring.open and (page := min(self.ring.open)) < end:
            yield from self._release(page)

    def _make_room(self) -> Iterator[int | None]:
        oldest = min(self.ring.open)
        strays = [page for page in self.ring.open if page > oldest + STRAY_PAGES and self._sparse(page)]
        if 2 * len(strays) > len(self.ring.open) and not self._sparse(oldest):
            for page in strays:
                self._discard(page)
            return
        # A channel that has sent nothing in all this time holds up no later page, until it is heard again.
        self._expected &= sum(self.ring.received(page) for page in self.ring.open if page <= oldest + STRAY_PAGES) > 0
        yield from self._release(oldest)
        yield from self.ready()

    def _release(self, page: int) -> Iterator[int | None]:
        gap = STRAY_PAGES + 1 if self.next_page is None else page - self.next_page
        if gap > STRAY_PAGES and all(self._sparse(near) for near in self.ring.open if near < page + STRAY_PAGES):
            # Believing it would make all the good data that follows look late.
            self._discard(page)
            return
        if gap > BRIDGED_PAGES:
            yield from self._end_run()
        first = page - gap if self._in_run else page
        self._in_run = True
        for index in range(first, page + 1):
            self.next_page = index + 1
            yield index

    def _end_run(self) -> Iterator[None]:
        if self._in_run:
            self._in_run = False
            yield None

    def _sparse(self, page: int) -> bool:
        return bool(2 * np.count_nonzero(self.ring.received(page)) < self._expected.size)

    def _discard(self, page: int) -> None:
        self._skip(STRAY, f"a second of {np.count_nonzero(self.ring.received(page))} channel(s) alone")
        self.ring.discard(page)


def _all_finite(samples: np.ndarray) -> bool:
    if samples.dtype.kind != "f":
        return True
    # The sum of squares is much quicker, and misleads only when it overflows.
    return (samples.flags.c_contiguous and math.isfinite(np.vdot(samples, samples))) or bool(np.isfinite(samples).all())
