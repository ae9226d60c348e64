"""Makes a recording of a matrix, from what its file states and what the user gives."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from drivers.base import Block, Skipped
from drivers.common.stamps import holds_date, propose_pattern, time_in_name
from drivers.das.conditioner import Conditioner, FibrePart, among_zeros, kept_channels, scale_of_type
from drivers.das.settings import DasOptions
from drivers.files.blocks import samples_in
from drivers.files.formats.matrices.stated import Stated, rate_of_interval
from drivers.files.formats.traces import local_time_ns
from drivers.files.formats.vendor import FibreBlock
from drivers.files.header import NEEDS_SETTING, NOT_DATA, TOO_LARGE, UNREADABLE, FileError, Header, Span, Wanted
from drivers.files.settings import FileOptions, TimeAxis
from processing.errors import InputError

FEWEST_SAMPLES = 100  # a shorter matrix is a table of something else
MOST_CHANNELS = 100_000
# Time is taken to run along the longer side only if the other is too short to be a record, and much the shorter.
_MOST_GUESSED_CHANNELS, _GUESSING_RATIO = 192, 4
_CHECKED_SAMPLES = 4096  # of a channel that may be the time
_MOST_AXES = 2  # at either edge: a count and a time


@dataclass(frozen=True)
class Matrix:
    """A two-dimensional array of real numbers, which may still be on disk."""

    format: str
    shape: tuple[int, int]
    take: Callable[[slice, slice], np.ndarray]  # rows, columns
    stated: Stated = field(default_factory=Stated)
    time_axis: TimeAxis | None = None  # where headings show it
    names: tuple[str, ...] = ()  # of the channels, where headings number them
    notes: tuple[str, ...] = ()


class MatrixFile:
    """Channels are named "1", "2"... One at the edge that rises evenly is the time or a count, and is left out."""

    def __init__(self, name: str, matrix: Matrix, options: FileOptions) -> None:
        self._name, self._matrix, self._options = name, matrix, options
        warnings = list(matrix.notes)
        self._axis = _time_axis(name, matrix, options, warnings)
        self._length, width = matrix.shape if self._axis == "rows" else matrix.shape[::-1]
        if width > MOST_CHANNELS or self._length >= 2**40:
            raise FileError(TOO_LARGE, f"{name} would have {width:,} channels of {self._length:,} samples.")
        self._channels, steps = (slice(0, width), []) if matrix.names else self._without_axes(width)
        count = width - len(steps)
        if count < 2 or self._length < FEWEST_SAMPLES:
            size = f"{count} channel(s) of {self._length} samples"
            raise FileError(NOT_DATA, f"{name} has {size}. A matrix needs two or more, of {FEWEST_SAMPLES} samples.")
        if steps:
            warnings.append(f"Left out, as the time or a count: {len(steps)} channel(s) at the edge that rise evenly.")
        self._rate_hz = _rate_hz(name, matrix, min(steps, default=None), options, warnings)
        self._start_ns, problem = _start_ns(name, matrix.stated, options, warnings)
        end_ns = self._start_ns + round(self._length * 1e9 / self._rate_hz)
        if end_ns >= 2**63:
            raise FileError(UNREADABLE, f"{name} would last for centuries at {self._rate_hz:g} Hz.")

        spacing_m = options.channel_spacing_m or matrix.stated.spacing_m
        if options.distance_m and not spacing_m:
            raise FileError(NEEDS_SETTING, f"{name} holds no distances. With distance_m, set channel_spacing_m too.")
        self._distances_m = np.arange(count) * (spacing_m or 1.0)
        self._conditioned = any(getattr(options, key) != spec.default for key, spec in DasOptions.model_fields.items())
        try:
            kept = self._kept = kept_channels(options, self._distances_m)
        except InputError as error:
            raise FileError(UNREADABLE, f"{name}: {error}") from error
        names = tuple(str(number + 1) for number in range(len(kept)))
        names = matrix.names if matrix.names and not self._conditioned else names
        self.header = Header(
            format=matrix.format,
            channels=names,
            rate_hz=self._rate_hz / options.decimate_time,
            samples=self._length // options.decimate_time,
            spans=((self._start_ns, end_ns),),
            bytes_per_s=4 * self._rate_hz * count,
            time_problem=problem,
            positions_m=dict(zip(names, self._distances_m[kept].round(6).tolist(), strict=True)) if spacing_m else {},
            reach_ns=Conditioner(options).reach_ns(self._rate_hz),
            time_axis=self._axis,
            warnings=tuple(warnings),
            first_m=matrix.stated.first_m or 0.0,
        )

    def read(self, window: Span | None) -> list[Block | Skipped]:
        return self.read_part(window, None)

    def read_part(self, window: Span | None, wanted: Wanted | None) -> list[Block | Skipped]:
        """The samples taken in the window, or all, of the stretch that the wanted channels need."""
        if not (taken := samples_in(window, self._start_ns, self._rate_hz, self._length)):
            return []
        stretch = None
        if wanted is not None and (self._conditioned or not self._matrix.names):
            stretch = FibrePart.of(self._options, self._kept, len(self._distances_m), wanted)
        needed = slice(None) if stretch is None else stretch.needed
        rows = range(self._channels.start, self._channels.stop)[needed]
        with np.errstate(all="ignore"):  # what is not finite is counted later
            samples = self._take(slice(rows.start, rows.stop), slice(taken.start, taken.stop))
            samples, scale = np.ascontiguousarray(samples, np.float32), scale_of_type(samples.dtype)
        start_ns = self._start_ns + round(taken.start * 1e9 / self._rate_hz)
        if self._conditioned:
            distances_m = tuple(self._distances_m[needed])
            return [FibreBlock(samples, start_ns, self._rate_hz, (), False, self._name, distances_m, stretch, scale)]
        if stretch is not None:
            samples = among_zeros(samples, stretch.first, stretch.channels)
        return [Block(samples, start_ns, self._rate_hz, self.header.channels, origin=self._name)]

    def _without_axes(self, width: int) -> tuple[slice, list[float]]:
        """The true channels, and the steps of the times and counts that stand before or after them."""
        first, stop, steps = 0, width, []
        while first < min(stop, _MOST_AXES) and (step := self._step(first)):
            first += 1
            steps.append(step)
        while stop > max(first, width - _MOST_AXES) and (step := self._step(stop - 1)):
            stop -= 1
            steps.append(step)
        return slice(first, stop), steps

    def _step(self, channel: int) -> float | None:
        """From one sample to the next, if this channel is the time or a count."""
        one = slice(channel, channel + 1)
        opening = self._take(one, slice(0, _CHECKED_SAMPLES))[0].astype(float)
        with np.errstate(all="ignore"):
            rising = len(opening) >= FEWEST_SAMPLES and np.mean(np.diff(opening) > 0) > 0.99
            last = float(self._take(one, slice(self._length - 1, self._length))[0, 0])
            mean_step = (last - opening[0]) / max(self._length - 1, 1)
        if (step := even_step(opening)) and not abs(mean_step / step - 1) > 1 / len(opening):
            return mean_step if mean_step > 0 else step
        if step or (rising and not channel):
            fix = "If it is the time, save each unbroken stretch as one file"
            raise FileError(UNREADABLE, f"{self._name}: its channel {channel + 1} keeps rising, but not evenly. {fix}.")
        return None

    def _take(self, channels: slice, samples: slice) -> np.ndarray:
        """(channel, time)."""
        return self._matrix.take(samples, channels).T if self._axis == "rows" else self._matrix.take(channels, samples)


def even_step(values: np.ndarray) -> float | None:
    """The step of a series that rises in a straight line, give or take its rounding. No ground motion does."""
    with np.errstate(all="ignore"):
        known = np.flatnonzero(np.abs(values) < 1e30)
    if len(known) < max(4, 0.95 * len(values)):
        return None
    values = values[known].astype(float)
    step = float(values[-1] - values[0]) / float(known[-1] - known[0])
    # Times may be written with too few digits to tell neighbours apart, but then they repeat.
    rounding = np.diff(values).max() if (np.diff(values) == 0).any() else 0.0
    tolerance = min(max(0.4 * step, rounding), step * len(values) / 50)
    straight = np.abs(values - values[0] - (known - known[0]) * step).max() <= tolerance
    return step if step > 0 and straight else None


def _time_axis(name: str, matrix: Matrix, options: FileOptions, warnings: list[str]) -> TimeAxis:
    if known := options.time_axis or matrix.time_axis:
        return known
    rows, columns = matrix.shape
    short, long = sorted(matrix.shape)
    if long >= FEWEST_SAMPLES and (short > _MOST_GUESSED_CHANNELS or long < _GUESSING_RATIO * short):
        raise FileError(
            NEEDS_SETTING,
            f"{name} has {rows} rows and {columns} columns, and either could be time. Set [source] time_axis, "
            'or --time-axis, to "rows" if each row is one instant, or else to "columns".',
        )
    axis: TimeAxis = "rows" if rows >= columns else "columns"
    warnings.append(f"Each of its {long:,} {axis} is taken for one instant. If not, set [source] time_axis.")
    return axis


def _rate_hz(name: str, matrix: Matrix, step: float | None, options: FileOptions, warnings: list[str]) -> float:
    own_hz = matrix.stated.rate_hz or (rate_of_interval(step, "") if step else None)
    given_hz = options.sampling_rate_hz
    if given_hz and own_hz and abs(own_hz / given_hz - 1) > 1e-3:
        warnings.append(f"The file says {own_hz:g} Hz, but the {given_hz:g} Hz of sampling_rate_hz is used.")
    if rate_hz := given_hz or own_hz:
        return rate_hz
    raise FileError(
        NEEDS_SETTING,
        f"{name} is a {matrix.shape[0]} by {matrix.shape[1]} matrix ({matrix.format}) that states no sampling rate. "
        "Give it with --sampling-rate-hz, or as sampling_rate_hz in [source].",
    )


def _start_ns(name: str, stated: Stated, options: FileOptions, warnings: list[str]) -> tuple[int, str]:
    """The time of the first sample, or 0 and why it is not known."""
    path = os.path.abspath(name)  # noqa: PTH100 (a link's own name is the one that holds the time)
    if pattern := options.time_pattern:
        if not (options.date or holds_date(pattern)):
            return 0, f'time_pattern "{pattern}" holds no date. Give the day with --date, or as date in [source].'
        if moment := time_in_name(path, pattern, options.date):
            return local_time_ns(moment, options, warnings), ""
        return 0, f'The name holds no time of the form "{pattern}", which is [source] time_pattern.'
    if stated.start:
        return local_time_ns(stated.start, options, warnings), ""
    example = propose_pattern(path) or "%Y%m%d_%H%M%S"
    return 0, f'The file holds no time. To read it from the name, set [source] time_pattern, as in "{example}".'
