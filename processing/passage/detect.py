"""Find the humps in the line's level that may be trains.

A hump is a peak that stands PROMINENCE_DB above the level on both sides of it, so nothing depends on units, gain or
the noise of the hour. Each decision is a function of a fixed stretch of levels: there is no state to store or to lose.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processing.jit import jit
from processing.recipe import Recipe

FRAMES = 4  # in a page
PROMINENCE_DB = 12.0
VALLEY_DB = 6.0  # a rise of this much, on the way out from a hump, belongs to the next train

# In frames of about a quarter of a second.
MARGIN = 48  # kept before and after the loud part
LONGEST = 1680  # loud part whose start is still known
SPAN = 240  # the most that is cut out, counted back from the end
HOLD = 40  # longest gap that is bridged
BURST = 2  # louder stretches up to this length are blows and spikes
DIP = 5  # quieter stretches up to twice this length lie between bogies
REACH = BURST + 2 * DIP  # how far the smoothing looks ahead
HISTORY = 2 * MARGIN + LONGEST + 2 * REACH + FRAMES

_COMB_S, _LONGEST_COMB_S = 0.02, 0.1  # the comb's delay where there is no mains, and the most where there is
_LEAK_PER_CYCLE = 0.002  # in cycles: what a drift of the mains by 0.2 % adds

# The stages of smoothing, which are the rows of a position's history.
_MEDIAN, _BRIDGED, _DESPIKED, _DILATED, _CLOSED, _STAGES = range(6)


@dataclass(frozen=True)
class Span:
    """Absolute samples: [start, stop) is to be cut out, and the train was loudest from loud_start to loud_stop."""

    position: int
    start: int
    stop: int
    loud_start: int
    loud_stop: int


@lru_cache(maxsize=64)
def comb_lag(rate_hz: float, mains_hz: float) -> int:
    """The delay, in samples, whose difference cancels an offset and every harmonic of the mains."""
    if not 0 < mains_hz < rate_hz:
        return max(1, round(_COMB_S * rate_hz))
    cycles = np.arange(1, max(2, int(_LONGEST_COMB_S * rate_hz) + 1)) * mains_hz / rate_hz
    # Short delays win a tie, since they forgive more drift of the mains.
    leak = np.abs(cycles - np.maximum(cycles.round(), 1)) + _LEAK_PER_CYCLE * cycles
    return int(leak.argmin()) + 1


@jit(fastmath={"reassoc", "contract"})
def frame_power(samples: np.ndarray, length: int, lag: int) -> np.ndarray:
    """Mean square of the comb's output by (channel, frame); NaN where a sample is missing.

    Args:
        samples: (channel, time), in single precision.
        length: Samples in a frame.
        lag: The comb's delay in samples, from `comb_lag`.
    """
    channels, frames = samples.shape[0], samples.shape[1] // length
    power = np.empty((channels, frames))
    for channel in range(channels):
        for frame in range(frames):
            start = max(frame * length, lag)
            stop = max((frame + 1) * length, min(2 * lag, samples.shape[1]))
            now, before = samples[channel, start:stop], samples[channel, start - lag : stop - lag]
            total = 0.0
            for i in range(now.size):
                step = np.float64(now[i] - before[i])  # strain rates squared would underflow a float32
                total += step * step
            power[channel, frame] = total / now.size if now.size and np.isfinite(total) else np.nan
    return power


def levels(page: np.ndarray, rate_hz: float, mains_hz: float) -> np.ndarray:
    """Power without offset and hum, by (channel, frame), of one page of (channel, time) samples.

    Args:
        page: About a second of samples, which is divided into `FRAMES` frames.
        rate_hz: The sampling rate.
        mains_hz: The frequency of the mains, or 0 for none.
    """
    page = np.ascontiguousarray(page, np.float32)
    return frame_power(page, page.shape[1] // FRAMES, comb_lag(rate_hz, mains_hz))


@jit
def middle_value(values: np.ndarray, count: int) -> float:
    """The upper median of the first `count` values, which are reordered (Hoare's selection)."""
    low, high, middle = 0, count - 1, count // 2
    while low < high:
        pivot, i, j = values[middle], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i += 1
                j -= 1
        if j < middle:
            low = i
        if middle < i:
            high = j
    return values[middle]


@jit
def _advance(power: np.ndarray, bounds: np.ndarray, history: np.ndarray, first: int, ends: np.ndarray) -> int:
    """Take in frames from `first` on, and list in `ends` the (position, frame, frames loud) of humps now decided.

    `history` is a ring of (position, stage, frame). The stages are the median level in dB, the same with gaps
    bridged, without bursts, dilated, and eroded again: a morphological closing, which fills the dips.
    """
    found = 0
    scratch = np.empty(power.shape[0] + 2 * BURST + 1)
    for position in range(bounds.shape[0]):
        ring = history[position]
        for column in range(power.shape[1]):
            now = first + column
            count = 0
            for channel in range(bounds[position, 0], bounds[position, 1]):
                if power[channel, column] > 0:
                    scratch[count] = power[channel, column]
                    count += 1
            ring[_MEDIAN, now % HISTORY] = 10 * np.log10(middle_value(scratch, count)) if count else np.nan
            for back in range(HOLD + 1):
                ring[_BRIDGED, now % HISTORY] = ring[_MEDIAN, (now - back) % HISTORY]
                if not np.isnan(ring[_BRIDGED, now % HISTORY]):
                    break
            at = now
            for stage in range(_DESPIKED, _STAGES):
                reach = BURST if stage == _DESPIKED else DIP
                at -= reach
                count, value = 0, ring[stage - 1, at % HISTORY]
                for near in range(at - reach, at + reach + 1):
                    other = ring[stage - 1, near % HISTORY]
                    if stage == _DESPIKED and not np.isnan(other):
                        scratch[count] = other
                        count += 1
                    elif (stage == _DILATED and (other > value or np.isnan(value))) or (
                        stage == _CLOSED and other < value
                    ):
                        value = other
                if stage != _DILATED and np.isnan(ring[_BRIDGED, at % HISTORY]):
                    value = np.nan  # only dilation may reach past an edge, so that erosion undoes it there too
                elif stage == _DESPIKED:
                    value = middle_value(scratch, count)
                ring[stage, at % HISTORY] = value
            loud = _hump_length(ring[_CLOSED], now - REACH - MARGIN)
            if loud:
                ends[found, 0], ends[found, 1], ends[found, 2] = position, now - REACH - MARGIN, loud
                found += 1
    return found


@jit
def _hump_length(level: np.ndarray, last: int) -> int:
    """The frames in the loud part of a hump that ends with frame `last`, or 0 if none ends there."""
    after = level[(last + 1) % HISTORY]
    peak, lowest, length = -np.inf, np.inf, 0
    while length < LONGEST:
        value = level[(last - length) % HISTORY]
        if np.isnan(value) or value < peak - PROMINENCE_DB:
            break
        peak, lowest, length = max(peak, value), min(lowest, value), length + 1
        if lowest < peak - PROMINENCE_DB or (lowest <= after and after >= peak - PROMINENCE_DB):
            return 0
    if after >= peak - PROMINENCE_DB:
        return 0
    # Where the data begin or end, one flank must do. A hump too long to remember must end sharply.
    if np.isnan(after) and (length == LONGEST or np.isnan(level[(last - length) % HISTORY])):
        return 0
    if length == LONGEST and level[(last + MARGIN) % HISTORY] > peak - 2 * PROMINENCE_DB:
        return 0
    return length


def _flank(level_db: np.ndarray) -> int:
    """How many of these frames, which lead away from a hump, belong to it."""
    missing = np.isnan(level_db)
    level_db = level_db[: missing.argmax() if missing.any() else None]
    risen = level_db > np.minimum.accumulate(level_db) + VALLEY_DB
    return int(level_db[: risen.argmax()].argmin()) if risen.any() else level_db.size


class Detector:
    """Watches every position of a line. `windows` are the positions' slices of the line's channels."""

    memory_pages = (HISTORY + HOLD) // FRAMES + 2
    span_pages = (SPAN + REACH) // FRAMES + 2

    def __init__(self, windows: Sequence[slice], recipe: Recipe) -> None:
        self._windows = tuple(windows)
        self._frame = max(1, round(recipe.rate_hz / FRAMES))
        self._bounds = np.empty((0, 2), np.int64)
        self._history = np.full((len(windows), _STAGES, HISTORY), np.nan)
        self._ends = np.empty((len(windows) * FRAMES, 3), np.int64)
        self._channels = 0
        self._next: int | None = None

    def push(self, page_index: int, levels: np.ndarray) -> list[Span]:
        """Take the next page's levels, and return the humps whose last needed sample has now arrived.

        Args:
            page_index: The page's number on the sample grid. A jump in it is taken as the end of the data before.
            levels: (channel, frame), from the function `levels`.
        """
        spans = self.flush() if self._next not in (None, page_index * FRAMES) else []
        if levels.shape[0] != self._channels:
            self._channels = levels.shape[0]
            self._bounds = np.array([window.indices(self._channels)[:2] for window in self._windows], np.int64)
        self._next = (page_index + 1) * FRAMES
        return spans + self._take(np.ascontiguousarray(levels, np.float64), page_index * FRAMES, self._next)

    def flush(self) -> list[Span]:
        """The data end here: return what is still undecided, and forget everything."""
        if self._next is None:
            return []
        end, self._next = self._next, None
        # The end is an edge, not a gap to bridge.
        self._history[:, _MEDIAN] = np.nan
        nothing = np.full((self._channels, FRAMES), np.nan)
        spans = [span for at in range(end, end + MARGIN + REACH, FRAMES) for span in self._take(nothing, at, end)]
        self._history[:] = np.nan
        return spans

    def _take(self, power: np.ndarray, first: int, end: int) -> list[Span]:
        found = _advance(power, self._bounds, self._history, first, self._ends)
        return [self._span(position, last + 1, loud, end) for position, last, loud in self._ends[:found].tolist()]

    def _span(self, position: int, loud_stop: int, loud: int, end: int) -> Span:
        level_db = self._history[position, _CLOSED]
        loud_start = loud_stop - loud
        start = loud_start - _flank(level_db[(loud_start - 1 - np.arange(MARGIN)) % HISTORY])
        stop = min(end, loud_stop + _flank(level_db[(loud_stop + np.arange(MARGIN)) % HISTORY]))
        frames = max(start, loud_stop + MARGIN - SPAN), stop, loud_start, loud_stop
        return Span(position, *(frame * self._frame for frame in frames))
