from dataclasses import replace

import numpy as np
import pytest

from processing.dispersion.picks import pick
from processing.errors import InputError
from processing.stack import phase_weighted
from processing.survey.shots import Shot, correlate, stack_shots
from tests.support.blows import RECIPE, shot, traffic
from tests.support.gathers import dispersive


def worst_error(spreads):
    picks = pick(phase_weighted(correlate(spreads, RECIPE), 0), RECIPE)
    assert set(range(22, 100)) <= set(picks.frequency_hz)
    return np.abs(picks.velocity_m_s / dispersive(picks.frequency_hz) - 1)[picks.frequency_hz < 100].max()


@pytest.mark.parametrize(
    ("source_m", "header_m", "sides", "note"),
    [
        (-2, -2, ["left"], None),
        (25, 25, ["right"], None),
        (11.7, 11.7, ["left", "right"], None),
        (-1, None, ["left"], "no place"),
        (25, None, ["right"], "no place"),
        (25, 0, ["right"], "where the waves do not start"),
        (-1, 12, ["left"], "where the waves do not start"),
    ],
)
def test_the_source_comes_from_the_headers_or_the_data(source_m, header_m, sides, note):
    spreads, notes = stack_shots([shot(source_m, header_m)], RECIPE)
    assert [spread.side for spread in spreads] == sides
    assert note in notes[0] if note else not notes


def test_repeated_blows_stack_despite_trigger_jitter_and_other_rates():
    blows = [shot(-1, -1, 0.02 + 0.0013 * i, rate_hz=1000.0 * (1 + i % 2), noise=0.08, seed=i) for i in range(8)]
    (stacked,), _ = stack_shots(blows, RECIPE)
    clean, single = (stack_shots([one], RECIPE)[0][0].gather.traces for one in (shot(-1, -1, noise=0), blows[0]))
    assert stacked.blows == 8
    assert np.std(stacked.gather.traces / 8 - clean) < 0.6 * np.std(single - clean)


@pytest.mark.parametrize("settings", [{}, {"blow_s": 0.9, "first_s": -0.9}, {"blow_s": 0.9}, {"hum": 0.1}])
def test_velocities_survive_a_long_pre_trigger_no_trigger_and_hum(settings):
    spreads, notes = stack_shots([shot(-1, -1, **settings), shot(24.5, 24.5, **settings)], RECIPE)
    assert worst_error(spreads) < 0.01
    assert any("timed from the data" in note for note in notes) == (settings == {"blow_s": 0.9})


def test_missing_channels_are_left_out():
    holed = shot(-1, -1)
    holed.samples[[0, 7, 47]] = np.nan
    holed.samples[20] = 0
    assert worst_error(stack_shots([holed], RECIPE)[0]) < 0.01


def test_noise_and_silence_are_refused():
    for seed in range(5):
        with pytest.raises(InputError, match="no waves"):
            stack_shots([Shot("noise", np.random.default_rng(seed).normal(size=(48, 1000)), 1000.0)], RECIPE)
    with pytest.raises(InputError, match="no signal"):
        stack_shots([Shot("flat", np.ones((48, 1000)), 1000.0)], RECIPE)


def test_a_record_with_no_blow_is_named_and_the_rest_are_stacked():
    noise = Shot("misfire", np.random.default_rng(0).normal(size=(48, 1000)), 1000.0, 0.0, -1.0)
    flat = Shot("unplugged", np.zeros((48, 1000)), 1000.0)
    (spread,), notes = stack_shots([noise, shot(-1, -1), flat, shot(-1, -1, seed=1)], RECIPE)
    assert spread.blows == 2
    assert [note.split()[:3] for note in notes] == [["Left", "out:", "misfire"], ["Left", "out:", "unplugged"]]


@pytest.mark.parametrize("seed", range(3))
def test_a_blow_under_traffic_from_the_far_end_keeps_its_place_and_does_not_spoil_the_stack(seed):
    noisy = replace(shot(25, 25), name="noisy", samples=shot(25, 25).samples + 0.1 * traffic(seed))
    (alone,), (note,) = stack_shots([noisy], RECIPE)
    assert (alone.side, alone.source_m) == ("right", 25)
    assert "Doubtful" in note and "nothing better" in note
    (spread,), (note,) = stack_shots([noisy, shot(25, 25, seed=1)], RECIPE)
    assert spread.blows == 2 and "Doubtful" in note and ": noisy. " in note
    assert worst_error([spread]) < 0.01


@pytest.mark.parametrize("header_m", [25, None])
def test_traffic_alone_is_not_taken_for_a_blow_at_the_other_end(header_m):
    misfire = Shot("misfire", traffic(0, top_hz=120), 1000.0, -0.02, header_m)
    (spread,), notes = stack_shots([shot(25, 25), misfire], RECIPE)
    assert (spread.side, spread.blows) == ("right", 1)
    assert "misfire" in notes[-1] and "Left out" in notes[-1]


def test_a_source_that_was_moved_without_its_header_is_not_stacked_with_the_first():
    spreads, _ = stack_shots([shot(-1, -1), shot(-12, -1), shot(25, -1)], RECIPE)
    assert [(spread.side, spread.blows) for spread in spreads] == [("left", 1), ("left", 1), ("right", 1)]


def test_the_travel_time_from_a_distant_source_is_no_fault_of_the_trigger():
    assert not stack_shots([shot(-25, -25)], RECIPE)[1]


def test_bad_channels_on_the_short_side_do_not_move_a_source_inside_the_array():
    inside = shot(17.2, 17.2)
    inside.samples[36:] = 3 + 0.02 * traffic(0, top_hz=120)[:35:-1]
    (spread,), (note,) = stack_shots([inside], RECIPE)
    assert (spread.side, spread.source_m) == ("right", 17.2) and "that side is unused" in note
