"""The change of each layer since the baseline, with its error, and whether the data single that layer out.

Each train is read by itself (`train_reader`), so that a window across a sudden change is a mean of two clean answers
and not one answer to a blurred image. The covariance of a window's mean is

    scatter of the window's trains / their number + scatter of the baseline's trains / their number,

and `attribution` then shares the change among the layers. Inside, changes are in the logarithm of velocity. The error
model is ours, and its constants were tuned on simulated records.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processing.change.correlation import one_sided_percent
from processing.ground.model import Posterior
from processing.ground.timelapse.ridges import RidgeModel
from processing.ground.timelapse.synthetics import usual_trains
from processing.ground.timelapse.train_reader import FEWEST_PEAKS, LayerReading, TrainReader
from processing.ground.wavefield import Correlations
from processing.recipe import Recipe
from processing.stack import Sums, merge, phase_weighted

_FREQUENCIES, _FREQUENCY_EXPONENT = 48, 0.75  # so many, evenly spread in frequency to this power
_FORMAL_TRAINS = 5  # what the scatter expected from the peaks counts for, against that seen between trains
_MOST_TRUST = 12  # the most trains that the baseline's scatter counts for, against the window's own
# Peaks' errors are not independent. Until trains show by how much, readings are taken to scatter by twice their formal
# error, and that guess counts for two degrees of freedom.
_ASSUMED_EXCESS, _ASSUMED_FREEDOM = 2.0, 2
_UNSEEN = 0.1  # the deviation of a layer about which the data say nothing
_LEAST_SIGMA = 0.0015  # a change of damping or of the water table moved readings by this much on graded ground

# A layer is resolved if a trial drop would be read, from so many trains, with no more bias and error than these shares.
_TRIAL, _TRIAL_TRAINS, _MOST_BIAS, _MOST_ERROR = -0.05, 4, 0.25, 0.3
_LEAST_SENSITIVITY = 0.12  # d ln c / d ln V that a resolved layer must reach
_SHALLOWEST = 0.2  # of the shortest wavelength: the least depth of a resolved layer's base
_VAGUEST = 0.25  # deviation of the logarithm of a resolved layer's Vs
# That limit is halved at this misfit, for all but the best-seen layer. On ground that flat layers fit so poorly, the
# other tests would pass or fail with the inversion's seed.
_HALVING_MISFIT = 0.13
_PLANNED_BASELINE = 8  # trains, for an array that is not yet laid


@dataclass(frozen=True, eq=False)
class LayerChanges:
    """Arrays by layer. A drop of Vs is negative, and NaN is unknown."""

    percent: np.ndarray
    sigma_percent: np.ndarray
    resolved: np.ndarray


class LayerTracker:
    """Compares trains with one baseline. `resolved` says which layers' changes this array can tell on this ground.

    Args:
        trains: the sums of each of the baseline's trains.
        posterior: the baseline's inversion.
        recipe: how the sums were made.
    """

    def __init__(self, trains: Sequence[Sums], posterior: Posterior, recipe: Recipe) -> None:
        self._layers = len(posterior.names)
        self.resolved = np.zeros(self._layers, bool)
        self._reader: TrainReader | None = None
        baseline = merge(trains)
        self._counts = baseline.counts
        correlations = Correlations.of_trains(phase_weighted(baseline, 0), recipe)
        if correlations.empty or np.isnan(posterior.misfit):
            return
        model = RidgeModel(baseline, correlations.field(_FREQUENCIES, exponent=_FREQUENCY_EXPONENT), posterior, recipe)
        if model.ridges.side.size < FEWEST_PEAKS:
            return
        reader = TrainReader(model, trains, posterior)
        if reader.baseline_readings:
            self._reader = reader
            self._calibrate(reader)
            self.resolved = self._resolved(reader, model.ridges.seen_rad_m, posterior)

    def read(self, train: Sums) -> LayerReading:
        """One train's change of each layer, before it is shared among them."""
        return LayerReading.unreadable(self._layers) if self._reader is None else self._reader.read(train)

    def combine(self, window: Sums, readings: Sequence[LayerReading]) -> LayerChanges:
        """The change over a window, given its merged sums and the reading of each of its trains."""
        usable = [reading for reading in readings if reading.readable]
        if self._reader is None or not usable:
            unknown = np.full(self._layers, np.nan)
            return LayerChanges(unknown, unknown, np.zeros(self._layers, bool))
        values = np.array([reading.change for reading in usable]) - self._centre
        mean = values.mean(axis=0)
        expected = self._pooled(self._reader.error_scale * np.mean([one.covariance for one in usable], axis=0))
        # However long the baseline, one wild train in the window must widen the error more than it moves the mean.
        trust = min(self._trains - 1 + _FORMAL_TRAINS, _MOST_TRUST)
        scatter = (trust * expected + (values - mean).T @ (values - mean)) / (trust + len(usable) - 1)
        covariance = scatter / len(usable) + self._scatter / self._trains
        change, sigma = self._reader.attribute(mean, covariance)
        # That layers seldom change alone may place a change, but must not make a layer look better seen than it is.
        information = np.linalg.inv(covariance) + np.eye(self._layers) / _UNSEEN**2
        least = np.where(self.resolved, 1 / information.diagonal(), np.linalg.inv(information).diagonal())
        floor = np.hypot(_LEAST_SIGMA, one_sided_percent(window.counts, self._counts) / 100)
        sigma = np.hypot(np.maximum(sigma, np.sqrt(least)), floor)
        return LayerChanges(100 * np.expm1(change), 100 * np.exp(change) * sigma, self.resolved.copy())

    def _calibrate(self, reader: TrainReader) -> None:
        """Set the errors by the scatter between the baseline's trains."""
        values = np.array([reading.change for reading in reader.baseline_readings])
        formal = np.mean([reading.covariance for reading in reader.baseline_readings], axis=0)
        self._trains, self._centre = len(values), values.mean(axis=0)
        self._squares = (values - self._centre).T @ (values - self._centre)
        chi_square = np.trace(np.linalg.solve(formal, self._squares)) + _ASSUMED_FREEDOM * _ASSUMED_EXCESS**2
        reader.error_scale = max(1.0, chi_square / (self._layers * (self._trains - 1) + _ASSUMED_FREEDOM))
        self._scatter = self._pooled(reader.error_scale * formal)

    def _pooled(self, formal: np.ndarray) -> np.ndarray:
        """The covariance of one train's reading: the baseline's scatter, drawn towards a formal covariance."""
        return (self._squares + _FORMAL_TRAINS * formal) / (self._trains - 1 + _FORMAL_TRAINS)

    def _resolved(self, reader: TrainReader, wavenumbers: np.ndarray, posterior: Posterior) -> np.ndarray:
        covariance = self._scatter * (1 / _TRIAL_TRAINS + 1 / self._trains)
        trials = np.array([reader.attribute(_TRIAL * response, covariance) for response in reader.resolution.T])
        change, sigma = np.einsum("lkl->kl", trials)
        readable = (np.abs(change / _TRIAL - 1) < _MOST_BIAS) & (sigma < _MOST_ERROR * abs(_TRIAL))
        # However quiet the data, a faint layer is mimicked by what flat layers leave out, such as a wet crust.
        sensitivity = np.sort(np.abs(reader.usual_jacobian) / wavenumbers[:, None], axis=0)
        felt = sensitivity[-FEWEST_PEAKS] > _LEAST_SENSITIVITY
        felt[:-1] &= np.cumsum(posterior.thickness_mean_m[:-1]) > _SHALLOWEST * 2 * np.pi / wavenumbers.max()
        # Where the inversion cannot say what a layer is, it cannot be trusted to say that it changed.
        vaguest = np.full(self._layers, _VAGUEST / (1 + (posterior.misfit / _HALVING_MISFIT) ** 2))
        vaguest[np.where(readable & felt, sigma, np.inf).argmin()] = _VAGUEST
        return readable & felt & (np.log(posterior.vs_m_s).std(axis=0) < vaguest)


def resolved_layers(posterior: Posterior, recipe: Recipe) -> np.ndarray:
    """(layer,): which an array would resolve on this ground, with a baseline of eight trains of usual quality."""
    trains = usual_trains(posterior.best, posterior.nuisance[0], recipe, _PLANNED_BASELINE)
    return LayerTracker(trains, posterior, recipe).resolved
