"""The one stretch of a line that stands out against the baseline."""

from __future__ import annotations

import math

import numpy as np

from processing.change.along_line import LineChanges, Spot
from processing.change.bands import BandChanges
from processing.change.window import WindowChange

EVEN_SHARE = 0.3  # of the line's mean variance is added to each place's, so that no one place rules the search

LONGEST_SPOT = 2 / 3  # of the position; a longer stretch is the position's own change
# The best of all stretches stands out by up to 6 of its formal errors when the whole line changes alike, because
# beating modes make a pattern of their own. So the error is this many times the formal one.
SEARCH_WIDENING = 2.5
UNEVEN = 0.25  # a change of the whole line is never even: this share of it is added to a spot's error
STANDS_OUT = 2.0  # errors; the best stretch of a line with no spot seldom has more


def find_spot(line: LineChanges) -> Spot | None:
    """Fit every stretch, as the line's resolution would blur it, and return the one that stands out, if any."""
    known = np.isfinite(line.percent)
    along_m, percent, variance = line.along_m[known], line.percent[known], line.sigma_percent[known] ** 2
    spacing_m, half_m = float(line.along_m[1] - line.along_m[0]), line.resolution_m / 2
    length_m = float(line.along_m[0] + line.along_m[-1])
    edges_m = np.linspace(0, length_m, round(2 * length_m / spacing_m) + 1)
    starts, ends = (edges_m[index] for index in np.triu_indices(edges_m.size, 1))
    allowed = (ends - starts >= min(line.resolution_m, length_m / 3)) & (ends - starts <= LONGEST_SPOT * length_m)
    starts, ends = starts[allowed, None], ends[allowed, None]
    shapes = (np.minimum(along_m + half_m, ends) - np.maximum(along_m - half_m, starts)).clip(0) / line.resolution_m

    # Places overlap, so only one in so many is independent.
    weights = 1 / (variance + EVEN_SHARE * variance.mean() + 1e-12) / max(line.resolution_m / spacing_m, 1)
    covered, mean = shapes @ weights / weights.sum(), percent @ weights / weights.sum()
    shapes -= covered[:, None]
    information = np.maximum(shapes**2 @ weights, 1e-12)
    contrast = shapes @ (weights * percent) / information
    best = int(np.argmin(contrast * np.sqrt(information)))

    residual = percent - mean - contrast[best] * shapes[best]
    misfit = float(np.mean(residual**2 / (variance + EVEN_SHARE * variance.mean() + 1e-12)))
    rest = float(mean - contrast[best] * covered[best])
    sigma = math.hypot(SEARCH_WIDENING * math.sqrt(max(misfit, 1) / information[best]), UNEVEN * rest)
    if contrast[best] > -STANDS_OUT * sigma:
        return None
    return Spot(float(starts[best, 0]), float(ends[best, 0]), float(contrast[best]), sigma, rest)


def spot_of(change: WindowChange) -> Spot | None:
    """What `WindowChange.spot` gives."""
    return None if change.line is None else find_spot(change.line)


def spot_bands_of(change: WindowChange) -> BandChanges | None:
    """What `WindowChange.spot_bands` gives."""
    return None if change.spot is None else change.bands
