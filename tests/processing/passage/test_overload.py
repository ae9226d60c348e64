"""Samples that wrap around the recorder's range."""

import numpy as np
import pytest

from processing.passage.overload import wraps_as_clipping
from processing.stack import phase_weighted
from tests.support.passages import RATE_HZ, TIME_S, line, passages, plane_train, quiet, velocity_m_s


def wrapped(samples, scale):
    return ((samples + scale) % (2 * scale) - scale).astype(np.float32)


@pytest.mark.parametrize("seed", range(3))
def test_sound_samples_and_hum_are_left_alone(seed):
    hum = np.tile(np.sin(2 * np.pi * 180.03 * TIME_S + seed), (24, 1)).astype(np.float32)
    for samples in (quiet(24, seed), plane_train(np.arange(24), seed=seed), hum, np.zeros((4, 99), np.float32)):
        assert wraps_as_clipping(samples, RATE_HZ) is samples


@pytest.mark.parametrize(("channels", "scale"), [(1, 2**15), (1, 2**23), (8, np.pi)])
def test_every_wrapped_sample_of_a_smooth_wave_goes_to_an_end_of_the_range(channels, scale):
    rng = np.random.default_rng(1)
    true = 0.01 * scale * rng.normal(size=(8, TIME_S.size))
    true[:channels] += 1.3 * scale * np.sin(2 * np.pi * 13.3 * TIME_S) * np.exp(-((TIME_S - 20) ** 2) / 8)
    found = wraps_as_clipping(wrapped(true, scale), RATE_HZ)
    assert (np.abs(found[np.abs(true) > scale]) > 0.99 * scale).all()
    np.testing.assert_array_equal(found[:, :5000], wrapped(true, scale)[:, :5000])


def test_a_train_that_wraps_only_while_it_is_alongside_is_still_stacked():
    recipe = line(24, 1.0)
    (passage,) = passages(wrapped(plane_train(recipe.positions_m), 1500), recipe)
    assert (passage.status, passage.direction, passage.faults) == ("stacked", "rightward", {})
    assert velocity_m_s(phase_weighted(passage.sums, 2), 40) == pytest.approx(200, rel=0.005)
