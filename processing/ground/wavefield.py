"""The measured wavefield as a wavenumber spectrum at chosen frequencies.

At one frequency, a gather of correlations is a sum of plane waves, sum(p * exp(-i k offset)), one for each mode,
with real, positive powers p. Its projection on a plane wave is the array's response smeared over those modes.

This is frequency-wavenumber beamforming. The weights on the offsets and the rules for a usable frequency are ours, and
the constants were tuned on simulated records.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from processing.recipe import Recipe
from processing.stack import Gather

_OVERSAMPLING = 8  # wavenumbers to the width of a peak, at the least

# The frequencies that are considered.
_CANDIDATES = 140
_UNTAPERED_BAND = 0.97  # of the band, from its foot
_HUM_HZ = 2.5  # kept clear of each mains harmonic

# Those that are usable.
_RIDGE_SHARE = 0.2  # of a frequency's energy, which its strongest ridge must hold
# Among n offsets of pure noise, the best plane wave explains about ln(n) / n. A ridge must hold this many times that.
_CHANCE_FACTOR, _MAX_CHANCE = 2.5, 0.8
_LONGEST_APERTURES = 1.5  # the wavelength of a ridge
_FEWEST_FREQUENCIES, _FEWEST_OFFSETS = 4, 3  # for any use at all

# The weights.
_NEAR_FIELD = 0.1  # the part of the offsets that is tapered at the near end
_SHORTEST_REACH = 8  # offsets

_TINY, _TINY_SINGLE = 1e-300, 1e-30  # to divide by in place of zero, in double and in single precision
_NO_VELOCITY = 1e-9  # as the fastest that is allowed, it rules a frequency out


@dataclass(frozen=True, eq=False)
class Wavefield:
    """A measured wavenumber spectrum. Its tables are periodic in wavenumber, as the array's sampling is.

    Attributes:
        frequencies_hz: (frequency,).
        spectrum: (frequency, wavenumber). It is 1 at the wavenumber of a lone plane wave.
        response: (frequency, wavenumber), the array's response: the spectrum of a plane wave of wavenumber 0.
        step_rad_m: The step of wavenumber in both tables, which start at 0.
        weights: (frequency, offset), the taper that made them. Each row sums to 1.
        widths_rad_m: (frequency,), the array's resolution in wavenumber.
    """

    frequencies_hz: np.ndarray
    spectrum: np.ndarray
    response: np.ndarray
    step_rad_m: float
    weights: np.ndarray
    widths_rad_m: np.ndarray


class Correlations:
    """A gather's cross-spectra by offset, and which of their frequencies show a ridge.

    Args:
        correlations: (frequency, offset), complex. Offsets are whole spacings, from 0.
        present: (offset,), whether each has data.
        hz: (frequency,).
        recipe: The array, and the velocities that a surface wave may have.

    Attributes:
        empty: Whether there are too few ridges or offsets to say anything of the ground.
    """

    def __init__(self, correlations: np.ndarray, present: np.ndarray, hz: np.ndarray, recipe: Recipe) -> None:
        self.recipe = recipe
        self._present = present & (np.arange(present.size) > 0)  # offset zero holds each sensor's own noise
        self._correlations, self._hz = masked(correlations, hz, recipe), hz
        whole = self._field(np.arange(hz.size), np.full(hz.size, np.inf))
        heights = np.where(peaks(whole.spectrum, hz, whole.step_rad_m, recipe), np.maximum(whole.spectrum, 0), 0)
        offsets = max(int(self._present.sum()), 1)
        chance = min(_MAX_CHANCE, _CHANCE_FACTOR * np.log(offsets + 1) / offsets)
        usable = heights.max(axis=1, initial=0) ** 2 > max(_RIDGE_SHARE, chance)
        self._usable = np.flatnonzero(usable)
        self.empty = self._usable.size < _FEWEST_FREQUENCIES or offsets < _FEWEST_OFFSETS
        wavelengths_m = 2 * np.pi / (whole.step_rad_m * heights[usable].argmax(axis=1))
        self._velocity_m_s = np.nan if self.empty else float(np.median(hz[usable] * wavelengths_m))

    @classmethod
    def of_trains(cls, gather: Gather, recipe: Recipe) -> Correlations:
        """From a linear stack of passages' gathers, and the recipe that made it."""
        hz = _candidates(recipe)
        return cls(_spectra(gather, hz), gather.counts > 0, hz, recipe)

    @classmethod
    def of_shots(cls, gathers: Sequence[Gather], recipe: Recipe) -> Correlations:
        """What trains would give: each shot's whitened traces, correlated in all pairs and averaged by offset.

        Args:
            gathers: Hammer shots, each with its offsets from the source.
            recipe: The array, and the band and velocities to use.
        """
        hz, size = _candidates(recipe), 2 * recipe.offsets
        wavenumbers = 2 * np.pi * np.arange(size) / (size * recipe.spacing_m)
        power, pairs = np.zeros((hz.size, size)), np.zeros(size)
        for gather in gathers:
            traces, live = _spectra(gather, hz), (gather.counts > 0) & gather.traces.any(axis=1)
            steering = np.exp(1j * np.outer(gather.offsets_m, wavenumbers)) * live[:, None]
            power += np.abs(traces / np.maximum(np.abs(traces), _TINY) @ steering) ** 2
            pairs += np.abs(steering.sum(axis=0)) ** 2
        # The transform of a power spectrum is a correlation (Wiener-Khinchin), here over offset.
        counts = fft.fft(pairs)[: recipe.offsets].real / size
        return cls(fft.fft(power)[:, : recipe.offsets] / np.maximum(counts, 0.5), counts > 0.5, hz, recipe)

    def field(self, count: int, wavelengths: float = 20.0, exponent: float = 0.5) -> Wavefield:
        """The wavenumber spectrum at some of the frequencies that show a ridge.

        Args:
            count: The most frequencies to take.
            wavelengths: The longest offset to use, in wavelengths at the typical velocity. Fewer give broader peaks.
            exponent: Frequencies are spread evenly in this power of frequency, so under 1 favours the low ones.
        """
        rows = self._usable
        if rows.size > count:
            along = np.cumsum(self._hz[rows] ** (exponent - 1))
            rows = rows[np.unique(np.searchsorted(along, np.linspace(along[0], along[-1], count)))]
        return self._field(rows, wavelengths * self._velocity_m_s / self._hz[rows])

    def _field(self, rows: np.ndarray, reach_m: np.ndarray) -> Wavefield:
        spacing_m, offsets = self.recipe.spacing_m, np.arange(self._present.size)
        end = np.minimum(np.maximum(reach_m / spacing_m, _SHORTEST_REACH), offsets[self._present].max(initial=0) + 1)
        # Falling to zero at the far end, as the number of pairs does, which also leaves the response no deep troughs.
        # The shortest offsets count less too: they hold the broad background of near sources and scattered waves.
        along = offsets / end[:, None]
        weights = normalised(np.maximum(1 - along, 0) * -np.expm1(-((along / _NEAR_FIELD) ** 2)) * self._present)
        spectrum = unit_spectrum(self._correlations[rows], weights)
        step_rad_m = 2 * np.pi / (spectrum.shape[1] * spacing_m)
        return Wavefield(
            self._hz[rows], spectrum, _project(weights), step_rad_m, weights, 2 * np.pi / (end * spacing_m)
        )


def normalised(weights: np.ndarray) -> np.ndarray:
    """(..., offset) weights scaled to a sum of 1 over the offsets, in single precision."""
    return (weights / np.maximum(weights.sum(axis=-1, keepdims=True), _TINY_SINGLE)).astype(np.float32)


def unit_spectrum(correlations: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The wavenumber spectrum of correlations that are first scaled to unit energy.

    Args:
        correlations: (..., frequency, offset), complex.
        weights: Of the same shape, from `normalised`, and 0 at offset 0.

    Returns:
        (..., frequency, wavenumber), as `Wavefield.spectrum`.
    """
    energy = (weights * (correlations.real**2 + correlations.imag**2)).sum(axis=-1, keepdims=True)
    return _project(correlations * (weights / np.sqrt(np.where(energy > 0, energy, np.inf))))


def peaks(spectrum: np.ndarray, frequencies_hz: np.ndarray, step_rad_m: float, recipe: Recipe) -> np.ndarray:
    """Where a spectrum has a peak that could be a surface wave.

    Args:
        spectrum: (..., frequency, wavenumber).
        frequencies_hz: (frequency,).
        step_rad_m: The spectrum's step of wavenumber.
        recipe: Gives the range of velocity, the picking mask and the aperture.

    Returns:
        Booleans, in the spectrum's shape.
    """
    wavenumbers = step_rad_m * np.arange(spectrum.shape[-1])
    found = (spectrum > np.roll(spectrum, 1, axis=-1)) & (spectrum >= np.roll(spectrum, -1, axis=-1))
    found &= _allowed(frequencies_hz, wavenumbers, recipe)
    return found & (wavenumbers * _LONGEST_APERTURES * recipe.aperture_m > 2 * np.pi)


def masked(correlations: np.ndarray, frequencies_hz: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Correlations without the energy that the site's picking mask rules out: a frequency-wavenumber filter.

    Args:
        correlations: (..., frequency, offset), complex.
        frequencies_hz: (frequency,).
        recipe: Gives the mask. If it has none, the correlations come back as they are.
    """
    if not recipe.pick_mask:
        return correlations
    offsets = correlations.shape[-1]
    size = _table_size(offsets)
    wavenumbers = 2 * np.pi * np.arange(size) / (size * recipe.spacing_m)
    taper = 1 - np.arange(offsets) / offsets
    # Widened by the array's resolution, so that a ridge near the mask's edge keeps both flanks and its place.
    margin = 2 * np.pi / (offsets * recipe.spacing_m)
    kept = fft.irfft(correlations * taper, size) * _allowed(frequencies_hz, wavenumbers, recipe, margin)
    return fft.rfft(kept)[..., :offsets] / taper


def _allowed(frequencies_hz: np.ndarray, wavenumbers: np.ndarray, recipe: Recipe, margin: float = 0.0) -> np.ndarray:
    """(frequency, wavenumber): within the site's velocity range and its picking mask."""
    slowest = np.full(frequencies_hz.size, recipe.min_velocity_m_s)
    fastest = np.full(frequencies_hz.size, recipe.max_velocity_m_s)
    if recipe.pick_mask:
        hz, low, high = np.array(sorted(recipe.pick_mask), float).T
        slowest = np.maximum(slowest, np.interp(frequencies_hz, hz, low))
        fastest = np.minimum(fastest, np.interp(frequencies_hz, hz, high, left=_NO_VELOCITY, right=_NO_VELOCITY))
    omega = 2 * np.pi * frequencies_hz
    return (wavenumbers >= (omega / fastest)[:, None] - margin) & (wavenumbers <= (omega / slowest)[:, None] + margin)


def _candidates(recipe: Recipe) -> np.ndarray:
    """Frequencies across the band, clear of its tapered top and of mains hum."""
    hz = np.linspace(recipe.min_hz, recipe.min_hz + _UNTAPERED_BAND * (recipe.max_hz - recipe.min_hz), _CANDIDATES)
    if recipe.mains_hz:
        harmonic = np.maximum(np.round(hz / recipe.mains_hz), 1)
        hz = hz[np.abs(hz - harmonic * recipe.mains_hz) > min(_HUM_HZ, recipe.mains_hz / 8)]
    return hz[hz > 0]


def _spectra(gather: Gather, frequencies_hz: np.ndarray) -> np.ndarray:
    traces = np.nan_to_num(gather.traces, posinf=0, neginf=0)
    return np.exp(-2j * np.pi * np.outer(frequencies_hz, gather.lags_s)) @ traces.T


def _table_size(offsets: int) -> int:
    return 1 << int(np.ceil(np.log2(_OVERSAMPLING * max(offsets, 2))))


def _project(weighted: np.ndarray) -> np.ndarray:
    """The real part of sum(weighted * exp(i k offset)) over one period of k, for rows that are 0 at offset 0."""
    size = _table_size(weighted.shape[-1])
    return np.ascontiguousarray(fft.irfft(weighted.astype(np.complex64) * np.float32(size / 2), size))
