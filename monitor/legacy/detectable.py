"""The smallest lasting drop of each layer alone that would raise an alert: what a site would catch."""

from __future__ import annotations

import math

import numpy as np

from monitor.legacy.suspects import Suspects
from processing.ground.timelapse.sensitivity import BandSensitivity

LARGEST_PERCENT = 90.0  # a drop that must be larger than this to be seen is given as this
# The share of a drop that is taken to be read. Most readings on simulated ground had more; the dullest had 0.4.
CAUTION = 0.7
DULLEST_SHARE = 0.5  # of the grounds that a site might have: a layer is taken to be felt as on those that feel it least
# The half-space is felt only by waves nearly as long as the array, whose bands follow it less than modes would. A top
# layer that the bands hardly feel has its drop read as a smaller one of the layer below. Both are from graded ground.
HALF_SPACE_CAUTION, THIN_TOP_CAUTION = 0.12, 0.45
THIN_TOP = 0.5  # of the next layer's sensitivity, under which the top layer counts as hardly felt
_BISECTIONS = 7
_ROUNDING = 1.1  # the history's errors are taken to the nearest such factor, so that the answer is seldom worked out


def detectable_percent(
    sensitivity: BandSensitivity | None,
    trains: int,
    natural: np.ndarray | None,
    layer_sigma_percent: np.ndarray,
    level_percent: float,
    significance: float,
) -> np.ndarray:
    """(layer,): the drop that would usually reach the level and be significant, by the bands or by its own watch.

    Args:
        sensitivity: of the baseline's bands, or None if it has none.
        trains: in the rolling window.
        natural: (band, band), the covariance in percent squared of what the ground does by itself, if that is known.
        layer_sigma_percent: the whole error of each layer's own change, and NaN for a layer that is not resolved.
        level_percent: the warning level.
        significance: how many errors a drop must exceed.
    """
    own = (np.maximum(level_percent, significance * layer_sigma_percent) + layer_sigma_percent / 2) / CAUTION
    if sensitivity is None:
        return np.fmin(own, LARGEST_PERCENT)
    covariance = sensitivity.usual_covariance(trains)
    if natural is not None and natural.any():
        sigma = np.sqrt(np.maximum(natural.diagonal(), 1e-12))
        rounded = _ROUNDING ** np.rint(np.log(sigma) / math.log(_ROUNDING))
        # Adding the largest possible rounding error to the diagonal keeps the matrix positive definite.
        correlation = (natural / np.outer(sigma, sigma)).round(2) + 0.005 * sigma.size * np.eye(sigma.size)
        covariance = covariance + correlation * np.outer(rounded, rounded)
    question = (covariance.tobytes(), level_percent, significance)
    if question not in sensitivity.answers:
        sensitivity.answers.clear()
        sensitivity.answers[question] = _by_bands(sensitivity.kernels, covariance, level_percent, significance)
    return np.fmin(own, sensitivity.answers[question])


def _by_bands(kernels: np.ndarray, covariance: np.ndarray, level_percent: float, significance: float) -> np.ndarray:
    """Lay ever closer trial drops of each layer on the bands, and read them as the group's watch would."""
    suspects = Suspects(kernels)

    def is_alerted(kernel: np.ndarray, drop_percent: float) -> bool:
        found = suspects.weigh(100 * np.expm1(kernel * math.log1p(-drop_percent / 100)), covariance)
        return -found.percent - found.sigma_percent / 2 >= max(level_percent, significance * found.sigma_percent)

    caution, felt = np.full(kernels.shape[2], CAUTION), np.linalg.norm(kernels.mean(axis=0), axis=0)
    if caution.size > 1:
        caution[-1] = HALF_SPACE_CAUTION
        if felt[0] < THIN_TOP * felt[1]:
            caution[0] = THIN_TOP_CAUTION
    smallest = []
    for layer, by_ground in enumerate(kernels.transpose(2, 0, 1)):
        dullest = np.argsort(np.linalg.norm(by_ground, axis=1))[: math.ceil(DULLEST_SHARE * len(by_ground))]
        kernel = caution[layer] * by_ground[dullest].mean(axis=0)
        low, high = min(level_percent, LARGEST_PERCENT), LARGEST_PERCENT
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if is_alerted(kernel, middle) else (middle, high)
        smallest.append(high)
    return np.array(smallest)
