from dataclasses import replace

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processing.errors import InputError
from processing.ground.model import Ground
from processing.passage.detect import Span
from processing.passage.measure import measure_passage
from processing.recipe import make_recipe
from processing.stack import SIDES, merge, phase_weighted
from processing.synthetic.scene import Noise, Scene, Traffic
from processing.synthetic.waves import Sensing
from tests.support import reference
from tests.support.passages import TIME_S, delayed, likeness, line, passages, plane_train, quiet, record, velocity_m_s

SMALL = line(24, 1.0)
GROUND = Ground.from_table(np.array([[0.6, 500, 140, 2100], [5.0, 800, 215, 2300], [0, 1400, 500, 2250]]))
LAYOUTS = {
    "even": np.arange(24.0),
    "holes": np.delete(np.arange(30.0), [3, 4, 11, 17, 18, 19]),
    "jittered": np.arange(24) + np.append(0, np.random.default_rng(0).uniform(-0.35, 0.35, 23)),
    "stretched": 1.07 * np.arange(24),
    "two spacings": np.append(0.8 * np.arange(14), 11.2 + 1.5 * np.arange(10)),
}


def mean_velocity_m_s(gather, hz):
    """One train's spectrum is ragged, which scatters single frequencies."""
    return np.mean([velocity_m_s(gather, near) for near in range(hz - 10, hz + 11)])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("settings", [{}, {"pairs": "ends"}, {"temporal_normalisation": True}], ids=str)
def test_both_sides_give_the_true_velocity(layout, settings):
    recipe = make_recipe(tuple(LAYOUTS[layout]), 1.0, 500.0, **settings)
    (found,) = passages(plane_train(recipe.positions_m), recipe)
    assert (found.direction, found.faults) == ("rightward", {})
    for side in SIDES:
        gather = phase_weighted(found.sums, 0, side)
        assert [mean_velocity_m_s(gather, hz) for hz in (30, 55, 80)] == pytest.approx([200] * 3, rel=0.004)


def test_waves_shorter_than_two_spacings_keep_their_side():
    recipe = line(16, 2.0)
    (found,) = passages(plane_train(recipe.positions_m, 150), recipe)
    assert found.direction == "rightward"
    assert velocity_m_s(phase_weighted(found.sums, 2), 55) == pytest.approx(150, rel=0.004)


@pytest.mark.parametrize(("gain", "offset"), [(1e-17, 0), (1e9, 0), (-1, 3e6)])
def test_units_and_offsets_do_not_matter(gain, offset):
    samples = record("layered B")[::4]
    gains = np.random.default_rng(0).uniform(0.3, 3, (24, 1))
    (plain,), (scaled,) = passages(samples, SMALL), passages((samples * gain * gains + offset).astype("f"), SMALL)
    assert scaled.direction == plain.direction
    assert likeness(plain, scaled) > 0.995


@pytest.mark.parametrize("mains_hz", [16.7, 50, 60])
def test_strong_wandering_hum_is_taken_off_and_the_signal_under_it_is_kept(mains_hz):
    recipe, rng = line(24, 1.0, mains_hz=mains_hz), np.random.default_rng(1)
    samples = plane_train(recipe.positions_m)
    cycles = (mains_hz + 0.03) * TIME_S + 2e-5 * (TIME_S - 20) ** 2
    hum = sum(rng.normal(300, 100, (24, 1)) / n * np.sin(2 * np.pi * n * cycles + n) for n in (1, 2, 3)).astype("f")
    (clean,), (found,) = passages(samples, recipe), passages(samples + hum, recipe)
    assert likeness(clean, found) > 0.96
    gather = phase_weighted(found.sums, 0)
    at_hum, beside = (np.abs(gather.traces @ np.exp(-2j * np.pi * hz * gather.lags_s)).mean() for hz in (mains_hz, 40))
    assert at_hum / beside == pytest.approx(1, abs=0.35)
    assert velocity_m_s(gather, mains_hz) == pytest.approx(200, rel=0.02)


def test_a_known_skew_is_undone():
    skew_s = np.linspace(0, 0.0019, 24)
    samples = delayed(plane_train(SMALL.positions_m), -skew_s)
    (told,), (untold,) = passages(samples, SMALL, skew_s), passages(samples, SMALL)
    assert mean_velocity_m_s(phase_weighted(told.sums, 0, "left"), 40) == pytest.approx(200, rel=0.002)
    assert mean_velocity_m_s(phase_weighted(untold.sums, 0, "left"), 40) > 202


def interval(samples, recipe):
    return measure_passage(samples, Span(0, 0, samples.shape[1], 0, samples.shape[1]), recipe, None, True)


def test_noise_and_sources_on_both_sides_are_never_stacked():
    sources = 100 * np.random.default_rng(2).normal(size=(2, TIME_S.size))
    both = quiet(24) + delayed(sources[0], np.arange(24) / 200) + delayed(sources[1], -np.arange(24) / 200)
    for samples, fate in ((quiet(24), "noise"), (both, "both sides")):
        found = interval(samples, SMALL)
        assert (found.status, found.sums) == ("no clear segment", None)
        assert set(found.picture["segment_fate"]) == {fate}


@pytest.mark.parametrize(("gain", "direction"), [(1, "unknown"), (0.25, "rightward")])
def test_trains_that_cross_exactly_are_stacked_only_if_one_dominates(gain, direction):
    other = plane_train(SMALL.positions_m, seed=7)[::-1]
    (found,) = passages(plane_train(SMALL.positions_m) + gain * other, SMALL)
    assert found.direction == direction
    assert (found.sums is None) == (gain == 1)


@pytest.mark.parametrize("source_m", [3.0, 11.5, 20.0])
def test_a_source_beside_the_array_is_never_stacked(source_m):
    source = 100 * np.random.default_rng(2).normal(size=TIME_S.size)
    assert interval(quiet(24) + delayed(source, np.hypot(np.arange(24) - source_m, 2.5) / 200), SMALL).segments == 0


def test_a_road_in_the_background_is_not_taken_for_the_train():
    road = delayed(20 * np.random.default_rng(5).normal(size=TIME_S.size), np.arange(24) / 300)
    (found,) = passages(plane_train(SMALL.positions_m) + road, SMALL)
    assert found.direction == "rightward"
    assert "other source" in found.picture["segment_fate"][:2]
    assert velocity_m_s(phase_weighted(found.sums, 2, "left"), 40) == pytest.approx(200, rel=0.01)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_real_road_traffic_gives_the_published_velocity():
    paths = sorted(reference.shared("data/roadside").glob("*.sac"))
    samples = np.array([obspy.read(path)[0].data[:150_000] for path in paths], np.float32)
    found = [interval(part, line(16, 2.0)) for part in np.split(samples, 10, axis=1)]
    stack = merge(passage.sums for passage in found if passage.sums)
    assert stack.counts[1].min() > 20 * stack.counts[0].max()  # the waves run from channel 16 to channel 1
    assert [velocity_m_s(phase_weighted(stack, 2), hz) for hz in range(16, 25)] == pytest.approx([200] * 9, rel=0.04)


def simulated(kind, count, every_s, **traffic):
    recipe = line(24, 1.0, 250.0)
    sensing = Sensing(250.0, "geophone", 0.0, 2.5, 0.02)
    scene = Scene(GROUND, np.arange(24.0), sensing, Traffic(every_s, count, (kind,), **traffic), Noise(), seed=1)
    found = passages(np.hstack([scene.page(index) for index in range(count * every_s)]), recipe)
    return [(passage, scene.trains(int(passage.middle / 250 // every_s))) for passage in found]


@pytest.mark.parametrize("speeds_m_s", [(8, 15), (40, 85)])
def test_speed_is_measured(speeds_m_s):
    found = simulated("passenger", 4, 70, speeds_m_s=speeds_m_s, lengths_m=(80, 200))
    assert len(found) == 4
    for passage, (train,) in found:
        assert passage.middle / 250 == pytest.approx(train.time_at(11.5), abs=1)
        assert passage.direction == ("rightward" if train.heading > 0 else "leftward")
        assert passage.speed_m_s == pytest.approx(train.speed_m_s, rel=0.2)


@pytest.mark.parametrize(
    ("kind", "count", "every_s", "rows"), [("crossing", 5, 50, 5), ("stopping", 2, 260, 4), ("long_freight", 1, 400, 1)]
)
def test_awkward_trains_leave_no_bad_segment(kind, count, every_s, rows):
    found = simulated(kind, count, every_s)
    assert len(found) == rows
    assert any(passage.segments for passage, _ in found)
    for passage, trains in found:
        assert "mistimed" not in passage.faults.values()
        if kind == "long_freight":
            assert passage.middle / 250 == pytest.approx(trains[0].time_at(11.5), abs=1)
        for start_s, fate in zip(passage.picture["segment_s"], passage.picture["segment_fate"], strict=True):
            if fate not in SIDES:
                continue
            time_s, sources = passage.middle / 250 + start_s + 0.5, []
            for train in trains:
                arrives_s, leaves_s = train.presence_s(0, 23)
                assert not arrives_s - 0.3 < time_s < leaves_s + 0.3
                away_m = train.speed_m_s * max(arrives_s - time_s, time_s - leaves_s)
                sources.append((away_m, SIDES[int((time_s > leaves_s) == (train.heading > 0))]))
            assert fate == min(sources)[1]


@given(st.integers(0, 10**6), st.integers(1, 6000), st.booleans(), st.sampled_from([np.nan, np.inf, 0, 3e38]))
def test_any_scrap_of_a_record_gives_finite_sums_or_none(seed, length, continuous, junk):
    rng = np.random.default_rng(seed)
    start = int(rng.integers(7000, 11_000))
    samples = record("measured B")[::8, start : start + length]
    for _ in range(rng.integers(4)):
        first, at = rng.integers(12), rng.integers(length)
        samples[first : first + rng.integers(1, 13), at : at + rng.integers(1, 3000)] = junk
    loud_start, loud_stop = sorted(rng.integers(length, size=2).tolist())
    found = measure_passage(samples, Span(0, 0, length, loud_start, loud_stop + 1), line(12, 2.0), None, continuous)
    if found is not None:
        assert (found.status == "stacked") == (found.sums is not None) == (found.segments > 0)
        assert found.sums is None or (np.isfinite(found.sums.traces).all() and np.isfinite(found.sums.phasors).all())


def test_the_same_samples_give_the_same_bits_wherever_they_lie_in_time():
    samples, span = plane_train(SMALL.positions_m)[:, 2500:17_500], Span(0, 0, 15_000, 6000, 9000)
    first = measure_passage(samples, span, SMALL)
    later = measure_passage(samples, Span(0, *(10**12 + np.array([0, 15_000, 6000, 9000])).tolist()), SMALL)
    assert later.middle == first.middle + 10**12
    np.testing.assert_array_equal(first.sums.phasors, later.sums.phasors)
    with pytest.raises(InputError, match="do not fit"):
        measure_passage(samples, replace(span, stop=14_000), SMALL)


def test_a_fast_railcar_is_not_taken_for_a_blow():
    found = simulated("passenger", 4, 30, speeds_m_s=(80, 90), lengths_m=(20, 30))
    assert [passage.direction for passage, _ in found] == [
        "rightward" if train.heading > 0 else "leftward" for _, (train,) in found
    ]
    assert [passage.status for passage, _ in found] == ["stacked"] * 4
