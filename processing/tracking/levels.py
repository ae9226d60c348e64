"""The noise level that vehicles are followed by.

It is the geometric mean of the power in several octaves. Vehicles differ in pitch, and the plain power
would show only the octave that has the most background noise.
"""

from __future__ import annotations

import math

import numpy as np

from processing.jit import jit
from processing.passage.detect import FRAMES, comb_lag

TOP_HZ = 320.0  # octaves above this hold the interrogator's noise and little else
BOTTOM_HZ = 12.0  # all that lies below is one band, since a frame holds only a few cycles of it


def octave_levels(page: np.ndarray, rate_hz: float, mains_hz: float) -> np.ndarray:
    """The (channel, frame) level in dB of one page of (channel, time) samples, without offset and hum.

    It is NaN where a sample is missing or the channel is constant.
    """
    skipped = max(0, math.ceil(math.log2(rate_hz / 2 / TOP_HZ)))
    octaves = max(skipped, int(math.log2(rate_hz / 2 / BOTTOM_HZ)))
    page = np.ascontiguousarray(page, np.float32)
    return _octave_levels(page, page.shape[1] // FRAMES, comb_lag(rate_hz, mains_hz), skipped, octaves)


@jit(fastmath={"reassoc", "contract"})
def _octave_levels(samples: np.ndarray, length: int, lag: int, skipped: int, octaves: int) -> np.ndarray:
    """Octaves are split off by the Haar transform: pairs' differences are the top one, and their sums the rest."""
    levels_db = np.empty((samples.shape[0], FRAMES), np.float32)
    rest, sums = np.empty(length, np.float64), np.empty(length, np.float64)  # strain squared underflows a float32
    for channel in range(samples.shape[0]):
        for frame in range(FRAMES):
            start, stop = max(frame * length, lag), (frame + 1) * length
            now, before, size = samples[channel, start:stop], samples[channel, start - lag : stop - lag], stop - start
            for i in range(size):
                rest[i] = now[i] - before[i]
            product = 1.0
            for octave in range(octaves):
                size //= 2
                power = 0.0
                for i in range(size):
                    sums[i] = rest[2 * i] + rest[2 * i + 1]
                    power += (rest[2 * i] - rest[2 * i + 1]) ** 2
                for i in range(size):
                    rest[i] = sums[i]
                product *= power / max(size, 1) if octave >= skipped else 1.0
            power = 0.0
            for i in range(size):
                power += rest[i] ** 2
            product *= power / max(size, 1)
            heard = 0 < product < np.inf
            levels_db[channel, frame] = 10 * np.log10(product) / (octaves - skipped + 1) if heard else np.nan
    return levels_db
