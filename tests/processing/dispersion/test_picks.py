from dataclasses import replace

import numpy as np
import obspy
import pytest
from disba import PhaseDispersion
from hypothesis import given
from hypothesis import strategies as st

from processing.dispersion.picks import pick, resolution
from processing.passage.detect import Span
from processing.passage.measure import measure_passage
from processing.stack import Gather, merge, phase_weighted
from tests.support import reference
from tests.support.gathers import LAGS, RATE_HZ, dispersive, line, offsets, plane_waves, sums_of, trains

TWO_MODES = ((dispersive, 1.0), (lambda hz: 1.45 * dispersive(hz), 0.8))
# Maxima of the hammer shots' summed images, by frequency.
HAMMER_M_S = {
    "measured A": {28: 190.5, 30: 188.5, 32: 188, 35: 188, 40: 188, 45: 188.5, 55: 196},
    "measured B": {28: 242, 30: 234, 32: 226, 40: 265.5, 45: 265, 55: 262},
}


def picks_of(recipe, traces, **counts):
    return pick(phase_weighted(sums_of(recipe, traces, **counts), 0), recipe)


@pytest.mark.parametrize("name", ["layered A", "layered B"])
def test_picks_from_eight_trains_lie_on_true_modes(name):
    sums, recipe = trains(name)
    picks = pick(phase_weighted(merge(sums[:8]), recipe.power), recipe)
    solver = PhaseDispersion(*(np.array(reference.truth(name)["model"]) / 1000).T.copy(), dc=0.0002)
    errors = np.full(len(picks), np.inf)
    for mode in range(7):
        curve = solver(np.unique(1 / picks.frequency_hz), mode)
        true_m_s = 1000 * np.interp(1 / picks.frequency_hz, curve.period, curve.velocity, np.nan, np.nan)
        errors = np.fmin(errors, np.abs(picks.velocity_m_s - true_m_s))
    assert len(picks) > 100
    assert np.mean(errors < 0.015 * picks.velocity_m_s) >= 0.9
    assert np.mean(errors < 2 * picks.sigma_m_s) >= 0.85


@pytest.mark.parametrize("name", HAMMER_M_S)
def test_picks_on_measured_ground_match_the_hammer_shots(name):
    sums, recipe = trains(name)
    picks = pick(phase_weighted(merge(sums[:8]), recipe.power), recipe)
    assert set(range(28, 56)) <= set(picks.frequency_hz)
    for hz, velocity_m_s in HAMMER_M_S[name].items():
        np.testing.assert_allclose(picks.velocity_m_s[picks.frequency_hz == hz], velocity_m_s, rtol=0.06)


@pytest.mark.filterwarnings("ignore:Sample spacing")
def test_picks_on_the_roadside_record():
    files = sorted(reference.shared("data/roadside").glob("*.sac"))
    samples, recipe = np.array([obspy.read(path)[0].data for path in files], np.float32), line(16, 2.0)
    spans = [Span(0, start, start + 15_000, start, start + 15_000) for start in range(0, 135_001, 15_000)]
    found = [measure_passage(samples[:, s.start : s.stop], s, recipe, np.zeros(16), True) for s in spans]
    picks = pick(phase_weighted(merge(p.sums for p in found if p and p.sums), recipe.power), recipe)
    band = (picks.frequency_hz >= 16) & (picks.frequency_hz <= 24)
    assert picks.frequency_hz[band].tolist() == list(range(16, 25))
    np.testing.assert_allclose(picks.velocity_m_s[band], 200, rtol=0.04)


@given(st.floats(0.6, 1.6), st.integers(0, 1000))
def test_one_wave_gives_one_exact_pick_a_frequency_whatever_traces_are_absent(factor, seed):
    recipe = line()
    counts = np.tile(np.random.default_rng(seed).random(96) > 0.3, 2)
    picks = picks_of(recipe, plane_waves(offsets(recipe), factor=factor), counts=counts)
    assert len(picks) > 100
    assert not picks.ridge.any()
    np.testing.assert_allclose(picks.velocity_m_s, factor * dispersive(picks.frequency_hz / factor), rtol=0.003)
    assert np.all(picks.velocity_m_s / picks.frequency_hz <= 12)


def test_two_modes_are_both_picked_and_nothing_else():
    recipe = line()
    picks = picks_of(recipe, plane_waves(offsets(recipe), TWO_MODES))
    assert set(range(65, 150)) <= set(picks.frequency_hz[picks.ridge == 1])
    expected = dispersive(picks.frequency_hz) * 1.45**picks.ridge
    assert np.all(np.abs(picks.velocity_m_s - expected) < 2 * picks.sigma_m_s)


def test_a_shot_gather_with_any_wavelet_and_uneven_offsets():
    offsets_m = np.sort(np.random.default_rng(1).uniform(3, 27, 60))
    gather = Gather(np.roll(plane_waves(offsets_m), 7, axis=1), offsets_m, RATE_HZ, -0.1, np.ones(60, int))
    picks = pick(gather, line())
    assert len(picks) > 100
    np.testing.assert_allclose(picks.velocity_m_s, dispersive(picks.frequency_hz), rtol=0.003)


@pytest.mark.parametrize("factor", [0.5, 0.7, 1.0])
def test_aliases_are_not_picked(factor):
    recipe = line(24, 2.0)
    picks = picks_of(recipe, plane_waves(offsets(recipe), factor=factor))
    assert len(picks) > 10
    np.testing.assert_allclose(picks.velocity_m_s, factor * dispersive(picks.frequency_hz / factor), rtol=0.01)


@pytest.mark.parametrize(("channels", "spacing_m"), [(96, 0.25), (24, 1.0), (12, 2.0)])
def test_noise_is_not_picked(channels, spacing_m):
    recipe, rng = line(channels, spacing_m), np.random.default_rng(channels)
    for _ in range(20):
        traces = rng.normal(size=(channels, LAGS))
        traces[0] = plane_waves([0.0])[0]
        assert not len(picks_of(recipe, traces))
    assert not len(picks_of(recipe, traces, counts=(0, 0)))


def test_the_mask_keeps_one_ridge_between_its_frequencies():
    recipe = replace(line(), pick_mask=((60, 220, 300), (100, 210, 260)))
    picks = picks_of(recipe, plane_waves(offsets(recipe), TWO_MODES))
    assert picks.frequency_hz.tolist() == list(range(60, 101))
    np.testing.assert_allclose(picks.velocity_m_s, 1.45 * dispersive(picks.frequency_hz), rtol=0.01)


def test_the_resolution_is_oneills_and_has_no_pole():
    published = 10**-0.5 * abs(1 / (1 / 200 - 1 / (2 * 30 * 24)) - 1 / (1 / 200 + 1 / (2 * 30 * 24)))
    assert resolution(np.array(30.0), np.array(200.0), 24) == pytest.approx(published)
    assert resolution(np.array([5.0, 4.0]), np.array([240.0, 240.0]), 24).tolist() == [240, 240]
