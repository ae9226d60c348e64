from itertools import pairwise

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from processing.passage.detect import Detector, comb_lag, levels
from tests.support import reference
from tests.support.passages import TIME_S, delayed, line, passages, plane_train, quiet, record, spans

SMALL = line(24, 1.0)


def follow(level_db, first_page=0):
    """(page, span) for each span that a detector emits from these levels, a frame each."""
    detector, power = Detector([slice(0, 1)], SMALL), 10 ** (level_db[None] / 10)
    pages = range(first_page, level_db.size // 4)
    found = [(page, span) for page in pages for span in detector.push(page, power[:, 4 * page : 4 * page + 4])]
    return found + [(pages.stop - 1, span) for span in detector.flush()]


def traffic(rng, seconds, middles_s, slope_db_s=6.0, half_s=2.0):
    """Trains 45 dB over a noise that wanders by 20 dB."""
    time_s = np.arange(4 * seconds) / 4
    power = 10 ** (np.sin(time_s / 900) + rng.normal(0, 0.05, time_s.size))
    for middle_s in middles_s:
        power += 10 ** (5.5 - slope_db_s / 10 * np.maximum(np.abs(time_s - middle_s) - half_s, 0))
    return 10 * np.log10(power)


@pytest.mark.parametrize(("name", "count"), [("layered A", 4), ("layered B", 4), ("measured A", 3), ("measured B", 3)])
@pytest.mark.parametrize("every", [1, 8])
def test_each_train_is_found_once_with_its_time_and_direction(name, count, every):
    for number, truth in enumerate(reference.truth(name)["passages"][:count]):
        (found,) = passages(record(name, number)[::every], line(96 // every, 0.25 * every))
        assert found.middle / 500 == pytest.approx(20, abs=0.5)
        assert (found.direction, found.status, found.faults) == (truth["direction"], "stacked", {})
        if name.startswith("measured"):
            assert found.speed_m_s is None  # the source of these never moves
        elif found.speed_m_s is not None:
            assert 50 < found.speed_m_s < 100


def test_a_stream_without_gaps_gives_each_train():
    truths = reference.truth("layered A")["passages"][:4]
    found = passages(np.hstack([record("layered A", number) for number in range(4)]), line())
    assert [p.middle / 500 for p in found] == pytest.approx([20, 60, 100, 140], abs=0.5)
    assert [p.direction for p in found] == [truth["direction"] for truth in truths]


@pytest.mark.parametrize("name", ["layered B", "measured A"])
@pytest.mark.parametrize(("start_s", "stop_s"), [(17, 40), (20, 40), (0, 23), (0, 20)])
@pytest.mark.parametrize("padded", [False, True])
def test_a_record_may_begin_or_end_with_the_train_there(name, start_s, stop_s, padded):
    samples = record(name)[::2]
    samples[:, : start_s * 500] = samples[:, stop_s * 500 :] = np.nan
    first = 0 if padded else start_s * 500
    (found,) = passages(samples if padded else samples[:, first : stop_s * 500], line(48, 0.5))
    assert (first + found.middle) / 500 == pytest.approx(20, abs=2)
    assert (found.direction, found.status) == (reference.truth(name)["passages"][0]["direction"], "stacked")


def footsteps(every_s):
    samples = quiet(24)
    for time_s in np.arange(5, 35, every_s):
        distance_m = np.hypot(np.arange(24) - 1.2 * (time_s - 10), 1.5)[:, None]
        since_s = np.maximum(TIME_S[:700] - distance_m / 170, 0)
        at = int(time_s * 500)
        samples[:, at : at + 700] += 1000 / distance_m * np.exp(-since_s / 0.1) * np.sin(220 * since_s)
    return samples


def spikes():
    samples = quiet(24)
    samples[7, 9000:9900] = 1e9 * np.sin(np.arange(900))
    samples[:, 3000] = 1e8
    return samples


def machine(gain):
    return quiet(24) + 100 * gain * delayed(np.random.default_rng(3).normal(size=TIME_S.size), np.arange(24) / 200)


NOT_TRAINS = {
    "quiet": lambda: quiet(24),
    "nothing": lambda: np.full((24, 20_000), np.nan),
    "zeros": lambda: np.zeros((24, 20_000)),
    "walking": lambda: footsteps(0.55),
    "running": lambda: footsteps(0.35),
    "spikes": spikes,
    "noise steps up": lambda: quiet(24) * (1 + 30 * (TIME_S > 20)),
    "noise steps down": lambda: quiet(24) * (1 + 30 * (TIME_S < 20)),
    "a gust": lambda: (
        quiet(24) + 30 * np.exp(-((TIME_S - 20) ** 2) / 9) * np.random.default_rng(4).normal(size=(24, 20_000))
    ),
    "a machine starts": lambda: machine(TIME_S > 20),
    "a machine runs a while": lambda: machine(np.exp(-((TIME_S - 20) ** 2) / 9)),
}


@pytest.mark.parametrize("name", NOT_TRAINS)
def test_other_things_are_not_trains(name):
    assert passages(NOT_TRAINS[name]().astype(np.float32), SMALL) == []


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("every_s", [99, 3, 1, 0.5])
def test_real_hammer_blows_are_not_trains(every_s):
    shot = np.array([trace.data for trace in obspy.read(reference.shared("data/hammer/A-forward.dat"))], float)
    shot = signal.resample_poly(signal.detrend(shot[::4]), 1, 4, axis=1)
    samples = quiet(24)
    for start in (500 * np.arange(12, 28, every_s)).astype(int):
        samples[:, start : start + shot.shape[1]] += 1000 * shot / shot.std()
    assert passages(samples, SMALL) == []


@pytest.mark.parametrize(("slope_db_s", "half_s", "every_s"), [(6, 2, 600), (0.8, 4, 600), (20, 150, 900), (20, 2, 14)])
def test_hours_of_changing_noise_give_each_train_once(slope_db_s, half_s, every_s):
    middles_s = 400 + every_s * np.arange(10)
    found = [span for _, span in follow(traffic(np.random.default_rng(1), 3 * 3600, middles_s, slope_db_s, half_s))]
    assert [(span.loud_start + span.loud_stop) / 1000 for span in found] == pytest.approx(middles_s, abs=1)
    assert all(a.stop <= b.start + 2500 for a, b in pairwise(found))


@given(st.integers(0, 10**6), st.integers(1, 400))
def test_a_fresh_detector_agrees_once_its_memory_is_full(seed, first_page):
    rng = np.random.default_rng(seed)
    level_db = traffic(rng, 1300, rng.uniform(0, 1300, 9), rng.uniform(0.5, 20), rng.choice([2, 20, 230]))
    level_db += rng.normal(0, rng.uniform(0, 6), level_db.size)
    for start in rng.integers(level_db.size, size=4):
        level_db[start : start + rng.integers(60)] = np.nan
    whole, trusted = follow(level_db), first_page + Detector.memory_pages
    assert [e for e in follow(level_db, first_page) if e[0] >= trusted] == [e for e in whole if e[0] >= trusted]
    for page, span in whole:
        assert (page + 1 - Detector.span_pages) * 500 <= span.start < span.stop <= (page + 1) * 500


def test_each_position_has_its_own_time():
    train = plane_train(SMALL.positions_m)
    samples = np.vstack([np.roll(train, shift, axis=1) for shift in (-2500, 0, 2500)])
    found = spans(samples, SMALL, [slice(0, 24), slice(24, 48), slice(48, 72)])
    assert {s.position: round((s.loud_start + s.loud_stop) / 1000) for s in found} == {0: 15, 1: 20, 2: 25}


@pytest.mark.parametrize("rate_hz", [100, 250, 500, 512, 1050, 2000])
@pytest.mark.parametrize("mains_hz", [16.7, 50, 60])
def test_levels_are_blind_to_offset_and_hum(rate_hz, mains_hz):
    time_s = np.arange(4 * round(rate_hz / 4)) / rate_hz
    page = 100 + np.sin(2 * np.pi * (mains_hz + 0.02) * time_s[None] + 1)
    assert levels(page, rate_hz, mains_hz).max() < 0.5 / 100  # 20 dB down, at the most awkward rate


def test_levels_match_plain_numpy():
    page, lag = quiet(5)[:, :500] * np.float32(1e-20), comb_lag(500, 50)
    page[2, 300] = np.nan
    steps = np.pad((page[:, lag:] - page[:, :-lag]).astype(float) ** 2, ((0, 0), (lag, 0)))
    expected = steps.reshape(5, 4, 125).sum(axis=2) / [125 - lag, 125, 125, 125]
    np.testing.assert_allclose(levels(page, 500, 50), expected, rtol=1e-9)


def test_a_spike_on_every_channel_does_not_hide_a_train():
    samples = plane_train(SMALL.positions_m)
    samples[:, [9535, 10_500]] = [1e8, np.inf]
    (found,) = passages(samples, SMALL)
    assert (found.direction, found.status, found.faults) == ("rightward", "stacked", {})
