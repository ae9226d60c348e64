"""Weak waves: a plane wave of 300 m/s from a moving source, under noise that neighbouring channels share."""

from dataclasses import replace

import numpy as np
import pytest

from processing.dispersion.halves import compare_halves
from processing.recipe import make_recipe
from processing.stack import merge
from processing.tracking.crossings import Crossing
from processing.tracking.measure import measure_tracked
from processing.tracking.pool import Pool, admit
from processing.tracking.tracker import TrackedSpan

RATE_HZ, WAVE_M_S, SAMPLES = 100, 300.0, 3000
PLACES_M = 5.0 * np.arange(32)
RECIPE = replace(make_recipe(tuple(PLACES_M), 5.0, RATE_HZ, sensor="das", gauge_length_m=10), tracked=True)
TRAIN = Crossing(13.0, 17.0, 40.0, 30.0)


def record(seed, strength, wave_m_s=WAVE_M_S):
    rng = np.random.default_rng(seed)
    delays = np.exp(-2j * np.pi * np.outer(PLACES_M / wave_m_s, np.fft.rfftfreq(SAMPLES, 1 / RATE_HZ)))
    sources = np.fft.rfft(rng.standard_normal((2, SAMPLES)))
    rightward, leftward = np.fft.irfft(delays * sources[0]), np.fft.irfft(delays.conj() * sources[1])
    ahead = np.arange(SAMPLES) / RATE_HZ < TRAIN.middle_s + (PLACES_M[:, None] - 77.5) / TRAIN.velocity_m_s
    noise = rng.standard_normal((33, SAMPLES))
    return strength * np.where(ahead, rightward, leftward) + noise[1:] + noise[:-1] + 2 * rng.standard_normal(SAMPLES)


def measured(samples, vehicle=TRAIN):
    return measure_tracked(samples, TrackedSpan(0, 0, SAMPLES, 1300, 1700, vehicle, ()), RECIPE)


def first_stacked(strength, most):
    pool = Pool()
    for seed in range(most):
        pool, passage, count = admit(pool, seed, measured(record(seed, strength)), RECIPE)
        if count:
            return count
        assert passage.status == "pooled"
    return compare_halves(*pool.halves, RECIPE).outcome


def test_strong_waves_are_stacked_at_once_weak_ones_in_time_and_shared_noise_never():
    assert first_stacked(3.0, 1) == 1
    assert first_stacked(0.7, 16) in (2, 4, 8, 16)
    assert first_stacked(0.0, 32) == "no one-way waves"


def test_samples_that_wrap_are_not_stacked_unless_that_is_only_under_the_vehicle():
    samples = record(0, 3.0)
    assert measured((5000 * samples).astype("i4").astype("i2")).status == "overloaded"
    beside = np.abs(np.arange(SAMPLES) / RATE_HZ - TRAIN.middle_s - (PLACES_M[:, None] - 77.5) / TRAIN.velocity_m_s) < 1
    assert measured((np.where(beside, 9000, 500) * samples).astype("i4").astype("i2")).status == "stacked"


def test_a_wave_that_is_aliased_in_half_the_band_still_counts_as_one_way():
    assert measured(record(0, 3.0, 220.0)).one_way > 0.6


def test_the_picks_of_weak_waves_are_right_within_their_errors():
    sums = [measured(record(seed, 0.7)).sums for seed in range(8)]
    picks = compare_halves(merge(sums[::2]), merge(sums[1::2]), RECIPE).picks
    assert len(picks) >= 10
    assert np.mean(np.abs(picks.velocity_m_s - WAVE_M_S) < 2 * picks.sigma_m_s) >= 0.9
    assert np.median(picks.velocity_m_s) == pytest.approx(WAVE_M_S, rel=0.01)


def test_a_faint_stretch_is_sound_and_only_a_faded_or_constant_channel_is_not():
    samples = record(0, 5.0)
    samples[:10] *= 0.01
    samples[20] = 100 * np.random.default_rng(1).standard_normal(SAMPLES)
    samples[25] = 7
    assert measured(samples).faults == {20: "noise only", 25: "dead"}


def test_a_car_is_left_out_where_trains_pass():
    pool, _, _ = admit(Pool(), 0, measured(record(0, 3.0)), RECIPE)
    assert (
        admit(pool, 1, measured(record(1, 3.0), Crossing(14.5, 15.5, 40.0, 14.0)), RECIPE)[1].status == "light vehicle"
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_record_that_is_cut_short_or_full_of_holes_gives_a_status_and_no_error(seed):
    rng = np.random.default_rng(seed)
    samples = record(seed, 3.0) * 10.0 ** rng.integers(-12, 9)
    for _ in range(rng.integers(4)):
        samples[slice(*np.sort(rng.integers(33, size=2))), slice(*np.sort(rng.integers(SAMPLES, size=2)))] = rng.choice(
            [0, np.nan]
        )
    stop = int(rng.choice([100, 600, 1500, SAMPLES]))
    passage = measure_tracked(samples[:, :stop], TrackedSpan(0, 0, stop, 1300, 1700, TRAIN, ()), RECIPE)
    assert (passage.status == "stacked") == (passage.sums is not None)
    assert passage.sums is None or (np.isfinite(passage.sums.traces).all() and passage.one_way > 0)
