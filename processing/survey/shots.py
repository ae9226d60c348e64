"""From hammer blows to gathers, one for each place of the source, and to their summed image."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from processing.dispersion.image import frequency_grid, phase_shift, phases, spectra
from processing.errors import InputError
from processing.recipe import Recipe
from processing.stack import SIDES, Gather, Side, Sums

LEAD_S = 0.1
TAIL_S = 0.1  # kept after the slowest arrival, for the wavelet's own length
JITTER_S = 0.03  # the most that a trigger may be early or late
HUM_S = 0.4  # after the waves, in which hum is measured; over more, its frequency would drift
ALIKE = 0.6  # the correlation of two blows at one place
FEWEST_TRACES = 4


@dataclass(frozen=True, eq=False)
class Shot:
    """`samples` is (channel, time), with NaN for what is missing. The first sample is `first_s` after the blow.

    `source_m` is on the axis of the recipe's positions, or None if the headers do not say.
    """

    name: str
    samples: np.ndarray
    rate_hz: float
    first_s: float = 0.0
    source_m: float | None = None


@dataclass(frozen=True, eq=False)
class Spread:
    """The stacked blows at one place, as recorded to one side of it. `side` is where the source lay."""

    side: Side
    source_m: float
    gather: Gather
    blows: int = 1


def stack_shots(shots: Sequence[Shot], recipe: Recipe) -> tuple[list[Spread], list[str]]:
    """Repeated blows are aligned and stacked. The notes say what was done where the headers would not serve."""
    spreads: list[Spread] = []
    notes: list[str] = []
    for shot in shots:
        for new in _spreads(_timed(shot, notes), recipe, notes):
            for index, old in enumerate(spreads):
                if (both := _stacked(old, new, recipe)) is not None:
                    spreads[index] = both
                    break
            else:
                spreads.append(new)
    return spreads, notes


def correlate(spreads: Sequence[Spread], recipe: Recipe) -> Sums:
    """Each spread's traces correlated in all pairs: the transform of the sum of their squared phase-shift images.

    The result is what trains give, so it is picked and checked in the same way. Its phasors leave a stack linear.
    """
    rate_hz, lags, hz = _grid(recipe, 2 * recipe.max_lag_s)
    size = 4 * recipe.offsets
    kept = round((LEAD_S + recipe.max_lag_s) * rate_hz)
    traces = np.zeros((2, recipe.offsets, kept), np.float32)
    counts = np.zeros(traces.shape[:2], np.int64)
    for spread in spreads:
        gather = spread.gather
        steering = np.exp(2j * np.pi * np.outer(gather.offsets_m, fft.fftfreq(size, recipe.spacing_m)))
        pairs = fft.fft(np.abs(steering[gather.counts > 0].sum(axis=0)) ** 2).real[: recipe.offsets] / size
        cross = fft.fft(np.abs(phases(gather, hz) @ steering) ** 2)[:, : recipe.offsets] / size
        present = pairs > 0.5
        delay = np.exp(-2j * np.pi * hz * LEAD_S) * _band(hz, recipe)
        side = SIDES.index(spread.side)
        traces[side, present] += fft.irfft(cross.T[present] / pairs[present, None] * delay, lags)[:, :kept]
        counts[side] += present
    phasors = np.broadcast_to(counts[..., None], traces.shape).astype(np.complex64)
    return Sums(traces, phasors, counts, recipe.spacing_m, rate_hz, -LEAD_S)


def _grid(recipe: Recipe, length_s: float) -> tuple[float, int, np.ndarray]:
    """A rate that holds the band, whatever the seismograph's was, with a length and its frequencies."""
    rate_hz = 3 * recipe.max_hz
    lags = fft.next_fast_len(math.ceil((LEAD_S + length_s) * rate_hz), real=True)
    return rate_hz, lags, fft.rfftfreq(lags, 1 / rate_hz)


def _band(hz: np.ndarray, recipe: Recipe) -> np.ndarray:
    return np.clip(2 * hz / recipe.min_hz - 1, 0, 1) * np.clip(6 - 5 * hz / recipe.max_hz, 0, 1)


def _timed(shot: Shot, notes: list[str]) -> Shot:
    """The shot as it is, unless its loudest traces begin far from where the headers put the blow."""
    size = np.nan_to_num(np.abs(np.diff(shot.samples.astype(float), axis=1)), posinf=0)
    if not size.any():
        raise InputError(f"{shot.name} holds no signal.")
    peaks = size.max(axis=1)
    # A channel that is all hum or noise may be loud too, but has no onset.
    loudest = size[np.argsort(peaks - 10 * np.median(size, axis=1))[-5:]]
    first = np.argmax(loudest > 0.3 * loudest.max(axis=1, keepdims=True), axis=1)
    onset_s = shot.first_s + float(np.median(first)) / shot.rate_hz
    if -JITTER_S < onset_s < TAIL_S:
        return shot
    notes.append(f"In {shot.name} the waves begin at {onset_s:+.2f} s, so the blow was timed from the data.")
    return replace(shot, first_s=shot.first_s - onset_s)


def _spreads(shot: Shot, recipe: Recipe, notes: list[str]) -> list[Spread]:
    positions_m = np.array(recipe.positions_m)

    def spread(side: Side, source_m: float) -> list[tuple[Spread, float]]:
        offsets_m = (positions_m - source_m) * (1 if side == "left" else -1)
        rows = np.flatnonzero(offsets_m >= 0)[:: 1 if side == "left" else -1]
        if rows.size < max(FEWEST_TRACES, positions_m.size // 4):
            return []
        gather = _gather(shot, rows, offsets_m[rows], recipe)
        return [(Spread(side, source_m, gather), _outwardness(gather, recipe))]

    if shot.source_m is not None and max(-shot.source_m, shot.source_m - recipe.aperture_m) < 3 * recipe.aperture_m:
        found = spread("left", shot.source_m) + spread("right", shot.source_m)
        if found and all(outwardness > 1 for _, outwardness in found):
            return [one for one, _ in found]

    half_m = recipe.spacing_m / 2
    ends = spread("left", positions_m[0] - half_m) + spread("right", positions_m[-1] + half_m)
    best, outwardness = max(ends, key=lambda pair: pair[1])
    if not outwardness > 1.25:
        raise InputError(
            f"{shot.name} shows no waves running along the array from either end. Check that it is a hammer shot, "
            "that [array] gives the channels in order, and that a shot inside the array has its place in the headers."
        )
    cause = "gives no place for the source" if shot.source_m is None else "puts the source where the waves do not start"
    notes.append(f"{shot.name} {cause}; the waves run from the {best.side} end.")
    return [best]


def _gather(shot: Shot, rows: np.ndarray, offsets_m: np.ndarray, recipe: Recipe) -> Gather:
    """From the blow to the slowest arrival, less offset and hum, each trace at unit energy."""
    ends_s = offsets_m / recipe.min_velocity_m_s + TAIL_S
    length_s = float(ends_s.max()) + TAIL_S
    first, last = (max(0, round((at_s - shot.first_s) * shot.rate_hz)) for at_s in (-LEAD_S, length_s + HUM_S))
    samples = np.array(shot.samples[rows, first:last], float)
    samples[~np.isfinite(samples).all(axis=1)] = 0
    times_s = shot.first_s + (first + np.arange(samples.shape[1])) / shot.rate_hz
    samples -= np.median(samples, axis=1, keepdims=True)
    quiet = times_s > length_s
    if recipe.mains_hz and np.count_nonzero(quiet) > 0.2 * shot.rate_hz:
        lines_hz = np.arange(recipe.mains_hz, min(1.2 * recipe.max_hz, 0.49 * shot.rate_hz), recipe.mains_hz)
        angles = 2 * np.pi * np.outer(lines_hz, times_s)
        hum = np.vstack([np.cos(angles), np.sin(angles)])
        samples -= samples[:, quiet] @ np.linalg.pinv(hum[:, quiet]) @ hum

    used = ~quiet
    rise = np.clip((times_s[used] + 2 * JITTER_S) / JITTER_S, 0, 1)
    samples = samples[:, used] * rise * np.clip(1 + (ends_s[:, None] - times_s[used]) / TAIL_S, 0, 1)
    samples /= np.maximum(np.abs(samples).max(axis=1, keepdims=True, initial=0), 1e-300)
    rate_hz, lags, hz = _grid(recipe, length_s)
    values = spectra(samples, shot.rate_hz, float(times_s[0]) + LEAD_S, hz)
    traces = fft.irfft(values * _band(hz, recipe) * (hz < shot.rate_hz / 2), lags)
    norm = np.linalg.norm(traces, axis=1)
    traces /= np.maximum(norm, 1e-300)[:, None]
    return Gather(traces.astype(np.float32), offsets_m, rate_hz, -LEAD_S, (norm > 0).astype(np.int64))


def _outwardness(gather: Gather, recipe: Recipe) -> float:
    """How much stronger the waves that run away from the source are than those that run towards it."""
    if np.count_nonzero(gather.counts) < FEWEST_TRACES:
        return 0.0
    hz = frequency_grid(recipe)
    strength = []
    for sign in (1, -1):
        image = phase_shift(replace(gather, offsets_m=sign * gather.offsets_m), recipe)
        wavelengths_m = image.velocities_m_s / hz[:, None]
        sound = (wavelengths_m > 2 * recipe.spacing_m) & (wavelengths_m < np.ptp(gather.offsets_m))
        strength.append(float(np.sum((image.power * sound).max(axis=1) ** 4)))
    return math.sqrt(strength[0] / max(strength[1], 1e-30))


def _stacked(old: Spread, new: Spread, recipe: Recipe) -> Spread | None:
    """None unless the two are blows at one place."""
    first, second = old.gather, new.gather
    if old.side != new.side or abs(old.source_m - new.source_m) > 0.1 * recipe.spacing_m:
        return None
    if first.traces.shape != second.traces.shape:
        return None
    lags = first.traces.shape[1]
    hz = fft.rfftfreq(lags, 1 / first.rate_hz)
    ours, theirs = fft.rfft(first.traces), fft.rfft(second.traces)
    turns = np.exp(2j * np.pi * np.outer(np.arange(-JITTER_S, JITTER_S, 0.01 / recipe.max_hz), hz))
    scores = (turns @ np.sum(ours.conj() * theirs, axis=0)).real
    if scores.max() < ALIKE * np.linalg.norm(ours) * np.linalg.norm(theirs):
        return None
    traces = first.traces + fft.irfft(theirs * turns[scores.argmax()], lags).astype(np.float32)
    gather = replace(first, traces=traces, counts=first.counts + second.counts)
    return replace(old, gather=gather, blows=old.blows + new.blows)
