"""What a site would catch: the smallest drop of each layer alone that would usually raise an alert."""

from __future__ import annotations

import numpy as np

from processing.detector.depth import Depths
from processing.detector.habits import ALL_ALIKE, BY_STRETCH, LONG_TAILS, GroundHabits
from processing.detector.terms import Rule

LARGEST_PERCENT = 90.0  # a drop that must be larger than this to be seen is given as this
SLOW_DAYS = 45.0  # what a slow decline is taken to spread over

# The share of a drop that is taken to be read, from graded and rough ground. The half-space is felt only by waves
# nearly as long as the array, whose bands follow it far less than modes would.
_CAUTION, _HALF_SPACE_CAUTION = 0.7, 0.12
_ALIKE = 0.8  # two layers whose patterns correlate this well are sized as the one that needs the smaller drop


def smallest_drops(
    depths: Depths,
    habits: GroundHabits,
    rule: Rule,
    days: np.ndarray,
    own: np.ndarray,
    shared: float,
    start: float = 0.0,
) -> np.ndarray:
    """(time, layer), in percent, for a drop that takes each of so many `days`.

    Args:
        own: (band,), the measuring variance of a change, and NaN for a band that is not measured.
        shared: The same for what all bands have in common.
        start: How far the ground lies above the state that it would be compared with, as under frost.
    """
    own = np.append(own, np.full(depths.layers, np.nan))  # the layers' own readings help at times, and are not promised
    natural = habits.variances(days)[ALL_ALIKE:BY_STRETCH]
    bands = depths.compare(
        np.tile(0 * own, (days.size, 1)), np.tile(own, (days.size, 1)), np.full(days.size, shared), natural
    )
    layers = depths.patterns[: depths.layers]
    information = layers @ np.linalg.inv(bands.covariance) @ layers.T
    strength = np.sqrt(np.maximum(np.einsum("tll->tl", information), 1e-12))
    alike = information >= _ALIKE * strength[:, None] * strength[..., None]
    read_as = np.maximum((alike * strength[:, None]).max(axis=2) / strength, 1)
    caution = np.full(depths.layers, _CAUTION)
    caution[1:][-1:] = _HALF_SPACE_CAUTION
    # One deviation more, so that most such drops are caught and not only half of them.
    needed = np.maximum(rule.warning_percent * read_as, rule.significance / strength) + 1 / (LONG_TAILS * strength)
    return np.minimum(-100 * np.expm1(-(needed / caution + start) / 100), LARGEST_PERCENT)
