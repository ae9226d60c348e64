"""The errors of a hammer survey's picks, from how far its blows and its source places disagree.

The sharpness of a peak says how well one image can be read. It does not show what changes with the source's place:
the near field, the mix of modes, and ground that is not flat. Four terms are added in quadrature:

    sigma² = peak² + blows² + places² + near field²

The sum is ours. Repeating a survey from several offsets to find its error is advised by Foti et al. (2018).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from processing.dispersion.image import frequency_grid
from processing.dispersion.picks import Picks
from processing.recipe import Recipe
from processing.stack import Gather
from processing.survey.beams import BeamPower
from processing.survey.following import ridge_labels
from processing.survey.shots import Spread

SEARCH_WIDTHS = 0.5  # A peak further from the pick than this is another mode's.
POOLING = 0.15  # A few blows give a rough variance, so it is pooled along the ridge over this share of the frequency.
# One place shows no scatter, and two show it badly, so this relative scatter is counted as one more observation.
# It is about what single blows show against their whole surveys at three field sites.
USUAL_PLACE_SCATTER = 0.015
# The relative error where the array's middle is one wavelength from the source, falling as the square of the distance.
# The figure is ours, and covers the bias of the longest waves in the finite-element benchmarks of swprocess.
NEAR_FIELD = 0.05


def with_scatter(picks: Picks, spreads: Sequence[Spread], recipe: Recipe) -> Picks:
    """`picks`, which were made on the summed image of `spreads`, with their whole errors."""
    hz = frequency_grid(recipe)
    labels = ridge_labels(picks, hz, 1 / (recipe.aperture_m + recipe.spacing_m))
    apart = np.log(picks.frequency_hz[:, None] / picks.frequency_hz) / POOLING
    neighbours = np.exp(-0.5 * apart**2) * (labels[:, None] == labels)
    neighbours /= neighbours.sum(axis=1, keepdims=True)

    def scatter(gathers: Sequence[Gather]) -> tuple[np.ndarray, np.ndarray]:
        """For each pick, the sum of squared relative deviations between gathers, and its degrees of freedom."""
        if len(gathers) < 2 or not len(picks):
            return np.zeros(len(picks)), np.zeros(len(picks))
        deviations = np.ma.masked_invalid([_deviations(picks, gather, hz, recipe) for gather in gathers])
        squares = np.sum((deviations - deviations.mean(axis=0)).filled(0) ** 2, axis=0)
        return neighbours @ squares, neighbours @ np.maximum(deviations.count(axis=0) - 1, 0)

    # Noise differs from blow to blow and averages out. What a place of the source does to the waves does not.
    blows = np.zeros(len(picks))
    for spread in spreads:
        squares, freedom = scatter(spread.parts)
        blows += squares / np.maximum(freedom, 1) / spread.blows / len(spreads) ** 2
    squares, freedom = scatter([spread.gather for spread in spreads])
    places = (squares + USUAL_PLACE_SCATTER**2) / (freedom + 1)
    middle_m = np.mean([spread.gather.offsets_m.mean() for spread in spreads])
    near_field = NEAR_FIELD * (picks.velocity_m_s / picks.frequency_hz / middle_m) ** 2
    sigma_m_s = np.sqrt(picks.sigma_m_s**2 + picks.velocity_m_s**2 * (blows + places + near_field**2))
    return replace(picks, sigma_m_s=sigma_m_s)


def _deviations(picks: Picks, gather: Gather, hz: np.ndarray, recipe: Recipe) -> np.ndarray:
    """The logarithm of this gather's own velocity over each pick's, or NaN where it has no peak there."""
    beam = BeamPower([gather], hz, recipe.spacing_m)
    rows, wavenumbers = np.searchsorted(hz, picks.frequency_hz), picks.frequency_hz / picks.velocity_m_s
    peaks = [
        beam.peak_near({row: 0}, wavenumber, SEARCH_WIDTHS) for row, wavenumber in zip(rows, wavenumbers, strict=True)
    ]
    return np.log(wavenumbers / np.array([np.nan if peak is None else peak[0] for peak in peaks]))
