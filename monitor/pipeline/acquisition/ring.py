"""The ring buffer: a fixed pool of pages, each about a second of every channel.

A page takes whichever slot is free, so a gap of any length costs nothing. NaN is a sample that never came.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

Rows = slice | np.ndarray


class Ring:
    """Pages are `open` while samples may still come, then closed in rising order and kept for `history` pages."""

    def __init__(self, channels: int, page_samples: int, history: int, most_open: int) -> None:
        slots = history + most_open
        self.page_samples = page_samples
        self.open: dict[int, int] = {}  # page -> slot
        self._history = history
        self._closed: dict[int, int] = {}
        self._order: deque[int] = deque()
        # Slots are reused last in, first out, so memory that is never needed is never touched.
        self._free = list(reversed(range(slots)))
        self._samples = np.empty((slots, channels, page_samples), np.float32)
        self._received = np.zeros((slots, channels), np.int32)
        self._skew_s = np.zeros((slots, channels), np.float32)
        self._spoilt = np.zeros(slots, bool)

    def write(self, page: int, rows: Rows, first: int, samples: np.ndarray, skew_s: float, finite: bool) -> None:
        """Put (row, time) samples in from the page's sample `first` on. A good sample is never overwritten."""
        slot = self.open.get(page)
        if slot is not None and finite and len(samples) == 1 and isinstance(rows, slice):
            # A live feed is hundreds of one-channel packets a second, nearly all of them new.
            held = self._samples[slot, rows.start, first : first + samples.shape[1]]
            if not np.count_nonzero(held == held):
                held[:] = samples[0]
                self._received[slot, rows.start] += held.size
                self._skew_s[slot, rows.start] = skew_s
                return
        whole = samples.shape == self._samples.shape[1:]
        if slot is None:
            slot = self._take(page, blank=not whole)
        if not finite:
            # Until the page closes, infinity stands for a sample that did come, but unusable.
            samples = np.where(np.isfinite(samples), samples, np.inf)
            self._spoilt[slot] = True
        place = (slot, rows, slice(first, first + samples.shape[1]))
        received = self._received[slot]
        if received[rows].any():
            held = self._samples[place]
            received[rows] += np.isnan(held).sum(axis=1, dtype=np.int32)
            self._samples[place] = np.where(np.isfinite(held), held, samples)
        else:
            received[rows] = samples.shape[1]
            self._samples[place] = samples
        self._skew_s[slot, rows] = skew_s

    def held(self, rows: Rows, samples: np.ndarray) -> tuple[Rows, np.ndarray]:
        """The ring's own rows for those of the line, and their part of the (row, time) samples: here, all."""
        return rows, samples

    def received(self, page: int) -> np.ndarray:
        """How many samples of an open page each channel has sent."""
        return self._received[self.open[page]]

    def close(self, page: int) -> np.ndarray:
        """The page's samples, (channel, time), valid until it leaves the history."""
        if page not in self.open:
            self._take(page, blank=True)
        slot = self._closed[page] = self.open.pop(page)
        self._order.append(page)
        if len(self._order) > self._history:
            self._free.append(self._closed.pop(self._order.popleft()))
        samples = self._samples[slot]
        if self._spoilt[slot]:
            samples[np.isinf(samples)] = np.nan
        return samples

    def discard(self, page: int) -> None:
        """Drop an open page, and keep its memory for another."""
        self._free.append(self.open.pop(page))

    def forget(self) -> None:
        """Drop the history."""
        self._free.extend(self._closed.values())
        self._closed.clear()
        self._order.clear()

    def read(self, rows: slice, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """A copy of closed samples [start, stop), and each channel's lateness against the grid, in seconds."""
        size = self.page_samples
        samples = np.empty((rows.stop - rows.start, stop - start), np.float32)
        skew_s = np.zeros(len(samples), np.float32)
        for page in range(start // size, -(-stop // size)):
            first, last = max(start, page * size), min(stop, (page + 1) * size)
            slot = self._closed.get(page)
            if slot is None:
                samples[:, first - start : last - start] = np.nan
            else:
                samples[:, first - start : last - start] = self._samples[slot, rows, first % size :][:, : last - first]
                np.copyto(skew_s, self._skew_s[slot, rows], where=self._received[slot, rows] > 0)
        return samples, skew_s

    def _take(self, page: int, blank: bool) -> int:
        slot = self.open[page] = self._free.pop()
        if blank:
            self._samples[slot] = np.nan
        self._received[slot] = 0
        self._spoilt[slot] = False
        return slot


class StretchRing(Ring):
    """Holds the samples of the rows `stretch` alone, and `close` gives only those. Of the others it keeps count."""

    def __init__(self, channels: int, stretch: slice, page_samples: int, history: int, most_open: int) -> None:
        super().__init__(stretch.stop - stretch.start, page_samples, history, most_open)
        self._stretch = stretch
        self._numbers = np.arange(channels)
        self._counted = np.zeros((history + most_open, channels), np.int32)

    def write(self, page: int, rows: Rows, first: int, samples: np.ndarray, skew_s: float, finite: bool) -> None:
        """As for a whole ring, with the rows numbered along the whole line."""
        own_rows, own = self.held(rows, samples)
        super().write(page, own_rows, first, own, skew_s, finite)
        self._counted[self.open[page], rows] += samples.shape[1]

    def held(self, rows: Rows, samples: np.ndarray) -> tuple[Rows, np.ndarray]:
        """Those of the stretch."""
        numbers = self._numbers[rows] - self._stretch.start
        own = np.flatnonzero((numbers >= 0) & (numbers < self._stretch.stop - self._stretch.start))
        return as_rows(numbers[own]), samples[as_rows(own)]

    def received(self, page: int) -> np.ndarray:
        """For the whole line. Outside the stretch, a sample that came twice counts twice."""
        counts = np.minimum(self._counted[self.open[page]], self.page_samples)
        counts[self._stretch] = super().received(page)
        return counts

    def _take(self, page: int, blank: bool) -> int:
        slot = super()._take(page, blank)
        self._counted[slot] = 0
        return slot


def as_rows(rows: Sequence[int] | np.ndarray) -> Rows:
    """A slice where one will do, as that copies nothing."""
    numbers = np.asarray(rows, np.intp)
    return slice(int(numbers[0]), int(numbers[-1]) + 1) if numbers.size and (np.diff(numbers) == 1).all() else numbers
