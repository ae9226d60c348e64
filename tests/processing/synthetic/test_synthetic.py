import tracemalloc
from itertools import pairwise

import numpy as np
import obspy
import pytest
from disba import PhaseDispersion
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, signal

from processing.ground.model import Ground
from processing.synthetic import field, trains
from processing.synthetic.scene import TRAIN_COUNTS, Change, Noise, Scene, Traffic
from processing.synthetic.waves import REACH_M, Sensing, modes_of, response
from tests.support import reference

TABLE = np.array([[0.2, 955, 207, 2214], [0.6, 1147, 118, 2156], [5.1, 1296, 215, 2344], [0, 1669, 856, 2258]])
GROUND = Ground.from_table(TABLE)
SPREAD_M = 0.25 * np.arange(96)
QUIET = Noise(-200, -200)
VELOCITIES_M_S = np.arange(100, 600, 0.25)


def true_modes(table, hz):
    solver = PhaseDispersion(*(table.T / 1000), dc=0.0001)
    return np.concatenate([solver(np.array([1 / hz]), mode).velocity * 1000 for mode in range(6)])


def samples(scene, start_s, stop_s):
    first = int(start_s)
    whole = np.hstack([scene.page(index) for index in range(first, int(stop_s) + 1)])
    start, stop = (round((time_s - first) * scene.page_samples) for time_s in (start_s, stop_s))
    return whole[:, start:stop]


def approach(scene, passage, positions_m, seconds=2.0):
    """The last of what comes before the train's head is within 5 m, turned so that the waves run rightward."""
    (train,) = scene.trains(passage)
    arrives_s = train.presence_s(positions_m[0] - 5, positions_m[-1] + 5)[0]
    return samples(scene, arrives_s - seconds, arrives_s), train.heading


def beam(records, positions_m, hz, rate_hz=500):
    """Power against velocity, summed over (samples, heading) records."""
    power = 0
    for record, heading in records:
        *_, spectra = signal.stft(record, rate_hz, nperseg=rate_hz, boundary=None, detrend="constant")
        steering = np.exp(2j * np.pi * hz * heading * positions_m / VELOCITIES_M_S[:, None])
        unit = spectra[:, hz] / np.abs(spectra[:, hz])
        power += (np.abs(steering @ unit) ** 2).sum(axis=1)
    return power


def fastest(records, positions_m, hz):
    return VELOCITIES_M_S[beam(records, positions_m, hz).argmax()]


@pytest.fixture(scope="module")
def approaches():
    scene = Scene(GROUND, SPREAD_M, Sensing(), Traffic(), QUIET)
    return [approach(scene, passage, SPREAD_M) for passage in range(12)]


def test_waves_travel_at_the_speeds_of_several_of_disbas_modes(approaches):
    numbers = set()
    for hz in range(40, 130, 6):
        errors = np.abs(fastest(approaches, SPREAD_M, hz) / true_modes(TABLE, hz) - 1)
        assert errors.min() < 0.025, hz
        numbers.add(errors.argmin())
    assert len(numbers) > 1


def test_modes_carry_the_energies_of_a_full_elastic_wavefield(approaches):
    """The reference records come from a wavenumber integral, with no modal solver."""
    folder, truth = reference.records("layered B"), reference.truth("layered B")
    assert truth["model"] == TABLE.tolist()
    theirs = []
    for path, passage in zip(sorted((folder / "records").iterdir())[:12], truth["passages"], strict=False):
        record = np.array([trace.data for trace in obspy.read(path)], float)
        record -= record.mean(axis=1, keepdims=True)
        arrives = round(500 * (20 - (passage["length_m"] / 2 + SPREAD_M.mean() + 5) / passage["speed_m_s"]))
        theirs.append((record[:, arrives - 1000 : arrives], passage["heading"]))
    likeness = [
        np.corrcoef(beam(approaches, SPREAD_M, hz), beam(theirs, SPREAD_M, hz))[0, 1]
        for hz in (25, 30, 35, 40, 45, 55, 60, 65, 70, 75, 80, 85)  # above that, the records' noise hides an approach
    ]
    assert min(likeness) > 0.7
    assert np.median(likeness) > 0.9


@pytest.mark.parametrize(
    "positions_m",
    [SPREAD_M[:8], np.array([0, 0.9, 2.13, 3.0, 4.27]), 10.0 * np.arange(90)],
    ids=["even", "uneven", "long"],
)
def test_the_fast_convolution_equals_a_sum_over_blows(positions_m):
    sensing = Sensing(rate_hz=125)
    train = trains.passing(30, positions_m[-1] / 2, -1, 60, 50, np.random.default_rng(1))
    under_test = field.Field(GROUND, positions_m, sensing)
    start = under_test.audible(train).start + sensing.lead
    number = int(30 * sensing.rate_hz - start) // sensing.hop
    start_s = (start + number * sensing.hop) / sensing.rate_hz
    rng = np.random.default_rng([train.seed, number])
    blows = train.blows(
        start_s, start_s + sensing.hop / sensing.rate_hz, under_test._pitch_m, under_test._sleepers, rng
    )
    tick_s = sensing.block / sensing.rate_hz / fft.next_fast_len(2 * sensing.block_hz.size, real=True)
    delays = np.exp(-2j * np.pi * np.outer(np.rint((blows.time_s - start_s) / tick_s) * tick_s, sensing.block_hz))
    got = np.zeros((positions_m.size, sensing.block))
    for channels, patch in under_test.block(train, number):
        got[channels] = patch
    for channel in (positions_m.size // 2 - 3, positions_m.size // 2 + 1):
        along_m = positions_m[channel] - blows.sleeper * under_test._pitch_m
        spectrum = blows.force @ (response(modes_of(GROUND, sensing), sensing, along_m) * delays)
        wanted = fft.irfft(spectrum * field._wheel_spectrum(sensing.block_hz, train.corner_hz), sensing.block)
        assert np.abs(got[channel] - wanted).max() < 1e-3 * np.abs(wanted).max()


def test_a_half_space_spreads_and_damps_as_theory_says():
    half_space = np.array([[0, 400, 200, 2000]])
    sensing = Sensing(offset_m=0.5, damping=0.03)
    near, far = response(modes_of(Ground.from_table(half_space), sensing), sensing, np.array([20.0, 60.0]))
    at = np.searchsorted(sensing.block_hz, 30)
    rayleigh_m_s = 0.9325 * 200  # for Poisson's ratio 1/3
    wanted = np.sqrt(20 / 60) * np.exp(-2 * np.pi * 30 * 40 / rayleigh_m_s * (0.03 + 1j))
    assert far[at] / near[at] == pytest.approx(wanted, rel=0.02)


def test_a_gauge_is_deaf_to_a_wave_of_its_own_length():
    ground, along_m = Ground.from_table(np.array([[0, 400, 200, 2000]])), np.array([40.0])
    point, gauge = (Sensing(sensor="das", gauge_length_m=length_m) for length_m in (0, 4))
    ratio = np.abs(
        response(modes_of(ground, gauge), gauge, along_m) / response(modes_of(ground, point), point, along_m)
    )
    band = (point.block_hz > 15) & (point.block_hz < 70)
    assert ratio[0, band] == pytest.approx(np.abs(np.sinc(4 * point.block_hz[band] / 186.5)), abs=0.02)


def test_a_zone_slows_the_waves_in_it_alone_and_tears_no_wavefront():
    positions_m, table = np.arange(120.0), np.array([[0, 400, 200, 2000]])
    changes = (Change(1, -10, zone_m=(45, 75)),)
    scene = Scene(Ground.from_table(table), positions_m, Sensing(rate_hz=125, damping=0.005), Traffic(), QUIET, changes)
    for passage, inside_m_s in ((0, 186.5), (1, 167.9), (2, 167.9), (3, 167.9), (4, 167.9)):
        record, heading = approach(scene, passage, positions_m)
        spectra = fft.rfft(record * signal.get_window("hann", 250))[:, 50:70]
        steps = np.angle(spectra[1:] * spectra[:-1].conj()) / (2 * np.pi * np.arange(50, 70) / 2)
        velocity_m_s = -heading / np.median(steps, axis=1)
        wanted_m_s = np.where((positions_m[:-1] >= 45) & (positions_m[:-1] < 75), inside_m_s, 186.5)
        assert velocity_m_s[30:90] == pytest.approx(wanted_m_s[30:90], rel=0.04)
    assert {scene.trains(passage)[0].heading for passage in range(1, 5)} == {-1, 1}


def test_a_layer_changes_at_its_passage_as_disba_says():
    scene = Scene(GROUND, SPREAD_M, Sensing(), Traffic(), QUIET, (Change(4, -10, layer=1),))
    changed = TABLE.copy()
    changed[1, 1:3] *= 0.9
    for passages, table in ((range(4), TABLE), (range(4, 8), changed)):
        found = fastest([approach(scene, passage, SPREAD_M) for passage in passages], SPREAD_M, 60)
        assert found == pytest.approx(true_modes(table, 60)[1], rel=0.02)
        assert scene.ground_at(passages[0]).table == pytest.approx(table)


def test_levels_are_as_set():
    scene = Scene(GROUND, SPREAD_M, Sensing(), Traffic(), Noise(-40, -30, mains_hz=60))
    quiet = samples(scene, 0, 4)
    power = 2 * np.abs(fft.rfft(quiet) / quiet.shape[1]) ** 2
    assert np.sqrt(power[:, 4 * 60].mean()) == pytest.approx(TRAIN_COUNTS * 10 ** (-30 / 20), rel=0.2)
    assert np.sqrt(power[:, 4 * 70 : 4 * 110].mean() * 1000) == pytest.approx(TRAIN_COUNTS / 100, rel=0.05)
    middle_s = scene.trains(0)[0].time_at(12)
    assert 0.4 < samples(scene, middle_s - 0.5, middle_s + 0.5).std() / TRAIN_COUNTS < 2.5


@given(st.sampled_from(["passenger", "freight", "stopping"]), st.integers(0, 1000), st.floats(2, 30))
def test_every_axle_strikes_every_sleeper_once_however_time_is_cut(kind, seed, step_s):
    rng = np.random.default_rng(seed)
    (train,) = trains.draw(kind, 100, 12, rng, (40, 85), (100, 400))
    start_s, stop_s = train.presence_s(-401, -379)
    edges_s = np.arange(start_s, stop_s + step_s, step_s)
    parts = [train.blows(a, b, 0.5, range(-800, -760), rng) for a, b in pairwise(edges_s)]
    sleeper, time_s = (np.concatenate([getattr(part, name) for part in parts]) for name in ("sleeper", "time_s"))
    assert np.bincount(sleeper + 800).tolist() == [train.axles_m.size] * 40
    assert np.sign(time_s[sleeper == -761].mean() - time_s[sleeper == -800].mean()) == train.heading


def test_unusual_trains_are_what_they_are_called():
    scene = Scene(GROUND, SPREAD_M, Sensing(), Traffic(900, kinds=("crossing", "stopping", "long_freight")), QUIET)
    one, other = scene.trains(0)
    assert one.heading == -other.heading
    assert abs(one.time_at(12) - other.time_at(12)) < 1.1
    (stopper,), (freight,) = scene.trains(1), scene.trains(2)
    assert abs(stopper.time_at(11) - stopper.time_at(13)) > 45
    assert np.ptp(freight.presence_s(0, 24)) == pytest.approx(300, abs=5)


def test_a_page_is_the_same_whatever_came_before():
    def scene(seed):
        return Scene(
            GROUND, SPREAD_M[:8], Sensing(rate_hz=125), Traffic(20, kinds=("freight", "crossing")), Noise(), seed=seed
        )

    forward, backward = scene(0), scene(0)
    pages = [forward.page(index) for index in range(45)]
    for index in (44, 3, 31, 30, 12):
        np.testing.assert_array_equal(backward.page(index), pages[index])
    assert not np.allclose(scene(1).page(12), pages[12])


def test_a_long_train_on_a_long_fibre_needs_little_memory():
    positions_m = 2.0 * np.arange(1000)
    scene = Scene(GROUND, positions_m, Sensing(125, "das", 4), Traffic(900, kinds=("long_freight",)), Noise())
    heard = scene.audible(0)
    tracemalloc.start()
    loudest = max(scene.page(index).std() for index in range(430, 470))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert loudest > 0.1 * TRAIN_COUNTS
    assert len(heard) / 125 == pytest.approx((3000 + 2000 + 2 * REACH_M) / 10, rel=0.02)
    assert peak < 0.15 * 4 * positions_m.size * len(heard)
