"""dv/v by stretching a passage's gathers against the baseline's.

When every velocity grows by a factor s, the phase that was at frequency f / s is found at f. The amplitudes do not
follow: whitening, the band's edges and the hum notches stay put, and pull a plain correlation towards no change. So
the correlation only finds the right cycle, and the factor is the one that leaves no phase difference.

A change in one layer stretches some frequencies far more than others. Each band therefore follows its own factor, and
dv/v is their mean, weighted by how well each is measured.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from processing.dispersion.image import fourier, spectra
from processing.recipe import Recipe
from processing.stack import Sums, merge

FACTORS = (0.6, 1.5)  # the range searched
BANDS = 8
PARTING = 0.25  # the share of the whole correlation that it costs two neighbouring bands to differ by a factor e
OFFSETS = 48  # closer traces than this many repeat each other
SIDES_APART_PERCENT = 2.0  # sides that differ by more than this, and than the change itself, are read one by one
UNCANCELLED = 0.08  # of the sides' difference, that a clock's error has left in their mean on real ground
SELF_CHECKS = 32  # at most this many baseline trains are read against the others
CHANCE = 11.0  # the best match that the search finds in pure noise is 7.5 +/- 1 of its standard deviations


@dataclass(frozen=True)
class VelocityChange:
    """NaN where unknown. `coherence` is the correlation with the stretched baseline, and 1 for a perfect match."""

    percent: float
    sigma_percent: float
    coherence: float


class VelocityTracker:
    """Sources on the left are compared with the baseline's on the left, and likewise on the right.

    The two sides see slightly different gathers, so a change in their mix would otherwise read as a change of ground.
    """

    def __init__(self, trains: Sequence[Sums], recipe: Recipe) -> None:
        whole = merge(trains)
        self._recipe = recipe
        self._lags_s = whole.first_lag_s + np.arange(whole.traces.shape[2]) / whole.rate_hz
        self._rate_hz = whole.rate_hz
        self._taper = _taper(self._lags_s)
        step_hz = whole.rate_hz / self._lags_s.size
        self._hz = np.arange(recipe.min_hz + step_hz / 2, recipe.max_hz, step_hz)
        self._band = np.arange(self._hz.size) * min(BANDS, self._hz.size) // max(1, self._hz.size)
        self._stride = 0.25 / (recipe.max_hz * self._lags_s[-1])  # a quarter of a cycle, at the very most
        self._offsets = np.arange(0, whole.counts.shape[1], math.ceil(whole.counts.shape[1] / OFFSETS))
        self._counts = whole.counts
        self._baseline = self._prepare(whole)

        # Each train against all the others: the scatter of one reading on unchanged ground.
        checks = []
        for train in trains[:: math.ceil(len(trains) / SELF_CHECKS)] if len(trains) > 1 else ():
            others = replace(whole, traces=whole.traces - train.traces, counts=whole.counts - train.counts)
            checks.append(self._compare(train, self._prepare(others), others.counts))
        usable = np.array([check for check in checks if np.isfinite(check[0])]).reshape(-1, 4)
        self._freedom = max(0, len(usable) - 1)
        self._trains = max(1.0, len(trains) * len(usable) / max(1, len(checks)))
        self._typical = float(np.median(usable[:, 2])) if len(usable) else math.nan
        # A train is measured against one fewer than all, which adds the others' own error to its reading.
        self._squares = float(np.sum(self._weights(usable) * usable[:, 0] ** 2)) * (1 - 1 / self._trains) ** 2

    def read(self, train: Sums) -> np.ndarray:
        """Percent (NaN without a match), its error from the bands' disagreement, coherence, and left less right.

        The last is 0 unless the sides were read one by one.
        """
        return self._compare(train, self._baseline, self._counts)

    def combine(self, window: Sums, readings: Sequence[np.ndarray]) -> VelocityChange:
        """The change over a window, given its merged sums and the reading of each of its trains."""
        usable = np.array([reading for reading in readings if np.isfinite(reading[0])]).reshape(-1, 4)
        if not len(usable):
            # Trains that are each too faint may still match together.
            usable = self.read(window)[None]
            if np.isnan(usable[0, 0]):
                return VelocityChange(math.nan, math.nan, float(usable[0, 2]))
        weights = self._weights(usable)
        percent, inner, coherence, apart = np.average(usable, axis=0, weights=weights)
        squares, freedom = float(np.sum(weights * (usable[:, 0] - percent) ** 2)), len(usable) - 1

        # Pooled with the baseline's scatter; the bands' disagreement stands in while there are too few trains for one.
        wanting = max(0, 3 - self._freedom - freedom)
        pooled = self._freedom + freedom + wanting
        variance = (self._squares + squares + wanting * inner**2) / pooled
        # Widened as Student's t is, so that two sigma hold 95 % although the scatter is itself an estimate.
        widening = 1 + 1.2 / pooled + 1.8 / pooled**2
        sigma = widening * math.sqrt(variance * (1 / weights.sum() + 1 / self._trains))
        return VelocityChange(float(percent), math.hypot(sigma, UNCANCELLED * apart), float(coherence))

    def _weights(self, readings: np.ndarray) -> np.ndarray:
        """Trains count alike, unless one matches far worse than the baseline's did."""
        return np.fmin(1, (readings[:, 2] / (0.7 * self._typical)) ** 2)

    def _prepare(self, sums: Sums) -> np.ndarray:
        """Linear stacks, since phase weighting would shape one train and many differently. Each has unit energy."""
        traces = (sums.traces[:, self._offsets] * self._taper).reshape(-1, self._taper.size)
        norm = np.sqrt(np.einsum("xt,xt->x", traces, traces))
        present = (sums.counts[:, self._offsets].ravel() > 0) & (norm > 0)
        traces *= np.divide(1, norm, out=np.zeros_like(norm), where=present)[:, None]
        return traces

    def _compare(self, train: Sums, reference: np.ndarray, reference_counts: np.ndarray) -> np.ndarray:
        """One reading of a train against prepared traces."""
        weights = _trace_weights(train.counts, reference_counts, self._recipe)[:, self._offsets].ravel()
        if not weights.any() or self._hz.size < 2:
            return np.full(4, np.nan)
        observed = spectra(self._prepare(train), self._rate_hz, self._lags_s[0], self._hz)
        together, apart = self._fit(observed, reference, weights)
        if abs(apart) > np.fmax(SIDES_APART_PERCENT, abs(together[0])):
            # A clock's step speeds up one side's waves and slows the other's, and one fit follows the stronger side.
            on_left = np.repeat([True, False], self._offsets.size)
            left, right = (self._fit(observed, reference, weights * side)[0] for side in (on_left, ~on_left))
            if max(left[1], right[1]) < 0.3 * abs(left[0] - right[0]):  # or else some of a side's bands slipped a cycle
                return np.append((left + right) / 2, left[0] - right[0])
        return np.append(together, 0)

    def _fit(self, observed: np.ndarray, reference: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """Percent, its error and coherence; and roughly by how many percent the two sides would differ."""
        hz, lags_s = self._hz, self._lags_s
        logs = self._search(observed * weights[:, None], reference)

        levers = weights * np.tile(self._offsets, 2).astype(np.float32)
        both = np.concatenate([reference, reference * lags_s.astype(np.float32)])
        for _ in range(4):
            source_hz = hz * np.exp(-logs[self._band])
            expected, delayed = np.split((both @ fourier(lags_s, source_hz)).view(np.complex64), 2)
            cross = observed * expected.conj()
            clean = self._clean(hz) * self._clean(source_hz)
            # Newton's step on the phase differences, each weighted by its trace's offset in wavelengths.
            residual = np.bincount(self._band, levers @ cross.imag * hz * clean)
            turns = (observed * delayed.conj()).real
            turning = levers @ turns * 2 * np.pi * source_hz
            slope = np.maximum(np.bincount(self._band, turning * hz * clean), 1e-30)
            mean = (slope @ logs + residual.sum()) / slope.sum()
            spread = slope * (logs - mean) + residual
            common = residual.sum() / slope.sum()
            # A band with little signal moves with the others.
            steps = common + (residual - common * slope) / (slope + 0.2 * slope.mean())
            logs = logs + np.clip(steps, -self._stride, self._stride)
            if slope @ np.abs(steps) / slope.sum() < 0.2 * self._stride:
                break

        energy = (weights @ np.abs(observed) ** 2 @ clean) * (weights @ np.abs(expected) ** 2 @ clean)
        coherence = float(weights @ cross.real @ clean / math.sqrt(energy)) if energy > 0 else math.nan
        chance = math.sqrt(levers**2 @ np.abs(cross) ** 2 @ clean**2 / 2)
        sided = levers * np.repeat(np.eye(2, dtype=np.float32), self._offsets.size, axis=1)
        slopes = sided @ turns @ (2 * np.pi * source_hz * hz * clean)
        apart = float([100, -100] @ (sided @ cross.imag @ (hz * clean) / slopes)) if slopes.all() else 0.0
        if not (levers @ cross.real @ clean > CHANCE * chance and math.log(FACTORS[0]) < mean < math.log(FACTORS[1])):
            return np.array([np.nan, np.nan, coherence]), apart
        shares = slope / slope.sum()
        inner = math.sqrt(np.sum(spread**2) / max(1 - shares @ shares, 0.1)) / slope.sum()
        return np.array([100 * math.expm1(mean), 100 * inner, coherence]), apart

    def _search(self, weighted: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Each band's log factor of best correlation over the whole range."""
        products = (reference.T @ weighted.view(np.float32)).view(np.complex64).T
        hz = tuple(self._hz.tolist())
        size, logs, places, shifts = _trials(
            hz, self._lags_s.size, self._rate_hz, self._lags_s[0], self._recipe.max_hz, self._stride
        )
        terms = fft.ifft(products, size, axis=1).take(places) * shifts
        scores = np.add.reduceat(terms.real, np.flatnonzero(np.diff(self._band, prepend=-1)))
        path = _best_path(scores, PARTING * scores.sum(axis=0).max() * self._stride)
        return logs[path]

    def _clean(self, hz: np.ndarray) -> np.ndarray:
        """1 inside the band, falling to 0 at its edges and at the hum lines, where the filters bend the phase."""
        step_hz = self._rate_hz / self._lags_s.size
        distance_hz = np.minimum(hz - self._recipe.min_hz, self._recipe.max_hz - hz)
        if mains_hz := self._recipe.mains_hz:
            distance_hz = np.minimum(distance_hz, np.abs(hz - mains_hz * np.maximum(1, np.rint(hz / mains_hz))))
        return np.clip(distance_hz / (1.5 * step_hz) - 0.3, 0, 1)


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


def _best_path(scores: np.ndarray, step_cost: float) -> np.ndarray:
    """The column for each row with the highest total, less a cost for each column moved between rows (Viterbi)."""
    ramp = step_cost * np.arange(scores.shape[1])
    totals = [scores[0]]
    for row in scores[1:]:
        rising = np.maximum.accumulate(totals[-1] + ramp) - ramp
        falling = np.maximum.accumulate((totals[-1] - ramp)[::-1])[::-1] + ramp
        totals.append(row + np.maximum(rising, falling))
    path = [int(totals[-1].argmax())]
    for total in totals[-2::-1]:
        path.append(int(np.argmax(total - np.abs(ramp - ramp[path[-1]]))))
    return np.array(path[::-1])


def _taper(lags_s: np.ndarray) -> np.ndarray:
    rise = np.clip(1 - lags_s / lags_s[0], 0, 1) if lags_s[0] < 0 else 1
    fall = np.clip((1 - lags_s / lags_s[-1]) / 0.2, 0, 1)
    return (np.sin(np.pi / 2 * rise * fall) ** 2).astype(np.float32)


def _trace_weights(counts: np.ndarray, baseline_counts: np.ndarray, recipe: Recipe) -> np.ndarray:
    """By (side, offset). The two sides count alike, which cancels a clock's error."""
    weights = ((counts > 0) & (baseline_counts > 0)).astype(np.float32)
    weights[:, 0] = 0
    if recipe.pairs == "all":
        # The longest offsets rest on a few pairs, and change their nature when one channel fails.
        # Where one array is shorter than the other, they also cover different ground, so the taper ends sooner.
        offsets = counts.shape[1]
        own, other = (int(np.argmax(each.max(axis=0)[::-1] > 0)) for each in (counts, baseline_counts))
        weights *= np.maximum(1 - np.arange(offsets) / max(offsets - 2 * abs(own - other), offsets / 2), 0)
    return weights
