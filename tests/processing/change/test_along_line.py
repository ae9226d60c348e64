"""Change by place, on waves whose travel time to every channel is known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from processing.change.along_line import LineTracker, find_spot
from processing.change.bands import BandTracker
from processing.passage.neighbours import neighbour_spectra
from processing.passage.segments import make_plan
from tests.support.gathers import line, offsets, plane_waves, sums_of

RECIPE, VELOCITY_M_S = line(mains_hz=0), 200.0
X_M, HZ = offsets(RECIPE), make_plan(RECIPE).hz


@cache
def gathers():
    return sums_of(RECIPE, plane_waves(X_M, ((lambda hz: VELOCITY_M_S + 0 * hz, 1.0),)))


@cache
def bands():
    return BandTracker([gathers()] * 2, RECIPE)


def train(seed, factor=1.0, sensor_delay_s=0.0, sides=(0, 0, 1, 1), dead=()):
    """`factor` on the velocity between each channel and the next."""
    rng = np.random.default_rng(seed)
    rightwards_s = np.cumsum(np.r_[0, RECIPE.spacing_m / (VELOCITY_M_S * factor * np.ones(X_M.size - 1))])
    times_s = np.array([-rightwards_s if side else rightwards_s for side in sides]) + sensor_delay_s
    spectra = np.exp(-2j * np.pi * (times_s[..., None] * HZ + rng.random((len(sides), 1, HZ.size))))
    spectra += rng.normal(0, 0.3, (*spectra.shape, 2)) @ [1, 1j]
    present = np.tile(~np.isin(np.arange(X_M.size), dead), (len(sides), 1))
    found = neighbour_spectra(spectra, present, np.ones((len(sides), HZ.size)), np.array(sides), RECIPE)
    return replace(gathers(), neighbours=found)


@cache
def tracker():
    return LineTracker([train(seed) for seed in range(8)], bands(), RECIPE)


def read(overall_percent=0.0, **change):
    unchanged = bands().combine(gathers(), [bands().read(gathers())])
    overall = replace(unchanged, percent=unchanged.percent + overall_percent)
    return tracker().combine([train(seed, **change) for seed in range(10, 14)], overall)


@settings(max_examples=10)
@given(st.floats(0, 15), st.floats(3, 8), st.floats(5, 15))
def test_a_spot_is_placed_and_sized_wherever_it_lies(start_m, length_m, drop_percent):
    inside = (X_M[:-1] >= start_m) & (X_M[:-1] < start_m + length_m)
    spot = find_spot(read(-drop_percent * inside.mean(), factor=1 - drop_percent / 100 * inside))
    assert (spot.from_m, spot.to_m) == pytest.approx((start_m, start_m + length_m), abs=1)
    assert spot.percent == pytest.approx(-drop_percent, rel=0.3) and spot.percent < -3 * spot.sigma_percent
    assert spot.alone


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"overall_percent": -8, "factor": 0.92},
        {"sensor_delay_s": np.random.default_rng(0).normal(0, 3e-4, X_M.size)},
        {"sensor_delay_s": 1e-3 * (X_M > 12)},
        {"dead": (0, 1, 40, 41, 42, 43, 44)},
    ],
    ids=["nothing", "a uniform drop", "coupling", "a clock's step", "dead channels"],
)
def test_what_is_no_spot(change):
    assert find_spot(read(**change)) is None


def test_errors_cover_an_unchanged_line():
    found = read()
    assert found.scatter_percent == pytest.approx(found.percent.std(), rel=0.5)
    assert np.mean(np.abs(found.percent) < 2 * np.hypot(found.sigma_percent, found.scatter_percent)) > 0.9


def test_one_side_or_a_baseline_of_format_1_gives_no_answer():
    assert read(sides=(0, 0)) is None
    overall = bands().combine(gathers(), [bands().read(gathers())])
    assert LineTracker([gathers()] * 4, bands(), RECIPE).combine([train(0)], overall) is None
    assert tracker().working_share(train(0, dead=range(30))) == pytest.approx(58 / 88)


def test_against_a_baseline_of_format_1_the_gaps_of_an_uneven_line_are_not_lost_channels():
    uneven = replace(RECIPE, positions_m=tuple(np.delete(X_M, range(30, 50))))
    found = LineTracker([gathers()] * 4, bands(), uneven)
    assert found.working_share(train(0, dead=range(30, 50))) == 1
