"""Automatic picks of every clear ridge of a gather's dispersion image.

`beam` finds the peaks at each frequency, and this module decides which of them are surface waves. Unless a source is
named, the rules are ours and their constants were tuned on simulated records.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processing.dispersion.beam import Beam
from processing.dispersion.image import frequency_grid, spectra
from processing.jit import jit
from processing.recipe import Recipe
from processing.stack import Gather

LONGEST_APERTURES = 0.5
"""The longest wavelength, in lengths of the array. Foti et al. (2018) allow 0.4 to 1."""

ANCHOR_SLACK = 0.4
"""Near sources make an anchored peak a little fast, so on geophones it may give way by this share. See `Beam.peaks`.

On a fibre, loosening the anchor loses more than it gains.
"""

MIN_SHARPNESS = 0.8
"""Of the picks' median. A peak much blunter than the rest is two modes run together, and lies on neither."""

OBLIQUITY = 0.004
"""1 - cos(5 degrees): the share by which a source that far off the line raises the velocity. No peak shows it."""

BODY_WAVE_RATIO = 1.9
"""A pick this many times as fast as those of the lowest frequencies is taken for a guided P wave."""

MAX_RELATIVE_ERRORS = (0.05, 0.015)
"""Of a frequency's strongest pick, and of its others."""

_FEWEST_TRACES = 4
_ZERO_PHASE_SHARE = 0.9  # of the zero-offset trace's spectrum must be real, for the beam to be anchored
_ONEILL_EXPONENT = 0.5  # the logarithmic reduction factor, at the value that O'Neill (2003) suggests

# A ridge must outlast what one spectral sample of noise is smeared over, which is 1 / duration of the gather.
_RIDGE_SMEARS, _FEWEST_RIDGE_FREQUENCIES = 2.5, 3
_RIDGE_TOLERANCE = 0.35  # peak widths between one frequency's peak and the next's, beyond what a steady velocity gives
_VELOCITY_RATIOS = (0.2, 5)  # phase velocity over group velocity, along a real ridge
_SLOWEST_PARENT = 0.6  # of the slowest pick so far. A pick is no alias if its parent would have to be slower than this.


@dataclass(frozen=True, eq=False)
class Picks:
    """Arrays of one length, by rising frequency and then velocity.

    `sigma_m_s` is the likely error of the pick, and `resolution_m_s` how far apart two modes must be to be told apart.
    `strength` is 1 for a lone wave. `ridge` is 0 for the slowest pick at its frequency, and is not a mode number.
    """

    frequency_hz: np.ndarray
    velocity_m_s: np.ndarray
    sigma_m_s: np.ndarray
    resolution_m_s: np.ndarray
    strength: np.ndarray
    ridge: np.ndarray

    def __len__(self) -> int:
        return self.frequency_hz.size


def wavelength_limits(recipe: Recipe) -> tuple[float, float]:
    """The shortest and the longest wavelength that an array can measure, in m (Foti et al., 2018).

    Waves shorter than two spacings are aliased.
    """
    return 2 * recipe.spacing_m, LONGEST_APERTURES * (recipe.aperture_m + recipe.spacing_m)


def resolution(frequency_hz: np.ndarray, velocity_m_s: np.ndarray, length_m: float) -> np.ndarray:
    """How far apart in m/s two modes must be for an array to tell them apart.

    This is O'Neill's (2003) formula, as equation 12 of Cunha Teixeira et al. (2025). It has a pole at a wavelength of
    twice the array's length, so it is never given as more than the velocity itself.

    Args:
        frequency_hz: Of each pick.
        velocity_m_s: Of each pick.
        length_m: The number of sensors times their spacing.
    """
    half = velocity_m_s / (2 * frequency_hz * length_m)  # half a wavelength, in lengths of the array
    return velocity_m_s * np.minimum(1, 10**-_ONEILL_EXPONENT * 2 * half / np.maximum(1 - half**2, 1e-9))


def pick(gather: Gather, recipe: Recipe, frequencies_hz: np.ndarray | None = None) -> Picks:
    """Pick every clear ridge of a gather. A frequency may have several picks, or none.

    Args:
        gather: A stack of correlations, or a hammer shot.
        recipe: The array, the band, the range of velocity and any picking mask.
        frequencies_hz: Evenly spaced frequencies to pick at. By default, those of `frequency_grid`.
    """
    hz = frequency_grid(recipe) if frequencies_hz is None else frequencies_hz
    present = (gather.counts > 0) & gather.traces.any(axis=1)
    if np.count_nonzero(present) < _FEWEST_TRACES or hz.size < _FEWEST_RIDGE_FREQUENCIES:
        none = np.empty(0)
        return Picks(none, none, none, none, none, np.empty(0, int))
    offsets_m = gather.offsets_m[present]
    spacing_m = max(recipe.spacing_m, float(np.median(np.abs(np.diff(offsets_m)))))
    length_m = float(np.ptp(offsets_m)) + spacing_m
    values = spectra(gather.traces[present], gather.rate_hz, gather.first_lag_s, hz)

    anchored = recipe.pairs == "all" and gather.offsets_m[0] == 0
    if anchored and offsets_m[0] == 0:
        anchored = values[0].real.sum() > _ZERO_PHASE_SHARE * np.abs(values[0]).sum()
    beam = _cached_beam(tuple(offsets_m.tolist()), length_m, spacing_m, bool(anchored))
    slack = ANCHOR_SLACK if recipe.sensor == "geophone" else 0
    rows, wavenumbers, strength, sharpness, errors = beam.peaks(values, slack)
    velocity, relative_error = hz[rows] / wavenumbers, errors / wavenumbers

    # Each rule in turn thins what the earlier ones have kept.
    keep = (wavenumbers <= 0.5 / spacing_m) & allowed(hz[rows], velocity, recipe)
    smears = _RIDGE_SMEARS * gather.rate_hz / gather.traces.shape[1] / (hz[1] - hz[0])
    fewest = max(_FEWEST_RIDGE_FREQUENCIES, round(smears))
    keep[keep] = _on_ridges(rows[keep], wavenumbers[keep], hz, length_m, min(fewest, hz.size // 3))
    keep &= wavenumbers * length_m * LONGEST_APERTURES >= 1
    strongest = np.zeros(hz.size)
    np.maximum.at(strongest, rows[keep], strength[keep])
    keep &= relative_error < np.where(strength == strongest[rows], *MAX_RELATIVE_ERRORS)
    if keep.any():
        keep &= sharpness > MIN_SHARPNESS * min(1, np.median(sharpness[keep]))
    if not recipe.pick_mask:
        keep[keep] = _surface_waves(hz[rows[keep]], velocity[keep], spacing_m, fewest)

    order = np.flatnonzero(keep)[np.lexsort((velocity[keep], rows[keep]))]
    frequency, velocity, strength = hz[rows[order]], velocity[order], np.minimum(strength[order], 1)
    sigma = velocity * np.hypot(relative_error[order], OBLIQUITY)
    ridge = np.arange(frequency.size) - np.searchsorted(frequency, frequency)
    return Picks(frequency, velocity, sigma, resolution(frequency, velocity, length_m), strength, ridge)


_cached_beam = lru_cache(maxsize=8)(Beam)


def allowed(frequency_hz: np.ndarray, velocity_m_s: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Which picks are within the recipe's velocities and its picking mask."""
    in_range = (velocity_m_s >= recipe.min_velocity_m_s) & (velocity_m_s <= recipe.max_velocity_m_s)
    if not recipe.pick_mask:
        return in_range
    hz, lowest, highest = np.array(recipe.pick_mask).T
    above = velocity_m_s >= np.interp(frequency_hz, hz, lowest, np.inf, np.inf)
    return in_range & above & (velocity_m_s <= np.interp(frequency_hz, hz, highest))


def _on_ridges(rows: np.ndarray, wavenumbers: np.ndarray, hz: np.ndarray, length_m: float, fewest: int) -> np.ndarray:
    """Which peaks, sorted by row, join up over `fewest` frequencies into a ridge that carries energy forwards."""
    labels = _ridge_labels(rows, wavenumbers, hz.astype(float), length_m)

    def total(values: np.ndarray) -> np.ndarray:
        """For each peak, the sum over its whole ridge."""
        return np.bincount(labels, values)[labels]

    count = total(np.ones(rows.size))
    centred_hz = hz[rows] - total(hz[rows]) / count
    # The least-squares slope of wavenumber against frequency.
    group_slowness = total(centred_hz * wavenumbers) / np.maximum(total(centred_hz**2), 1e-12)
    # An alias keeps the group velocity of its parent, which does not suit its own phase velocity.
    ratio = group_slowness * total(hz[rows]) / total(wavenumbers)
    return (count >= fewest) & (ratio > _VELOCITY_RATIOS[0]) & (ratio < _VELOCITY_RATIOS[1])


@jit
def _ridge_labels(rows: np.ndarray, wavenumbers: np.ndarray, hz: np.ndarray, length_m: float) -> np.ndarray:
    """For each peak, the first of its ridge. A peak follows on from one of about its velocity in the row before."""
    labels = np.empty(rows.size, np.intp)
    for peak in range(rows.size):
        labels[peak], row = peak, rows[peak]
        for earlier in range(peak - 1, -1, -1):
            if rows[earlier] < row - 1:
                break
            expected = wavenumbers[peak] * hz[row - 1] / hz[row]
            if rows[earlier] < row and abs(wavenumbers[earlier] - expected) * length_m < _RIDGE_TOLERANCE:
                labels[peak] = labels[earlier]
                break
    return labels


def _surface_waves(frequency_hz: np.ndarray, velocity_m_s: np.ndarray, spacing_m: float, fewest: int) -> np.ndarray:
    """Which picks, by rising frequency, are neither guided P waves nor the alias of a slower ridge.

    No surface wave is much faster than the lowest frequencies' are, since those already feel the stiff ground below.
    """
    if not frequency_hz.size:
        return np.zeros(0, bool)
    ceiling_m_s = BODY_WAVE_RATIO * np.median(velocity_m_s[:fewest])
    parent_m_s = 1 / (1 / velocity_m_s + 1 / (frequency_hz * spacing_m))
    return (velocity_m_s < ceiling_m_s) & (parent_m_s < _SLOWEST_PARENT * np.minimum.accumulate(velocity_m_s))
