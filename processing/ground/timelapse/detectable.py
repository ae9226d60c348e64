"""What an array that is not yet laid would catch, on a surveyed ground."""

from __future__ import annotations

import numpy as np

from processing.change.bands import BandTracker
from processing.detector.depth import Depths
from processing.detector.habits import GroundHabits
from processing.detector.reach import LARGEST_PERCENT as _LARGEST_PERCENT
from processing.detector.reach import smallest_drops
from processing.detector.terms import Rule, Sight
from processing.ground.model import Posterior
from processing.ground.timelapse.sensitivity import band_sensitivity
from processing.ground.timelapse.synthetics import usual_trains
from processing.recipe import Recipe

_WINDOW_DAYS = 0.25  # the time that a busy line takes to fill a rolling window


def planned_detectable_percent(
    posterior: Posterior, recipe: Recipe, baseline: int, trains: int, level_percent: float, significance: float
) -> np.ndarray:
    """(layer,): the smallest sudden drop of each layer that would raise an alert, with trains of usual quality.

    `baseline` and `trains` are how many trains the baseline and the rolling window will have. The line is taken to be
    busy, and the ground to move by itself as real embankments do.
    """
    bands = BandTracker(usual_trains(posterior.best, posterior.nuisance[0], recipe, min(max(baseline, 2), 16)), recipe)
    if (sensitivity := band_sensitivity(posterior, bands)) is None:
        return np.full(len(posterior.names), _LARGEST_PERCENT)
    depths, shared = Depths(Sight(bands.frequency_hz, sensitivity.kernels)), sensitivity.shared_sigma_percent**2
    own = sensitivity.usual_covariance(trains).diagonal() - shared
    rule = Rule(level_percent, significance=significance)
    return smallest_drops(depths, GroundHabits(), rule, np.array([_WINDOW_DAYS]), own, shared)[0]
