"""Whether a window's bands can be read as a change of velocity at all.

Ground that has changed a great deal no longer gives the baseline's wavefield, stretched or not. That must never pass
for no change. The rules are ours. Their limits lie between what the real change at Lyon shows and what frost, damping
and a water table showed on simulated ground.
"""

from __future__ import annotations

import numpy as np

from processing.change.bands import BandChanges

LOST = 0.5  # of the usual coherence, in the mean of the bands
OTHER_CYCLE = 1.5  # peak widths: beyond this a match has no foot on the baseline's own cycle
RESHAPED = 0.9  # of the usual coherence. A true change of all depths alike keeps more, however large it is
JUMP = 3.0  # peak widths between neighbouring bands, which feel nearly the same ground


def why_unreadable(bands: BandChanges, least_percent: float) -> str | None:
    """What is wrong with these bands, as a clause, or None if they can be read.

    `least_percent` is the size from which a rise and a drop are said to contradict each other.
    """
    known = np.isfinite(bands.percent)
    if not known.any():
        return None
    hz, percent, sigma = bands.frequency_hz[known], bands.percent[known], bands.sigma_percent[known]
    coherence, cycles = bands.coherence[known], bands.cycles[known]
    long_waves = slice(0, (hz.size + 1) // 2)
    long_waves_intact = coherence[long_waves].mean() >= RESHAPED

    # A frozen crust spoils the short waves, but the long ones stay whole and show that the top is stiffer.
    crust = long_waves_intact and np.median(percent[long_waves] / sigma[long_waves]) > 2
    if coherence.mean() < LOST and not crust:
        return f"the waves keep only {100 * coherence.mean():.0f} % of their usual likeness to the baseline's"

    clear = np.abs(percent) > np.maximum(least_percent, 2 * sigma)
    jumps = clear[:-1] & clear[1:] & (percent[:-1] * percent[1:] < 0) & (np.abs(np.diff(cycles)) > JUMP)
    if jumps.any() and not crust:
        low = int(jumps.argmax())
        return (
            f"the bands contradict each other, with {percent[low]:+.0f} % at {hz[low]:.3g} Hz "
            f"and {percent[low + 1]:+.0f} % at {hz[low + 1]:.3g} Hz"
        )

    if np.median(cycles[long_waves]) > OTHER_CYCLE and not long_waves_intact:
        return (
            f"the longest waves seem {np.median(percent[long_waves]):.0f} % faster but have changed their shape, "
            "so the match may have skipped a cycle and hide a drop"
        )
    return None
