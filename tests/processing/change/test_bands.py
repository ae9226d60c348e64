"""dv/v by band, on plane waves whose change is known at every frequency."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from processing.change.bands import BandTracker
from processing.change.legibility import why_unreadable
from processing.change.stretch import VelocityTracker
from processing.change.window import admit_disagreement
from processing.stack import merge
from tests.support.gathers import dispersive, line, offsets, plane_waves, sums_of

RECIPE = line(48, 0.5, mains_hz=0)


def window(count=4, seed=1, noise=0.3, counts=(8, 8), right=None, **waves):
    rng, left = np.random.default_rng(seed), plane_waves(offsets(RECIPE), **waves)
    sides = (left, left if right is None else plane_waves(offsets(RECIPE), **right))
    return [
        sums_of(RECIPE, *(side + rng.normal(0, noise, side.shape) for side in sides), counts=counts)
        for _ in range(count)
    ]


@cache
def usual():
    return BandTracker(window(8, seed=0), RECIPE)


def read(trains, tracker=None):
    tracker = tracker or usual()
    return tracker.combine(merge(trains), [tracker.read(train) for train in trains])


def by_frequency(percent_at):
    return 1 + percent_at(np.fft.rfftfreq(2048, 1 / 400)) / 100


@settings(max_examples=10)
@given(st.floats(-20, 20))
def test_a_uniform_change_reads_the_same_in_every_band(percent):
    found = read(window(factor=1 + percent / 100))
    assert (np.abs(found.percent - percent) < 0.1 + 4 * found.sigma_percent).all()
    assert np.median(np.abs(found.percent - percent)) < 0.15 and why_unreadable(found, 3) is None


def test_a_shallow_change_shows_in_the_short_waves_and_widens_the_error_of_dvv():
    trains = window(factor=by_frequency(lambda hz: -hz / 30))
    found = read(trains)
    assert found.percent[2:] == pytest.approx(-found.frequency_hz[2:] / 30, abs=0.25)
    assert found.wavelength_m[2:] == pytest.approx((dispersive(found.frequency_hz) / found.frequency_hz)[2:], rel=0.06)
    velocity = VelocityTracker(window(8, seed=0), RECIPE)
    dvv = velocity.combine(merge(trains), [velocity.read(train) for train in trains])
    assert dvv.sigma_percent < 0.1 < 0.4 < admit_disagreement(dvv, found).sigma_percent


def test_errors_cover_unchanged_ground():
    found = [read(window(seed=seed)) for seed in range(1, 16)]
    assert np.mean([np.abs(one.percent) < 2 * one.sigma_percent for one in found]) > 0.92
    assert np.median([one.sigma_percent for one in found]) < 0.1


def test_a_clock_error_that_speeds_one_side_and_slows_the_other_is_no_change():
    found = read(window(factor=0.95, right={"factor": 1 / 0.95}))
    assert (np.abs(found.percent) < found.sigma_percent).all()


def test_sources_on_one_side_cannot_prove_a_small_change():
    found = read(window(factor=1.03, counts=(8, 0)))
    assert found.percent[3:] == pytest.approx(3, abs=0.3) and (found.percent < 3 * found.sigma_percent)[3:].all()


def test_bands_that_hold_only_noise_are_left_out():
    tracker = BandTracker(window(8, seed=0, band=(5, 40)), RECIPE)
    assert 30 < tracker.frequency_hz.max() < 52
    noise = [sums_of(RECIPE, *np.random.default_rng(seed).normal(size=(2, 48, 240))) for seed in range(8)]
    assert read(noise[:2], BandTracker(noise, RECIPE)).percent.size == 0


def test_another_wavefield_cannot_be_read_but_faint_trains_can():
    assert "likeness" in why_unreadable(read(window(modes=((lambda hz: 90 + 0 * hz, 1.0),))), 3)
    assert why_unreadable(read(window(8, noise=4)), 3) is None


def test_a_jump_between_neighbouring_bands_is_a_contradiction_but_a_frozen_crust_is_not():
    jump = by_frequency(lambda hz: np.where(hz < 64, -8, 12))
    assert "contradict" in why_unreadable(read(window(factor=jump)), 3)
    assert why_unreadable(read(window(factor=by_frequency(lambda hz: hz / 10))), 3) is None
