"""Sound in air, laid on plane waves in the ground."""

import numpy as np
import pytest

from monitor.pipeline.findings import Reference, Window, study
from processing.dispersion.air import find_air
from tests.support.gathers import dispersive, line, offsets, plane_waves, sums_of

RECIPE = line(48, 0.5, max_hz=150)


def train(air_m_s=None, factor=1.0):
    traces = plane_waves(offsets(RECIPE), factor=factor)
    if air_m_s is not None:
        sound = np.fft.rfft(plane_waves(offsets(RECIPE), modes=((lambda hz: air_m_s + 0 * hz, 1.0),)))
        traces = traces + np.fft.irfft(sound * np.linspace(0, 2, sound.shape[1]) ** 3, traces.shape[1])
    return sums_of(RECIPE, traces, traces)


def found(baseline, now):
    return study(Window([0], lambda _: now), Reference([baseline] * 2, None, RECIPE), RECIPE)


@pytest.mark.parametrize("air_m_s", [322.0, 349.0])
def test_it_is_found_at_its_speed(air_m_s):
    assert find_air(train(air_m_s), RECIPE).speed_m_s == pytest.approx(air_m_s, rel=0.01)


@pytest.mark.parametrize("velocity", [dispersive, lambda hz: 340 + 0 * hz, lambda hz: 420 - hz])
def test_no_wave_in_the_ground_is_taken_for_it(velocity):
    traces = plane_waves(offsets(RECIPE), modes=((velocity, 1.0),))
    assert find_air(sums_of(RECIPE, traces, traces), RECIPE) is None


def test_cold_air_is_no_change_of_the_ground_and_a_drop_under_it_is_read_in_full():
    assert np.abs(found(train(349), train(331)).change.bands.percent).max() < 0.3
    softer = found(train(349), train(331, 0.97))
    assert softer.dvv.percent == pytest.approx(-3, abs=0.15)
    assert not ((softer.picks.frequency_hz > 60) & (np.abs(softer.picks.velocity_m_s - 331) < 10)).any()
