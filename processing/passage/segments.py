"""Cut a record into segments, and turn each into whitened spectra (after Bensen et al., 2007)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from processing.jit import jit
from processing.passage.envelope import Envelope
from processing.passage.hum import fit_hum
from processing.recipe import Recipe

FLANK_SEGMENTS = 8  # at most, on each side of a train
MOST_SEGMENTS = 60  # in an interval of continuous noise
CLEAR_DB = 20.0  # under the level with the train alongside
WHITENING_HZ = 8.0  # wide enough to keep the beat between two modes, which dividing bin by bin would distort
MISSING_SHARE = 0.02  # of a segment's samples that a channel may lack, or have clipped
_AUDIBLE_DB = 2  # over the floor: segments reach a little beyond where the train is still this loud


@dataclass(frozen=True, eq=False)
class SegmentPlan:
    """The grids that follow from a recipe."""

    length: int  # samples in a segment
    window: np.ndarray
    hz: np.ndarray  # of the bins that are kept, from 0
    band: np.ndarray  # 1 from min_hz to max_hz, tapering to 0 outside
    cells: np.ndarray  # each channel's place on the even grid
    astray_m: np.ndarray  # how far the channel is from that place
    wavenumbers: int


@lru_cache(maxsize=64)
def make_plan(recipe: Recipe) -> SegmentPlan:
    """The segment's length and taper, and the grids of frequency and place, worked out once for each recipe."""
    length = fft.next_fast_len(round(recipe.segment_s * recipe.rate_hz), real=True)
    edge = 1 - np.abs(2 * (np.arange(length) + 0.5) / length - 1)
    tapered = 0.25 if recipe.pairs == "ends" else 1.0  # a Tukey window, as in the paper, or a Hann window
    window = np.sin(np.pi / 2 * np.minimum(edge / tapered, 1)) ** 2
    hz = fft.rfftfreq(length, 1 / recipe.rate_hz)
    hz = hz[hz < recipe.top_hz]
    inside = np.minimum(2 * hz / recipe.min_hz - 1, (recipe.top_hz - hz) / max(recipe.top_hz - recipe.max_hz, 1e-9))
    band = np.sin(np.pi / 2 * np.clip(inside, 0, 1)) ** 2
    along_m = np.array(recipe.positions_m) - recipe.positions_m[0]
    cells = np.round(along_m / recipe.spacing_m).astype(np.int64)
    astray_m = along_m - cells * recipe.spacing_m
    wavenumbers = 2 * fft.next_fast_len(recipe.offsets)
    return SegmentPlan(length, window.astype(np.float32), hz, band.astype(np.float32), cells, astray_m, wavenumbers)


def flank_starts(envelope: Envelope, beside: slice, total: int, recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
    """Where the segments before and after a train start.

    High frequencies are heard only while the train is near, so the step is finest there, and widens as much as it
    must for a bounded number of segments to reach the place where the train fades into the noise.

    Args:
        envelope: The passage's levels.
        beside: The samples in which the train was alongside.
        total: How many samples the span has.
        recipe: The array and the processing settings.

    Returns:
        The first samples of the segments before the train, and of those after it.
    """
    length, step = make_plan(recipe).length, recipe.step_s * recipe.rate_hz
    heard = np.flatnonzero(envelope.level_db > envelope.floor_db + _AUDIBLE_DB) * envelope.frame
    faint = 5 * length // 4  # low frequencies carry on under the broadband noise
    first, last = (max(0, heard[0] - faint), min(total, heard[-1] + faint)) if heard.size else (0, total)
    # A source that is still near lies off the line, and makes velocities read high. A slow train takes longer to clear.
    plateau_db = float(np.median(envelope.level_db[beside.start // envelope.frame : beside.stop // envelope.frame]))
    clear = envelope.level_db < plateau_db - min(CLEAR_DB, (plateau_db - envelope.floor_db) / 2)

    def outwards(room: int, clear: np.ndarray) -> np.ndarray:
        wait = np.clip(clear.argmax() * envelope.frame - length // 2, 0, max(room, 0) // 2) if clear.any() else 0
        steps = np.arange(min(FLANK_SEGMENTS, int((room - wait) // step) + 1))
        spare = max(0, room - wait - step * (FLANK_SEGMENTS - 1))
        return (wait + step * steps + spare * (steps / (FLANK_SEGMENTS - 1)) ** 3).astype(np.int64)

    before = outwards(beside.start - length - first, clear[: beside.start // envelope.frame][::-1])
    after = outwards(last - length - beside.stop, clear[beside.stop // envelope.frame :])
    return beside.start - length - before[::-1], beside.stop + after


def even_starts(total: int, recipe: Recipe) -> np.ndarray:
    """Where the segments of an interval of continuous noise start."""
    room = total - make_plan(recipe).length
    count = min(MOST_SEGMENTS, int(room // (recipe.step_s * recipe.rate_hz)) + 1)
    return np.linspace(0, room, max(count, 0)).astype(np.int64)


def whitened_spectra(
    samples: np.ndarray, starts: np.ndarray, envelope: Envelope, usable: np.ndarray, rails: np.ndarray, recipe: Recipe
) -> tuple[np.ndarray, np.ndarray]:
    """Cut segments, take off their hum, mean and trend, taper them, and whiten their spectra.

    Args:
        samples: (channel, time), NaN where missing.
        starts: The first sample of each segment.
        envelope: Their levels.
        usable: (channel,), which channels to use.
        rails: (channel, 2), the values at and beyond which each channel clips.
        recipe: The array and the processing settings.

    Returns:
        (segment, channel, frequency) spectra, and the (segment, channel) mask of those that are not left at zero.
    """
    plan = make_plan(recipe)
    scales = np.where(usable, 10 ** (-envelope.gains_db / 20), 0).astype(np.float32)
    amplitudes, waves = fit_hum(samples, envelope, scales, starts, plan.length, recipe)
    spectra = np.empty((starts.size, samples.shape[0], plan.hz.size), np.complex64)
    present = np.repeat(usable[None], starts.size, axis=0)
    cut = np.empty((samples.shape[0], plan.length), np.float32)
    window = np.ones_like(plan.window) if recipe.temporal_normalisation else plan.window
    reach = round(WHITENING_HZ / 2 / plan.hz[1])
    stuck = envelope.flat[usable].any()
    # One segment at a time stays in the processor's cache.
    for index, start in enumerate(starts.tolist()):
        if stuck:  # a recorder that fills its gaps with a constant
            frames = envelope.flat[:, start // envelope.frame : (start + plan.length) // envelope.frame + 1]
            present[index] &= ~frames.any(axis=1)
        _cut(samples, start, scales, rails, amplitudes[index], waves, window, present[index], cut)
        if recipe.temporal_normalisation:
            cut[:] = normalised_in_time(cut, round(recipe.rate_hz / recipe.min_hz / 2)) * plan.window
        whiten(fft.rfft(cut).view(np.float32), reach, spectra[index].view(np.float32))
    return spectra, present


def normalised_in_time(traces: np.ndarray, width: int) -> np.ndarray:
    """Each sample over the running mean of the absolute values round it (Bensen et al., 2007)."""
    totals = np.pad(np.abs(traces).cumsum(axis=1, dtype=np.float64), ((0, 0), (1, 0)))
    at = np.arange(traces.shape[1])
    low, high = np.maximum(at - width // 2, 0), np.minimum(at + width // 2 + 1, at.size)
    return traces * (high - low) / (totals[:, high] - totals[:, low] + 1e-30)


@jit(fastmath={"reassoc", "contract"})
def _cut(
    samples: np.ndarray,
    start: int,
    scales: np.ndarray,
    rails: np.ndarray,
    amplitudes: np.ndarray,
    waves: np.ndarray,
    window: np.ndarray,
    present: np.ndarray,
    cut: np.ndarray,
) -> None:
    """Scale, take off hum, mean and trend, and taper. A channel that lacks too much is zeroed and marked absent."""
    length = window.size
    centre = np.float32((length - 1) / 2)
    for channel in range(samples.shape[0]):
        row, out = samples[channel, start : start + length], cut[channel]
        low, high, scale = rails[channel, 0], rails[channel, 1], scales[channel]
        good, total = np.int32(0), np.float32(0)
        for i in range(length):
            sound = (row[i] > low) & (row[i] < high)
            good = np.int32(good + sound)
            total += row[i] if sound else np.float32(0)
        if not present[channel] or good < (1 - MISSING_SHARE) * length:
            present[channel] = False
            for i in range(length):
                out[i] = 0
            continue
        offset = total / np.float32(good)
        for i in range(length):
            out[i] = (row[i] - offset) * scale
        for term in range(0, waves.shape[0], 2):
            a, b, cosine, sine = amplitudes[channel, term], amplitudes[channel, term + 1], waves[term], waves[term + 1]
            for i in range(length):
                out[i] -= a * cosine[i] + b * sine[i]
        mean, slope = np.float32(0), np.float32(0)
        for i in range(length):
            value = out[i] if abs(out[i]) < np.float32(1e12) else np.float32(0)
            out[i] = value
            mean += value
            slope += value * (np.float32(np.int32(i)) - centre)
        mean /= np.float32(length)
        slope *= np.float32(12 / (length * (length * length - 1.0)))
        for i in range(length):
            out[i] = (out[i] - mean - slope * (np.float32(np.int32(i)) - centre)) * window[i]


@jit(fastmath=True)
def whiten(spectra: np.ndarray, reach: int, white: np.ndarray) -> None:
    """Divide by the root of the mean power within `reach` bins. Real and imaginary parts alternate along each row."""
    bins = white.shape[1] // 2
    power, smooth = np.zeros(bins + 2 * reach, np.float32), np.empty(bins, np.float32)
    inner = power[reach : reach + bins]
    for channel in range(white.shape[0]):
        row, out = spectra[channel], white[channel]
        for i in range(bins):
            inner[i] = row[2 * i] * row[2 * i] + row[2 * i + 1] * row[2 * i + 1]
            smooth[i] = 1e-30
        for shift in range(2 * reach + 1):
            shifted = power[shift : shift + bins]
            for i in range(bins):
                smooth[i] += shifted[i]
        for i in range(bins):
            scale = np.sqrt(np.float32(2 * reach + 1) / smooth[i])
            out[2 * i], out[2 * i + 1] = row[2 * i] * scale, row[2 * i + 1] * scale
