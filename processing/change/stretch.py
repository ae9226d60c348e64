"""dv/v by stretching a passage's gathers against the baseline's (Sens-Schönfelder and Wegler, 2006).

When every velocity grows by a factor s, the phase that was at frequency f / s is found at f. The amplitudes do not
follow: whitening, the band's edges and the hum notches stay put, and pull a plain correlation towards no change. So
the correlation only finds the right cycle, and the factor is the one that leaves no phase difference.

A change in one layer stretches some frequencies far more than others. Each band therefore follows its own factor, and
dv/v is their mean, weighted by how well each is measured. That mean dilutes a change in a thin layer, which is why
alerts go by `processing.change.bands`. It is kept beside them because it repeats two to twenty times better than their
mean does from one noisy train. The phase fit is ours, and its constants were tuned on simulated records.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from processing.change.correlation import (
    best_path,
    chosen_offsets,
    frequency_weights,
    lag_taper,
    lags_of,
    one_sided_percent,
    student_widening,
    trace_weights,
    unit_traces,
)
from processing.dispersion.image import fourier, spectra
from processing.recipe import Recipe
from processing.stack import Sums, merge

FACTORS = (0.6, 1.5)  # the range searched
BANDS = 8
PARTING = 0.25  # the share of the whole correlation that it costs two neighbouring bands to differ by a factor e
# A coarse fibre shows several fast modes side by side, and at that cost one train in ten had a band on the wrong one.
TRACKED_PARTING = 1.5
SIDES_APART_PERCENT = 2.0  # sides that differ by more than this, and than the change itself, are read one by one
UNCANCELLED = 0.08  # of the sides' difference, that a clock's error has left in their mean on real ground
SELF_CHECKS = 32  # at most this many baseline trains are read against the others
CHANCE = 11.0  # the best match that the search finds in pure noise is 7.5 +/- 1 of its standard deviations

_SEARCH_STEP_CYCLES = 0.25  # at the highest frequency and the longest lag
_NEWTON_STEPS, _CONVERGED = 4, 0.2  # at most, and the mean step that ends them, in search steps
_BAND_COUPLING = 0.2  # of the bands' mean information: a band with less than this moves mostly with the others
_SIDES_SURE = 0.3  # of the sides' difference: if a side's own error is larger, some of its bands slipped a cycle
_POOR_MATCH = 0.7  # of the baseline's usual coherence, below which a train counts less
_LEAST_FREEDOM = 3  # with fewer degrees of freedom between trains, the bands' disagreement stands in
_LEAST_SPREAD_SHARE = 0.1  # keeps the bands' disagreement finite when one band has nearly all the weight

# The four numbers of a reading.
_PERCENT, _BAND_ERROR, _COHERENCE, _LEFT_LESS_RIGHT = range(4)


@dataclass(frozen=True)
class VelocityChange:
    """NaN where unknown. `coherence` is the correlation with the stretched baseline, and 1 for a perfect match."""

    percent: float
    sigma_percent: float
    coherence: float


class VelocityTracker:
    """Compares trains with one baseline, sources on the left with those on the left and likewise on the right.

    The two sides see slightly different gathers, so a change in their mix would otherwise read as a change of ground.

    Args:
        trains: the sums of each of the baseline's trains.
        recipe: how they were made.
    """

    def __init__(self, trains: Sequence[Sums], recipe: Recipe) -> None:
        whole = merge(trains)
        self._recipe = recipe
        self._lags_s = lags_of(whole)
        self._rate_hz = whole.rate_hz
        self._taper = lag_taper(self._lags_s)
        self._step_hz = whole.rate_hz / self._lags_s.size
        self._hz = np.arange(recipe.min_hz + self._step_hz / 2, recipe.max_hz, self._step_hz)
        self._band = np.arange(self._hz.size) * min(BANDS, self._hz.size) // max(1, self._hz.size)
        self._stride = _SEARCH_STEP_CYCLES / (recipe.max_hz * self._lags_s[-1])
        self._offsets = chosen_offsets(whole)
        self._counts = whole.counts
        self._baseline = self._prepare(whole)

        # Each train against all the others: the scatter of one reading on unchanged ground.
        checks = []
        for train in trains[:: math.ceil(len(trains) / SELF_CHECKS)] if len(trains) > 1 else ():
            others = replace(whole, traces=whole.traces - train.traces, counts=whole.counts - train.counts)
            checks.append(self._compare(train, self._prepare(others), others.counts))
        usable = _matched(checks)
        self._freedom = max(0, len(usable) - 1)
        self._trains = max(1.0, len(trains) * len(usable) / max(1, len(checks)))
        self._usual_coherence = float(np.median(usable[:, _COHERENCE])) if len(usable) else math.nan
        # A train is measured against one fewer than all, which adds the others' own error to its reading.
        self._squares = float(np.sum(self._weights(usable) * usable[:, _PERCENT] ** 2)) * (1 - 1 / self._trains) ** 2

    def read(self, train: Sums) -> np.ndarray:
        """Percent (NaN without a match), its error from the bands' disagreement, coherence, and left less right.

        The last is 0 unless the sides were read one by one.
        """
        return self._compare(train, self._baseline, self._counts)

    def combine(self, window: Sums, readings: Sequence[np.ndarray]) -> VelocityChange:
        """The change over a window, given its merged sums and the reading of each of its trains.

        The error is that of a difference of two means, s * sqrt(1 / window's trains + 1 / baseline's trains), where s
        is the scatter between trains, pooled over both. To that is added what unequal or missing sides leave open.
        """
        usable = _matched(readings)
        if not len(usable):
            # Trains that are each too faint may still match together.
            usable = self.read(window)[None]
            if np.isnan(usable[0, _PERCENT]):
                return VelocityChange(math.nan, math.nan, float(usable[0, _COHERENCE]))
        weights = self._weights(usable)
        percent, band_error, coherence, apart = np.average(usable, axis=0, weights=weights)
        squares = self._squares + float(np.sum(weights * (usable[:, _PERCENT] - percent) ** 2))
        freedom = self._freedom + len(usable) - 1
        wanting = max(0, _LEAST_FREEDOM - freedom)
        variance = (squares + wanting * band_error**2) / (freedom + wanting)
        scatter = student_widening(freedom + wanting) * math.sqrt(variance * (1 / weights.sum() + 1 / self._trains))
        sigma = math.hypot(scatter, UNCANCELLED * apart, one_sided_percent(window.counts, self._counts))
        return VelocityChange(float(percent), sigma, float(coherence))

    def _weights(self, readings: np.ndarray) -> np.ndarray:
        """Trains count alike, unless one matches far worse than the baseline's did."""
        return np.fmin(1, (readings[:, _COHERENCE] / (_POOR_MATCH * self._usual_coherence)) ** 2)

    def _prepare(self, sums: Sums) -> np.ndarray:
        """(trace, lag), with the left side's traces first."""
        return unit_traces(sums, self._offsets, self._taper).reshape(-1, self._taper.size)

    def _compare(self, train: Sums, reference: np.ndarray, reference_counts: np.ndarray) -> np.ndarray:
        """One reading of a train against prepared traces."""
        weights = trace_weights(train.counts, reference_counts, self._recipe)[:, self._offsets].ravel()
        if not weights.any() or self._hz.size < 2:
            return np.full(4, np.nan)
        observed = spectra(self._prepare(train), self._rate_hz, self._lags_s[0], self._hz)
        together, apart = self._fit(observed, reference, weights)
        if abs(apart) > np.fmax(SIDES_APART_PERCENT, abs(together[_PERCENT])):
            # A clock's step speeds up one side's waves and slows the other's, and one fit follows the stronger side.
            on_left = np.repeat([True, False], self._offsets.size)
            left, right = (self._fit(observed, reference, weights * side)[0] for side in (on_left, ~on_left))
            difference = left[_PERCENT] - right[_PERCENT]
            if max(left[_BAND_ERROR], right[_BAND_ERROR]) < _SIDES_SURE * abs(difference):
                return np.append((left + right) / 2, difference)
        return np.append(together, 0)

    def _fit(self, observed: np.ndarray, reference: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """Percent, its error and coherence; and roughly by how many percent the two sides would differ."""
        hz, lags_s = self._hz, self._lags_s
        logs = self._search(observed * weights[:, None], reference)

        levers = weights * np.tile(self._offsets, 2).astype(np.float32)
        # The transform of a trace times its lag is the derivative of its spectrum by frequency.
        both = np.concatenate([reference, reference * lags_s.astype(np.float32)])
        for _ in range(_NEWTON_STEPS):
            source_hz = hz * np.exp(-logs[self._band])
            expected, delayed = np.split((both @ fourier(lags_s, source_hz)).view(np.complex64), 2)
            cross = observed * expected.conj()
            clean = self._clean(hz) * self._clean(source_hz)
            # Newton's step on the phase differences, each weighted by its trace's offset in wavelengths.
            residual = np.bincount(self._band, levers @ cross.imag * hz * clean)
            turns = (observed * delayed.conj()).real
            turning = levers @ turns * 2 * np.pi * source_hz
            information = np.maximum(np.bincount(self._band, turning * hz * clean), 1e-30)
            mean = (information @ logs + residual.sum()) / information.sum()
            spread = information * (logs - mean) + residual
            common = residual.sum() / information.sum()
            steps = common + (residual - common * information) / (information + _BAND_COUPLING * information.mean())
            logs = logs + np.clip(steps, -self._stride, self._stride)
            if information @ np.abs(steps) / information.sum() < _CONVERGED * self._stride:
                break

        energy = (weights @ np.abs(observed) ** 2 @ clean) * (weights @ np.abs(expected) ** 2 @ clean)
        coherence = float(weights @ cross.real @ clean / math.sqrt(energy)) if energy > 0 else math.nan
        chance = math.sqrt(levers**2 @ np.abs(cross) ** 2 @ clean**2 / 2)
        sided = levers * np.repeat(np.eye(2, dtype=np.float32), self._offsets.size, axis=1)
        by_side = sided @ turns @ (2 * np.pi * source_hz * hz * clean)
        apart = float([100, -100] @ (sided @ cross.imag @ (hz * clean) / by_side)) if by_side.all() else 0.0
        if not (levers @ cross.real @ clean > CHANCE * chance and math.log(FACTORS[0]) < mean < math.log(FACTORS[1])):
            return np.array([np.nan, np.nan, coherence]), apart
        shares = information / information.sum()
        band_error = math.sqrt(np.sum(spread**2) / max(1 - shares @ shares, _LEAST_SPREAD_SHARE)) / information.sum()
        return np.array([100 * math.expm1(mean), 100 * band_error, coherence]), apart

    def _search(self, weighted: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Each band's log factor of best correlation over the whole range."""
        products = (reference.T @ weighted.view(np.float32)).view(np.complex64).T
        hz = tuple(self._hz.tolist())
        size, logs, places, shifts = _trials(
            hz, self._lags_s.size, self._rate_hz, self._lags_s[0], self._recipe.max_hz, self._stride
        )
        terms = fft.ifft(products, size, axis=1).take(places) * shifts
        scores = np.add.reduceat(terms.real, np.flatnonzero(np.diff(self._band, prepend=-1)))
        parting = TRACKED_PARTING if self._recipe.tracked else PARTING
        return logs[best_path(scores, parting * scores.sum(axis=0).max() * self._stride)]

    def _clean(self, hz: np.ndarray) -> np.ndarray:
        return frequency_weights(hz, self._step_hz, self._recipe)


def _matched(readings: Sequence[np.ndarray]) -> np.ndarray:
    return np.array([reading for reading in readings if np.isfinite(reading[_PERCENT])]).reshape(-1, 4)


@lru_cache(maxsize=8)
def _trials(
    hz: tuple[float, ...], lags: int, rate_hz: float, first_lag_s: float, max_hz: float, stride: float
) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """A transform's size, the log factors to try, and by (frequency, factor) the place to read and its phase shift."""
    size = fft.next_fast_len(4 * lags)
    bin_hz = np.arange(size) * (rate_hz / size)
    shifts = (np.exp(2j * np.pi * bin_hz * first_lag_s) * (bin_hz < max_hz)).astype(np.complex64)
    logs = np.arange(math.log(FACTORS[0]), math.log(FACTORS[1]), stride)
    bins = np.minimum(np.rint(np.outer(hz, np.exp(-logs)) * (size / rate_hz)).astype(np.intp), size - 1)
    return size, logs, bins + size * np.arange(len(hz))[:, None], shifts[bins]
