"""The change of each layer since the baseline, from how far the baseline's ridges have moved.

Each train is read by itself, so that a window across a sudden change is a mean of two clean answers and not one
answer to a blurred image. Inside, changes are in the logarithm of velocity.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from processing.ground.model import Posterior
from processing.ground.timelapse.attribution import Attribution
from processing.ground.timelapse.ridges import RidgeModel, explained
from processing.ground.timelapse.synthetics import usual_trains
from processing.ground.wavefield import Correlations
from processing.recipe import Recipe
from processing.stack import Sums, merge, phase_weighted

_FREQUENCIES = 48
_FEWEST_RIDGES = 4
_FAINTEST = 0.35  # of the energy that the model usually explains: a train with less is not read
_LOOSE = 0.5  # keeps the reading of an unseen layer finite
_LINEAR = 0.015  # a relative shift of the ridges that needs no new slopes
_SCATTER = 0.25  # of one train's peaks, relative to their blur, until trains have shown their own
_PRIOR_TRAINS = 5  # what the scatter expected from the peaks counts for, against that seen between trains
_MOST_TRUST = 12  # the most trains that the baseline's scatter counts for, against the window's own
_SLIP = 0.03  # relative error of a modelled shift
_GROUNDS = 32  # of the posterior, to show how wrong the slopes may be
_TRIAL, _TRIAL_TRAINS = -0.05, 4  # a layer is resolved if this change would be read well from so many trains
_VAGUEST = 0.25  # deviation of the logarithm of a resolved layer's Vs
_LEAST_SENSITIVITY = 0.12  # d ln c / d ln V that a resolved layer must reach
_SHALLOWEST = 0.2  # of the shortest wavelength: the least depth of a resolved layer's base
_UNSEEN = 0.1  # the deviation of a layer about which the data say nothing


@dataclass(frozen=True, eq=False)
class LayerChanges:
    """Arrays by layer. A drop of Vs is negative, and NaN is unknown."""

    percent: np.ndarray
    sigma_percent: np.ndarray
    resolved: np.ndarray


class LayerTracker:
    """Compares trains with one baseline. `resolved` says which layers' changes this array can tell on this ground."""

    def __init__(self, trains: Sequence[Sums], posterior: Posterior, recipe: Recipe) -> None:
        self._layers = len(posterior.names)
        self.resolved = np.zeros(self._layers, bool)
        self._blind = True
        baseline = merge(trains)
        survey = Correlations.of_trains(phase_weighted(baseline, 0), recipe)
        if survey.empty or np.isnan(posterior.misfit):
            return
        self._model = RidgeModel(baseline, survey.field(_FREQUENCIES, exponent=0.75), posterior, recipe)
        if self._model.ridges.side.size < _FEWEST_RIDGES:
            return
        self._segments = baseline.counts.max(axis=1) / len(trains)
        shifts, noisiness, costs = self._first_look(trains)
        self._variance = self._peak_variance(shifts, noisiness)
        self._usual_cost = float(np.mean(costs) + 2 * np.std(costs) + 0.35)
        self._usually_explained = explained(float(np.mean(costs)))
        self._gain, mistakes = self._responses(posterior)
        self._attribute = Attribution(self._gain, mistakes)
        unchanged, slopes = np.zeros(self._layers), self._model.ridges.slopes
        readings = [self._solve(*train, unchanged, slopes) for train in zip(shifts, noisiness, strict=True)]
        if readings := [reading for reading in readings if np.isfinite(reading).all()]:
            self._calibrate(np.array(readings))
            self.resolved = self._resolved(posterior)
            self._blind = False

    def read(self, train: Sums) -> np.ndarray:
        """(1 + layer, layer): each layer's least-squares change, then their covariance. NaN if unreadable."""
        if self._blind:
            return self._unreadable()
        model = self._model
        spectrum, noisiness = model.spectrum(train), self._noisiness(train)
        # A few per cent already move the shortest waves' peaks by their own width, onto a neighbour's place.
        starts = _changes(self._layers, 0.16, 0.02)
        merit = model.alignments(spectrum, starts) - 0.2 * np.abs(starts).max(axis=1) - 0.02 * starts.any(axis=1)
        reading, change = self._follow(spectrum, noisiness, starts[merit.argmax()])
        cost = model.cost(spectrum, model.lines(change))
        if cost > self._usual_cost:
            # After a large change other modes carry the energy, so look for it with the whole spectrum.
            start = min(_changes(self._layers, 0.48, 0.04), key=lambda start: model.cost(spectrum, model.lines(start)))
            other, change = self._follow(spectrum, noisiness, start)
            if (lower := model.cost(spectrum, model.lines(change))) < cost - 0.07:
                reading, cost = other, lower
        # Noise has a peak near every place too, and would read as no change.
        return reading if explained(cost) > _FAINTEST * self._usually_explained else self._unreadable()

    def combine(self, window: Sums, readings: Sequence[np.ndarray]) -> LayerChanges:
        """The change in a window, from its trains' readings alone."""
        usable = np.array([reading for reading in readings if np.isfinite(reading).all()])
        if not len(usable):
            unknown = np.full(self._layers, np.nan)
            return LayerChanges(unknown, unknown, np.zeros(self._layers, bool))
        values = usable[:, 0] - self._centre
        mean = values.mean(axis=0)
        formal = self._scale * usable[:, 1:].mean(axis=0)
        expected = (self._squares + _PRIOR_TRAINS * formal) / (self._trains - 1 + _PRIOR_TRAINS)
        # However long the baseline, one wild train in the window must widen the error more than it moves the mean.
        trust = min(self._trains - 1 + _PRIOR_TRAINS, _MOST_TRUST)
        scatter = (trust * expected + (values - mean).T @ (values - mean)) / (trust + len(usable) - 1)
        covariance = scatter / len(usable) + self._scatter / self._trains
        change, sigma = self._attribute(mean, covariance)
        # That layers seldom change alone may place a change, but must not make a layer look better seen than it is.
        information = np.linalg.inv(covariance) + np.eye(self._layers) / _UNSEEN**2
        least = np.where(self.resolved, 1 / information.diagonal(), np.linalg.inv(information).diagonal())
        sigma = np.maximum(sigma, np.sqrt(least))
        return LayerChanges(100 * np.expm1(change), 100 * np.exp(change) * sigma, self.resolved.copy())

    def _first_look(self, trains: Sequence[Sums]) -> tuple[np.ndarray, np.ndarray, list[float]]:
        model, shifts, costs = self._model, [], []
        for train in trains:
            spectrum = model.spectrum(train)
            shifts.append(model.shifts(spectrum, model.ridges.modelled_rad_m))
            costs.append(model.cost(spectrum, model.unchanged))
        return np.array(shifts), np.array([self._noisiness(train) for train in trains]), costs

    def _noisiness(self, train: Sums) -> np.ndarray:
        """Each peak's variance in this train against a usual one's. Part of it is shared by a train's segments."""
        segments = train.counts.max(axis=1)
        by_side = np.where(segments > 0, 0.4 + 0.6 * self._segments / np.maximum(segments, 1), np.inf)
        return by_side[self._model.ridges.side]

    def _peak_variance(self, shifts: np.ndarray, noisiness: np.ndarray) -> np.ndarray:
        """Each peak's scatter between trains, drawn towards that of its like, since a few trains say little."""
        ridges = self._model.ridges
        blur = ridges.width_rad_m**2 * (1.1 - np.minimum(ridges.height, 1) ** 2) / ridges.height**2
        freedom = np.maximum(np.isfinite(noisiness).sum(axis=0) - 1, 0)
        squares = (np.where(np.isnan(shifts), ridges.width_rad_m / 4, shifts) ** 2 / noisiness).sum(axis=0)
        known = freedom > 0
        level = np.median(squares[known] / (freedom * blur)[known]) if known.any() else _SCATTER**2
        return (squares * known + 4 * level * blur) / (freedom + 4) + (2e-4 * ridges.seen_rad_m) ** 2

    def _expected_variance(self, change: np.ndarray, noisiness: np.ndarray | float, slopes: np.ndarray) -> np.ndarray:
        """The model's error at a peak cancels against the baseline only as long as the peak stays where it was.

        Where modes trade places, a peak's slopes are steep and hang on the exact ground. It must not rule the answer.
        """
        ridges = self._model.ridges
        moved = np.abs(self._usual_slopes) @ np.abs(change)
        error = (ridges.seen_rad_m - ridges.modelled_rad_m) / 2 * np.minimum(moved / (0.02 * ridges.seen_rad_m), 1)
        allowed = (0.1 + 2 * np.abs(change).max()) * np.abs(self._usual_slopes).sum(axis=1)
        odd = np.maximum(np.abs(slopes - self._usual_slopes).sum(axis=1) - allowed, 0)
        return self._variance * noisiness + (_SLIP * moved) ** 2 + error**2 + (_TRIAL * odd) ** 2

    def _responses(self, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
        """How unit changes would read if other grounds of the posterior were the true one: usually, and how far off."""
        model, one = self._model, np.eye(self._layers)
        # Wet ground softens in shear while its Vp stays, so some of the cases leave Vp alone.
        vs_only = np.arange(_GROUNDS) % 5 == 1
        grounds = map(posterior.ground, np.linspace(0, len(posterior.vs_m_s) - 1, _GROUNDS).astype(int))
        slopes, others = model.ridges.slopes, np.empty((_GROUNDS, *model.ridges.slopes.shape))
        for case, ground in enumerate(grounds):
            found = model.linearise(np.zeros(self._layers), True, ground.table, vs_only[case])[1]
            others[case] = np.where(np.isnan(found), slopes, found)
        self._usual_slopes = np.median(others[~vs_only], axis=0)
        weighted = slopes.T / self._expected_variance(np.full(self._layers, 0.02), 1.0, slopes)
        cases = one + np.linalg.solve(weighted @ slopes + one / _LOOSE**2, weighted) @ (others - slopes)
        gain = np.median(cases[~vs_only], axis=0)
        # What the model fails to explain it also fails to predict.
        slip = np.hypot(_SLIP, posterior.misfit / 2) * np.sqrt(_GROUNDS + self._layers)
        return gain, np.concatenate([cases - gain, slip * one[:, None] * one])

    def _calibrate(self, readings: np.ndarray) -> None:
        """Set the errors by the scatter between the baseline's trains."""
        values, formal = readings[:, 0], readings[:, 1:].mean(axis=0)
        self._trains, self._centre = len(values), values.mean(axis=0)
        self._squares = (values - self._centre).T @ (values - self._centre)
        # Peaks' errors are not independent. With few trains to show by how much, assume a factor of two.
        excess = np.trace(np.linalg.solve(formal, self._squares))
        self._scale = max(1.0, (excess + 2 * 2**2) / (self._layers * (self._trains - 1) + 2))
        self._scatter = (self._squares + _PRIOR_TRAINS * self._scale * formal) / (self._trains - 1 + _PRIOR_TRAINS)

    def _resolved(self, posterior: Posterior) -> np.ndarray:
        covariance = self._scatter * (1 / _TRIAL_TRAINS + 1 / self._trains)
        trials = np.array([self._attribute(_TRIAL * response, covariance) for response in self._gain.T])
        change, sigma = np.einsum("lkl->kl", trials)
        readable = (np.abs(change / _TRIAL - 1) < 0.25) & (sigma < 0.3 * abs(_TRIAL))
        # However quiet the data, a faint layer is mimicked by what flat layers leave out, such as a wet crust.
        wavenumbers = self._model.ridges.seen_rad_m
        sensitivity = np.sort(np.abs(self._usual_slopes) / wavenumbers[:, None], axis=0)
        felt = sensitivity[-_FEWEST_RIDGES] > _LEAST_SENSITIVITY
        felt[:-1] &= np.cumsum(posterior.thickness_mean_m[:-1]) > _SHALLOWEST * 2 * np.pi / wavenumbers.max()
        # Where the inversion cannot say what a layer is, it cannot be trusted to say that it changed.
        return readable & felt & (np.log(posterior.vs_m_s).std(axis=0) < _VAGUEST)

    def _follow(self, spectrum: np.ndarray, noisiness: np.ndarray, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gauss-Newton from a starting change. Returns the reading, and the likeliest change."""
        model, ridges = self._model, self._model.ridges
        for _ in range(6):
            modelled, slopes = model.linearise(change) if change.any() else (ridges.modelled_rad_m, ridges.slopes)
            reading = self._solve(model.shifts(spectrum, modelled), noisiness, change, slopes)
            if np.isnan(reading).any():
                break
            likeliest = self._attribute(self._gain @ reading[0], self._scale * reading[1:])[0]
            before, change = change, likeliest.clip(-0.7, 0.7)
            if np.abs(ridges.slopes @ (change - before) / ridges.seen_rad_m).max() < _LINEAR:
                break
        return reading, change

    def _solve(self, shifts: np.ndarray, noisiness: np.ndarray, change: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Least squares with Student-t weights, so that a stray peak counts little and a noisy train says it is."""
        good = np.isfinite(shifts) & np.isfinite(slopes[:, 0])
        if good.sum() < max(_FEWEST_RIDGES, 0.15 * np.isfinite(noisiness).sum()):
            return self._unreadable()
        variance = self._expected_variance(change, noisiness, slopes)[good]
        shifts, slopes = shifts[good], slopes[good]
        weights, loose = 1 / variance, np.eye(self._layers) / _LOOSE**2
        for _ in range(4):
            covariance = np.linalg.inv((slopes.T * weights) @ slopes + loose)
            step = covariance @ ((weights * shifts) @ slopes)
            squares = (shifts - slopes @ step) ** 2 / variance
            level = max(1.0, np.sort(squares)[squares.size // 2] / 0.455)  # the median of a chi-square
            weights = 1.25 / (variance * (level + squares / 4))
        return np.vstack([change + step, covariance])

    def _unreadable(self) -> np.ndarray:
        return np.full((1 + self._layers, self._layers), np.nan)


def resolved_layers(posterior: Posterior, recipe: Recipe) -> np.ndarray:
    """Which layers an array would resolve on this ground, with a baseline of eight trains of usual quality."""
    return LayerTracker(usual_trains(posterior.best, posterior.path[0], recipe, 8), posterior, recipe).resolved


@cache
def _changes(layers: int, largest: float, step: float) -> np.ndarray:
    """(change, layer): of one layer, or of all down to some depth as under frost, either way. The first is none."""
    patterns = np.vstack([np.eye(layers), np.tril(np.ones((layers, layers)))[1:]])
    sizes = step * np.arange(1, round(largest / step) + 1)
    return np.vstack([np.zeros(layers), *(size * patterns for size in (*sizes, *-sizes))])
