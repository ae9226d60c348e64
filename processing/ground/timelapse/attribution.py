"""Shares a measured change among the layers.

Thin neighbouring layers can stand in for each other, so a plain solution is noisy and blames both. Instead, each
way the ground could have changed (one layer, a run of layers alike, several layers each in its own way) is weighed
by its evidence, and the answers are averaged (Hoeting et al., 1999). Where two ways explain the data alike, the
errors widen to cover both. Changes here are in the logarithm of velocity.
"""

from __future__ import annotations

import numpy as np

_BACKGROUND = 0.003  # what any layer may do while another changes
_SIZES = ((0.02, 0.3), (0.06, 0.4), (0.25, 0.3))  # of a change, and how often


class Attribution:
    """Arrays are (layer read, layer changed): `gain` is the usual reading of a unit change, and `mistakes` are
    equally likely cases of how far off that may be."""

    def __init__(self, gain: np.ndarray, mistakes: np.ndarray) -> None:
        layers = len(gain)
        self._mistakes = np.einsum("eik,ejl->klij", mistakes, mistakes).reshape(layers**2, -1) / len(mistakes)
        one = np.eye(layers)
        runs = [one[top : foot + 1].sum(axis=0) for top in range(layers) for foot in range(top + 1, layers)]
        families = [
            (0.45, [np.diag(row) for row in one]),
            (0.15, [np.ones((layers, layers))]),
            (0.10, [np.outer(run, run) for run in runs if not run.all()]),
            (0.15, [np.diag(one[a] + one[b]) for a in range(layers) for b in range(a)]),
            (0.15, [(one + 1) / 2]),
        ]
        shapes = [(np.zeros((layers, layers)), 1.0)] + [
            (size**2 * shape, odds * often / len(family))
            for odds, family in families
            for shape in family
            for size, often in _SIZES
        ]
        priors = np.array([shape for shape, _ in shapes]) + _BACKGROUND**2 * one
        self._variances, self._links = np.einsum("hii->hi", priors), priors @ gain.T
        self._spreads = gain @ self._links
        self._log_odds = np.log([odds for _, odds in shapes])

    def __call__(self, reading: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each layer's change and its deviation."""
        links, total = self._links, self._spreads + covariance
        # Mistakes grow with the change, so each way's own first answer sets their size.
        rough = (links @ np.linalg.solve(total, reading[None, :, None]))[..., 0]
        total += ((rough[:, :, None] * rough[:, None, :]).reshape(len(links), -1) @ self._mistakes).reshape(total.shape)
        inverse = np.linalg.inv(total)
        pull = inverse @ reading
        means = np.einsum("hij,hj->hi", links, pull)
        variances = self._variances - ((links @ inverse) * links).sum(axis=2)
        evidence = self._log_odds - (pull @ reading + np.linalg.slogdet(total)[1]) / 2
        weights = np.exp(evidence - evidence.max())
        weights /= weights.sum()
        mean = weights @ means
        return mean, np.sqrt(weights @ (np.maximum(variances, 0) + (means - mean) ** 2))
