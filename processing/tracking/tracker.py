"""Watches a fibre's levels as they arrive, and says when a vehicle has passed each position.

Every decision is a function of the last few minutes of the fibre within `REACH_M`. So a restart finds the same
vehicles again, and so does a worker that has only one stretch of the line.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processing.passage.detect import FRAMES, Span
from processing.tracking.crossings import LEAST_HEIGHT_DB, REACH_M, REACH_S, Crossing, Station

CELL_M = 10.0  # channels are averaged over about a gauge length
STATION_M = 64.0  # positions that lie within this length share one search
NEAR_M = 50.0  # the cells this close to a station tell whether anything is going on there

# In pages, which are about a second each.
EVERY = 5  # from one search to the next
WAIT = round(REACH_S) + 4  # after a tail has passed, until its whole line and its flank have been recorded
OVERLAP = 3  # between the stretches that two searches answer for, since they time a tail a little differently
QUIET = 25  # searched before a vehicle's head, to hold its flank and the background
LONGEST = 400  # searched in all
KEPT = 56  # of samples, which a span cannot reach back beyond
MARGIN = 8  # of samples, before the head reaches a position's first channel and after the tail leaves its last
SILENT = 86_400  # with no vehicle, from which on a position is glimpsed. So is one that has had none since the start
GLIMPSE_EVERY, GLIMPSED = 300, 8  # from one glimpse to the next, and of samples in each


@dataclass(frozen=True)
class TrackedSpan(Span):
    """The samples of a position around a vehicle.

    The crossings are at the middle of the position, and their times are seconds from the sample `start`.
    """

    vehicle: Crossing
    others: tuple[Crossing, ...]


@dataclass(frozen=True)
class SilentSpan(Span):
    """The latest samples of a position where no vehicle is found, and its (cell, frame) levels for `searched_s`."""

    levels_db: np.ndarray
    searched_s: float


class Tracker:
    """The counterpart of `Detector` for a fibre that is long enough to follow vehicles along.

    Args:
        channels_m: Where each channel of the line lies, rising, and NaN for one that is left out.
        windows: Each position's slice of the channels.
        rate_hz: The sampling rate.
        share: The numbers of the positions to watch. By default all are.

    Attributes:
        rows: The channels whose levels `push` takes, which is all that those positions depend on.
    """

    memory_pages = LONGEST + 2 * EVERY
    span_pages = KEPT

    def __init__(
        self, channels_m: np.ndarray, windows: Sequence[slice], rate_hz: float, share: range | None = None
    ) -> None:
        self._rate_hz = rate_hz
        self._frame = max(1, round(rate_hz / FRAMES))
        self._frame_s = self._frame / rate_hz
        self._ends_m = np.array([(channels_m[window.start], channels_m[window.stop - 1]) for window in windows])
        self._share = range(len(windows)) if share is None else share
        cells = Cells(channels_m)
        groups = [group for group in _stations(self._ends_m.mean(axis=1)) if set(group) & set(self._share)]
        stations_m = [float(self._ends_m[group].mean()) for group in groups]
        reached = cells.within(stations_m[0] - REACH_M, stations_m[-1] + REACH_M)
        self._cells = cells.part(reached)
        first, last = windows[self._share[0]], windows[self._share[-1]]
        self.rows = slice(min(first.start, self._cells.rows.start), max(last.stop, self._cells.rows.stop))
        self._watches = [
            _Watch(group, at_m, self._cells, self._frame_s) for group, at_m in zip(groups, stations_m, strict=True)
        ]
        self._levels_db = np.full((self._cells.places_m.size, 2 * LONGEST * FRAMES), np.nan, np.float32)
        self._filled = 0  # frames
        self._next: int | None = None

    def push(self, page_index: int, levels_db: np.ndarray, wanted_from: float = -np.inf) -> list[Span]:
        """Take the next page's `octave_levels` of `rows`, and return the passages that are now decided.

        Those of pages before `wanted_from` may be left out, which saves the search for them.
        """
        spans = self.flush() if self._next not in (None, page_index) else []
        if self._filled == self._levels_db.shape[1]:
            self._filled //= 2
            self._levels_db[:, : self._filled] = self._levels_db[:, self._filled :]
        self._levels_db[:, self._filled : self._filled + FRAMES] = self._cells.mean(levels_db, self.rows.start)
        self._filled += FRAMES
        self._next = page_index + 1
        due = self._next % EVERY == 0 and page_index >= wanted_from - EVERY
        return spans + (self._search(self._next, WAIT + EVERY, WAIT) if due else [])

    def flush(self) -> list[Span]:
        """The data end here: return what is still undecided, and forget everything."""
        if self._next is None:
            return []
        spans = self._search(self._next, WAIT + self._next % EVERY, 0)
        self._next, self._filled = None, 0
        for watch in self._watches:
            watch.decided = []
        return spans

    def _search(self, end: int, oldest: int, newest: int) -> list[Span]:
        """The passages of vehicles whose tails passed between `oldest` and `newest` pages before the page `end`."""
        waterfall_db = self._levels_db[:, max(0, self._filled - LONGEST * FRAMES) : self._filled]
        frames = waterfall_db.shape[1]
        due = range(frames - (oldest + OVERLAP) * FRAMES, frames - newest * FRAMES)
        spans: list[Span] = []
        for watch in self._watches:
            new, everyone = watch.look(waterfall_db, due, end * FRAMES)
            for vehicle in new:
                others = [other for other in everyone if other is not vehicle]
                for number in watch.positions:
                    span = self._span(number, watch.at_m, vehicle, others, end, frames // FRAMES)
                    spans += [span] if span and number in self._share else []
            watch.heard_at = end if everyone else watch.heard_at
            if end - watch.heard_at > SILENT and (not newest or end % GLIMPSE_EVERY == 0):
                spans += filter(None, (self._silent_span(number, waterfall_db, end) for number in watch.positions))
        return sorted(spans, key=span_order)

    def _silent_span(self, number: int, waterfall_db: np.ndarray, end: int) -> SilentSpan | None:
        levels_db, page = waterfall_db[self._cells.within(*self._ends_m[number])], FRAMES * self._frame
        if number not in self._share or not len(levels_db) or levels_db.shape[1] < GLIMPSED * FRAMES:
            return None
        start, stop = (end - GLIMPSED) * page, end * page
        return SilentSpan(number, start, stop, start, stop, levels_db.copy(), levels_db.shape[1] * self._frame_s)

    def _span(
        self, number: int, station_m: float, vehicle: Crossing, others: list[Crossing], end: int, pages: int
    ) -> TrackedSpan | None:
        """The crossings' times count from the page `end`, before which `pages` pages were recorded."""
        left_m, right_m = self._ends_m[number].tolist()
        by_m, page = (left_m + right_m) / 2 - station_m, FRAMES * self._frame
        here = vehicle.shifted(by_m)
        margin_s = (right_m - left_m) / 2 / abs(here.velocity_m_s) + MARGIN
        start = max(round((here.head_s - margin_s) * self._rate_hz), -min(KEPT, pages) * page)
        stop = min(round((here.tail_s + margin_s) * self._rate_hz), 0)
        if stop - start < page:
            return None
        loud = (round(here.head_s * self._rate_hz), round(here.tail_s * self._rate_hz))
        moved = [crossing.shifted(by_m, -start / self._rate_hz) for crossing in (vehicle, *others)]
        start, stop, loud_start, loud_stop = (end * page + sample for sample in (start, stop, *loud))
        return TrackedSpan(number, start, stop, loud_start, loud_stop, moved[0], tuple(moved[1:]))


def span_order(span: Span) -> tuple[int, int]:
    """The order of the spans that are found at one page, whichever way the line is shared out."""
    return span.loud_start + span.loud_stop, span.position


class Cells:
    """Groups of neighbouring channels, each of which is one row of a waterfall.

    Args:
        channels_m: Where each channel lies, rising, and NaN for one that is left out.
    """

    def __init__(self, channels_m: np.ndarray) -> None:
        used = np.flatnonzero(~np.isnan(channels_m))
        size = max(1, round(CELL_M / float(np.median(np.diff(channels_m[used])))))
        runs = np.split(used, np.flatnonzero(np.diff(used) > 1) + 1)
        self._members = np.concatenate([run[: run.size // size * size] for run in runs]).reshape(-1, size)
        self.places_m = channels_m[self._members].mean(axis=1)

    @property
    def rows(self) -> slice:
        """The channels from the first cell's to the last's."""
        return slice(int(self._members[0, 0]), int(self._members[-1, -1]) + 1)

    def within(self, from_m: float, to_m: float) -> slice:
        """The cells of a stretch."""
        return slice(*np.searchsorted(self.places_m, [from_m, to_m]).tolist())

    def part(self, cells: slice) -> Cells:
        """These cells alone."""
        part = object.__new__(Cells)
        part._members, part.places_m = self._members[cells], self.places_m[cells]
        return part

    def mean(self, levels_db: np.ndarray, first_row: int = 0) -> np.ndarray:
        """The (cell, frame) means of (channel, frame) levels that start at the channel `first_row`."""
        levels_db = levels_db[self._members - first_row]
        heard = ~np.isnan(levels_db)
        with np.errstate(invalid="ignore"):
            return np.where(heard, levels_db, 0).sum(axis=1) / heard.sum(axis=1)


class _Watch:
    """One station's search. `decided` holds what the last search answered for, with times from its end."""

    def __init__(self, positions: list[int], at_m: float, cells: Cells, frame_s: float) -> None:
        self.positions = positions
        self.at_m = at_m
        self.decided: list[Crossing] = []
        self.heard_at = -np.inf  # the page at which a vehicle was last in sight
        self._decided_at = 0
        self._frame_s = frame_s
        self._cells = cells.within(at_m - REACH_M, at_m + REACH_M)
        self._near = cells.within(at_m - NEAR_M, at_m + NEAR_M)
        self._station = Station(cells.places_m[self._cells] - at_m, frame_s)

    def look(self, waterfall_db: np.ndarray, due: range, end: int) -> tuple[list[Crossing], list[Crossing]]:
        """The new vehicles whose tails are in the frames `due`, and all in sight. Times count from the frame `end`."""
        earlier = [crossing.shifted(by_s=(self._decided_at - end) * self._frame_s) for crossing in self.decided]
        self.decided, self._decided_at = [], end
        first = self._first_frame(waterfall_db, due)
        if first is None:
            return [], []
        frames = waterfall_db.shape[1]
        found = self._station.crossings(waterfall_db[self._cells, first:], range(due.start - first, due.stop - first))
        everyone = [crossing.shifted(by_s=(first - frames) * self._frame_s) for crossing in found]
        self.decided = [one for one in everyone if due.start <= frames + one.tail_s / self._frame_s < due.stop]
        return [one for one in self.decided if not any(map(one.is_same_vehicle, earlier))], everyone

    def _first_frame(self, waterfall_db: np.ndarray, due: range) -> int | None:
        """How far back to search so as to see the head of any train that ends now. None if nothing ends now."""
        if due.stop <= 0:
            return None
        start = max(0, due.start - EVERY * FRAMES)
        around_db = _mean_level(waterfall_db[self._near, start:])
        if not np.ptp(around_db) >= LEAST_HEIGHT_DB:
            return None
        before_db = _mean_level(waterfall_db[self._near, : start + 1])
        quiet = np.flatnonzero(before_db < (around_db.max() + 2 * around_db.min()) / 3)
        if not quiet.size:  # the background itself has fallen, or a train has been passing since the data began
            return max(0, start - QUIET * FRAMES)
        return max(0, int(quiet[-1]) - QUIET * FRAMES)


def _mean_level(levels_db: np.ndarray) -> np.ndarray:
    """The mean of (cell, frame) levels by frame. Where no cell has one, it is the mean of the other frames."""
    mean_db = levels_db.mean(axis=0) if len(levels_db) else np.zeros(levels_db.shape[1])
    if not np.isnan(mean_db).any():
        return mean_db
    known = ~np.isnan(levels_db)
    counts = known.sum(axis=0)
    mean_db = np.nansum(levels_db, axis=0) / np.maximum(counts, 1)
    return np.where(counts > 0, mean_db, mean_db.sum() / max(1, np.count_nonzero(counts)))


def _stations(positions_m: np.ndarray) -> list[list[int]]:
    groups: list[list[int]] = []
    for number, position_m in enumerate(positions_m):
        if not groups or position_m - positions_m[groups[-1][0]] > STATION_M:
            groups.append([])
        groups[-1].append(number)
    return groups
