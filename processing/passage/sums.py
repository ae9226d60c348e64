"""From gathers to the two sums of a phase-weighted stack."""

from __future__ import annotations

import numpy as np
from scipy import fft

from processing.jit import jit
from processing.passage.gathers import Gathers
from processing.stack import Sums


def sum_gathers(gathers: Gathers) -> Sums:
    """Add up traces, and the unit phasors of their analytic signals. A trace that is all zero is not counted."""
    shape = (2, *gathers.traces.shape[1:])
    traces, phasors = np.zeros(shape, np.float32), np.zeros(shape, np.complex64)
    counts = np.zeros(shape[:2], np.int64)
    for gather, side in zip(np.ascontiguousarray(gathers.traces, np.float32), gathers.sides, strict=True):
        spectra = fft.rfft(gather)
        spectra *= -1j
        turned = fft.irfft(spectra, gather.shape[1])  # the Hilbert transform
        _add_gather(gather, turned, traces[side], phasors[side].view(np.float32), counts[side])
    return Sums(traces, phasors, counts, gathers.spacing_m, gathers.rate_hz, gathers.first_lag_s)


@jit
def _add_gather(
    gather: np.ndarray, turned: np.ndarray, traces: np.ndarray, phasors: np.ndarray, counts: np.ndarray
) -> None:
    """Real and imaginary parts alternate along each row of `phasors`."""
    for offset in range(len(gather)):
        real, imaginary, total, phasor, heard = gather[offset], turned[offset], traces[offset], phasors[offset], False
        for i in range(real.size):
            scale = np.float32(1) / np.sqrt(real[i] * real[i] + imaginary[i] * imaginary[i] + np.float32(1e-30))
            total[i] += real[i]
            phasor[2 * i] += real[i] * scale
            phasor[2 * i + 1] += imaginary[i] * scale
            heard |= real[i] != 0
        counts[offset] += heard
