"""Samples that have wrapped around: past the largest number that a recorder can write, it gives the smallest.

A wrapped sample may have any value, so it cannot be told from a sound one. What shows is the leap from one end of the
range to the other. The samples around each leap are moved to the range's ends, and then count as clipped. That keeps a
train loud for the detector, and keeps its wrapped part out of the stacks. The tests and their limits are our own.
"""

from __future__ import annotations

import numpy as np

# From one sample to the next, in units of the full scale. A wrap makes it 2, less the wave's own step. The first
# shows that the samples wrap at all, and then the second is enough.
_SURE_LEAP, _LEAP = 1.5, 1.1
_AROUND_S = 0.025  # on each side of a leap: a crest at 10 Hz stays beyond the range for no longer
# The range of a recorder shows as an edge that several channels reach in both signs, and none passes.
_EDGE_SHARE, _FEWEST_CHANNELS = 0.01, 3
_INTEGER_SCALES = (2**15, 2**23, 2**31)  # at which one channel is enough
# Wrapping spreads samples evenly at the most, which puts a tenth of them in the range's outer tenth. Hum has such
# an edge too, and crowds them there. So does clipping, whose leaps do no harm if they are taken for wraps.
_OUTER, _MOST_OUTER_SHARE = 0.9, 0.15
_CLIPPED_SHARE = 0.25  # of the outer samples, that lie on the very edge. Of a sine's, a tenth do.


def full_scale(samples: np.ndarray) -> float | None:
    """The size at which (channel, time) samples may have wrapped, or None if they show no such edge.

    It is found from the samples alone, since readers scale a recorder's counts to other units.
    """
    highs, lows = np.fmax.reduce(samples, axis=1), np.fmin.reduce(samples, axis=1)
    scale = max(float(np.fmax.reduce(highs)), -float(np.fmin.reduce(lows)))
    if not 0 < scale < np.inf:
        return None
    edge = (1 - _EDGE_SHARE) * scale
    reaching = np.flatnonzero((highs > edge) & (lows < -edge))
    is_integers = any((1 - _EDGE_SHARE) * top < scale <= top for top in _INTEGER_SCALES)
    if reaching.size < (1 if is_integers else _FEWEST_CHANNELS):
        return None
    sizes = np.abs(samples[reaching].astype(np.float32))
    outer = np.count_nonzero(sizes > _OUTER * scale)
    on_edge = np.count_nonzero(sizes >= 0.999 * scale)
    return None if outer > _MOST_OUTER_SHARE * sizes.size and on_edge < _CLIPPED_SHARE * outer else scale


def near_wraps(samples: np.ndarray, scale: float, rate_hz: float) -> np.ndarray:
    """Marks the (channel, time) samples that lie around a leap across the range from -`scale` to `scale`."""
    from scipy.ndimage import maximum_filter1d

    steps = np.abs(np.diff(samples.astype(np.float32, copy=False), prepend=samples[:, :1]))
    if not (steps > _SURE_LEAP * scale).any():
        return np.zeros(samples.shape, bool)
    marked: np.ndarray = maximum_filter1d(steps > _LEAP * scale, 2 * max(1, round(_AROUND_S * rate_hz)) + 1)
    return marked


def wraps_as_clipping(samples: np.ndarray, rate_hz: float) -> np.ndarray:
    """The (channel, time) samples, with those around any wrap at the ends of the range. The same array if none is."""
    if (scale := full_scale(samples)) is None or not (wrapped := near_wraps(samples, scale, rate_hz)).any():
        return samples
    return np.where(wrapped & ~np.isnan(samples), np.copysign(np.float32(scale), samples), samples)
