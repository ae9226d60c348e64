import numpy as np
import pytest

from processing.dispersion.stretch import VelocityTracker
from processing.stack import merge
from tests.support.passages import TIME_S, delayed, likeness, line, passages, plane_train, record

RECIPE = line()
SETS = ["measured A", "measured B", "layered B"]
FAULTS = {0: "dead", 1: "dead", 13: "dead", 30: "missing", 31: "missing", 40: "reversed", 47: "dead", 60: "dead"}
FAULTS |= {77: "noise only", 88: "hum only", 95: "hum only"}


def broken(samples):
    noise = np.random.default_rng(0).normal(0, 200, (5, TIME_S.size))
    samples[[0, 1, 13]] = [[0], [17], [0]]
    samples[[30, 31]] = np.nan
    samples[40] *= -1
    samples[[47, 60]] = noise[:2]
    samples[77] = np.abs(samples[77]) * noise[2] / 200  # a loose plug that the train shakes
    samples[[88, 95]] = 5e4 * np.sin(100 * np.pi * TIME_S) + noise[3:]
    return samples


@pytest.mark.parametrize("name", SETS)
def test_each_fault_is_named_and_does_little_harm(name):
    (sound,), (found,) = passages(record(name), RECIPE), passages(broken(record(name)), RECIPE)
    assert (sound.faults, found.faults) == ({}, FAULTS)
    assert found.used_channels == 86
    assert likeness(sound, found) > 0.93


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize(
    ("channels", "late_s"), [(range(48, 96), 0.002), (range(24, 48), -0.002), (range(72, 96), 0.03), ([20], 0.004)]
)
def test_a_late_clock_is_found_and_corrected(name, channels, late_s):
    samples = record(name)
    samples[channels] = delayed(samples[channels], late_s)
    (sound,), (found,) = passages(record(name), RECIPE), passages(samples, RECIPE)
    assert found.faults == dict.fromkeys(channels, "mistimed")
    assert likeness(sound, found) > 0.98


def test_a_soft_spot_is_not_a_late_clock():
    along_m = np.array(RECIPE.positions_m)
    along_m[50:] += 0.4  # 2 ms more to go, for waves either way
    (found,) = passages(plane_train(along_m), RECIPE)
    assert found.faults == {}


@pytest.mark.parametrize("channels", [[0], [5, 6], range(16, 24)])
def test_reversed_channels_are_turned_back(channels):
    samples, recipe = record("layered B")[::4], line(24, 1.0)
    (sound,) = passages(samples, recipe)
    samples[channels] *= -1
    (found,) = passages(samples, recipe)
    assert found.faults == dict.fromkeys(channels, "reversed")
    assert likeness(sound, found) > 0.999


def test_clipping_is_a_fault_of_a_few_channels_but_not_of_all():
    samples = record("measured B")
    (sound,), (all_clip,) = passages(samples, RECIPE), passages(samples.clip(-1e5, 1e5), RECIPE)
    samples[[5, 50]] = samples[[5, 50]].clip(-2e4, 2e4)
    (found,) = passages(samples, RECIPE)
    assert (found.faults, all_clip.faults) == ({5: "clipped", 50: "clipped"}, {})
    assert min(likeness(sound, found), likeness(sound, all_clip)) > 0.9


@pytest.mark.parametrize("filler", [np.nan, 0])
def test_segments_with_a_gap_are_left_out(filler):
    samples = record("measured B")
    samples[:, 7000:7700] = filler
    (found,) = passages(samples, RECIPE)
    starts_s = found.middle / 500 + found.picture["segment_s"]
    touched = (starts_s > 13.1) & (starts_s < 15.3)
    assert set(found.picture["segment_fate"][touched]) == {"gap"}
    assert (found.status, found.faults) == ("stacked", {})


def test_half_an_array_does_not_stand_for_the_whole():
    samples = record("measured A")
    (sound,) = passages(samples, RECIPE)
    samples[56:] = np.nan
    (found,) = passages(samples, RECIPE)
    assert (found.status, found.sums, found.used_channels) == ("too few channels", None, 56)
    assert found.direction == sound.direction


@pytest.mark.parametrize("name", ["measured A", "measured B"])
def test_a_drop_of_one_percent_is_read_through_faults_that_came_after_the_baseline(name):
    tracker = VelocityTracker([passages(record(name, number), RECIPE)[0].sums for number in range(3)], RECIPE)
    window = []
    for number in range(13, 17):
        samples = broken(record(name, number))
        samples[:, 500 * number : 500 * number + 300] = np.nan
        window.append(passages(samples, RECIPE)[0].sums)
    change = tracker.combine(merge(window), [tracker.read(train) for train in window])
    assert change.percent == pytest.approx(-1, abs=0.25)
