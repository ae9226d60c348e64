"""The present against each earlier state, as differences with their covariance, and the patterns that fit them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from processing.detector.habits import LONG_TAILS

UNKNOWN = 1e6  # a variance, in percent squared, that leaves a value or a pattern entirely free


@dataclass(frozen=True, eq=False)
class Comparison:
    """One kind of value, bands or places, in percent.

    Attributes:
        change: (state, value), 0 where it is unknown.
        noise: (state, value, value), the covariance of the measurement.
        ways: (way, value, value), the correlation of each way in which the ground moves by itself.
        variances: (way, state), the size of each.
    """

    change: np.ndarray
    noise: np.ndarray
    ways: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, change: np.ndarray, noise: np.ndarray, ways: np.ndarray, variances: np.ndarray) -> Comparison:
        """As the constructor, for a `change` with NaN where either side lacks a value."""
        unknown = np.isnan(change)
        noise = np.where(np.isnan(noise), 0, noise) + UNKNOWN * unknown[:, None] * np.eye(change.shape[1])
        return cls(np.where(unknown, 0, change), noise, ways, variances)

    @cached_property
    def covariance(self) -> np.ndarray:
        """(state, value, value): all that a change is judged against."""
        return self.noise + LONG_TAILS**2 * np.tensordot(self.variances, self.ways, (0, 0))

    @cached_property
    def _precision(self) -> np.ndarray:
        return np.linalg.inv(self.covariance)

    def fit(self, patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(state, pattern): each (pattern, value) row's size by generalised least squares, and the error of that."""
        weighted = patterns @ self._precision
        information = np.maximum(np.einsum("spv,pv->sp", weighted, patterns), 1 / UNKNOWN**2)
        return (weighted @ self.change[..., None])[..., 0] / information, information**-0.5

    def allowing(self, patterns: list[np.ndarray]) -> Comparison:
        """The same with any amount of these patterns taken for granted."""
        return replace(self, noise=self.noise + UNKNOWN * sum(np.outer(p, p) for p in patterns)) if patterns else self

    def only(self, state: int) -> Comparison:
        """The comparison with one state alone."""
        return Comparison(self.change[[state]], self.noise[[state]], self.ways, self.variances[:, [state]])

    def lesson(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `surprise` and the `freedom` that `GroundHabits.learn` takes, for the chosen states."""
        variances = self.variances[:, states]
        precision = np.linalg.inv(self.noise[states] + np.einsum("ws,wij->sij", variances, self.ways))
        weighted = (precision @ self.change[states, :, None])[..., 0]
        surprise = np.einsum("wsj,sj->ws", weighted @ self.ways, weighted)
        return variances * surprise, variances * np.einsum("sij,wij->ws", precision, self.ways)


def smooth(places: np.ndarray, reach: float) -> np.ndarray:
    """The correlation of something that varies smoothly over `reach`."""
    return np.exp(-0.5 * ((places[:, None] - places) / reach) ** 2)
