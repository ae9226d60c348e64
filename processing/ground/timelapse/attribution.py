"""Shares a measured change among the layers.

Thin neighbouring layers can stand in for each other, so a plain solution is noisy and blames both. Instead, each
way the ground could have changed (one layer, a run of layers alike, several layers each in its own way) is weighed
by its evidence, and the answers are averaged (Hoeting et al., 1999). Where two ways explain the data alike, the
errors widen to cover both. Changes here are in the logarithm of velocity.
"""

from __future__ import annotations

import numpy as np

# The priors are our own judgement of how an embankment changes. No data set has been fitted with them.
_BACKGROUND = 0.003  # the deviation of what any layer may do while another changes
SIZES = ((0.02, 0.3), (0.06, 0.4), (0.25, 0.3))  # the deviation of a change, and how often it has that size
_ONE_LAYER, _ALL_ALIKE, _A_RUN_ALIKE, _TWO_LAYERS, _ALL_LOOSELY = 0.45, 0.15, 0.10, 0.15, 0.15  # against 1 for none


def layer_runs(layers: int) -> list[np.ndarray]:
    """Each run of two or more neighbouring layers, short of all of them, as ones and zeros by layer."""
    one = np.eye(layers)
    runs = (one[top : foot + 1].sum(axis=0) for top in range(layers) for foot in range(top + 1, layers))
    return [run for run in runs if not run.all()]


class Attribution:
    """The hypotheses for one baseline. Each is a Gaussian prior, so its posterior and evidence have a closed form.

    Args:
        gain: The resolution matrix, as (layer read, layer changed): the usual reading of a unit change.
        mistakes: (case, layer read, layer changed), equally likely cases of that matrix's error.
    """

    def __init__(self, gain: np.ndarray, mistakes: np.ndarray) -> None:
        layers = len(gain)
        self._model_error = np.einsum("eik,ejl->klij", mistakes, mistakes).reshape(layers**2, -1) / len(mistakes)
        one = np.eye(layers)
        families = [
            (_ONE_LAYER, [np.diag(row) for row in one]),
            (_ALL_ALIKE, [np.ones((layers, layers))]),
            (_A_RUN_ALIKE, [np.outer(run, run) for run in layer_runs(layers)]),
            (_TWO_LAYERS, [np.diag(one[a] + one[b]) for a in range(layers) for b in range(a)]),
            (_ALL_LOOSELY, [(one + 1) / 2]),
        ]
        shapes = [(np.zeros((layers, layers)), 1.0)] + [
            (size**2 * shape, odds * often / len(family))
            for odds, family in families
            for shape in family
            for size, often in SIZES
        ]
        priors = np.array([shape for shape, _ in shapes]) + _BACKGROUND**2 * one
        self._prior_variances = np.einsum("hii->hi", priors)
        self._cross_covariances = priors @ gain.T  # between the true changes and the readings
        self._reading_covariances = gain @ self._cross_covariances
        self._log_odds = np.log([odds for _, odds in shapes])

    def __call__(self, reading: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each layer's change and its deviation, from a reading by layer and that reading's covariance."""
        cross, total = self._cross_covariances, self._reading_covariances + covariance
        # The model's error grows with the change, so each hypothesis's own first answer sets its size.
        first = (cross @ np.linalg.solve(total, reading[None, :, None]))[..., 0]
        products = (first[:, :, None] * first[:, None, :]).reshape(len(cross), -1)
        total += (products @ self._model_error).reshape(total.shape)
        inverse = np.linalg.inv(total)
        weighted = inverse @ reading
        means = np.einsum("hij,hj->hi", cross, weighted)
        variances = self._prior_variances - ((cross @ inverse) * cross).sum(axis=2)
        evidence = self._log_odds - (weighted @ reading + np.linalg.slogdet(total)[1]) / 2
        weights = np.exp(evidence - evidence.max())
        weights /= weights.sum()
        mean = weights @ means
        return mean, np.sqrt(weights @ (np.maximum(variances, 0) + (means - mean) ** 2))
