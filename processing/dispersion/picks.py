"""Automatic picks of every clear ridge of a gather's dispersion image.

Ridges are sought against wavenumber, where every peak has the same width, one over the aperture.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processing.dispersion.image import fourier, frequency_grid, spectra
from processing.recipe import Recipe
from processing.stack import Gather

OVERSAMPLING = 8  # wavenumbers to a peak's width
WEAKEST = 0.33  # of a lone plane wave's strength
NOISE_SIGMAS = 3.2
LONGEST_APERTURES = 0.5
# Near sources make an anchored peak a little fast. On a fibre, loosening the anchor loses more than it gains.
SLACK = 0.4
BLUNTEST = 0.8
OBLIQUITY = 0.004  # a source 5 degrees off the line raises the velocity by this share, and no peak shows it
BODY_WAVE_RATIO = 1.9
VAGUEST = (0.05, 0.015)  # the largest relative error of a frequency's strongest pick, and of its others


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
    """Foti et al. (2018): from two spacings (aliasing) to between 0.4 and 1 times the array's length."""
    return 2 * recipe.spacing_m, LONGEST_APERTURES * (recipe.aperture_m + recipe.spacing_m)


def resolution(frequency_hz: np.ndarray, velocity_m_s: np.ndarray, length_m: float) -> np.ndarray:
    """O'Neill (2003), as equation 12 of Cunha Teixeira et al. (2025), with a = 0.5.

    It has a pole at a wavelength of twice the array's length, so it is never given as more than the velocity itself.
    """
    half = velocity_m_s / (2 * frequency_hz * length_m)
    return velocity_m_s * np.minimum(1, 10**-0.5 * 2 * half / np.maximum(1 - half**2, 1e-9))


def pick(gather: Gather, recipe: Recipe, frequencies_hz: np.ndarray | None = None) -> Picks:
    """The picks of a gather, at evenly spaced `frequencies_hz` if given, and else on the recipe's own grid."""
    hz = frequency_grid(recipe) if frequencies_hz is None else frequencies_hz
    present = (gather.counts > 0) & gather.traces.any(axis=1)
    if np.count_nonzero(present) < 4 or hz.size < 3:
        none = np.empty(0)
        return Picks(none, none, none, none, none, np.empty(0, int))
    offsets_m = gather.offsets_m[present]
    spacing_m = max(recipe.spacing_m, float(np.median(np.abs(np.diff(offsets_m)))))
    length_m = float(np.ptp(offsets_m)) + spacing_m
    values = spectra(gather.traces[present], gather.rate_hz, gather.first_lag_s, hz)

    # An all-pairs gather has no phase at zero offset. Holding it there doubles the aperture, in effect.
    anchored = recipe.pairs == "all" and gather.offsets_m[0] == 0
    if anchored and offsets_m[0] == 0:
        anchored = values[0].real.sum() > 0.9 * np.abs(values[0]).sum()
    beam = _beam(tuple(offsets_m.tolist()), length_m, spacing_m, bool(anchored))
    rows, wavenumbers, strength, sharpness, error = beam.peaks(values, SLACK if recipe.sensor == "geophone" else 0)

    velocity = hz[rows] / wavenumbers
    keep = (wavenumbers <= 0.5 / spacing_m) & (velocity >= recipe.min_velocity_m_s)
    keep &= (velocity <= recipe.max_velocity_m_s) & _in_mask(hz[rows], velocity, recipe)
    # A ridge must outlast what a single spectral sample of noise is smeared over.
    fewest = max(3, round(2.5 * gather.rate_hz / gather.traces.shape[1] / (hz[1] - hz[0])))
    keep[keep] = _on_ridges(rows[keep], wavenumbers[keep], hz, length_m, min(fewest, hz.size // 3))
    keep &= wavenumbers * length_m * LONGEST_APERTURES >= 1
    strongest = np.zeros(hz.size)
    np.maximum.at(strongest, rows[keep], strength[keep])
    keep &= error / wavenumbers < np.where(strength == strongest[rows], *VAGUEST)
    if keep.any():
        # A peak much blunter than the rest is two modes run together, and lies on neither.
        keep &= sharpness > BLUNTEST * min(1, np.median(sharpness[keep]))
    if not recipe.pick_mask:
        keep[keep] = _surface_waves(hz[rows[keep]], velocity[keep], spacing_m, fewest)

    order = np.flatnonzero(keep)[np.lexsort((velocity[keep], rows[keep]))]
    frequency, velocity, strength = hz[rows[order]], velocity[order], np.minimum(strength[order], 1)
    sigma = velocity * np.hypot(error[order] / wavenumbers[order], OBLIQUITY)
    ridge = np.arange(frequency.size) - np.searchsorted(frequency, frequency)
    return Picks(frequency, velocity, sigma, resolution(frequency, velocity, length_m), strength, ridge)


class _Beam:
    """The phase-shift sum over given offsets, against wavenumber."""

    def __init__(self, offsets: tuple[float, ...], length_m: float, spacing_m: float, anchored: bool) -> None:
        offsets_m = np.array(offsets)
        self._anchored = anchored
        self._step = 1 / (OVERSAMPLING * length_m)
        wavenumbers = self._step * np.arange(int(0.5 / spacing_m / self._step) + 3)
        along = (offsets_m - offsets_m.min() + spacing_m / 2) / length_m
        taper = np.cos(np.pi / 2 * along) if anchored else np.minimum(1, 8 * np.minimum(along, 1 - along) + 0.25)
        taper = (taper / taper.sum()).astype(np.float32)
        self._centre = float(taper @ along)
        self._steering = fourier(-offsets_m, wavenumbers).view(np.complex64) * taper[:, None]
        self._in_phase = np.stack([self._steering.real, -self._steering.imag], axis=1).reshape(2 * offsets_m.size, -1)
        self._response = np.abs(self._steering.sum(axis=0).real if anchored else self._steering.sum(axis=0))
        self._weakest = max(WEAKEST, (NOISE_SIGMAS + 0.4 * (not anchored)) * float(np.sqrt(np.sum(taper**2) / 2)))
        self._weakest = min(self._weakest, 0.9)
        nearby = np.exp(-0.5 * (6 * (along[:, None] - along)) ** 2)
        self._smoothing = (nearby / nearby.sum(axis=1, keepdims=True)).astype(np.float32)

    def peaks(self, values: np.ndarray, slack: float) -> tuple[np.ndarray, ...]:
        """Each peak of (offset, frequency) spectra: its row, wavenumber, height, sharpness and error of wavenumber.

        Wavenumbers are in cycles a metre. Height and sharpness are 1 for a lone wave. `slack` moves an anchored peak
        by that share of the phase that it leaves unexplained.
        """
        # Levelling only the trend keeps the beats between modes. Unit amplitudes would turn them into false ridges.
        size = np.abs(values)
        scale = 1 / (size.mean(axis=1, keepdims=True) + 1e-30)
        trend = np.sqrt(self._smoothing @ (size * scale) ** 2)
        level = np.ascontiguousarray((values * (scale / (trend + 1e-12))).T)
        height = level.view(np.float32) @ self._in_phase if self._anchored else np.abs(level @ self._steering)

        flat, width = height.ravel(), height.shape[1]
        middle = flat[1:-1]
        rows, columns = np.divmod(
            np.flatnonzero((middle > self._weakest) & (middle > flat[:-2]) & (middle >= flat[2:])), width
        )
        rows, columns = rows[columns < width - 2], columns[columns < width - 2]
        before, top, after = (height[rows, columns + i].astype(float) for i in range(3))
        shift = 0.5 * (before - after) / (before - 2 * top + after)
        strongest = height.argmax(axis=1)[rows]
        apart = np.abs(columns + 1 - strongest)
        clear = (apart == 0) | (top > 1.5 * height[rows, strongest] * self._response[apart])
        sharpness = (2 * top - before - after) / (top * 2 * (1 - self._response[1]))
        top -= 0.25 * (before - after) * shift

        # What is not this wave pulls the peak by a share of its width: other modes do not average out as noise would.
        widths = (0.07 if self._anchored else 0.14) * np.sqrt(1.01 - np.minimum(top, 1) ** 2) / top
        if self._anchored and slack:
            phase = np.angle(np.einsum("px,xp->p", level[rows], self._steering[:, columns + 1]))
            shift += slack * (shift + phase * OVERSAMPLING / (2 * np.pi * self._centre))
        error = np.hypot(widths, 0.3 * np.clip(1 - sharpness, 0, 0.5)) * OVERSAMPLING * self._step
        return tuple(values[clear] for values in (rows, (columns + 1 + shift) * self._step, top, sharpness, error))


_beam = lru_cache(maxsize=8)(_Beam)


def _in_mask(frequency_hz: np.ndarray, velocity_m_s: np.ndarray, recipe: Recipe) -> np.ndarray:
    if not recipe.pick_mask:
        return np.ones(frequency_hz.size, bool)
    hz, lowest, highest = np.array(recipe.pick_mask).T
    above = velocity_m_s >= np.interp(frequency_hz, hz, lowest, np.inf, np.inf)
    return above & (velocity_m_s <= np.interp(frequency_hz, hz, highest))


def _on_ridges(rows: np.ndarray, wavenumbers: np.ndarray, hz: np.ndarray, length_m: float, fewest: int) -> np.ndarray:
    """Which peaks, sorted by row, join up over `fewest` frequencies into a ridge that carries energy forwards."""
    starts = np.searchsorted(rows, np.arange(hz.size + 1)).tolist()
    k, frequencies, label = wavenumbers.tolist(), hz.tolist(), list(range(rows.size))
    for peak, row in enumerate(rows.tolist()):
        if row:
            expected = k[peak] * frequencies[row - 1] / frequencies[row]
            for earlier in range(starts[row - 1], starts[row]):
                if abs(k[earlier] - expected) * length_m < 0.35:
                    label[peak] = label[earlier]
    labels = np.array(label, int)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(labels, values)[labels]

    count = total(np.ones(rows.size))
    centred_hz = hz[rows] - total(hz[rows]) / count
    group_slowness = total(centred_hz * wavenumbers) / np.maximum(total(centred_hz**2), 1e-12)
    # An alias keeps the group velocity of its parent, which does not suit its own phase velocity.
    ratio = group_slowness * total(hz[rows]) / total(wavenumbers)
    return (count >= fewest) & (ratio > 0.2) & (ratio < 5)


def _surface_waves(frequency_hz: np.ndarray, velocity_m_s: np.ndarray, spacing_m: float, fewest: int) -> np.ndarray:
    """Which picks, by rising frequency, are neither guided P waves nor the alias of a slower ridge.

    No surface wave is much faster than the lowest frequencies' are, since those already feel the stiff ground below.
    """
    if not frequency_hz.size:
        return np.zeros(0, bool)
    ceiling_m_s = BODY_WAVE_RATIO * np.median(velocity_m_s[:fewest])
    parent_m_s = 1 / (1 / velocity_m_s + 1 / (frequency_hz * spacing_m))
    return (velocity_m_s < ceiling_m_s) & (parent_m_s < 0.6 * np.minimum.accumulate(velocity_m_s))
