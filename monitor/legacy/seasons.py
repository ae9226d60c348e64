"""The share of a velocity change that outside series, such as the water table, explain.

Daily means of ln(velocity) are fitted by least squares to a level, a slope for each series, and a drift with time.
Only the level and the slopes are ever taken off. A downward drift is fitted so that it cannot pass for either, and so
stays in the corrected change. The reference follows the ground upwards only: an upward drift is left out of the fit,
and whatever the last weeks lay above the fit is taken off too, so that a drop from an unexplained high is seen whole.
The fit is kept as sums of products, whose size does not grow with its history.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from processing.durations import DAY_NS

# What the series leave unexplained lasts for days, so this many of them count as one in the error of the fit.
_DAYS_ALIKE = 10.0
# Where the fit's own variance is more than this times the scatter's, it has not seen such weather.
_MOST_LEVERAGE = 8.0
_LEAST_DAYS = 15  # with results, beyond one for each series, before a fit is trusted
_RECENT_DAYS = 14.0  # the memory of the level above the fit. All four were chosen on six real daily series


@dataclass(frozen=True)
class Corrected:
    """A change less the season's part.

    Attributes:
        percent: The corrected change. It is measured from the last weeks' level, where that lay above the fit.
        sigma_percent: The error of the correction alone.
        residual_percent: The change measured from the fit itself.
    """

    percent: float
    sigma_percent: float
    residual_percent: float = 0.0


class SeasonalFit:
    """A result is only ever corrected with days that ended before its own began."""

    def __init__(self, series: int, learn_days: int, freeze_days: int, state: dict[str, Any] | None = None) -> None:
        self._learn_days = learn_days
        self._freeze_days = freeze_days
        # A row is (1, each series less its first value, days since the first, 100 ln velocity).
        size = series + 3
        self._origin: list[float] | None = state["origin"] if state else None  # first values, then first day
        self._products = np.array(state["products"]) if state else np.zeros((size, size))
        self._day: int = state["day"] if state else 0
        self._today = np.array(state["today"]) if state else np.zeros(size)
        self._recent: float = state["recent"] if state else 0.0  # running mean of the days' residuals
        self._residuals: list[float] = list(state["residuals"]) if state else [0.0, 0.0]  # today's count and sum

    def state(self) -> dict[str, Any]:
        """All that has been learnt, as values that JSON can hold."""
        return {
            "origin": self._origin,
            "products": self._products.tolist(),
            "day": self._day,
            "today": self._today.tolist(),
            "recent": self._recent,
            "residuals": self._residuals,
        }

    def correct(self, time_ns: int, percent: float, values: Sequence[float]) -> Corrected | None:
        """None until the fit is sound, and for values far beyond those that it has learned from."""
        self._turn_to(time_ns // DAY_NS)
        if self._origin is None or self._day - self._origin[-1] < self._learn_days:
            return None
        products = self._products
        days = products[0, 0]
        if days < max(self._learn_days / 3, _LEAST_DAYS + len(values)):
            return None
        terms = len(products) - 1
        inverse, fitted = _solve(products, terms)
        if fitted[-1] >= 0:
            terms -= 1
            inverse, fitted = _solve(products, terms)
        scatter = math.sqrt(max(products[-1, -1] - fitted @ products[:terms, -1], 0.0) / (days - terms))
        now = self._row(percent, values)
        at = np.append(now[:-2], self._learn_days / 2)[:terms]  # today's weather, in the middle of the learning days
        leverage = _DAYS_ALIKE * at @ inverse @ at
        if not leverage <= _MOST_LEVERAGE:
            return None
        # The level is the baseline's, give or take the scatter. Were it free, an early drop would become the norm.
        slopes = slice(1, len(values) + 1)
        residual = float(now[-1] - max(at @ fitted, at[slopes] @ fitted[slopes] - scatter))
        self._residuals = [self._residuals[0] + 1, self._residuals[1] + residual]
        from_recent, from_fit = (100 * math.expm1((residual - level) / 100) for level in (max(self._recent, 0.0), 0.0))
        return Corrected(from_recent, scatter * math.sqrt(1 + max(leverage, 0.0)), from_fit)

    def learn(self, time_ns: int, percent: float, values: Sequence[float]) -> None:
        """Add a change, in percent, and the outside series' values at its time, to the fit."""
        self._turn_to(time_ns // DAY_NS)
        if self._origin is None:
            self._origin = [*map(float, values), self._day]
        if self._products[0, 0] < self._freeze_days:
            self._today += self._row(percent, values)

    def _row(self, percent: float, values: Sequence[float]) -> np.ndarray:
        return np.array([1.0, *np.subtract([*values, self._day], self._origin or 0), 100 * math.log1p(percent / 100)])

    def _turn_to(self, day: int) -> None:
        """Each day counts once, however many trains it had."""
        if day == self._day:
            return
        count, total = self._residuals
        if count:
            self._recent += (total / count - self._recent) / _RECENT_DAYS
            self._residuals = [0.0, 0.0]
        if self._today[0]:
            mean = self._today / self._today[0]
            self._products += np.outer(mean, mean)
            self._today[:] = 0
        self._day = int(day)


def _solve(products: np.ndarray, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """The normal equations' inverse and solution. A series that never moved has no slope, and no trust if it does."""
    normal = products[:terms, :terms]
    scale = np.sqrt(np.diag(normal) + 1e-18)
    scales = np.outer(scale, scale)
    inverse = np.linalg.inv(normal / scales + 1e-10 * np.eye(terms)) / scales
    return inverse, inverse @ products[:terms, -1]
