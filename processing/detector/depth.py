"""Softening of a whole position: whether the bands show one, in which layers, and by how much.

A band's change is a weighted mean of the layers' changes, d = K m. Each layer, and each run of neighbouring layers, is
a pattern across the bands. The seasons move all bands much alike, so a pattern that parts them stands out sooner.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from processing.detector.comparison import Comparison, smooth
from processing.detector.terms import Sight

# These were chosen on simulated graded and rough ground, and on hammer shots driven by simulated trains.
_FLOOR_PERCENT = 0.2  # what traffic and damping do to each band, and to all alike
_DEPTH_REACH, _BAND_REACH = 0.8, 0.25  # of ln(frequency), over which each way of the ground's own movement is alike
_LONG_WAVES_HZ = 80.0  # on real curves, a band below this strays by itself in proportion to its wavelength
_ROUGHNESS = 0.25  # of the change around a band, which no smooth kernel describes: scattering, and modes trading places
_USUAL_DROP_PERCENT = 10.0  # the prior deviation of a change's size
_RUN_ODDS, _RISE_ODDS = 0.3, 0.2  # of several layers changing against one, and of a rise against a drop
_SUSPECT = 0.05  # a layer is named if it has this much of the probability
_RIVAL = 0.2  # of the likeliest layer's probability. Among layers with more, the size is for the one that is felt most


@dataclass(frozen=True, eq=False)
class Depth:
    """The layers that may have softened. `pattern` is what 1 % in the `prime` one does to the bands."""

    suspects: tuple[int, ...]
    prime: int
    pattern: np.ndarray


class Depths:
    """The patterns that one position's bands can show."""

    def __init__(self, sight: Sight) -> None:
        kernels = sight.depths
        _, bands, self.layers = kernels.shape
        ends = [(top, top + more) for more in range(self.layers) for top in range(self.layers - more)]
        self.runs = np.array([[top <= layer <= foot for layer in range(self.layers)] for top, foot in ends], float)
        self._by_ground = (kernels @ self.runs.T).transpose(0, 2, 1)  # (ground, run, band)
        self._by_ground[:, -1] = 1  # stretching reads a change of all depths alike in full, on any ground
        self.patterns = self._by_ground.mean(axis=0)  # the single layers come first, and all alike last
        logs, longer = np.log(sight.frequency_hz), np.maximum(_LONG_WAVES_HZ / sight.frequency_hz, 1)
        ragged = np.exp(-np.abs(logs[:, None] - logs) / _BAND_REACH)
        ways = [np.ones((bands, bands)), smooth(logs, _DEPTH_REACH), ragged * np.outer(longer, longer)]
        self._ways = np.array(ways) * np.array([1, bands > 1, bands > 1])[:, None, None]

    def compare(self, change: np.ndarray, own: np.ndarray, shared: np.ndarray, natural: np.ndarray) -> Comparison:
        """Given the (state, band) changes, their `own` and `shared` measuring variances, and the habits' variances."""
        noise = (own + _FLOOR_PERCENT**2)[:, None] * np.eye(change.shape[1]) + (shared + _FLOOR_PERCENT**2)[
            :, None, None
        ]
        return Comparison.of(change, noise, self._ways, natural)

    def name(self, bands: Comparison, state: int) -> Depth | None:
        """The layers that have softened since this state, or None if a stiffening explains the bands better.

        Each pattern on each ground is weighed by its Bayesian evidence, and the answers are averaged by that weight.
        """
        change = bands.change[state]
        uneven = change - np.clip(0, change.min(), change.max())
        nearby = np.convolve(np.pad(uneven**2, 1, mode="edge"), np.ones(3) / 3, "valid")
        weighted = self._by_ground @ np.linalg.inv(bands.covariance[state] + np.diag(_ROUGHNESS**2 * nearby))
        information = (weighted * self._by_ground).sum(axis=2) + _USUAL_DROP_PERCENT**-2
        size = weighted @ change / information
        evidence = (size**2 * information - np.log(information)) / 2
        evidence += np.where(self.runs.sum(axis=1) > 1, math.log(_RUN_ODDS), 0) + (size > 0) * math.log(_RISE_ODDS)
        weights = np.exp(evidence - evidence.max())
        if weights[size < 0].sum() < weights[size > 0].sum():
            return None
        weights *= size < 0
        if not weights.any():
            return None
        holds = weights[..., None] * self.runs / weights.sum()  # (ground, run, layer)
        probability = holds.sum(axis=(0, 1))
        felt = np.linalg.norm(self.patterns[: self.layers], axis=1)
        prime = int(np.where(probability >= _RIVAL * probability.max(), felt, -1).argmax())
        pattern = np.einsum("gr,grb->b", holds[..., prime], self._by_ground) / probability[prime]
        return Depth(tuple(np.flatnonzero(probability > _SUSPECT).tolist()), prime, pattern)
