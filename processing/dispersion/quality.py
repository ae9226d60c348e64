"""What a stack can and cannot tell about the ground, by the guidelines of Foti et al. (2018)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from processing.dispersion.air import find_air, ground_gather
from processing.dispersion.picks import Picks, pick, wavelength_limits
from processing.recipe import Recipe
from processing.stack import SIDES, Sums

# Independent analysts' curves for one uniform site differ by 5 % or more (Foti et al., 2018, section 3.4).
LATERAL_PERCENT = 5.0
FEWEST_PICKS = 5  # for any statement about the ground; our own choice

# The guidelines' rules of thumb, at their favourable end: the depth of investigation is half the longest wavelength,
# and the thinnest top layer that is seen on its own is a third of the shortest.
_WAVELENGTHS_PER_DEPTH = 2
_WAVELENGTHS_PER_THINNEST = 3


@dataclass(frozen=True)
class Quality:
    """Wavelengths are those of the picks, and `depth_m` is half the longest. NaN where unknown.

    `side_difference_percent` is the median gap between picks from sources on the left and on the right.
    """

    shortest_m: float
    longest_m: float
    depth_m: float
    side_difference_percent: float
    notes: tuple[str, ...]

    @property
    def thinnest_m(self) -> float:
        """The thinnest top layer that the shortest wavelength can tell from what lies under it."""
        return self.shortest_m / _WAVELENGTHS_PER_THINNEST


def assess(baseline: Sums, recipe: Recipe, followed: Picks | None = None) -> Quality:
    """The wavelengths that a stack holds, how deep they see, and whether its two sides agree.

    Args:
        baseline: Merged sums, of a baseline or of any other window.
        recipe: How they were made.
        followed: A hammer survey's own picks, which reach down to one spacing. By default the stack is picked.
    """
    air = find_air(baseline, recipe) if followed is None else None
    picks = pick(ground_gather(baseline, recipe, air), recipe) if followed is None else followed
    if len(picks) < FEWEST_PICKS:
        note = "The dispersion image has no clear ridge, so it says nothing about the ground."
        return Quality(math.nan, math.nan, math.nan, math.nan, (note,))
    wavelengths_m = picks.velocity_m_s / picks.frequency_hz
    shortest_m, longest_m = float(wavelengths_m.min()), float(wavelengths_m.max())
    depth_m, thinnest_m = longest_m / _WAVELENGTHS_PER_DEPTH, shortest_m / _WAVELENGTHS_PER_THINNEST
    low_m, high_m = wavelength_limits(recipe)
    if followed is not None:
        low_m = recipe.spacing_m
    notes = [
        f"Wavelengths from {shortest_m:.1f} to {longest_m:.1f} m were measured; the array allows {low_m:.1f} to "
        f"{high_m:.1f} m.",
        f"The depth of investigation is about {depth_m:.1f} m, and a top layer under {thinnest_m:.1f} m "
        "thick is not seen on its own.",
    ]

    difference = math.nan
    present = [side for side, counts in zip(SIDES, baseline.counts, strict=True) if counts.any()]
    if len(present) < 2:
        notes.append(f"All sources lay on the {present[0]}, so lateral change could not be checked.")
    else:
        difference = side_difference(*(pick(ground_gather(baseline, recipe, air, side), recipe) for side in SIDES))
        notes.append(_lateral_note(difference))
    return Quality(shortest_m, longest_m, depth_m, difference, tuple(notes))


def side_difference(left: Picks, right: Picks) -> float:
    """The median gap in percent, over frequencies, between the two sides' closest picks."""
    gaps = []
    for hz in np.intersect1d(left.frequency_hz, right.frequency_hz):
        ours, theirs = left.velocity_m_s[left.frequency_hz == hz], right.velocity_m_s[right.frequency_hz == hz]
        gaps.append(np.min(200 * np.abs(ours[:, None] - theirs) / (ours[:, None] + theirs)))
    return float(np.median(gaps)) if len(gaps) >= FEWEST_PICKS else math.nan


def time_averaged_vs(thickness_m: np.ndarray, vs_m_s: np.ndarray, depth_m: float) -> np.ndarray:
    """Depth over the vertical travel time to it, for one ground or for each sample of a posterior.

    Args:
        thickness_m: (..., layer). The last layer is the half-space, and any thickness given for it is ignored.
        vs_m_s: (..., layer).
        depth_m: The depth to average to, such as 30 for Vs30.
    """
    vs_m_s = np.asarray(vs_m_s, float)
    bottoms_m = np.minimum(np.cumsum(np.asarray(thickness_m, float)[..., : vs_m_s.shape[-1] - 1], axis=-1), depth_m)
    crossed_m = np.diff(bottoms_m, axis=-1, prepend=0, append=depth_m)
    return depth_m / np.sum(crossed_m / vs_m_s, axis=-1)


def _lateral_note(difference: float) -> str:
    if math.isnan(difference):
        return "The two sides have too few picks in common to check for lateral change."
    if difference > LATERAL_PERCENT:
        return (
            f"Sources on the left and on the right give velocities {difference:.1f} % apart: the ground changes along "
            "the array, and one layered profile describes it poorly."
        )
    return f"Sources on the left and on the right agree to {difference:.1f} %: no sign of lateral change."
