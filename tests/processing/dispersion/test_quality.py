import math

import numpy as np
import pytest

from processing.dispersion.quality import assess, time_averaged_vs
from tests.support.gathers import LAGS, dispersive, line, offsets, plane_waves, sums_of

RECIPE = line()
WAVES = plane_waves(offsets(RECIPE))


def test_depth_follows_the_longest_wavelength_that_the_array_allows():
    quality = assess(sums_of(RECIPE, WAVES), RECIPE)
    assert quality.shortest_m == pytest.approx(dispersive(150) / 150, rel=0.01)
    assert 11 < quality.longest_m <= 12
    assert quality.depth_m == quality.longest_m / 2
    assert "no sign of lateral change" in quality.notes[-1]


def test_sides_that_disagree_show_lateral_change():
    faster = plane_waves(offsets(RECIPE), ((lambda hz: 1.1 * dispersive(hz), 1.0),))
    quality = assess(sums_of(RECIPE, WAVES, faster), RECIPE)
    assert quality.side_difference_percent == pytest.approx(100 * 0.1 / 1.05, abs=0.1)
    assert "changes along the array" in quality.notes[-1]


def test_one_side_or_noise_says_what_cannot_be_known():
    assert "could not be checked" in assess(sums_of(RECIPE, WAVES, counts=(0, 5)), RECIPE).notes[-1]
    quality = assess(sums_of(RECIPE, np.random.default_rng(0).normal(size=(96, LAGS))), RECIPE)
    assert math.isnan(quality.depth_m)
    assert "no clear ridge" in quality.notes[0]


def test_time_averaged_vs():
    assert time_averaged_vs([2, 4, 0], [100, 200, 400], 1) == pytest.approx(100)
    assert time_averaged_vs([2, 4, 0], [100, 200, 400], 30) == pytest.approx(30 / (0.02 + 0.02 + 0.06))
    assert time_averaged_vs([0], [250], 5) == pytest.approx(250)
    assert time_averaged_vs([[2, 0], [4, 0]], [[100, 200], [100, 200]], 4) == pytest.approx([4 / 0.03, 100])
