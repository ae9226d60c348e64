"""Which layers may have softened, and by how much, from dv/v by band.

A band's change is a weighted mean of the layers' changes, d = K m, with the sensitivity kernels K for weights. Each
hypothesis lets one or two patterns of layers change, such as the capping alone, the top two layers alike, or the
capping while the subgrade does something else. With a Gaussian prior on the patterns' sizes, each hypothesis on each
ground has a closed-form fit and evidence, and the answers are averaged by evidence (Hoeting et al., 1999). A layer is
a suspect if hypotheses in which it has softened keep a fair share of the evidence. The method is ours.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from processing.ground.timelapse.attribution import SIZES, layer_runs

# The priors are our own judgement of how an embankment changes, against odds of 1 for no change.
ONE_LAYER, ALL_ALIKE, A_RUN_ALIKE, TWO_LAYERS, ONE_AND_ALL = 0.55, 0.15, 0.10, 0.10, 0.10

# What no kernel describes, in ln(velocity). These were chosen on simulated graded and rough ground.
BAND_FLOOR = 0.002  # in each band by itself, even when nothing changes
SHARED_FLOOR = 0.002  # in all bands alike, as when the traffic moves to the far track
ROUGHNESS = 0.25  # of the change around a band: scattering, and modes that trade places

SOFTENED = 0.01  # the least drop of ln(Vs) that counts as softening
# A softening must show: this share of what the layer alone would do to the bands must be left as a drop in one of them.
# Under a frozen crust the shortest waves change mode, and a large rise less a large drop would otherwise fit that.
UNMASKED = 0.4
SUSPECT = 0.03  # of the probability that anything has softened: a layer with more is named
RIVAL = 0.15  # of the likeliest layer's probability: of the layers with more, the size is for the one needing least
POSSIBLE = 0.2  # from this probability a drop is in doubt: it neither raises an alert nor ends one
LIKELY = 0.9  # the probability from which the ground is taken to have softened


@dataclass(frozen=True, eq=False)
class Softening:
    """The reading of one window's bands. Layers are numbered from 0 at the surface.

    Attributes:
        suspects: The layers that may have softened. Empty if probably none has.
        prime: The suspect that the size is given for, or where nothing hints at one the layer that is felt most.
        percent: The change of its Vs, if it is the one that changed.
        sigma_percent: What decides whether there is a change at all. The size itself is less sure, by about a third.
            A drop that is in doubt has no suspects, and an error as large as itself.
        probability: (layer,), that each has softened.
        alone_sigma_percent: (layer,), the error that each one's change would have if it were the only one.
    """

    suspects: tuple[int, ...]
    prime: int
    percent: float
    sigma_percent: float
    probability: np.ndarray
    alone_sigma_percent: np.ndarray | None = None


class Suspects:
    """Weighs the hypotheses for one baseline, whose `kernels` are (ground, band, layer), from `band_kernels`."""

    def __init__(self, kernels: np.ndarray) -> None:
        self.kernels = kernels
        self._patterns, self._log_odds = _hypotheses(kernels.shape[2])

    def weigh(self, percent: np.ndarray, covariance: np.ndarray, likely: float = LIKELY) -> Softening:
        """Read dv/v by band, NaN where unknown, given its (band, band) covariance in percent squared.

        Suspects are named only if the probability that anything has softened is at least `likely`.
        """
        if not (known := np.isfinite(percent)).any():
            return Softening((), 0, math.nan, math.nan, np.zeros(self.kernels.shape[2]))
        change = np.log1p(percent[known] / 100)
        nearby = np.convolve(np.pad(change**2, 1, mode="edge"), np.ones(3) / 3, "valid")
        noise = covariance[np.ix_(known, known)] / 100**2 + SHARED_FLOOR**2
        noise += np.diag(BAND_FLOOR**2 + ROUGHNESS**2 * nearby)
        whitening = np.linalg.inv(np.linalg.cholesky(noise))
        kernels = whitening @ self.kernels[:, known]
        information = kernels.transpose(0, 2, 1) @ kernels  # (ground, layer, layer)
        weights, means = self._fit(information, whitening @ change @ kernels)

        # The error that each layer's change would have if it were known to be the only one.
        alone = 1 / np.sqrt(np.maximum(np.einsum("gll->l", information) / len(information), 1e-6))
        softened = means < -np.maximum(SOFTENED, 2 * alone)
        softened &= self._shows(means, known)
        probability, anything = weights @ softened, float(weights @ softened.any(axis=1))
        if anything < POSSIBLE:
            prime = int(alone.argmin())
            return Softening(
                (), prime, 100 * math.expm1(weights @ means[:, prime]), 100 * alone[prime], probability, 100 * alone
            )
        prime = int(np.where(probability >= RIVAL * probability.max(), alone, np.inf).argmin())
        given = weights * softened[:, prime] / probability[prime]
        size = float(given @ means[:, prime])
        if anything < likely:
            return Softening((), prime, 100 * math.expm1(size), -100 * math.expm1(size), probability, 100 * alone)
        suspects = tuple(np.flatnonzero(probability > SUSPECT * anything).tolist())
        return Softening(
            suspects, prime, 100 * math.expm1(size), 100 * math.exp(size) * alone[prime], probability, 100 * alone
        )

    def _shows(self, means: np.ndarray, known: np.ndarray) -> np.ndarray:
        """(hypothesis on a ground, layer): whether other layers' rises leave enough of this layer's drop to be seen."""
        kernels = self.kernels[:, known]
        by_ground = means.reshape(len(kernels), -1, means.shape[1])
        deepest = (by_ground @ kernels.transpose(0, 2, 1)).min(axis=2, keepdims=True)
        return (deepest <= UNMASKED * by_ground * kernels.max(axis=1, keepdims=True)).reshape(means.shape)

    def _fit(self, information: np.ndarray, projection: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each hypothesis on each ground: its weight, and the mean change of each layer.

        With patterns P, scaled by their priors, the sizes have precision A = I + Pᵀ Kᵀ C⁻¹ K P and mean A⁻¹ b, where
        b = Pᵀ Kᵀ C⁻¹ d. The logarithm of the evidence is (bᵀ A⁻¹ b - ln det A) / 2.
        """
        first, second = self._patterns
        a11, a22 = (1 + ((pattern @ information) * pattern).sum(axis=2) for pattern in (first, second))
        a12 = ((first @ information) * second).sum(axis=2)
        b1, b2 = projection @ first.T, projection @ second.T
        determinant = a11 * a22 - a12**2
        size1, size2 = (a22 * b1 - a12 * b2) / determinant, (a11 * b2 - a12 * b1) / determinant
        evidence = self._log_odds + (b1 * size1 + b2 * size2 - np.log(determinant)) / 2
        weights = np.exp(evidence - evidence.max()).ravel()
        means = size1[..., None] * first + size2[..., None] * second
        return weights / weights.sum(), means.reshape(weights.size, -1)


@cache
def _hypotheses(layers: int) -> tuple[np.ndarray, np.ndarray]:
    """(2, hypothesis, layer): two patterns of change, each scaled by its prior deviation; and the log prior odds."""
    one, none, everything = np.eye(layers), np.zeros(layers), np.ones(layers)
    families = [
        (ONE_LAYER, [(row, none) for row in one]),
        (ALL_ALIKE, [(everything, none)]),
        (A_RUN_ALIKE, [(run, none) for run in layer_runs(layers)]),
        (TWO_LAYERS, [(one[upper], one[lower]) for lower in range(layers) for upper in range(lower)]),
        (ONE_AND_ALL, [(row, everything) for row in one]),
    ]
    found = [(np.array([none, none]), 1.0)] + [
        (size * np.array(patterns), odds * often / len(family))
        for odds, family in families
        for patterns in family
        for size, often in SIZES
    ]
    return np.stack([patterns for patterns, _ in found], axis=1), np.log([odds for _, odds in found])
