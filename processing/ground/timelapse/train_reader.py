"""One train's reading of the layers: a Gauss-Newton fit to how far the baseline's spectral peaks have moved.

This is a differential inversion: differences cancel most of the bias of the absolute one. Changes are in the logarithm
of velocity. The search and the robust fit are ours, and their constants were tuned on simulated records.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from processing.ground.model import Posterior
from processing.ground.timelapse.attribution import Attribution
from processing.ground.timelapse.peak_errors import SLIP, PeakErrors
from processing.ground.timelapse.ridges import RidgeModel, explained
from processing.stack import Sums

FEWEST_PEAKS = 4
_FEWEST_SHARE = 0.15  # of the peaks that a train could have shown
_FAINTEST = 0.35  # of the energy that the model usually explains: a train with less is not read
_DAMPING_SIGMA = 0.5  # the prior deviation of a change, which keeps the reading of an unseen layer finite

# Starting changes, as (largest, step): first those that only move the peaks, then those that reshape the spectrum.
_NEAR_STARTS, _FAR_STARTS = (0.16, 0.02), (0.48, 0.04)
_SIZE_PENALTY, _CHANGE_PENALTY = 0.2, 0.02  # of alignment, for each unit of a start, and for any start but none
_COST_MARGIN = 0.35  # above the baseline's trains' costs, from which the far starts are tried too
_BETTER_BY = 0.07  # the fall in cost for which a far start is preferred
_STEPS, _LARGEST_CHANGE = 6, 0.7
_LINEAR = 0.015  # a relative shift of the peaks that needs no new Jacobian

_REWEIGHTINGS, _STUDENT_FREEDOM = 4, 4
_CHI_SQUARE_MEDIAN = 0.455  # with one degree of freedom

_GROUNDS = 32  # of the posterior, to show how wrong the Jacobian may be
_WET_EVERY = 5  # one in so many of them keeps its Vp while Vs changes, as wet ground does
_SMALL_CHANGE = 0.02  # at which the resolution matrix is worked out


@dataclass(frozen=True, eq=False)
class LayerReading:
    """A train's least-squares `change` of each layer, and its (layer, layer) `covariance`. NaN if unreadable.

    It also behaves as the (1 + layer, layer) array of the two, which is what the first release returned.
    """

    change: np.ndarray
    covariance: np.ndarray

    @classmethod
    def unreadable(cls, layers: int) -> LayerReading:
        """The reading of a train that says nothing of these layers: all NaN."""
        return cls(np.full(layers, np.nan), np.full((layers, layers), np.nan))

    @property
    def readable(self) -> bool:
        """Whether the change and its covariance are known."""
        return bool(np.isfinite(self.change).all() and np.isfinite(self.covariance).all())

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.vstack([self.change, self.covariance], dtype=dtype)

    def __getitem__(self, index: int | slice | tuple[int | slice, ...]) -> np.ndarray:
        return np.asarray(self)[index]


class TrainReader:
    """Reads trains against one baseline.

    Attributes:
        baseline_readings: Those of the baseline's own trains that could be read, which show the scatter of a reading.
        usual_jacobian: (peak, layer), the median over the posterior's grounds.
        resolution: (layer read, layer changed), how a unit change usually reads if another of them is the true ground.
        attribute: Shares a reading among the layers.
        error_scale: How many times the formal covariance the readings really scatter by. The tracker sets it.
    """

    def __init__(self, model: RidgeModel, trains: Sequence[Sums], posterior: Posterior) -> None:
        self._model, self._layers = model, len(posterior.names)
        ridges, unchanged = model.ridges, np.zeros(self._layers)
        shifts, costs = [], []
        for train in trains:
            spectrum = model.spectrum(train)
            shifts.append(model.shifts(spectrum, ridges.modelled_rad_m))
            costs.append(model.cost(spectrum, model.unchanged))
        self._usual_cost = float(np.mean(costs) + 2 * np.std(costs) + _COST_MARGIN)
        self._usually_explained = explained(float(np.mean(costs)))

        wet = np.arange(_GROUNDS) % _WET_EVERY == 1
        jacobians = self._jacobians(posterior, wet)
        self.usual_jacobian = np.median(jacobians[~wet], axis=0)
        self._errors = PeakErrors(ridges, list(trains), np.array(shifts), self.usual_jacobian)
        self.resolution, model_errors = self._resolution(jacobians, wet, posterior.misfit)
        self.attribute = Attribution(self.resolution, model_errors)
        self.error_scale = 1.0
        pairs = zip(shifts, map(self._errors.noisiness, trains), strict=True)
        readings = (self._solve(shift, noisiness, unchanged, ridges.slopes) for shift, noisiness in pairs)
        self.baseline_readings = [reading for reading in readings if reading.readable]

    def read(self, train: Sums) -> LayerReading:
        """Find where the peaks went, and fit the layers' changes to them."""
        model = self._model
        spectrum, noisiness = model.spectrum(train), self._errors.noisiness(train)
        # A few per cent already move the shortest waves' peaks by their own width, onto a neighbour's place.
        starts = _starting_changes(self._layers, *_NEAR_STARTS)
        merit = model.alignments(spectrum, starts) - _SIZE_PENALTY * np.abs(starts).max(axis=1)
        merit -= _CHANGE_PENALTY * starts.any(axis=1)
        reading, change = self._gauss_newton(spectrum, noisiness, starts[merit.argmax()])
        cost = model.cost(spectrum, model.lines(change))
        if cost > self._usual_cost:
            # After a large change other modes carry the energy, so look for it with the whole spectrum.
            starts = _starting_changes(self._layers, *_FAR_STARTS)
            start = min(starts, key=lambda start: model.cost(spectrum, model.lines(start)))
            other, change = self._gauss_newton(spectrum, noisiness, start)
            if (lower := model.cost(spectrum, model.lines(change))) < cost - _BETTER_BY:
                reading, cost = other, lower
        # Noise has a peak near every place too, and would read as no change.
        heard = explained(cost) > _FAINTEST * self._usually_explained
        return reading if heard else LayerReading.unreadable(self._layers)

    def _jacobians(self, posterior: Posterior, wet: np.ndarray) -> np.ndarray:
        """(ground, peak, layer), on grounds of the posterior. Where one lacks a peak, the best ground's stands in."""
        samples = np.linspace(0, len(posterior.vs_m_s) - 1, _GROUNDS).astype(int)
        found = np.array(
            [
                self._model.linearise(np.zeros(self._layers), True, posterior.ground(sample).table, vs_only)[1]
                for sample, vs_only in zip(samples, wet, strict=True)
            ]
        )
        return np.where(np.isnan(found), self._model.ridges.slopes, found)

    def _resolution(self, jacobians: np.ndarray, wet: np.ndarray, misfit: float) -> tuple[np.ndarray, np.ndarray]:
        """The usual resolution matrix, R = I + G⁻ᵍ (G' - G) for a true Jacobian G', and cases of its error."""
        jacobian, one = self._model.ridges.slopes, np.eye(self._layers)
        weighted = jacobian.T / self._errors.variance(np.full(self._layers, _SMALL_CHANGE), 1.0, jacobian)
        inverse = np.linalg.solve(weighted @ jacobian + one / _DAMPING_SIGMA**2, weighted)
        cases = one + inverse @ (jacobians - jacobian)
        usual = np.median(cases[~wet], axis=0)
        # What the model fails to explain it also fails to predict. That adds a case for each layer's own size.
        slip = np.hypot(SLIP, misfit / 2) * np.sqrt(_GROUNDS + self._layers)
        return usual, np.concatenate([cases - usual, slip * one[:, None] * one])

    def _gauss_newton(
        self, spectrum: np.ndarray, noisiness: np.ndarray, change: np.ndarray
    ) -> tuple[LayerReading, np.ndarray]:
        """From a starting change. Returns the reading, and the likeliest change."""
        model, ridges = self._model, self._model.ridges
        for _ in range(_STEPS):
            modelled, jacobian = model.linearise(change) if change.any() else (ridges.modelled_rad_m, ridges.slopes)
            reading = self._solve(model.shifts(spectrum, modelled), noisiness, change, jacobian)
            if not reading.readable:
                break
            likeliest = self.attribute(self.resolution @ reading.change, self.error_scale * reading.covariance)[0]
            before, change = change, likeliest.clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
            if np.abs(ridges.slopes @ (change - before) / ridges.seen_rad_m).max() < _LINEAR:
                break
        return reading, change

    def _solve(
        self, shifts: np.ndarray, noisiness: np.ndarray, change: np.ndarray, jacobian: np.ndarray
    ) -> LayerReading:
        """Least squares with Student-t weights, so that a stray peak counts little and a noisy train says it is."""
        good = np.isfinite(shifts) & np.isfinite(jacobian[:, 0])
        if good.sum() < max(FEWEST_PEAKS, _FEWEST_SHARE * np.isfinite(noisiness).sum()):
            return LayerReading.unreadable(self._layers)
        variance = self._errors.variance(change, noisiness, jacobian)[good]
        shifts, jacobian = shifts[good], jacobian[good]
        weights, damping = 1 / variance, np.eye(self._layers) / _DAMPING_SIGMA**2
        for _ in range(_REWEIGHTINGS):
            covariance = np.linalg.inv((jacobian.T * weights) @ jacobian + damping)
            step = covariance @ ((weights * shifts) @ jacobian)
            squares = (shifts - jacobian @ step) ** 2 / variance
            level = max(1.0, np.sort(squares)[squares.size // 2] / _CHI_SQUARE_MEDIAN)
            weights = (1 + 1 / _STUDENT_FREEDOM) / (variance * (level + squares / _STUDENT_FREEDOM))
        return LayerReading(change + step, covariance)


@cache
def _starting_changes(layers: int, largest: float, step: float) -> np.ndarray:
    """(change, layer): of one layer, or of all down to some depth as under frost, either way. The first is none."""
    patterns = np.vstack([np.eye(layers), np.tril(np.ones((layers, layers)))[1:]])
    sizes = step * np.arange(1, round(largest / step) + 1)
    return np.vstack([np.zeros(layers), *(size * patterns for size in (*sizes, *-sizes))])
