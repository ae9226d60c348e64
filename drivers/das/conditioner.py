"""Cuts a fibre to a range, removes common-mode noise, and decimates it in space and time."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drivers.base import Block
from drivers.das.settings import DasOptions
from processing.errors import InputError
from processing.passage.overload import near_wraps

log = logging.getLogger(__name__)

HALF_LENGTH = 10  # of the filters, in output samples
COMMON_MODE_CHANNELS = 255
COMMON_MODE_SAFE_M = 200.0  # several of the longest wavelengths in use
_EVEN_STEPS = 0.02  # steps that differ by a smaller share are the same, but for their header's rounding


def kept_channels(options: DasOptions, distances_m: np.ndarray) -> range:
    """The input channels on which the output channels are centred."""
    if options.distance_m is None:
        return range(0, len(distances_m), options.decimate_space)
    near_m, far_m = options.distance_m
    inside = np.flatnonzero((distances_m >= near_m - 1e-6) & (distances_m <= far_m + 1e-6))
    if not len(inside):
        raise InputError(
            f"the fibre runs from {distances_m.min():g} to {distances_m.max():g} m, "
            f"and has no channel in [source] distance_m = [{near_m:g}, {far_m:g}]."
        )
    return range(inside[0], inside[-1] + 1, options.decimate_space)


def scale_of_type(dtype: np.dtype) -> float | None:
    """The size at which samples of this type wrap around. None unless they are signed integers."""
    return 2.0 ** (8 * dtype.itemsize - 1) if dtype.kind == "i" else None


def even_runs(distances_m: np.ndarray) -> list[range]:
    """The stretches of evenly spaced channels. The channel at which the step changes belongs to both of its sides."""
    steps_m = np.diff(distances_m)
    changes = np.flatnonzero(np.abs(np.diff(steps_m)) > _EVEN_STEPS * np.abs(steps_m[1:])) + 1
    runs = [range(first, last + 1) for first, last in pairwise([0, *changes.tolist(), len(distances_m) - 1])]
    return [run for run in runs if len(run) > 2] or runs  # two channels alone are the jump from one range to the next


class FibrePart(NamedTuple):
    """Some of a fibre's output channels.

    Attributes:
        needed: The input channels that their filters draw on.
        centres: The input channels on which they are centred, counted from the first that is needed.
        first: The number of the first of them among all the output channels, from 0.
        channels: How many output channels the whole range has.
    """

    needed: slice
    centres: range
    first: int
    channels: int

    @classmethod
    def of(
        cls, options: DasOptions, kept: range, inputs: int, wanted: Callable[[str], bool] | None = None
    ) -> FibrePart:
        """From the first to the last `wanted` of the `kept_channels`, on a fibre of so many `inputs`."""
        numbers = [n for n in range(len(kept)) if wanted is None or wanted(str(n + 1))] or [0]
        part = kept[numbers[0] : numbers[-1] + 1]
        reach = inputs if options.common_mode else HALF_LENGTH * options.decimate_space * (kept.step > 1)
        start = max(part[0] - reach, 0)
        centres = range(part.start - start, part.stop - start, part.step)
        return cls(slice(start, part[-1] + reach + 1), centres, numbers[0], len(kept))


class Conditioner:
    """One for each fibre. Output channels are named "1", "2"... from the near end of the range.

    An output sample is made only from a full filter length of input, and falls on a grid counted from 1970. So it is
    the same however the input was cut and wherever it began, and `reach_ns` is lost at each side of a gap.
    """

    def __init__(self, options: DasOptions) -> None:
        self._options = options
        self._distances_m = np.empty(0)
        self._kept = self._even = range(0)  # the second is the evenly spaced stretch that holds the first
        self._first = 0  # the output channel of the first that is kept
        self._names: tuple[str, ...] = ()
        self._rate_hz = 0.0
        self._tail: np.ndarray | None = None  # (time, channel): input that later output still needs
        self._wrapped_at: float | None = None  # the full scale, if the last input wrapped
        self._next_ns = 0
        self._next_index = 0

    def reach_ns(self, rate_hz: float) -> int:
        """How far an output sample depends on input before and after it."""
        factor = self._options.decimate_time
        return math.ceil(HALF_LENGTH * factor * 1e9 / rate_hz) if factor > 1 else 0

    def push(
        self,
        samples: np.ndarray,
        start_ns: int,
        rate_hz: float,
        distances_m: np.ndarray,
        origin: str = "",
        stretch: FibrePart | None = None,
        full_scale: float | None = None,
    ) -> Block | None:
        """Takes (channel, time), in any memory order. None while the filter fills. InputError for an empty range.

        With a `stretch`, the samples and distances are of the channels that it needs. The other outputs are zero.
        `full_scale` is the size at which the samples wrap around, if their own type does not show it.
        """
        if rate_hz != self._rate_hz or not np.array_equal(distances_m, self._distances_m):
            self._configure(rate_hz, np.array(distances_m, dtype=float), stretch)
        if not samples.shape[1]:
            return None
        options = self._options
        if options.decimate_time == options.decimate_space == 1 and not options.common_mode:
            return self._block(self._in_space(samples), start_ns, rate_hz, origin)
        # Filtered, a wrap can no longer be seen. So it goes through the filters as a hole, and comes out as clipping.
        scale, self._wrapped_at = self._wrapped_at, None  # the filter's tail may still hold the last input's holes
        full_scale = full_scale or scale_of_type(samples.dtype)
        may_leap = full_scale and np.fmax.reduce(samples, axis=None) > full_scale / 2
        if full_scale and may_leap and (wrapped := near_wraps(samples, full_scale, rate_hz)).any():
            samples = np.where(wrapped, np.float32("nan"), samples).astype(np.float32)
            scale = self._wrapped_at = full_scale
        block = self._filtered(samples, start_ns, rate_hz, origin)
        return replace(block, samples=_holes_as_clipping(block.samples, scale)) if block and scale else block

    def _filtered(self, samples: np.ndarray, start_ns: int, rate_hz: float, origin: str) -> Block | None:
        common = _common_mode(samples) if self._options.common_mode else None
        samples = self._in_space(samples)
        if common is not None:
            samples = samples - common
        if self._options.decimate_time == 1:
            return self._block(samples, start_ns, rate_hz, origin)
        return self._in_time(samples, start_ns, origin)

    def _configure(self, rate_hz: float, distances_m: np.ndarray, stretch: FibrePart | None) -> None:
        self._kept = kept_channels(self._options, distances_m) if stretch is None else stretch.centres
        self._first, channels = (0, len(self._kept)) if stretch is None else (stretch.first, stretch.channels)
        holding = (run for run in even_runs(distances_m) if self._kept[0] in run and self._kept[-1] in run)
        self._even = next(holding, range(len(distances_m)))
        self._names = tuple(str(number + 1) for number in range(channels))
        self._rate_hz, self._distances_m, self._tail = rate_hz, distances_m, None
        if self._options.common_mode and np.ptp(distances_m) < COMMON_MODE_SAFE_M:
            log.warning(
                "common_mode is on, but the fibre is only %g m long: waves longer than about %g m are distorted too.",
                np.ptp(distances_m),
                np.ptp(distances_m) / 3,
            )

    def _block(self, samples: np.ndarray, start_ns: int, rate_hz: float, origin: str) -> Block:
        if len(samples) < len(self._names):
            samples = among_zeros(samples, self._first, len(self._names))
        return Block(samples, start_ns, rate_hz, self._names, origin=origin)

    def _in_space(self, samples: np.ndarray) -> np.ndarray:
        kept, factor = self._kept, self._options.decimate_space
        if factor == 1:
            return samples[kept.start : kept.stop]
        from drivers.das.filters import anti_alias, copy_into, decimate_rows

        # The filter draws on the fibre beyond the range, and on a mirror image where the fibre or its step ends.
        samples = samples[self._even.start : self._even.stop]
        taps, reach, last = anti_alias(factor, HALF_LENGTH), HALF_LENGTH * factor, len(samples) - 1
        first, stop = kept[0] - self._even.start - reach, kept[-1] - self._even.start + reach + 1
        rows = np.empty((stop - first, samples.shape[1]), np.float32)
        low, high = max(first, 0), min(stop, last + 1)
        copy_into(rows[low - first : high - first], samples[low:high])
        outside = np.r_[first:low, high:stop]
        rows[outside - first] = samples[last - np.abs(outside % max(2 * last, 1) - last)]
        out = decimate_rows(rows, taps, factor)
        if samples.dtype.kind == "f" and not np.isfinite(out).all():
            # A dead channel must not blank the twenty around it: weigh what there is.
            known = np.isfinite(rows)
            weight = decimate_rows(known.astype(np.float32), taps, factor)
            total = decimate_rows(np.where(known, rows, np.float32(0)), taps, factor)
            out = np.where(np.isfinite(out), out, total / np.where(weight > 0.45, weight, np.float32("nan")))
        return out

    def _in_time(self, samples: np.ndarray, start_ns: int, origin: str) -> Block | None:
        from drivers.das.filters import anti_alias, copy_into, decimate_rows

        factor, period_ns = self._options.decimate_time, 1e9 / self._rate_hz
        repeated = round((self._next_ns - start_ns) / period_ns)
        if self._tail is None or not 0 <= repeated < samples.shape[1]:
            # Not rounded at one half, where real clocks often sit and jitter would tip the grid either way.
            self._next_index = math.floor(start_ns * Fraction(self._rate_hz) / 10**9 + Fraction(37, 100))
            self._tail, repeated = np.empty((0, len(samples)), np.float32), 0
        held = len(self._tail)
        rows = np.empty((held + samples.shape[1] - repeated, len(samples)), np.float32)
        rows[:held] = self._tail
        copy_into(rows[held:], samples[:, repeated:].T)
        skip = (held - self._next_index) % factor
        out = decimate_rows(rows[skip:], anti_alias(factor, HALF_LENGTH), factor)
        self._tail = rows[skip + len(out) * factor :].copy()
        self._next_index += len(rows) - held
        self._next_ns = start_ns + round(samples.shape[1] * period_ns)
        if not len(out):
            return None
        first_ns = start_ns + round((repeated - held + skip + HALF_LENGTH * factor) * period_ns)
        return self._block(out.T, first_ns, self._rate_hz / factor, origin)


def among_zeros(samples: np.ndarray, first: int, channels: int) -> np.ndarray:
    """So many channels, with these (channel, time) samples from the `first` on. Zeros never written take no memory."""
    from drivers.das.filters import copy_into

    whole = np.zeros((channels, samples.shape[1]), np.float32)
    copy_into(whole[first : first + len(samples)], samples)
    return whole


def _holes_as_clipping(samples: np.ndarray, scale: float) -> np.ndarray:
    """The signs are random, so that the holes are loud at every frequency, as the wraps were."""
    rails = np.random.default_rng(0).choice(np.array([-scale, scale], np.float32), samples.shape)
    return np.where(np.isnan(samples), rails, samples.clip(-scale, scale))


def _common_mode(samples: np.ndarray) -> np.ndarray:
    """The median across the whole fibre, which a loud train on one stretch hardly moves."""
    if len(samples) > COMMON_MODE_CHANNELS:
        # Golden-ratio steps: at an even step, the wave of that length would look common to all.
        samples = samples[np.unique((np.arange(COMMON_MODE_CHANNELS) * 0.6180339887 % 1 * len(samples)).astype(int))]
    ordered = np.sort(np.ascontiguousarray(samples.T, dtype=np.float32), axis=1)  # NaN goes last
    known, times = (~np.isnan(ordered)).sum(axis=1), np.arange(len(ordered))
    return (ordered[times, (known - 1) // 2] + ordered[times, known // 2]) / 2
