"""From segments' gathers to the two sums of a phase-weighted stack."""

from __future__ import annotations

import numpy as np
from numba import njit
from scipy import fft

from processing.stack import Sums


def quadrature(traces: np.ndarray) -> np.ndarray:
    """The Hilbert transform along the last axis."""
    spectra = fft.rfft(traces)
    spectra *= -1j
    return fft.irfft(spectra, traces.shape[-1], overwrite_x=True)


def sum_gathers(gathers: np.ndarray, sides: np.ndarray, spacing_m: float, rate_hz: float, first_lag_s: float) -> Sums:
    """The sums of (segment, offset, lag) gathers, each with its side's number. An all-zero trace is not counted."""
    gathers = np.ascontiguousarray(gathers, np.float32)
    traces = np.zeros((2, *gathers.shape[1:]), np.float32)
    real, imaginary = np.zeros_like(traces), np.zeros_like(traces)
    counts = np.zeros(traces.shape[:2], np.int64)
    _accumulate(gathers, quadrature(gathers), np.asarray(sides, np.int64), traces, real, imaginary, counts)
    phasors = np.empty(traces.shape, np.complex64)
    phasors.real, phasors.imag = real, imaginary
    return Sums(traces, phasors, counts, spacing_m, rate_hz, first_lag_s)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _accumulate(
    gathers: np.ndarray,
    turned: np.ndarray,
    sides: np.ndarray,
    traces: np.ndarray,
    real: np.ndarray,
    imaginary: np.ndarray,
    counts: np.ndarray,
) -> None:
    for segment in range(gathers.shape[0]):
        side = sides[segment]
        for offset in range(gathers.shape[1]):
            x, y = gathers[segment, offset], turned[segment, offset]
            total, cosine, sine = traces[side, offset], real[side, offset], imaginary[side, offset]
            energy = np.float32(0)
            for lag in range(x.size):
                power = x[lag] * x[lag] + y[lag] * y[lag]
                scale = np.float32(1) / np.sqrt(power + np.float32(1e-30))
                energy += power
                total[lag] += x[lag]
                cosine[lag] += x[lag] * scale
                sine[lag] += y[lag] * scale
            counts[side, offset] += energy > 0
