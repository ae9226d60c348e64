"""The short, the middle and the long waves, which stand in for layers at a site that names none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

GROUPS = 3  # a single band is too easily thrown by modes that trade places


@dataclass(frozen=True)
class GroupChange:
    """The mean dv/v of neighbouring bands. The ground that they feel has changed by at least as much."""

    shortest_m: float
    longest_m: float
    percent: float
    sigma_percent: float


def softest_group(wavelength_m: np.ndarray, percent: np.ndarray, covariance: np.ndarray) -> GroupChange | None:
    """The third of the bands that has most surely dropped furthest, or None if no band is known.

    Args:
        wavelength_m: (band,), in the order of frequency, either way.
        percent: (band,), dv/v, NaN where unknown.
        covariance: (band, band), of `percent`.
    """
    found = []
    for members in np.array_split(np.arange(percent.size), min(GROUPS, max(percent.size // 2, 1))):
        if (known := members[np.isfinite(percent[members])]).size:
            block = covariance[np.ix_(known, known)]
            weights = 1 / (block.diagonal() + np.median(block.diagonal()) + 1e-12)
            weights /= weights.sum()
            lengths_m, sigma = wavelength_m[known], float(np.sqrt(weights @ block @ weights))
            found.append(GroupChange(lengths_m.min(), lengths_m.max(), float(weights @ percent[known]), sigma))
    return min(found, key=lambda group: group.percent + 2 * group.sigma_percent, default=None)
