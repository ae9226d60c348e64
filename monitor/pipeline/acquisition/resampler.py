"""Brings data at another sampling rate to the rate of the stored stacks, so that a baseline outlives its recorder."""

from __future__ import annotations

import logging
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache

import numpy as np

from drivers.base import Block
from drivers.common.sampling import RATE_TOLERANCE
from monitor.pipeline.acquisition.grid import Grid
from monitor.pipeline.acquisition.scanner import NEW_RATE, WRONG_RATE
from monitor.pipeline.acquisition.settle import ENOUGH_S

log = logging.getLogger(__name__)

FLAT_SHARE = 0.4  # of the lower of the two rates, up to which the filter is flat
# Kaiser (1974): beta = 0.1102 (A - 8.7) for A = 62 dB, which takes ten samples of the lower rate on either side.
KAISER_BETA, HALF_LENGTH = 5.87, 10
MOST_PHASES = 1024
EDGES_KEPT = 32  # of a stream's last blocks, for the neighbours that come out of order
RAIL_SAMPLES = 3  # so many in a row at a block's extreme are a clipped crest
MOST_HELD_BYTES = 128 << 20
PAUSE_NS = 2 * 10**9  # that parts one hammer shot from the next


class Resampler:
    """Blocks at the grid's rate pass untouched. Another rate is accepted once a stream has kept to it for longer than
    a hammer shot's record lasts, and if it can hold the stacks' band, which ends at `max_hz`.

    An output sample is made only from a full filter length of input, so it does not depend on how the input was cut.
    """

    def __init__(self, grid: Grid, max_hz: float, skip: Callable[[str, str], None]) -> None:
        self._grid = grid
        self._max_hz = max_hz
        self._skip = skip
        self._accepted_hz: set[float] = set()
        self._held: list[Block] = []
        self._held_ns: Counter[tuple[tuple[str, ...], float]] = Counter()
        self._held_bytes = 0
        self._edges: dict[tuple[tuple[str, ...], float], deque[tuple[int, np.ndarray]]] = {}

    def admit(self, block: Block) -> list[Block]:
        """The blocks that may go on now, all at the grid's rate."""
        rate_hz = block.rate_hz
        if abs(rate_hz / self._grid.rate_hz - 1) <= RATE_TOLERANCE:
            if self._held and (block.complete or any(block.channels == names for names, _ in self._held_ns)):
                self.reject()
            return [block]
        if rate_hz in self._accepted_hz:
            return self._resample(block)
        if obstacle(rate_hz, self._grid.rate_hz, self._max_hz):
            self._count(block)
            return []
        if self._held and block.start_ns > max(one.end_ns for one in self._held[-EDGES_KEPT:]) + PAUSE_NS:
            self.reject()
        self._held.append(block)
        self._held_bytes += block.samples.nbytes
        self._held_ns[block.channels, rate_hz] += block.end_ns - block.start_ns
        if self._held_ns[block.channels, rate_hz] < ENOUGH_S * 1e9 and self._held_bytes < MOST_HELD_BYTES:
            return []
        log.warning("Data at %g Hz is resampled to the stacks' %g Hz.", rate_hz, self._grid.rate_hz)
        self._accepted_hz.add(rate_hz)
        held, self._held = self._held, [one for one in self._held if one.rate_hz != rate_hz]
        self.reject()
        return [made for one in held if one.rate_hz == rate_hz for made in self._resample(one)]

    def reject(self) -> None:
        """Count what is held: its rate was a passing one."""
        for block in self._held:
            self._count(block)
        self._held, self._held_ns, self._held_bytes = [], Counter(), 0

    def _count(self, block: Block) -> None:
        why = obstacle(block.rate_hz, self._grid.rate_hz, self._max_hz)
        why = f"{why}. {NEW_RATE}" if why else ". It did not last"
        rates = f"{block.rate_hz:g} Hz, and the stacks are at {self._grid.rate_hz:g} Hz"
        self._skip(WRONG_RATE, f"{block.origin}: {rates}{why}")

    def _resample(self, block: Block) -> list[Block]:
        up, down = _ratio(block.rate_hz, self._grid.rate_hz).as_integer_ratio()
        own_start, skew_s = Grid(block.rate_hz, self._grid.phase_ns).locate(block.start_ns)
        reach = HALF_LENGTH * max(up, down)  # on the grid of both rates, which is `up` times as fine as the input
        start, samples = self._join(block, own_start, 2 * reach // up + 2)
        # The output samples that have all their input, and that draw on some of this block's.
        first = -(-max((start - 1) * up + reach + 1, own_start * up - reach) // down)
        own_end = own_start + block.samples.shape[1] - 1
        last = min((start + samples.shape[1]) * up - reach - 1, own_end * up + reach) // down
        if last < first:
            return []
        made = _filter(samples, start, range(first, last + 1), up, down)
        start_ns = self._grid.time_ns(first) + round(skew_s * 1e9)
        return [replace(block, samples=made, start_ns=start_ns, rate_hz=self._grid.rate_hz)]

    def _join(self, block: Block, start: int, width: int) -> tuple[int, np.ndarray]:
        """The block, widened by the ends of those that adjoin it, and the index of its first sample then."""
        edges = self._edges.setdefault((block.channels, block.rate_hz), deque(maxlen=2 * EDGES_KEPT))
        samples = block.samples.astype(np.float32, copy=False)
        for at, edge in reversed(edges):
            if at < start <= at + edge.shape[1]:
                start, samples = at, np.hstack([edge[:, : start - at], samples])
            elif at <= (stop := start + samples.shape[1]) < at + edge.shape[1]:
                samples = np.hstack([samples, edge[:, stop - at :]])
        tail = max(0, samples.shape[1] - width)
        edges.extend([(start, samples[:, :width].copy()), (start + tail, samples[:, tail:].copy())])
        return start, samples


def obstacle(rate_hz: float, stored_hz: float, max_hz: float) -> str:
    """Why data at `rate_hz` cannot serve stacks at `stored_hz` that reach `max_hz`, as a sentence's end. Or nothing."""
    if rate_hz < stored_hz and FLAT_SHARE * rate_hz < max_hz:
        return f" and reach {max_hz:g} Hz, which so low a rate cannot hold"
    if abs(_ratio(rate_hz, stored_hz) * rate_hz / stored_hz - 1) > 1e-9:
        return ", and the two are in no simple ratio"
    return ""


@lru_cache(maxsize=64)
def _ratio(rate_hz: float, stored_hz: float) -> Fraction:
    return Fraction(stored_hz / rate_hz).limit_denominator(MOST_PHASES)


@cache
def _taps(up: int, down: int) -> np.ndarray:
    """A Kaiser-windowed sinc. Each phase sums to one, or a recorder's offset would become a tone."""
    factor = max(up, down)
    lags = np.arange(-HALF_LENGTH * factor, HALF_LENGTH * factor + 1)
    taps = np.sinc(lags / factor) * np.kaiser(lags.size, KAISER_BETA)
    return (taps / np.bincount(lags % up, taps)[lags % up]).astype(np.float32)


def _filter(samples: np.ndarray, start: int, wanted: range, up: int, down: int) -> np.ndarray:
    """The `wanted` output samples, from (channel, time) input that begins at the absolute sample `start`."""
    from scipy.signal import upfirdn

    taps = _taps(up, down)
    delay = taps.size // 2
    padding = (start * up - delay) % down  # so that upfirdn's output falls on the output grid
    offset = (start * up - delay - padding) // down
    made = upfirdn(np.concatenate([np.zeros(padding, np.float32), taps]), samples, up, down)
    made = made[:, wanted.start - offset : wanted.stop - offset]
    nearest = (np.arange(len(wanted)) * down + (wanted.start * down - start * up) + up // 2) // up
    keep_rails(made, samples, nearest)
    return made


def keep_rails(made: np.ndarray, samples: np.ndarray, nearest: np.ndarray) -> None:
    """Clipped and dead channels are known by their flat stretches, on which the filter would ring."""
    for extreme, limit in ((np.fmax, np.minimum), (np.fmin, np.maximum)):
        rails = extreme.reduce(samples, axis=1, keepdims=True)
        at_rail = samples == rails
        for row in np.flatnonzero(at_rail.sum(axis=1) >= RAIL_SAMPLES):
            if np.lib.stride_tricks.sliding_window_view(at_rail[row], RAIL_SAMPLES).all(axis=1).any():
                made[row] = np.where(at_rail[row, nearest], rails[row], limit(made[row], rails[row]))
