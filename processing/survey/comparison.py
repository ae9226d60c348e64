"""Trains against a hammer survey of the same ground: the test of Cunha Teixeira et al. (2025), put into numbers.

They lay the passive dispersion image beside the active one. The two measures here, and their constants, are ours.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processing.dispersion.image import phases
from processing.dispersion.picks import Picks
from processing.dispersion.quality import FEWEST_PICKS, LATERAL_PERCENT
from processing.passage.neighbours import pair_grid
from processing.recipe import Recipe
from processing.stack import SIDES
from processing.survey.shots import Spread

_SAME_HZ = 0.02  # the share by which two picks' frequencies may differ, where the two grids are not the same
_KERNEL = 0.02  # in the logarithm of velocity: about the scatter between the picks of trains and of a hammer
_TINY = 1e-30


@dataclass(frozen=True)
class CurveMatch:
    """How the trains' picks lie on a survey's. NaN where too few frequencies are shared.

    Attributes:
        frequencies: How many have picks in both.
        agreeing: The share of those at which some pick of the trains is within `LATERAL_PERCENT` of the survey's.
        ratio: The one factor, trains over survey, that brings the most picks together.
        agreeing_scaled: As `agreeing`, once the trains' velocities are divided by `ratio`.
    """

    frequencies: int
    agreeing: float = math.nan
    ratio: float = math.nan
    agreeing_scaled: float = math.nan


def match_curves(trains: Picks, survey: Picks) -> CurveMatch:
    """Compare picks without numbering their modes, since a hammer and a train need not excite the same ones.

    A wrong spacing multiplies every velocity by one factor and leaves the frequencies alone, so it shows in `ratio`.
    """
    apart_hz = np.abs(trains.frequency_hz[:, None] - survey.frequency_hz)
    nearest = apart_hz == apart_hz.min(axis=1, keepdims=True, initial=np.inf)
    ours, theirs = np.nonzero(nearest & (apart_hz <= _SAME_HZ * trains.frequency_hz[:, None]))
    shared_hz, which = np.unique(trains.frequency_hz[ours], return_inverse=True)
    if shared_hz.size < FEWEST_PICKS:
        return CurveMatch(shared_hz.size)
    logs = np.log(trains.velocity_m_s[ours] / survey.velocity_m_s[theirs])

    def misses(shift: float) -> np.ndarray:
        """At each shared frequency, the gap between the closest two picks."""
        gaps = np.full(shared_hz.size, np.inf)
        np.minimum.at(gaps, which, np.abs(logs - shift))
        return gaps

    def agreeing(shift: float) -> float:
        return float(np.mean(misses(shift) <= math.log1p(LATERAL_PERCENT / 100)))

    best = max(logs.tolist(), key=lambda shift: np.exp(-0.5 * (misses(shift) / _KERNEL) ** 2).sum())
    best = float(np.median(logs[np.abs(logs - best) <= 2 * _KERNEL]))
    return CurveMatch(shared_hz.size, agreeing(0), math.exp(best), agreeing(best))


def survey_neighbours(spreads: Sequence[Spread], survey: Recipe, trains: Recipe) -> np.ndarray:
    """A survey's cross-spectra in the form of the trains' `Sums.neighbours`.

    Each pair of the trains' line is given the survey's two traces that lie at the same shares of its length.
    """
    grid = pair_grid(trains)
    near_m = survey.positions_m[0] + survey.aperture_m * np.arange(grid.pairs) / (trains.offsets - 1)
    ends_m = np.stack([near_m, near_m + survey.aperture_m * grid.step / (trains.offsets - 1)])
    summed = np.zeros((2, grid.pairs, grid.hz.size), np.complex64)
    for spread in spreads:
        side, gather = SIDES.index(spread.side), spread.gather
        places_m = spread.source_m + (1 - 2 * side) * gather.offsets_m
        apart_m = np.abs(ends_m[..., None] - places_m)
        left, right = apart_m.argmin(axis=-1)
        covered = (apart_m.min(axis=-1) <= survey.spacing_m).all(axis=0) & (left != right)
        values = phases(gather, grid.hz).T
        cross = values[right] * values[left].conj() * covered[:, None]
        summed[side] += cross.conj() if side else cross
    return summed


def match_along_line(trains: np.ndarray, survey: np.ndarray) -> tuple[float, float]:
    """How well the slow and the fast places along the line correlate: as the two are laid, and with one turned round.

    A dispersion image is the same from either end, so only uneven ground can show which way a line runs. On even
    ground both numbers are near zero, or near each other.

    Args:
        trains: (side, pair, frequency) cross-spectra, as `Sums.neighbours`.
        survey: The same from `survey_neighbours`.
    """
    ours, theirs = _unevenness(trains), _unevenness(survey)
    norm = float(np.linalg.norm(ours) * np.linalg.norm(theirs)) + _TINY
    return float((ours * theirs).sum()) / norm, float((ours * theirs[::-1, ::-1]).sum()) / norm


def _unevenness(cross: np.ndarray) -> np.ndarray:
    """The sine of each pair's phase against the line's mean, weighted by how well the pairs agree at that frequency."""
    unit = cross / (np.abs(cross) + _TINY)
    return (unit * unit.mean(axis=1, keepdims=True).conj()).imag
