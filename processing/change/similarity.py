"""How well a train's gathers match the baseline's in each frequency band, for every trial change of velocity.

When velocity grows by a factor s, the wavefield that the baseline had at frequency f / s is found at f. So each
frequency of the train is correlated, across the offsets, with the baseline at f / s. This is the stretching method
(Sens-Schönfelder and Wegler, 2006), taken one band at a time. Every frequency is normalised, so that amplitudes,
which follow damping and the source, do not pull the match.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, sparse

from processing.change.correlation import (
    chosen_offsets,
    frequency_weights,
    lag_taper,
    lags_of,
    trace_weights,
    unit_traces,
)
from processing.dispersion.image import spectra
from processing.recipe import Recipe
from processing.stack import Sums

MOST_BANDS = 12
FEWEST_FREQUENCIES = 2.5  # independent ones in a band, on average
FACTORS = (0.7, 1.4)  # the range of velocity factors tried
OVERSAMPLING = 4  # of the baseline's spectrum, which is then interpolated by a cubic
# Offsets shorter than this share of the array count less. They say little of velocity, and much of damping.
NEAR = 0.25


@dataclass(frozen=True, eq=False)
class BandGrid:
    """The frequencies, bands and trial factors that follow from a recipe. Positions that are alike share one."""

    hz: np.ndarray  # (frequency,)
    membership: np.ndarray  # (band, frequency): each band's weights, which add up to 1
    edges_hz: np.ndarray  # (band, 2)
    logs: np.ndarray  # (trial,): the logarithms of the factors, evenly spaced and with 0 among them
    size: int  # of the transform that gives the baseline's spectrum
    shifts: np.ndarray  # (bin,): the phase of the first lag, for the bins of that transform that are read
    gather: sparse.csr_array  # from (frequency, bin) correlations to (band, trial) similarities

    @property
    def centres_hz(self) -> np.ndarray:
        """The middle of each band."""
        return self.edges_hz.mean(axis=1)


def band_grid(sums: Sums, recipe: Recipe) -> BandGrid:
    """The frequency bands for sums of this shape, worked out once."""
    return _band_grid(recipe, sums.traces.shape[2], sums.rate_hz, sums.first_lag_s)


@lru_cache(maxsize=8)
def _band_grid(recipe: Recipe, lags: int, rate_hz: float, first_lag_s: float) -> BandGrid:
    step_hz = rate_hz / lags
    hz = np.arange(recipe.min_hz + step_hz / 2, recipe.max_hz, step_hz)
    # Even in the square root of frequency: narrow where depth changes fast with frequency, and wide where it does not.
    count = int(np.clip(hz.size / FEWEST_FREQUENCIES, 1, MOST_BANDS))
    edges_hz = np.linspace(math.sqrt(recipe.min_hz), math.sqrt(recipe.max_hz), count + 1) ** 2
    membership = (np.digitize(hz, edges_hz) - 1 == np.arange(count)[:, None]) * frequency_weights(hz, step_hz, recipe)
    kept = membership.any(axis=1)
    membership = membership[kept] / membership[kept].sum(axis=1, keepdims=True)

    # A step turns the highest frequency at the longest lag by a third of a cycle.
    stride = min(1 / (3 * recipe.max_hz * (first_lag_s + lags / rate_hz)), 0.01)
    logs = stride * np.arange(round(math.log(FACTORS[0]) / stride), round(math.log(FACTORS[1]) / stride) + 1)
    size = fft.next_fast_len(OVERSAMPLING * lags)
    bins = min(int(recipe.top_hz * size / rate_hz) + 3, size)
    band, frequency = np.nonzero(membership)
    # Past the top of the band the baseline has nothing to match, so those trials score nothing at that frequency.
    place = np.outer(hz[frequency], np.exp(-logs)) * size / rate_hz
    inside = (place >= 1) & (place < bins - 2)
    whole, part = np.divmod(np.where(inside, place, 1), 1)
    lagrange = np.array(
        [
            -part * (part - 1) * (part - 2) / 6,
            (part + 1) * (part - 1) * (part - 2) / 2,
            -(part + 1) * part * (part - 2) / 2,
            (part + 1) * part * (part - 1) / 6,
        ]
    )
    values = lagrange * inside * membership[band, frequency][:, None]
    rows = np.broadcast_to(band[:, None] * logs.size + np.arange(logs.size), values.shape)
    columns = frequency[:, None] * bins + whole.astype(int) + np.arange(-1, 3)[:, None, None]
    shape = (len(membership) * logs.size, hz.size * bins)
    gather = sparse.csr_array((values.astype(np.float32).ravel(), (rows.ravel(), columns.ravel())), shape)
    shifts = np.exp(2j * np.pi * np.arange(bins) * rate_hz / size * first_lag_s).astype(np.complex64)
    return BandGrid(hz, membership, np.column_stack([edges_hz[:-1], edges_hz[1:]])[kept], logs, size, shifts, gather)


class Template:
    """A stack that trains are matched against."""

    def __init__(self, baseline: Sums, recipe: Recipe) -> None:
        self.grid = band_grid(baseline, recipe)
        self.counts = baseline.counts
        self._recipe = recipe
        self._offsets = chosen_offsets(baseline)
        self._taper = lag_taper(lags_of(baseline))
        self._traces = unit_traces(baseline, self._offsets, self._taper)
        self._near = -np.expm1(-((self._offsets / (NEAR * baseline.counts.shape[1])) ** 2), dtype=np.float32)
        self._norms: tuple[bytes, np.ndarray] | None = None

    def similarity(self, train: Sums) -> np.ndarray:
        """(side, band, trial): correlation coefficients, from -1 to 1. NaN for a side that either stack lacks."""
        grid, weights = self.grid, self._weights(train.counts)
        found = np.full((2, len(grid.membership), grid.logs.size), np.nan, np.float32)
        traces = unit_traces(train, self._offsets, self._taper)
        for side in np.flatnonzero(weights.any(axis=1) & (found.size > 0)):
            observed = spectra(traces[side], train.rate_hz, train.first_lag_s, grid.hz)
            energy = weights[side] @ (observed.real**2 + observed.imag**2)
            observed *= weights[side][:, None] / np.sqrt(np.where(energy > 0, energy, np.inf))
            by_lag = (self._traces[side].T @ observed.view(np.float32)).view(np.complex64).T
            by_bin = fft.ifft(by_lag, grid.size, norm="forward")[:, : grid.shifts.size]
            by_bin *= grid.shifts / self._norm(weights)[side]
            found[side] = (grid.gather @ by_bin.real.ravel()).reshape(found.shape[1:])
        return found

    def wavelengths_m(self, baseline: Sums) -> np.ndarray:
        """(band,): the wavelength of the strongest wave of the stack that this template was made from."""
        grid, recipe = self.grid, self._recipe
        offsets = np.arange(baseline.counts.shape[1])
        weights = trace_weights(baseline.counts, baseline.counts, recipe) * (offsets / offsets.size).astype(np.float32)
        traces = (unit_traces(baseline, offsets, self._taper) * np.sqrt(weights)[..., None]).sum(axis=0)
        size = fft.next_fast_len(16 * offsets.size)
        power = fft.ifft(spectra(traces, baseline.rate_hz, baseline.first_lag_s, grid.hz), size, axis=0).real
        slowness_s_m = np.outer(np.arange(size) / (size * baseline.spacing_m), 1 / grid.hz)
        allowed = (slowness_s_m >= 1 / recipe.max_velocity_m_s) & (slowness_s_m <= 1 / recipe.min_velocity_m_s)
        strongest = slowness_s_m[np.where(allowed, power, -np.inf).argmax(axis=0), np.arange(grid.hz.size)]
        return 1 / (np.maximum(grid.membership @ strongest, 1 / recipe.max_velocity_m_s) * grid.centres_hz)

    def usual_offset_m(self) -> float:
        """The root mean square of the offsets, as they count in a match."""
        weights = self._weights(self.counts).sum(axis=0)
        return self._recipe.spacing_m * math.sqrt(weights @ self._offsets**2 / max(weights.sum(), 1e-30)) or math.nan

    def mean_slowness_s_m(self, baseline: Sums) -> np.ndarray:
        """(band,): the slope of the mean time at which the energy arrives, against the offset."""
        traces, weights = self._traces.reshape(-1, self._taper.size), self._weights(self.counts).ravel()
        offsets_m = np.tile(self._offsets, 2) * self._recipe.spacing_m
        plain, delayed = (
            spectra(part, baseline.rate_hz, baseline.first_lag_s, self.grid.hz)
            for part in (traces, traces * lags_of(baseline).astype(np.float32))
        )
        energy = np.abs(plain) ** 2
        moments = (weights * offsets_m) @ (plain.conj() * delayed).real, (weights * offsets_m**2) @ energy
        times, offsets = (self.grid.membership @ (moment / (weights @ energy + 1e-30)) for moment in moments)
        return np.maximum(times / (offsets + 1e-30), 1 / self._recipe.max_velocity_m_s)

    def _weights(self, counts: np.ndarray) -> np.ndarray:
        return trace_weights(counts, self.counts, self._recipe)[:, self._offsets] * self._near

    def _norm(self, weights: np.ndarray) -> np.ndarray:
        """(side, bin): the template's amplitude under these weights, which seldom differ from the last train's."""
        if self._norms is None or self._norms[0] != weights.tobytes():
            spectrum = fft.fft(self._traces, self.grid.size)[..., : self.grid.shifts.size]
            energy = np.einsum("sx,sxb->sb", weights, spectrum.real**2 + spectrum.imag**2)
            self._norms = (weights.tobytes(), np.sqrt(np.where(energy > 0, energy, np.inf)))
        return self._norms[1]
