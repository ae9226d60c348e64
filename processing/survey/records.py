"""One hammer record: when the blow fell, and the gather that holds its surface waves and little else."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from processing.dispersion.image import spectra
from processing.recipe import Recipe
from processing.stack import Gather

LEAD_S = 0.1  # A gather starts this long before the blow.
TAIL_S = 0.1  # This is kept after the slowest arrival, for the wavelet's own length, and as much again is tapered.
JITTER_S = 0.03  # The most that a trigger may be early or late.
HUM_S = 0.4  # Hum is measured over this time after the waves. Over more, its frequency would drift.
SHORTEST_HUM_S = 0.2  # Ten cycles of the mains. A fit to fewer would mostly take up the noise.
SAMPLES_PER_CYCLE = 3  # Of the band's highest frequency, which leaves room for the taper above it.

LOUDEST_TRACES = 5  # The onset is the median over this many, so that two spiky channels cannot move it.
ONSET_SHARE = 0.3  # A trace begins where it first reaches this share of its peak.
# The peak of a trace over its median size. Gaussian noise gives 5 to 7, and traces near a hammer give hundreds.
IMPULSIVE_CREST = 10.0


@dataclass(frozen=True, eq=False)
class Shot:
    """The record of one blow.

    Attributes:
        name: What the record is called in notes, usually its file's name.
        samples: (channel, time), in the order of the recipe's positions, with NaN for what is missing.
        rate_hz: The sampling rate.
        first_s: The time of the first sample after the blow. It is negative with a pre-trigger delay.
        source_m: The source on the axis of the recipe's positions, or None if the headers do not say.
    """

    name: str
    samples: np.ndarray
    rate_hz: float
    first_s: float = 0.0
    source_m: float | None = None


@dataclass(frozen=True, eq=False)
class Onset:
    """How a record begins.

    Attributes:
        loudest_s: When the loudest traces begin, after the trigger.
        loudest_row: The loudest channel.
        times_s: When each channel begins.
        impulsive: For each channel, whether its peak stands far above the rest of its trace. If not, its time is noise.
    """

    loudest_s: float
    loudest_row: int
    times_s: np.ndarray
    impulsive: np.ndarray


def find_onset(shot: Shot, max_hz: float) -> Onset | None:
    """The onset of the blow in `shot`, or None if no trace varies at all.

    The traces are differentiated, which favours the hammer over the lower frequencies of traffic and wind. They are
    also smoothed, against the recorder's own noise above `max_hz`, the top of the band.
    """
    slopes = np.nan_to_num(np.diff(np.where(np.isfinite(shot.samples), shot.samples, np.nan).astype(float), axis=1))
    size = np.abs(ndimage.gaussian_filter1d(slopes, shot.rate_hz / (2 * np.pi * max_hz)))
    if not size.any():
        return None
    peaks = size.max(axis=1)
    # A channel that is all hum or noise may be loud too, but its peak does not stand out.
    excess = peaks - IMPULSIVE_CREST * np.median(size, axis=1)
    live = np.flatnonzero(peaks)
    loudest = live[np.argsort(excess[live])][-LOUDEST_TRACES:]
    times_s = shot.first_s + np.argmax(size > ONSET_SHARE * peaks[:, None], axis=1) / shot.rate_hz
    return Onset(float(np.median(times_s[loudest])), int(loudest[-1]), times_s, excess > 0)


def shot_gather(shot: Shot, rows: np.ndarray, offsets_m: np.ndarray, reach_m: np.ndarray, recipe: Recipe) -> Gather:
    """The traces from the blow to their slowest arrival, less hum, in the recipe's band and each at unit energy.

    Args:
        shot: The record.
        rows: The channels to take, nearest the source first.
        offsets_m: Their distances from the source.
        reach_m: For each of them, how far the recipe's slowest wave may travel before the trace is muted.
        recipe: Gives the band, the slowest velocity and the mains frequency.
    """
    ends_s = reach_m / recipe.min_velocity_m_s + TAIL_S
    length_s = float(ends_s.max()) + TAIL_S
    first, last = (max(0, round((at_s - shot.first_s) * shot.rate_hz)) for at_s in (-LEAD_S, length_s + HUM_S))
    samples = np.array(shot.samples[rows, first:last], float)
    times_s = shot.first_s + (first + np.arange(samples.shape[1])) / shot.rate_hz
    rate_hz, lags, hz = time_axis(recipe, length_s)
    waves = times_s <= length_s
    if not waves.any():
        return Gather(np.zeros((rows.size, lags), np.float32), offsets_m, rate_hz, -LEAD_S, np.zeros(rows.size, int))

    samples = _without_gaps(samples, times_s <= ends_s[:, None])
    samples -= _hum(samples, times_s, ~waves, shot.rate_hz, recipe)
    rise = np.clip((times_s[waves] + 2 * JITTER_S) / JITTER_S, 0, 1)
    fall = np.clip(1 + (ends_s[:, None] - times_s[waves]) / TAIL_S, 0, 1)
    muted = samples[:, waves] * rise * fall
    muted = _divided(muted, np.abs(muted).max(axis=1))  # Any unit of the recorder's then fits single precision.

    values = spectra(muted, shot.rate_hz, float(times_s[0]) + LEAD_S, hz)
    traces = fft.irfft(values * band_taper(hz, recipe) * (hz < shot.rate_hz / 2), lags)
    norms = np.linalg.norm(traces, axis=1)
    return Gather(_divided(traces, norms).astype(np.float32), offsets_m, rate_hz, -LEAD_S, (norms > 0).astype(np.int64))


def time_axis(recipe: Recipe, length_s: float) -> tuple[float, int, np.ndarray]:
    """The rate in Hz, the samples and the frequencies of a gather of `length_s`, whatever the seismograph's rate."""
    rate_hz = SAMPLES_PER_CYCLE * recipe.max_hz
    lags = fft.next_fast_len(math.ceil((LEAD_S + length_s) * rate_hz), real=True)
    return rate_hz, lags, fft.rfftfreq(lags, 1 / rate_hz)


def band_taper(hz: np.ndarray, recipe: Recipe) -> np.ndarray:
    """1 across the recipe's band, falling to 0 at half its lowest frequency and at 1.2 times its highest."""
    return np.clip(2 * hz / recipe.min_hz - 1, 0, 1) * np.clip(6 - 5 * hz / recipe.max_hz, 0, 1)


def _without_gaps(samples: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Each trace less its median. One that lacks over a tenth of its `needed` samples is dead, and so all zero."""
    missing = ~np.isfinite(samples)
    dead = missing.all(axis=1) | (10 * np.sum(missing & needed, axis=1) > needed.sum(axis=1))
    samples = np.where(dead[:, None], 0, np.where(missing, np.nan, samples))
    return np.nan_to_num(samples - np.nanmedian(samples, axis=1, keepdims=True))


def _hum(samples: np.ndarray, times_s: np.ndarray, quiet: np.ndarray, rate_hz: float, recipe: Recipe) -> np.ndarray:
    """The mains and its harmonics, fitted where the record is `quiet` and carried back under the waves."""
    if not recipe.mains_hz or np.count_nonzero(quiet) <= SHORTEST_HUM_S * rate_hz:
        return np.zeros_like(samples)
    harmonics_hz = np.arange(recipe.mains_hz, rate_hz / 2 - 1 / SHORTEST_HUM_S, recipe.mains_hz)
    angles = 2 * np.pi * np.outer(harmonics_hz[band_taper(harmonics_hz, recipe) > 0], times_s)
    sinusoids = np.vstack([np.cos(angles), np.sin(angles)])
    return samples[:, quiet] @ np.linalg.pinv(sinusoids[:, quiet]) @ sinusoids


def _divided(traces: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return traces / np.where(sizes > 0, sizes, 1)[:, None]
