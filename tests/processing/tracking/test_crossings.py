"""Waterfalls drawn by formula, so that the truth owes nothing to the simulator."""

import numpy as np
import pytest

from processing.tracking.crossings import Station
from processing.tracking.levels import octave_levels
from processing.tracking.tracker import Tracker

FRAME_S = 0.25
PLACES_M = np.arange(-395.0, 400, 10)


def waterfall(vehicles, seed, places_m=PLACES_M, seconds=100):
    """Each vehicle is (time at 0 m, velocity, length, dB). Coupling is uneven, and 100 m of the fibre are deaf."""
    rng = np.random.default_rng(seed)
    times_s = (np.arange(seconds / FRAME_S) + 0.5) * FRAME_S
    power = np.zeros((places_m.size, times_s.size))
    for time_s, velocity_m_s, length_m, level_db in vehicles:
        beyond_m = np.maximum(np.abs(places_m[:, None] - velocity_m_s * (times_s - time_s)) - length_m / 2, 0)
        power += 10 ** (level_db / 10 - beyond_m / 30)
    coupling = 10 ** rng.normal(0, 0.4, (places_m.size, 1)) * (np.abs(places_m - 150) > 50)[:, None]
    gains_db = rng.normal(0, 20, (places_m.size, 1))
    return (10 * np.log10(1 + power * coupling) + gains_db + rng.normal(0, 1, power.shape)).astype(np.float32)


@pytest.mark.parametrize(
    "vehicles",
    [
        [(50, 80, 200, 35)],
        [(50, -20, 700, 30)],
        [(40, 15, 20, 18), (48, 15, 20, 15)],
        [(48, 50, 300, 35), (50, -35, 150, 30)],
    ],
    ids=["fast", "freight", "following", "crossing"],
)
@pytest.mark.parametrize("seed", range(3))
def test_each_vehicle_is_found_once_with_its_time_and_velocity(vehicles, seed):
    found = Station(PLACES_M, FRAME_S).crossings(waterfall(vehicles, seed))
    assert len(found) == len(vehicles)
    for crossing, (time_s, velocity_m_s, length_m, _) in zip(found, vehicles, strict=True):
        assert crossing.middle_s == pytest.approx(time_s, abs=0.7)
        assert crossing.velocity_m_s == pytest.approx(velocity_m_s, rel=0.04)
        assert length_m < crossing.length_m < length_m + 70


def test_a_burst_on_every_channel_and_a_machine_at_one_place_are_no_vehicles():
    levels_db = waterfall([], 0)
    levels_db[:, 100:112] += 25
    levels_db[38:44, 200:300] += 30
    assert Station(PLACES_M, FRAME_S).crossings(levels_db) == []


def test_a_stretch_of_the_line_alone_finds_what_the_whole_line_does():
    places_m = np.arange(0.0, 2000, 10)
    levels_db = waterfall([(10, 60, 200, 35), (70, -45, 300, 30)], 1, places_m)
    windows = [slice(first, first + 8) for first in range(0, 193, 4)]

    def spans(share):
        tracker = Tracker(places_m, windows, 100.0, share)
        pages = np.split(levels_db[tracker.rows], 100, axis=1)
        return [span for page, levels in enumerate(pages) for span in tracker.push(page, levels)] + tracker.flush()

    whole, part = spans(None), spans(range(25, 31))
    assert len(whole) == 2 * len(windows)
    assert part == [span for span in whole if span.position in range(25, 31)]


@pytest.mark.parametrize("rate_hz", [100, 625, 2000])
def test_the_level_follows_the_gain_and_ignores_offset_and_hum(rate_hz):
    samples = np.random.default_rng(0).standard_normal((3, 4 * round(rate_hz / 4)))
    hum = 30 * np.sin(2 * np.pi * 50 * np.arange(samples.shape[1]) / rate_hz + 1) + 100
    plain_db = octave_levels(samples, rate_hz, 50)
    assert octave_levels(1e-9 * (samples + hum), rate_hz, 50) == pytest.approx(plain_db - 180, abs=0.01)
