"""The phase-shift dispersion image (Park, Miller and Xia, 1998)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numba import njit

from processing.recipe import Recipe
from processing.stack import Gather

VELOCITIES = 400


@dataclass(frozen=True, eq=False)
class Image:
    """`power` is (frequency, velocity), and 1 where every trace agrees with a plane wave of that velocity."""

    frequencies_hz: np.ndarray
    velocities_m_s: np.ndarray
    power: np.ndarray


def frequency_grid(recipe: Recipe) -> np.ndarray:
    """Every whole frequency of the band, or finer steps where a long array has only a few of them."""
    step_hz = 1.0
    while (recipe.max_hz - recipe.min_hz) / step_hz < 30 and step_hz > 1 / 64:
        step_hz /= 2
    return step_hz * np.arange(max(1, math.ceil(recipe.min_hz / step_hz)), math.floor(recipe.max_hz / step_hz) + 1)


def fourier(lags_s: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    """A real (lag, 2 x frequency) matrix whose product with traces, seen as complex, is their spectra."""
    return np.stack(_turn(np.outer(-lags_s, frequencies_hz)), axis=-1).reshape(lags_s.size, -1)


def spectra(traces: np.ndarray, rate_hz: float, first_lag_s: float, frequencies_hz: np.ndarray) -> np.ndarray:
    """(trace, frequency), at exactly these frequencies whatever the rate and the length."""
    matrix = _kept_fourier(traces.shape[1], rate_hz, first_lag_s, tuple(frequencies_hz.tolist()))
    return (np.asarray(traces, np.float32) @ matrix).view(np.complex64)


def phases(gather: Gather, frequencies_hz: np.ndarray) -> np.ndarray:
    """The traces' spectra at unit amplitude, as (frequency, offset). An absent or silent trace is zero."""
    values = spectra(gather.traces, gather.rate_hz, gather.first_lag_s, frequencies_hz)
    size = np.abs(values)
    usable = (size > 1e-30) & (gather.counts > 0)[:, None]
    return np.where(usable, values * (1 / np.where(usable, size, 1)), 0).T


def phase_shift(
    gather: Gather,
    recipe: Recipe,
    frequencies_hz: np.ndarray | None = None,
    velocities_m_s: np.ndarray | None = None,
) -> Image:
    """The image of a gather with any offsets. Frequencies, where given, must be evenly spaced."""
    if frequencies_hz is None:
        frequencies_hz = frequency_grid(recipe)
    if velocities_m_s is None:
        velocities_m_s = np.geomspace(recipe.min_velocity_m_s, recipe.max_velocity_m_s, VELOCITIES)
    step_hz = float(frequencies_hz[1] - frequencies_hz[0]) if frequencies_hz.size > 1 else 0.0
    if not np.allclose(np.diff(frequencies_hz), step_hz):
        raise ValueError("the frequencies of an image must be evenly spaced")
    unit = phases(gather, frequencies_hz)
    delays_s = np.outer(gather.offsets_m, 1 / velocities_m_s)
    first, step = np.stack(_turn(frequencies_hz[0] * delays_s)), np.stack(_turn(step_hz * delays_s))
    power = _steer(np.ascontiguousarray(unit, np.complex64), first, step)
    power /= max(1, np.count_nonzero(unit.any(axis=0)))
    return Image(frequencies_hz, velocities_m_s, power)


def _turn(cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cosine and sine. Whole cycles go first, so that single precision is enough."""
    angle = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    return np.cos(angle), np.sin(angle)


@lru_cache(maxsize=8)
def _kept_fourier(lags: int, rate_hz: float, first_lag_s: float, frequencies_hz: tuple[float, ...]) -> np.ndarray:
    return fourier(first_lag_s + np.arange(lags) / rate_hz, np.array(frequencies_hz))


@njit(cache=True, nogil=True, fastmath=True)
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
            a, b = unit[f, x].real, unit[f, x].imag
            cos, sin, step_cos, step_sin = shift[0, x], shift[1, x], step[0, x], step[1, x]
            for v in range(velocities):
                c, s = cos[v], sin[v]
                real[v] += a * c - b * s
                imag[v] += a * s + b * c
                cos[v] = c * step_cos[v] - s * step_sin[v]
                sin[v] = c * step_sin[v] + s * step_cos[v]
        for v in range(velocities):
            power[f, v] = math.sqrt(real[v] * real[v] + imag[v] * imag[v])
    return power
