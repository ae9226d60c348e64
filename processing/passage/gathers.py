"""Virtual shot gathers: the segments' cross-correlations, by offset."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from processing.jit import jit
from processing.passage.segments import make_plan
from processing.passage.selection import unit
from processing.recipe import Recipe

POOLED = 6  # segments in one all-pairs gather, at most
FAINT = 0.1  # a frequency whose weights add up to less than this is faded out, not raised to the others' level
_SAMPLES_PER_CYCLE = 2.25  # of the highest frequency, in a stored gather: just over Nyquist's 2


@dataclass(frozen=True, eq=False)
class Gathers:
    """`traces` is (gather, offset, lag), with waves travelling towards larger offsets. Side 0 is left."""

    traces: np.ndarray
    sides: np.ndarray
    spacing_m: float
    rate_hz: float
    first_lag_s: float


def all_pairs(
    power: np.ndarray, present: np.ndarray, weights: np.ndarray, sides: np.ndarray, recipe: Recipe
) -> Gathers:
    """The mean correlation of all pairs at each offset, which is the inverse transform of the FK power.

    Segments (`sides` is -1 for those rejected) are pooled, each frequency weighted by its share of one-way waves. A
    single short segment is so noisy that the stack's phase weight narrows to a pulse, and smears the dispersion.

    Args:
        power: (segment, wavenumber, frequency), from `fk_spectra`.
        present: (segment, channel), whether each has data.
        weights: (segment, frequency), from `select`.
        sides: (segment,): 0 for a source on the left, 1 on the right, and -1 to leave the segment out.
        recipe: The array and the processing settings.
    """
    plan = make_plan(recipe)
    pools = []
    for side in (0, 1):
        members = np.flatnonzero(sides == side)
        # Two for nearly every train, so that trains and sides weigh alike.
        count = max(-(-members.size // POOLED), 2 if members.size >= 4 else 0)
        pools += [members[first::count] for first in range(count)]
    pairs = _pair_counts(present, recipe)
    spectra = np.empty((len(pools), recipe.offsets, plan.hz.size), np.complex64)
    for index, pool in enumerate(pools):
        pooled = _pooled(power, weights, pool.copy())
        counted = pairs[pool].T @ (weights[pool] + np.float32(FAINT / pool.size))
        cross = fft.rfft(pooled, axis=0)[: recipe.offsets]
        scale = (counted > 0) / np.maximum(counted * plan.wavenumbers, np.float32(1e-6))
        np.multiply(cross if sides[pool[0]] else np.conj(cross, out=cross), scale, out=spectra[index])
    return _in_time(spectra, sides[[pool[0] for pool in pools]], recipe)


def _pair_counts(present: np.ndarray, recipe: Recipe) -> np.ndarray:
    """(segment, offset): how many pairs of channels with data lie so far apart."""
    plan = make_plan(recipe)
    if present.all() and np.array_equal(plan.cells, np.arange(recipe.offsets)):
        return np.tile(np.arange(recipe.offsets, 0, -1, dtype=np.float32), (len(present), 1))
    occupied = present.astype(np.float32) @ (plan.cells[:, None] == np.arange(recipe.offsets)).astype(np.float32)
    return fft.irfft(np.abs(fft.rfft(occupied, plan.wavenumbers)) ** 2)[:, : recipe.offsets].round()


@jit
def _pooled(power: np.ndarray, weights: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """The (wavenumber, frequency) weighted sum of some segments' power."""
    pooled = np.zeros(power.shape[1:], np.float32)
    for k in range(len(pooled)):
        for segment in segments:
            total, row, weight = pooled[k], power[segment, k], weights[segment]
            for i in range(total.size):
                total[i] += row[i] * weight[i]
    return pooled


def end_pairs(spectra: np.ndarray, present: np.ndarray, sides: np.ndarray, recipe: Recipe) -> Gathers:
    """Two gathers a segment, against the first and the last sound channel (Cunha Teixeira et al., 2025, 4.3).

    Args:
        spectra: (segment, channel, frequency), whitened.
        present: (segment, channel), whether each has data.
        sides: (segment,): 0 for a source on the left, 1 on the right, and -1 to leave the segment out.
        recipe: The array and the processing settings.
    """
    plan = make_plan(recipe)
    kept = np.flatnonzero(sides >= 0)
    cross = np.zeros((kept.size, 2, recipe.offsets, plan.hz.size), np.complex64)
    for index, segment in enumerate(kept):
        channels = np.flatnonzero(present[segment])
        for end, source in enumerate(channels[[0, -1]]):
            products = spectra[segment, channels] * spectra[segment, source].conj()
            # The causal part from the end that the waves reach first, the acausal part from the other.
            offsets = np.abs(plan.cells[channels] - plan.cells[source])
            cross[index, end, offsets] = products if end == sides[segment] else products.conj()
    return _in_time(cross.reshape(-1, *cross.shape[2:]), np.repeat(sides[kept], 2), recipe)


def _in_time(spectra: np.ndarray, sides: np.ndarray, recipe: Recipe) -> Gathers:
    """Back to lags, at little more than the rate that the band needs, since every passage's sums are stored."""
    plan = make_plan(recipe)
    size = fft.next_fast_len(int(_SAMPLES_PER_CYCLE * plan.hz.size), real=True)
    rate_hz = recipe.rate_hz * size / plan.length
    lead = round(recipe.lead_s * rate_hz)
    lags = min(size, fft.next_fast_len(lead + int(recipe.max_lag_s * rate_hz), real=True))
    spectra *= plan.band * unit(-2 * np.pi * plan.hz * lead / rate_hz)
    return Gathers(fft.irfft(spectra, size)[..., :lags], sides, recipe.spacing_m, rate_hz, -lead / rate_hz)
