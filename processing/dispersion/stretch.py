"""dv/v by stretching a passage's gathers against the baseline's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processing.recipe import Recipe
from processing.stack import Sums, merge, phase_weighted


@dataclass(frozen=True)
class VelocityChange:
    """NaN where unknown."""

    percent: float
    sigma_percent: float
    coherence: float


class VelocityTracker:
    def __init__(self, trains: Sequence[Sums], recipe: Recipe) -> None:
        self._baseline = phase_weighted(merge(trains), 0)
        self._trains = len(trains)
        self._scatter = float(np.std([self.read(train)[0] for train in trains]))

    def read(self, train: Sums) -> np.ndarray:
        gather = phase_weighted(train, 0)
        products = gather.traces.T @ self._baseline.traces
        percents = np.arange(-35, 35, 0.1)
        lags = np.arange(products.shape[0])
        at = (np.outer(1 + percents / 100, gather.lags_s) - gather.first_lag_s) * gather.rate_hz
        score = sum(np.interp(at[:, lag], lags, products[lag], 0, 0) for lag in lags) * np.sqrt(1 + percents / 100)
        norm = np.linalg.norm(gather.traces) * np.linalg.norm(self._baseline.traces)
        return np.array([percents[score.argmax()], score.max() / norm])

    def combine(self, window: Sums, readings: Sequence[np.ndarray]) -> VelocityChange:
        percent, coherence = np.mean(readings, axis=0)
        sigma = self._scatter * np.sqrt(1 / len(readings) + 1 / self._trains)
        return VelocityChange(float(percent), float(sigma), float(coherence))
