"""The phase-shift dispersion image (Park, Miller and Xia, 1998).

    power(f, c) = |sum over traces of exp(2 pi i f x / c) U(x, f) / |U(x, f)|| / number of traces

U is the spectrum of the trace at offset x, and c the trial phase velocity.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processing.jit import jit
from processing.recipe import Recipe
from processing.stack import Gather

VELOCITIES = 400
"""Trial velocities in an image, evenly spaced in the logarithm: enough for a smooth drawing. Picks do not use them."""

_FEWEST_FREQUENCIES, _FINEST_STEP_HZ = 30, 1 / 64
_SILENT = 1e-30  # an amplitude whose inverse single precision can still hold


@dataclass(frozen=True, eq=False)
class Image:
    """`power` is (frequency, velocity), and 1 where every trace agrees with a plane wave of that velocity."""

    frequencies_hz: np.ndarray
    velocities_m_s: np.ndarray
    power: np.ndarray


def frequency_grid(recipe: Recipe) -> np.ndarray:
    """Every whole frequency of the band, or finer steps where a long array has only a few of them."""
    step_hz = 1.0
    while (recipe.max_hz - recipe.min_hz) / step_hz < _FEWEST_FREQUENCIES and step_hz > _FINEST_STEP_HZ:
        step_hz /= 2
    return step_hz * np.arange(max(1, math.ceil(recipe.min_hz / step_hz)), math.floor(recipe.max_hz / step_hz) + 1)


def fourier(lags_s: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    """The matrix of a Fourier transform, exp(-2 pi i f t), at any times and frequencies.

    Args:
        lags_s: The time of each sample.
        frequencies_hz: The frequencies wanted.

    Returns:
        (lag, 2 x frequency) in single precision, real and imaginary parts in turn. Its product with real traces, viewed
        as complex, is their spectra.
    """
    matrix = np.empty((lags_s.size, 2 * frequencies_hz.size), np.float32)
    matrix[:, ::2], matrix[:, 1::2] = _cos_sin(np.outer(-lags_s, frequencies_hz))
    return matrix


def steering(offsets_m: np.ndarray, wavenumbers: np.ndarray) -> np.ndarray:
    """The (offset, wavenumber) matrix that takes spectra to their phase-shift sums, in cycles a metre."""
    return fourier(-offsets_m, wavenumbers).view(np.complex64)


def spectra(traces: np.ndarray, rate_hz: float, first_lag_s: float, frequencies_hz: np.ndarray) -> np.ndarray:
    """The spectra of traces at exactly these frequencies, whatever the rate and the length.

    Args:
        traces: (trace, lag).
        rate_hz: The sampling rate.
        first_lag_s: The time of the first sample. Phases are measured from time 0.
        frequencies_hz: The frequencies wanted.

    Returns:
        (trace, frequency), complex, in single precision.
    """
    matrix = _cached_fourier(traces.shape[1], rate_hz, first_lag_s, tuple(frequencies_hz.tolist()))
    return (np.asarray(traces, np.float32) @ matrix).view(np.complex64)


def phases(gather: Gather, frequencies_hz: np.ndarray) -> np.ndarray:
    """The traces' spectra at unit amplitude, as (frequency, offset). An absent or silent trace is zero."""
    values = spectra(gather.traces, gather.rate_hz, gather.first_lag_s, frequencies_hz)
    size = np.abs(values)
    usable = (size > _SILENT) & (gather.counts > 0)[:, None]
    return np.where(usable, values * (1 / np.where(usable, size, 1)), 0).T


def phase_shift(
    gather: Gather,
    recipe: Recipe,
    frequencies_hz: np.ndarray | None = None,
    velocities_m_s: np.ndarray | None = None,
) -> Image:
    """The dispersion image of a gather. Its offsets need not be evenly spaced.

    Args:
        gather: A stack of correlations, or a hammer shot. Absent and silent traces are left out.
        recipe: Gives the default frequencies and velocities.
        frequencies_hz: Evenly spaced frequencies. By default, those of `frequency_grid`.
        velocities_m_s: Trial phase velocities. By default they span the recipe's range.
    """
    if frequencies_hz is None:
        frequencies_hz = frequency_grid(recipe)
    if velocities_m_s is None:
        velocities_m_s = np.geomspace(recipe.min_velocity_m_s, recipe.max_velocity_m_s, VELOCITIES)
    step_hz = float(frequencies_hz[1] - frequencies_hz[0]) if frequencies_hz.size > 1 else 0.0
    if not np.allclose(np.diff(frequencies_hz), step_hz):
        raise ValueError("the frequencies of an image must be evenly spaced")
    unit = phases(gather, frequencies_hz)
    delays_s = np.outer(gather.offsets_m, 1 / velocities_m_s)
    first, step = np.stack(_cos_sin(frequencies_hz[0] * delays_s)), np.stack(_cos_sin(step_hz * delays_s))
    power = _steer(np.ascontiguousarray(unit, np.complex64), first, step)
    power /= max(1, np.count_nonzero(unit.any(axis=0)))
    return Image(frequencies_hz, velocities_m_s, power)


def _cos_sin(cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cosine and sine. Whole cycles go first, so that single precision is enough."""
    angle = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    return np.cos(angle), np.sin(angle)


@lru_cache(maxsize=8)
def _cached_fourier(lags: int, rate_hz: float, first_lag_s: float, frequencies_hz: tuple[float, ...]) -> np.ndarray:
    return fourier(first_lag_s + np.arange(lags) / rate_hz, np.array(frequencies_hz))


@jit(fastmath=True)
def _steer(unit: np.ndarray, shift: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Each frequency's phase shifts are the last one's times `step`, so the loop holds no sine. Overwrites `shift`."""
    frequencies, offsets = unit.shape
    velocities = shift.shape[2]
    power = np.empty((frequencies, velocities), np.float32)
    real, imag = np.empty(velocities, np.float32), np.empty(velocities, np.float32)
    for f in range(frequencies):
        for v in range(velocities):
            real[v] = imag[v] = 0
        for x in range(offsets):
            data_real, data_imag = unit[f, x].real, unit[f, x].imag
            cosines, sines, step_cos, step_sin = shift[0, x], shift[1, x], step[0, x], step[1, x]
            for v in range(velocities):
                cos, sin = cosines[v], sines[v]
                real[v] += data_real * cos - data_imag * sin
                imag[v] += data_real * sin + data_imag * cos
                cosines[v] = cos * step_cos[v] - sin * step_sin[v]
                sines[v] = cos * step_sin[v] + sin * step_cos[v]
        for v in range(velocities):
            power[f, v] = math.sqrt(real[v] * real[v] + imag[v] * imag[v])
    return power
