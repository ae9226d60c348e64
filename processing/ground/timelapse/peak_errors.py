"""The error of each spectral peak's shift, which sets how much it counts in a train's reading of the layers.

The model is ours, and its constants were tuned on simulated records. A peak of height h (1 for a lone plane wave) on an
array of resolution w is expected to scatter, from train to train, in proportion to

    blur = w² (1.1 - h²) / h²,

which is the usual error of a correlation peak, (1 - h²) / h², with a floor for a perfect one. The baseline's trains
give the factor, and each peak's own scatter is drawn towards that. To this is added what the ground model gets wrong,
which grows with the change.
"""

from __future__ import annotations

import numpy as np

from processing.ground.timelapse.ridges import Ridges
from processing.stack import Sums

BLUR_FLOOR = 0.1
ASSUMED_SCATTER = 0.25  # the root of the factor on the blur, while a baseline of one train cannot show it
LIKE_PEAKS_TRAINS = 4  # what the scatter of all peaks counts for, in trains, against one peak's own
LOST_PEAK_WIDTHS = 0.25  # the shift that is counted for a baseline train in which a peak was not found
LEAST_SCATTER = 2e-4  # of the wavenumber
SHARED_NOISE = 0.4  # of a usual train's variance is common to its segments, and does not fall with their number

SLIP = 0.03  # the relative error of a modelled shift
FULL_MISMATCH = 0.02  # the relative shift from which a peak's mismatch with the model no longer cancels
# A peak's Jacobian may differ from the usual one by this share, and by this much more for each unit of change.
USUAL_SPREAD, SPREAD_GROWTH = 0.1, 2.0
TYPICAL_CHANGE = 0.05  # of ln(velocity), at which any further difference is counted as an error


class PeakErrors:
    """The error model of one baseline's peaks.

    Args:
        ridges: the baseline's peaks.
        trains: the baseline's trains.
        shifts_rad_m: (train, peak), where each of them has each peak, against the whole baseline. NaN if unseen.
        usual_jacobian: (peak, layer), d wavenumber / d ln(velocity) on the posterior's median ground.
    """

    def __init__(
        self, ridges: Ridges, trains: list[Sums], shifts_rad_m: np.ndarray, usual_jacobian: np.ndarray
    ) -> None:
        self._ridges = ridges
        self._usual_jacobian = usual_jacobian
        self._usual_gathers = np.sum([train.counts for train in trains], axis=0).max(axis=1) / len(trains)
        self._scatter = self._train_variance(shifts_rad_m, np.array([self.noisiness(train) for train in trains]))

    def noisiness(self, train: Sums) -> np.ndarray:
        """(peak,): its variance in this train against a usual one's. Infinite on a side with no sources."""
        gathers = train.counts.max(axis=1)
        own = (1 - SHARED_NOISE) * self._usual_gathers / np.maximum(gathers, 1)
        return np.where(gathers > 0, SHARED_NOISE + own, np.inf)[self._ridges.side]

    def variance(self, change: np.ndarray, noisiness: np.ndarray | float, jacobian: np.ndarray) -> np.ndarray:
        """(peak,), in (rad/m)², of a shift that is measured about `change`, where the model gives this Jacobian.

        The model's error at a peak cancels against the baseline only as long as the peak stays where it was. And where
        modes trade places, a peak's Jacobian is steep and hangs on the exact ground, so it must not rule the answer.
        """
        ridges, usual = self._ridges, self._usual_jacobian
        moved = np.abs(usual) @ np.abs(change)
        uncancelled = np.minimum(moved / (FULL_MISMATCH * ridges.seen_rad_m), 1)
        mismatch = (ridges.seen_rad_m - ridges.modelled_rad_m) / 2 * uncancelled
        allowed = (USUAL_SPREAD + SPREAD_GROWTH * np.abs(change).max()) * np.abs(usual).sum(axis=1)
        unusual = np.maximum(np.abs(jacobian - usual).sum(axis=1) - allowed, 0)
        return self._scatter * noisiness + (SLIP * moved) ** 2 + mismatch**2 + (TYPICAL_CHANGE * unusual) ** 2

    def _train_variance(self, shifts_rad_m: np.ndarray, noisiness: np.ndarray) -> np.ndarray:
        """(own squares + n * factor * blur) / (own degrees of freedom + n), with n = `LIKE_PEAKS_TRAINS`."""
        ridges = self._ridges
        blur = ridges.width_rad_m**2 * (1 + BLUR_FLOOR - np.minimum(ridges.height, 1) ** 2) / ridges.height**2
        freedom = np.maximum(np.isfinite(noisiness).sum(axis=0) - 1, 0)
        shifts = np.where(np.isnan(shifts_rad_m), LOST_PEAK_WIDTHS * ridges.width_rad_m, shifts_rad_m)
        squares, known = (shifts**2 / noisiness).sum(axis=0), freedom > 0
        factor = np.median(squares[known] / (freedom * blur)[known]) if known.any() else ASSUMED_SCATTER**2
        pooled = (squares * known + LIKE_PEAKS_TRAINS * factor * blur) / (freedom + LIKE_PEAKS_TRAINS)
        return pooled + (LEAST_SCATTER * ridges.seen_rad_m) ** 2
