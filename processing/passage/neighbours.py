"""Cross-spectra between channels a short way apart, which keep the place that gathers lose when summed by offset."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processing.passage.pairs import sum_pairs
from processing.passage.segments import make_plan
from processing.recipe import Recipe

# The pairs of a position are this share of its length apart: 2 m on a 24 m spread. On simulated rough ground, pairs
# half as far apart were twice as noisy, and placed a soft spot no better.
PAIR_SHARE = 1 / 12
MOST_FREQUENCIES = 48  # neighbouring frequencies are summed, since the phase across so short a pair turns slowly


@dataclass(frozen=True, eq=False)
class PairGrid:
    """The pairs and frequencies of a position's neighbour cross-spectra. Pair i joins cells i and i + `step`."""

    step: int  # in channel spacings
    pairs: int
    bins: slice  # of a segment's spectrum
    group: int  # how many of those bins make one frequency here
    hz: np.ndarray


@lru_cache(maxsize=64)
def pair_grid(recipe: Recipe) -> PairGrid:
    """Which pairs of channels, and which frequencies, the cross-spectra of neighbours are kept for."""
    step = max(1, round(recipe.offsets * PAIR_SHARE))
    hz = make_plan(recipe).hz
    first, stop = np.searchsorted(hz, [recipe.min_hz, recipe.max_hz]).tolist()
    group = max(1, -(-(stop - first) // MOST_FREQUENCIES))
    bins = slice(first, stop - (stop - first) % group)
    return PairGrid(step, recipe.offsets - step, bins, group, hz[bins].reshape(-1, group).mean(axis=1))


def neighbour_spectra(
    spectra: np.ndarray, present: np.ndarray, weights: np.ndarray, sides: np.ndarray, recipe: Recipe
) -> np.ndarray:
    """(side, pair, frequency): the summed cross-spectra, whose phase is minus the travel time times 2 pi f.

    Args:
        spectra: (segment, channel, frequency), whitened.
        present: (segment, channel), false where a channel is left out.
        weights: (segment, frequency), each frequency's share of one-way waves.
        sides: (segment,), 0 for a source on the left, 1 on the right, and -1 for a rejected segment.
    """
    grid, cells = pair_grid(recipe), make_plan(recipe).cells
    channels = np.full(recipe.offsets, -1)  # by cell
    channels[cells] = np.arange(cells.size)
    firsts, seconds = channels[: grid.pairs], channels[grid.step :]
    whole = present[:, firsts] & present[:, seconds] & (firsts >= 0) & (seconds >= 0)
    summed = sum_pairs(spectra, firsts, seconds, sides, weights[None], np.where(whole, 0, -1))[:, :, grid.bins]
    grouped = summed[:, :, :: grid.group].copy()
    for member in range(1, grid.group):
        grouped += summed[:, :, member :: grid.group]
    grouped[1] = grouped[1].conj()
    return grouped
