from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from drivers.base import Block
from monitor.pipeline.acquisition.grid import Grid
from monitor.pipeline.acquisition.retime import retime
from tests.support.recordings import START_NS

GRID = Grid.through(START_NS, 500.0)


@given(st.floats(-100, 100), st.floats(0, 0.002), st.sets(st.integers(1, 29), max_size=5))
def test_a_drifting_channel_lands_on_the_grid_with_no_gap(ppm, late_s, cuts):
    rate_hz = 500 * (1 + ppm * 1e-6)
    times_s = late_s + np.arange(30_000) / rate_hz
    samples = 1000 + np.sin(2 * np.pi * 90 * times_s)[np.newaxis]
    made = [
        retime(Block(samples[:, a:b], START_NS + round(times_s[a] * 1e9), rate_hz, ("1",)), GRID)[0]
        for a, b in pairwise([0, *sorted(1000 * cut for cut in cuts), 30_000])
    ]
    assert all(one.end_ns == following.start_ns for one, following in pairwise(made))
    joined = np.concatenate([block.samples[0] for block in made]) - 1000
    true = np.sin(2 * np.pi * 90 * ((made[0].start_ns - START_NS) / 1e9 + np.arange(len(joined)) / 500))
    assert np.sqrt(np.mean((joined - true) ** 2)) < 0.01


def test_clipped_and_dead_channels_stay_so():
    samples = np.array([np.clip(np.sin(np.arange(500) / 9), -0.5, 0.5), np.full(500, 7)])
    (block,) = retime(Block(samples, START_NS + 700_000, 499.986, ("1", "2")), GRID)
    assert (block.samples[0] == block.samples[0].max()).sum() >= (samples[0] == 0.5).sum()
    assert set(block.samples[1]) == {7}
