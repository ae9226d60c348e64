"""The patterns in which a whole position can soften, and which layers a change points to.

A band's change is a weighted mean of the layers' changes, d = K m. Each layer, and each run of neighbouring layers, is
a pattern across the bands. The seasons move all bands much alike, so a pattern that parts them stands out sooner.
After the bands, a pattern has one value for each layer, which is compared with that layer's own reading if it has one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from processing.detector.comparison import Comparison, smooth
from processing.detector.habits import ALL_ALIKE, BY_DEPTH, EACH_BAND
from processing.detector.terms import Sight

# These were chosen on simulated graded and rough ground, and on hammer shots driven by simulated trains.
_FLOOR_PERCENT = 0.2  # what traffic and damping do to each band, and to all alike
_DEPTH_REACH, _BAND_REACH = 0.8, 0.25  # of ln(frequency), over which each way of the ground's own movement is alike
_LONG_WAVES_HZ = 80.0  # on real curves, a band below this strays by itself in proportion to its wavelength
_ROUGHNESS = 0.25  # of the change around a band, which no smooth kernel describes: scattering, and modes trading places
_USUAL_DROP_PERCENT = 10.0  # the prior deviation of a change's size
_RUN_ODDS, _RISE_ODDS = 0.3, 0.2  # of several layers changing against one, and of a rise against a drop
_MAGNIFIED = 2.0  # over its sensitivity: how much a layer's own reading enlarges whatever the ground does by itself
_FAINTEST = 0.01  # a sensitivity, below which a layer is as good as unseen
_SUSPECT = 0.05  # a layer is named if it has this much of the probability
_RIVAL = 0.2  # of the likeliest layer's probability. Among layers with more, the size is for the one that is felt most


@dataclass(frozen=True, eq=False)
class Depth:
    """The layers that may have softened. `pattern` is what 1 % in the `prime` one does to the bands."""

    suspects: tuple[int, ...]
    prime: int
    pattern: np.ndarray
    chances: tuple[float, ...] = ()


class Depths:
    """The patterns that one position's bands can show."""

    def __init__(self, sight: Sight) -> None:
        grounds, self._bands, self.layers = sight.depths.shape
        kernels = np.hstack([sight.depths, np.tile(np.eye(self.layers), (grounds, 1, 1))])
        ends = [(top, top + more) for more in range(self.layers) for top in range(self.layers - more)]
        self.runs = np.array([[top <= layer <= foot for layer in range(self.layers)] for top, foot in ends], float)
        self._by_ground = (kernels @ self.runs.T).transpose(0, 2, 1)  # (ground, run, value)
        self._by_ground[:, -1] = 1  # stretching reads a change of all depths alike in full, on any ground
        self.patterns = self._by_ground.mean(axis=0)  # the single layers come first, and all alike last
        values = self._bands + self.layers
        self._line_weights = np.pad(sight.line_weights, (0, values - sight.line_weights.size))

        self._ways, bands = np.zeros((3, values, values)), slice(self._bands)
        self._ways[ALL_ALIKE] = 1
        if self._bands > 1:
            logs, longer = np.log(sight.frequency_hz), np.maximum(_LONG_WAVES_HZ / sight.frequency_hz, 1)
            self._ways[BY_DEPTH, bands, bands] = smooth(logs, _DEPTH_REACH)
            self._ways[EACH_BAND, bands, bands] = np.exp(-np.abs(logs[:, None] - logs) / _BAND_REACH)
            self._ways[EACH_BAND, bands, bands] *= np.outer(longer, longer)
        self.magnified = _MAGNIFIED / np.maximum(self.patterns[: self.layers, bands].max(axis=1), _FAINTEST)
        self._ways[BY_DEPTH, self._bands :, self._bands :] = np.diag(self.magnified**2)

    def felt(self, patterns: np.ndarray) -> np.ndarray:
        """How far each of these patterns moves a place's dv/v."""
        return np.maximum(patterns @ self._line_weights, _FAINTEST)

    def compare(self, change: np.ndarray, own: np.ndarray, shared: np.ndarray, natural: np.ndarray) -> Comparison:
        """Given the (state, value) changes, their `own` and `shared` measuring variances, and the habits' variances."""
        noise = (own + _FLOOR_PERCENT**2)[:, None] * np.eye(change.shape[1])
        noise += (shared + _FLOOR_PERCENT**2)[:, None, None]
        return Comparison.of(change, noise, self._ways, natural)

    def name(self, bands: Comparison, state: int) -> Depth | None:
        """The layers that have softened since this state, or None if a stiffening explains the bands better.

        Each pattern on each ground is weighed by its Bayesian evidence, and the answers are averaged by that weight.
        """
        change = bands.change[state]
        own = slice(self._bands)
        nearby = (change - np.clip(0, change[own].min(), change[own].max())) ** 2
        nearby[own] = np.convolve(np.pad(nearby[own], 1, mode="edge"), np.ones(3) / 3, "valid")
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
        felt = np.linalg.norm(self.patterns[: self.layers, own], axis=1)
        holds = weights[..., None] * self.runs / weights.sum()  # (ground, run, layer)
        probability = holds.sum(axis=(0, 1))
        prime = int(np.where(probability >= _RIVAL * probability.max(), felt, -1).argmax())
        pattern = np.einsum("gr,grb->b", holds[..., prime], self._by_ground) / probability[prime]
        # Beside a layer that has surely changed, a fainter one is not named just because it might have changed unseen.
        sure = probability > 1 - _SUSPECT
        suspects = sure | ((probability > _SUSPECT) & (felt > felt[sure].max(initial=0)))
        return Depth(tuple(np.flatnonzero(suspects).tolist()), prime, pattern, tuple(probability.tolist()))
