import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from processing.ground.inversion.invert import invert
from processing.ground.timelapse.layers import LayerTracker, resolved_layers
from processing.stack import merge
from tests.support.gathers import line, sums_of, trains
from tests.support.grounds import TWO_BOUNDS, TWO_LAYERS, inverted, modelled, true_ground, two_layers

RECIPE = line(48, 0.5)


def changes(tracker, window):
    return tracker.combine(merge(window), [tracker.read(train) for train in window])


def alarming(found):
    return found.resolved & (found.percent <= -3) & (-found.percent > 3 * found.sigma_percent)


def tracker_of(name, baseline=8):
    sums, recipe = trains(name)
    return LayerTracker(sums[:baseline], inverted(name), recipe), sums


@cache
def modelled_b():
    return LayerTracker(modelled(true_ground("layered B"), 8, recipe=line()), inverted("layered B"), line())


def test_a_capping_drop_reads_right_and_no_window_blames_another_layer():
    tracker, sums = tracker_of("layered B")
    windows = [changes(tracker, sums[end - 4 : end]) for end in range(12, 19)]
    assert windows[0].percent[:3] == pytest.approx(0, abs=0.7) and not alarming(windows[0]).any()
    for found in windows:
        assert not alarming(found)[[0, 2, 3]].any() and abs(found.percent[2]) < 0.5
    for found in windows[4:]:
        assert found.percent[1] == pytest.approx(-5, abs=1) and alarming(found)[1]
    assert windows[2].sigma_percent[1] > 1.5 * windows[-1].sigma_percent[1]
    assert len(pickle.dumps(tracker)) < 500_000


def test_one_train_against_one_train_is_less_sure_but_covers_the_truth():
    (single, sums), (usual, _) = tracker_of("layered B", baseline=1), tracker_of("layered B")
    for train in sums[12:]:
        found = changes(single, [train])
        assert (np.abs(found.percent - [0, -5, 0, 0]) < 3 * found.sigma_percent).all()
        assert found.sigma_percent[1] > changes(usual, sums[-4:]).sigma_percent[1]


def test_ground_a_cannot_see_its_capping_layer():
    tracker, sums = tracker_of("layered A")
    found = changes(tracker, sums[-4:])
    assert found.resolved[1:3].tolist() == [False, True] and found.sigma_percent[1] > 1


@pytest.mark.parametrize(("name", "percent", "within"), [("fibre B", -2, 0.3), ("measured B", -1, 0.5)])
def test_a_uniform_drop(name, percent, within):
    tracker, sums = tracker_of(name)
    found = changes(tracker, sums[-4:])
    assert found.percent[2] == pytest.approx(percent, abs=within)
    assert (np.abs(found.percent - percent) < 3 * found.sigma_percent).all() and not alarming(found).any()


@pytest.mark.parametrize(
    "percent", [(0, -30, 0), (0, 30, 0), (0, 0, -5), (0, 0, -30), (30, 30, 0), (-30, -30, -30), (0, -8, 4), (0, -14, 0)]
)
@pytest.mark.parametrize("vp_follows", [True, False])
def test_changes_of_any_size_land_in_their_own_layers(percent, vp_follows):
    ground, factor = true_ground("layered B"), 1 + np.array([*percent, 0]) / 100
    changed = replace(ground, vs_m_s=ground.vs_m_s * factor, vp_m_s=ground.vp_m_s * factor**vp_follows)
    found = changes(modelled_b(), modelled(changed, seed=1, recipe=line()))
    assert found.percent[1:3] == pytest.approx(percent[1:], rel=0.1, abs=0.7)
    assert not (alarming(found) & (factor >= 1)).any()


def test_errors_match_the_scatter_over_unchanged_ground():
    tracker = LayerTracker(modelled(TWO_LAYERS, 8), two_layers(), RECIPE)
    sums = modelled(TWO_LAYERS, 120, seed=2)
    found = [changes(tracker, sums[start : start + 4]) for start in range(0, 120, 4)]
    assert np.mean([np.abs(one.percent) < 2 * one.sigma_percent for one in found]) >= 0.9
    assert max(one.sigma_percent[0] for one in found) < 0.5 and not any(alarming(one).any() for one in found)


def test_one_wild_train_raises_nothing_however_long_the_baseline():
    tracker = LayerTracker(modelled(TWO_LAYERS, 60), two_layers(), RECIPE)
    wild = modelled(replace(TWO_LAYERS, vs_m_s=0.8 * TWO_LAYERS.vs_m_s, vp_m_s=0.8 * TWO_LAYERS.vp_m_s), seed=1)
    assert alarming(changes(tracker, wild)).all()
    assert not alarming(changes(tracker, [*modelled(TWO_LAYERS, 3, seed=2), wild[0]])).any()


def test_a_train_from_one_side_with_dead_end_channels_is_read():
    tracker = LayerTracker(modelled(TWO_LAYERS, 8), two_layers(), RECIPE)
    window = modelled(replace(TWO_LAYERS, vs_m_s=TWO_LAYERS.vs_m_s * [0.95, 1], vp_m_s=TWO_LAYERS.vp_m_s * [0.95, 1]))
    for train in window:
        train.traces[0] = train.counts[0] = train.traces[1, 40:] = train.counts[1, 40:] = 0
    assert changes(tracker, window).percent == pytest.approx([-5, 0], abs=0.6)


@pytest.mark.parametrize("scale", [0, 1, np.nan])
def test_what_holds_no_waves_gives_no_answer(scale):
    empty = [sums_of(RECIPE, scale * np.random.default_rng(0).standard_normal((48, 240)))]
    blind = LayerTracker(empty, invert(empty, RECIPE, TWO_BOUNDS), RECIPE)
    sums = modelled(TWO_LAYERS)
    seeing = LayerTracker(sums, two_layers(), RECIPE)
    noise = np.random.default_rng(1).standard_normal(sums[0].traces.shape).astype(np.float32)
    silent = replace(sums[0], traces=np.float32(scale) * noise)
    for found in (changes(blind, empty), changes(seeing, [silent])):
        assert np.isnan(found.percent).all() and not found.resolved.any()
    assert changes(seeing, [*sums[:3], silent]).percent == pytest.approx(0, abs=0.5)


def test_a_coarser_array_is_foreseen_to_lose_the_capping_layer():
    posterior = inverted("layered B")
    assert resolved_layers(posterior, line())[1:3].all()
    assert not resolved_layers(posterior, line(24, 5.0, sensor="das", gauge_length_m=10.0))[1]
    assert resolved_layers(inverted("layered A"), line())[1:3].tolist() == [False, True]
