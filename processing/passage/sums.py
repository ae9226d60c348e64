"""From gathers to the two sums of a phase-weighted stack."""

from __future__ import annotations

import numpy as np
from scipy import fft

from processing.passage.gathers import Gathers
from processing.stack import Sums


def sum_gathers(gathers: Gathers) -> Sums:
    """Add up traces, and the unit phasors of their analytic signals. A trace that is all zero is not counted."""
    shape = (2, *gathers.traces.shape[1:])
    traces, phasors = np.zeros(shape, np.float32), np.zeros(shape, np.complex64)
    counts = np.zeros(shape[:2], np.int64)
    for gather, side in zip(gathers.traces, gathers.sides, strict=True):
        turned = fft.irfft(fft.rfft(gather) * -1j, gather.shape[1])  # the Hilbert transform
        scale = 1 / np.sqrt(gather * gather + turned * turned + np.float32(1e-30))
        traces[side] += gather
        phasors[side].real += gather * scale
        phasors[side].imag += turned * scale
        counts[side] += gather.any(axis=1)
    return Sums(traces, phasors, counts, gathers.spacing_m, gathers.rate_hz, gathers.first_lag_s)
