"""How far a site's ground moves by itself from one day to the next, which the scatter between trains cannot show.

Each day's mean is compared with a running level of the few days before it. The covariance of those departures is the
site's own history of change. A steady trend is taken out of it, so that a slow decline does not hide itself. The
method is ours, and its constants were chosen on real daily velocities, which move by about 1 % a day.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from processing.durations import DAY_NS

LEVEL_DAYS = 3.0  # the memory of the running level
MEMORY_DAYS = 90  # of the covariance
LEAST_DAYS = 7  # departures before there is a history
MOST_SIGMAS = 3.0  # a larger departure counts as this large (Huber's rule), so that one event does not set the scale
USUAL_PERCENT = 1.0  # how far real ground moves in a day, which stands in until the site has shown its own
LEAST_SHRINKAGE = 0.3  # of the correlations towards none, as a few weeks cannot settle those of a dozen bands


class DayToDay:
    """The history of `size` series of changes in percent, measured together. Feed it results in time order.

    One that is made from another's `state()` goes on exactly as that one would.
    """

    def __init__(self, size: int, state: dict[str, Any] | None = None) -> None:
        state = state if state and len(state["level"]) == size else None
        self._day: int = state["day"] if state else 0
        self._days: int = state["days"] if state else 0
        self._calm: bool = state["calm"] if state else True
        self._today = np.array(state["today"]) if state else np.zeros((2, size))  # counts, and sums
        self.level = np.array(state["level"] if state else [None] * size, float)  # NaN until a day has ended
        self._trend = np.array(state["trend"]) if state else np.zeros(size)
        self._products = np.array(state["products"]) if state else np.zeros((size, size))

    def state(self) -> dict[str, Any]:
        """All that has been learnt, as values that JSON can hold."""
        return {
            "day": self._day,
            "days": self._days,
            "calm": self._calm,
            "today": self._today.tolist(),
            "level": [None if np.isnan(value) else value for value in self.level.tolist()],
            "trend": self._trend.tolist(),
            "products": self._products.tolist(),
        }

    @property
    def known(self) -> bool:
        """Whether there are enough days for a history."""
        return self._days >= LEAST_DAYS

    @property
    def covariance(self) -> np.ndarray:
        """(series, series), in the values' unit squared. It is zero until the history is `known`."""
        if not self.known:
            return np.zeros_like(self._products)
        shrinkage = max(LEAST_SHRINKAGE, self.level.size / (self.level.size + min(self._days, MEMORY_DAYS)))
        return (1 - shrinkage) * self._products + shrinkage * np.diag(self._products.diagonal())

    def add(self, values: np.ndarray, calm: bool) -> None:
        """Count a result, NaN where unknown, into the present day.

        A day on which anything was not `calm` moves the level, but once there is a history it is no part of it.
        """
        known = np.isfinite(values)
        self._today += [known, np.where(known, values, 0)]
        self._calm &= calm

    def forget_level(self) -> None:
        """For when the series start to be measured from something else. The covariance stays."""
        self.level[:] = np.nan
        self._today[:] = 0

    def turn_to(self, time_ns: int) -> None:
        """End the present day, if this time is in another. Call it before judging a result."""
        if (day := time_ns // DAY_NS) == self._day:
            return
        counts, sums = self._today
        mean = sums / np.where(counts, counts, np.nan)
        departure = mean - self.level
        # In the first week, a day that is not calm may show restless ground, and so must count. But it may also hold a
        # real drop, and the error that this would leave would keep its alert from ever clearing. So the day counts for
        # no more than usual ground could do, and the level follows at once, lest the step count again tomorrow.
        doubtful = not self._calm and not self.known
        if np.isfinite(departure).any() and (self._calm or doubtful):
            self._learn(np.where(np.isfinite(departure), departure - self._trend, 0), doubtful)
        memory_days = 1.0 if doubtful else LEVEL_DAYS
        self.level = np.where(np.isnan(self.level), mean, self.level + np.nan_to_num(departure) / memory_days)
        self._day, self._calm = int(day), True
        self._today[:] = 0

    def _learn(self, surprise: np.ndarray, doubtful: bool) -> None:
        if doubtful:
            surprise = surprise.clip(-MOST_SIGMAS * USUAL_PERCENT, MOST_SIGMAS * USUAL_PERCENT)
        elif self.known:
            limit = MOST_SIGMAS * np.sqrt(self._products.diagonal())
            surprise = np.where(limit > 0, surprise.clip(-limit, limit), surprise)
        self._days += 1
        share = 1 / min(self._days, MEMORY_DAYS)
        if not doubtful:
            self._trend += share * surprise
        self._products += share * (np.outer(surprise, surprise) - self._products)
