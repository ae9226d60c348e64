from itertools import pairwise

import numpy as np
import pytest

from drivers.base import Block
from monitor.pipeline.acquisition.grid import Grid
from monitor.pipeline.acquisition.resampler import Resampler
from monitor.pipeline.acquisition.scanner import WRONG_RATE
from processing.passage.health import find_rails

START_NS = 1_750_000_000 * 10**9 + 1_300_000
GRID = Grid.through(1_700_000_000 * 10**9 + 700_000, 500.0)


def waves(seconds):
    return 1e4 + sum(1000 * np.sin(2 * np.pi * hz * seconds + hz) for hz in (7.0, 61.0, 143.0))


def resampled(samples, rate_hz, edges, order=sorted):
    """The output by grid sample, and the reasons for which anything was set aside."""
    skipped, made = [], {}
    resampler = Resampler(GRID, 150.0, lambda reason, _: skipped.append(reason))
    for first, stop in order(list(pairwise(edges))):
        block = Block(samples[None, first:stop], START_NS + round(first * 1e9 / rate_hz), rate_hz, ("G1",))
        for out in resampler.admit(block):
            assert out.rate_hz == GRID.rate_hz
            made |= {out.start_ns - START_NS + 2_000_000 * i: value for i, value in enumerate(out.samples[0])}
    resampler.reject()
    return np.array(sorted(made)) / 1e9, np.array([made[time] for time in sorted(made)]), skipped


@pytest.mark.parametrize("rate_hz", [1000.0, 2000.0, 800.0, 1250.0, 400.0])
def test_waves_in_the_band_keep_their_time_and_size_however_they_are_cut(rate_hz):
    rng, count = np.random.default_rng(1), round(12 * rate_hz)
    seconds = np.arange(count) / rate_hz
    alias = 1000 * np.sin(2 * np.pi * 380 * seconds) * (rate_hz > 760)
    edges = np.unique([0, count, *rng.integers(0, count, 90)]).tolist()
    times_s, values, skipped = resampled(
        waves(seconds) + alias, rate_hz, edges, lambda parts: sorted(parts, key=lambda p: p[0] + rng.uniform(0, 300))
    )
    assert not skipped and times_s[0] < 0.03 and times_s[-1] > 11.97
    np.testing.assert_allclose(np.diff(times_s), 0.002, atol=1e-8)
    np.testing.assert_allclose(values, waves(times_s), atol=5)


def test_a_clipped_channel_is_still_seen_to_clip():
    samples = np.clip(waves(np.arange(10_000) / 1000), 8500, 11_500)
    _, values, _ = resampled(samples, 1000.0, range(0, 10_001, 400))
    assert find_rails(values[None].astype(np.float32), np.array([60.0]), 500.0)[0] == pytest.approx(
        [8500, 11_500], 1e-3
    )


@pytest.mark.parametrize(("rate_hz", "seconds"), [(250.0, 60), (2000.0, 2)], ids=["too low for the band", "a shot"])
def test_a_rate_that_cannot_serve_is_counted(rate_hz, seconds):
    count = round(rate_hz * seconds)
    times_s, _, skipped = resampled(np.zeros(count), rate_hz, [0, count])
    assert not times_s.size and skipped == [WRONG_RATE]
