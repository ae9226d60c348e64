import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processing.change.stretch import VelocityTracker
from processing.stack import merge
from tests.support.gathers import LAGS, dispersive, line, offsets, plane_waves, sums_of, trains

RECIPE = line(24, 1.0, max_hz=150)


def train(factor=1.0, noise=0.0, rng=None, counts=(8, 8), **waves):
    traces = plane_waves(offsets(RECIPE), factor=factor, notch_hz=50, **waves)
    left, right = traces + (rng.normal(0, noise, (2, *traces.shape)) if noise else np.zeros((2, 1, 1)))
    return sums_of(RECIPE, left, right, counts)


def change(tracker, window):
    return tracker.combine(merge(window), [tracker.read(one) for one in window])


@pytest.mark.parametrize(("name", "every"), [("measured A", 1), ("measured B", 1), ("measured A", 8)])
def test_one_percent_on_measured_ground(name, every):
    sums, recipe = trains(name, every)
    tracker = VelocityTracker(sums[:8], recipe)
    assert abs(change(tracker, sums[9:13]).percent) < 0.1
    drop = change(tracker, sums[14:])
    assert drop.percent == pytest.approx(-1, abs=0.1)
    assert 0 < drop.sigma_percent < 0.1
    assert drop.coherence > 0.9


def test_two_percent_on_a_fibre():
    sums, recipe = trains("fibre B")
    assert change(VelocityTracker(sums[:8], recipe), sums[8:]).percent == pytest.approx(-2, abs=0.3)


@given(st.floats(-33, 33))
def test_any_uniform_change_is_read_in_full_despite_whitening_and_notches(percent):
    found = change(VelocityTracker([train()], RECIPE), [train(1 + percent / 100)])
    assert found.percent == pytest.approx(percent, abs=0.02 + 0.003 * abs(percent))


def test_a_change_that_only_high_frequencies_feel_grows_without_a_skipped_cycle():
    tracker = VelocityTracker([train()], RECIPE)

    def softened(share):
        return train(modes=((lambda hz: dispersive(hz) * (1 - share * np.clip((hz - 30) / 60, 0, 1)), 1.0),))

    shares = np.array([0.02, 0.05, 0.1, 0.2, 0.3])
    read = np.array([tracker.read(softened(share))[0] for share in shares])
    np.testing.assert_allclose(read / shares, read[0] / shares[0], rtol=0.25)


@given(st.integers(0, 1000))
def test_missing_and_rescaled_offsets_change_nothing(seed):
    rng = np.random.default_rng(seed)
    modes = ((dispersive, 1.0), (lambda hz: 1.3 * dispersive(hz), 0.6))
    damaged = train(0.99, counts=rng.integers(0, 4, 48) * 3, modes=modes)
    damaged = replace(damaged, traces=damaged.traces * rng.uniform(0.1, 5, (2, 24, 1)).astype(np.float32))
    assert VelocityTracker([train(modes=modes)], RECIPE).read(damaged)[0] == pytest.approx(-1, abs=0.03)


@pytest.mark.parametrize("counts", [(20, 0), (0, 20), (2, 30)])
def test_another_mix_of_sides_is_no_change(counts):
    sides = [plane_waves(offsets(RECIPE), factor=factor) for factor in (0.97, 1.03)]
    tracker = VelocityTracker([sums_of(RECIPE, *sides)], RECIPE)
    assert abs(tracker.read(sums_of(RECIPE, *sides, counts))[0]) < 0.005


@pytest.mark.parametrize(("baseline", "window"), [(1, 1), (2, 2), (8, 1), (8, 4)])
def test_two_sigma_covers_the_truth_and_is_not_padded(baseline, window):
    rng = np.random.default_rng(baseline * 10 + window)
    clean = train()

    def noisy():
        return replace(clean, traces=clean.traces + rng.normal(0, 12, clean.traces.shape).astype(np.float32))

    scores = []
    for _ in range(25):
        tracker = VelocityTracker([noisy() for _ in range(baseline)], RECIPE)
        for _ in range(4):
            found = change(tracker, [noisy() for _ in range(window)])
            scores.append(found.percent / found.sigma_percent)
    assert np.mean(np.abs(scores) < 2) >= 0.88
    assert np.std(scores) > 0.5


def test_noise_or_a_side_that_the_baseline_lacks_is_unknown():
    rng = np.random.default_rng(3)
    tracker = VelocityTracker([train(counts=(8, 0))] * 3, RECIPE)
    for _ in range(30):
        assert math.isnan(change(tracker, [sums_of(RECIPE, rng.normal(size=(24, LAGS)))]).percent)
    assert math.isnan(change(tracker, [train(counts=(0, 8))]).percent)


def test_a_train_of_noise_does_not_spoil_its_window():
    rng = np.random.default_rng(4)
    tracker = VelocityTracker([train(1, 0.5, rng) for _ in range(4)], RECIPE)
    window = [train(0.98, 0.5, rng), sums_of(RECIPE, rng.normal(size=(24, LAGS))), train(0.98, 0.5, rng)]
    assert change(tracker, window).percent == pytest.approx(-2, abs=0.05)
