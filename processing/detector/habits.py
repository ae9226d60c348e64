"""How far this site's ground moves by itself in a given time: a variogram for each of five ways in which it can move.

It starts from what real embankments do, and is then learnt from the site's own days without an alert, by estimating
variance components (Förstner, 1979).
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

ALL_ALIKE, BY_DEPTH, EACH_BAND, BY_STRETCH, EACH_PLACE = range(5)
SPANS_DAYS = np.array([0.25, 1.0, 4.0, 16.0, 64.0, 256.0])

# The standard deviation of a change of dv/v over each span, in percent. They are rounded from 248 days of real
# dispersion curves at six points of a railway (Cunha Teixeira et al.), as a 24 m line would measure such ground.
USUAL_PERCENT = np.array(
    [
        [0.35, 0.70, 1.10, 1.80, 2.80, 3.50],  # all bands alike
        [0.12, 0.40, 0.90, 1.25, 1.25, 1.30],  # smoothly with depth
        [0.05, 0.20, 0.35, 0.40, 0.45, 0.50],  # each band by itself, and more for the long waves
        [0.30, 1.20, 2.80, 2.90, 2.90, 2.90],  # smoothly along the line
        [0.10, 0.40, 0.60, 0.60, 0.60, 0.60],  # each place by itself
    ]
)
MEMORY_DAYS = 1500.0

# The rest were chosen on half of the real series and on simulated years of such ground.
# Weather comes in spells, and the largest of many comparisons is tested. So an error is this many deviations.
LONG_TAILS = 1.33
_USUAL_WEIGHT = 6.0  # how many independent changes the usual values count for
_CALMEST = 0.8  # of the usual variance: a calm spell does not show that the next will be calm
_WILDEST = 9.0  # times the variance so far: a larger change counts as this large (Huber's rule)


@dataclass(eq=False)
class GroundHabits:
    """`squares` and `weights` are (way, span): the summed evidence on each variance, as a multiple of the usual one."""

    squares: np.ndarray = field(default_factory=lambda: np.zeros(USUAL_PERCENT.shape))
    weights: np.ndarray = field(default_factory=lambda: np.zeros(USUAL_PERCENT.shape))

    def variances(self, days: np.ndarray) -> np.ndarray:
        """(way, time), in percent squared. Under the shortest span, the variance falls in step with the time."""
        table = np.log(np.maximum.accumulate(self._ratios * USUAL_PERCENT**2, axis=1))
        logs = np.log(np.maximum(days, SPANS_DAYS[0])), np.log(SPANS_DAYS)
        return np.exp([np.interp(*logs, row) for row in table]) * np.minimum(days / SPANS_DAYS[0], 1)

    def learn(self, days: np.ndarray, ways: slice, surprise: np.ndarray, freedom: np.ndarray) -> None:
        """Take in one day's comparisons with earlier states that are so many `days` old.

        Args:
            days: (state,).
            ways: Those that the comparisons show.
            surprise: (way, state), the square of the change in each way, over the present variance.
            freedom: (way, state), what that would be on average if the present variance were right.
        """
        span = np.abs(np.log(np.maximum(days, 1e-9)[:, None] / SPANS_DAYS)).argmin(axis=1)
        # Comparisons over years are left out, so that a creeping decline cannot teach the model to expect it.
        member = np.eye(SPANS_DAYS.size)[span] * ((days > SPANS_DAYS[0] / 2) & (days < 1.5 * SPANS_DAYS[-1]))[:, None]
        # A span's changes are new only once that span has passed.
        member /= np.maximum(member.sum(axis=0), 1) * np.maximum(SPANS_DAYS, 1)
        squares = self._ratios[ways] * (np.minimum(surprise, _WILDEST * freedom) @ member)
        self.squares[ways] = (1 - 1 / MEMORY_DAYS) * self.squares[ways] + squares
        self.weights[ways] = (1 - 1 / MEMORY_DAYS) * self.weights[ways] + freedom @ member
        del self._ratios

    @cached_property
    def _ratios(self) -> np.ndarray:
        """Ground that is restless over one span is taken to be so over the next, until that has shown its own."""
        ratios = np.ones((len(USUAL_PERCENT), SPANS_DAYS.size + 1))
        for span in range(SPANS_DAYS.size):
            usual = _USUAL_WEIGHT * np.maximum(ratios[:, span], 1)
            ratios[:, span + 1] = (usual + self.squares[:, span]) / (_USUAL_WEIGHT + self.weights[:, span])
        return np.maximum(ratios[:, 1:], _CALMEST)
