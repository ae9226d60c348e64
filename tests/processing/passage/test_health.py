import numpy as np
import pytest

from processing.change.stretch import VelocityTracker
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


def without(channels):
    def change(samples):
        samples[channels] = np.nan
        return samples

    return change


def drop_read(name, change, every=1):
    """What a drop of 1 % reads as, when the array changed after the baseline."""
    recipe = line(96 // every, 0.25 * every)
    tracker = VelocityTracker([passages(record(name, number)[::every], recipe)[0].sums for number in range(3)], recipe)
    window = [passages(change(record(name, number)[::every]), recipe)[0].sums for number in (13, 14)]
    return tracker.combine(merge(window), [tracker.read(train) for train in window])


@pytest.mark.parametrize("channels", [range(16), range(80, 96)])
def test_both_sides_are_still_stacked_when_an_end_is_silent(channels):
    (sound,), (found,) = (passages(without(lost)(record("measured A")), RECIPE) for lost in ([], channels))
    assert found.segments >= sound.segments - 2
    assert found.sums.counts[:, 1].all()


@pytest.mark.parametrize("channels", [range(20), range(72, 96), range(1, 25)])
def test_an_array_without_a_fifth_at_one_end_is_not_stacked(channels):
    (found,) = passages(without(channels)(record("measured A")), RECIPE)
    assert (found.status, found.sums) == ("too few channels", None)


@pytest.mark.parametrize("name", ["measured A", "measured B"])
@pytest.mark.parametrize(("lost", "within"), [(range(10), 0.2), (range(86, 96), 0.2), (range(19), 0.7)])
def test_a_lost_end_moves_the_velocity_little(name, lost, within):
    assert drop_read(name, without(lost)).percent == pytest.approx(-1, abs=within)


@pytest.mark.parametrize("name", ["measured A", "layered B"])
@pytest.mark.parametrize(
    ("every", "channels", "late_s"),
    [(1, range(48, 96), 0.5), (1, range(24, 48), -1), (1, range(72, 96), 4), (8, range(8, 12), 1), (4, range(8), 2.5)],
)
def test_parts_whose_clocks_are_far_apart_are_named_and_not_stacked(name, every, channels, late_s):
    samples = record(name)[::every]
    samples[channels] = delayed(samples[channels], late_s)
    (found,) = passages(samples, line(96 // every, 0.25 * every))
    assert (found.status, found.sums) == ("clocks disagree", None)
    assert found.faults == dict.fromkeys(channels, "mistimed")


@pytest.mark.parametrize("late_s", [8, 9, 10])
def test_halves_that_hear_the_train_one_after_the_other_are_not_stacked(late_s):
    samples = record("measured A")
    samples[48:] = delayed(samples[48:], late_s)
    assert {found.status for found in passages(samples, RECIPE)} == {"clocks disagree"}


def test_two_channels_far_out_of_time_are_only_left_out():
    samples = record("measured B")
    samples[40:42] = delayed(samples[40:42], 1)
    (sound,), (found,) = passages(record("measured B"), RECIPE), passages(samples, RECIPE)
    assert (found.faults, found.used_channels) == ({40: "mistimed", 41: "mistimed"}, 94)
    assert likeness(sound, found) > 0.98


def test_a_noisier_recorder_with_a_gap_is_not_a_late_clock():
    samples = record("measured B")
    samples[48:] += np.random.default_rng(0).normal(0, 5000, (48, TIME_S.size)).astype("f")
    samples[48:, 10_000:11_500] = np.nan
    (found,) = passages(samples, RECIPE)
    assert (found.status, found.faults) == ("stacked", {})


@pytest.mark.parametrize(("name", "within"), [("measured A", 0.7), ("measured B", 0.25)])
@pytest.mark.parametrize("late_s", [0.002, 0.004])
def test_a_step_too_small_for_a_thin_array_to_find_mostly_cancels_and_widens_the_error(name, within, late_s):
    change = drop_read(name, lambda samples: delayed(samples, np.repeat([0, late_s], 6)), every=8)
    assert abs(change.percent + 1) < min(within, 2 * change.sigma_percent)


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


@pytest.mark.parametrize(("first", "second"), [(0, 1), (2, 6)])  # each pair runs in opposite directions
def test_the_standing_waves_of_crossing_trains_are_not_taken_for_a_late_clock(first, second):
    (passage,) = passages(record("measured B", first) + 2 * np.roll(record("measured B", second), 500, 1), RECIPE)
    assert (passage.status, passage.faults) == ("stacked", {})
