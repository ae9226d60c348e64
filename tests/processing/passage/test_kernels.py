"""Each compiled kernel against plain NumPy, and the stack against ObsPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.signal.util import stack
from scipy import ndimage, signal

from processing.passage import hum, segments, selection
from processing.passage.detect import middle_value
from processing.passage.gathers import Gathers, all_pairs
from processing.passage.pairs import sum_pairs
from processing.passage.sums import sum_gathers
from processing.stack import merge, phase_weighted
from tests.support.passages import line

RECIPE = line(12, 1.0)
PLAN = segments.make_plan(RECIPE)


def floats(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def spectra(*shape, seed=0):
    return floats(*shape, 2 * PLAN.hz.size, seed=seed).view(np.complex64)


def close(found, expected):
    np.testing.assert_allclose(found, expected, atol=2e-5 * np.abs(expected).max())


@given(st.lists(st.integers(-3, 3) | st.floats(-1e9, 1e9), min_size=1, max_size=40))
def test_middle_value(values):
    assert middle_value(np.array(values, float), len(values)) == sorted(values)[len(values) // 2]


def test_cut():
    samples, amplitudes, waves = floats(4, 700) + 30, floats(4, 2, seed=1), floats(2, 500, seed=2)
    scales, rails = np.float32([1, 2, 3, 4]), np.float32([[-np.inf, np.inf]] * 3 + [[29, 31]])
    samples[2, 200:250] = np.nan
    present, cut = np.ones(4, bool), np.empty((4, 500), np.float32)
    segments._cut(samples, 100, scales, rails, amplitudes, waves, PLAN.window, present, cut)
    close(cut[:2], signal.detrend((samples[:, 100:600] * scales[:, None] - amplitudes @ waves)[:2]) * PLAN.window)
    assert present.tolist() == [True, True, False, False]
    assert not cut[2:].any()


def test_whiten():
    raw, white = spectra(3), spectra(3, seed=1)
    segments.whiten(raw.view(np.float32), 4, white.view(np.float32))
    close(white, raw / np.sqrt(ndimage.uniform_filter1d(np.abs(raw) ** 2, 9, mode="constant")))


def test_demodulate():
    samples, probes, tones = floats(3, 130), floats(4, 40, seed=1), np.empty((2, 3, 3), np.complex64)
    hum._demodulate(samples, np.float32([2, 2, 2]), probes, tones)
    close(tones, 2 * np.einsum("cbt,ht->hcb", samples[:, :120].reshape(3, 3, 40), probes[::2] + 1j * probes[1::2]))


def test_neighbours_products():
    waves, expected, sides = spectra(3, 7), spectra(2, 3, seed=1), np.array([0, -1, 1])
    products = waves[:, 1:] * waves[:, :-1].conj()
    parts = np.zeros_like(waves[:, :3])
    selection._sum_steps(waves.view(np.float32), np.arange(6), np.arange(6) // 2, parts.view(np.float32))
    close(parts, products[:, ::2] + products[:, 1::2])
    firsts, kinds = np.arange(6), np.ones((3, 6), int)
    close(sum_pairs(waves, firsts, firsts + 1, np.array([1, -1, 1]))[1], products[0] + products[2])
    kinds[0, 4], products[0, 4] = -1, 0
    close(sum_pairs(waves, firsts, firsts + 1, sides, expected, kinds), (products * expected[1, :, None].conj())[::2])


def test_fk_spectra():
    waves, cones = spectra(2, 12), selection._cones(RECIPE)
    power, moments = selection.fk_spectra(waves, RECIPE)
    close(power, np.abs(np.fft.fft(waves, PLAN.wavenumbers, axis=1)) ** 2)
    sides = np.roll(power[:, ::-1], 1, axis=1), power
    close(moments[:, 0], power.sum(axis=1))
    close(moments[:, 1:], np.stack([(side**n * cones).sum(axis=1) for n in (1, 2) for side in sides], axis=1))


def test_one_spatial_transform_equals_correlating_every_pair():
    waves, present = spectra(1, 12), np.arange(12)[None] != 4
    waves[~present] = 0
    power, _ = selection.fk_spectra(waves, RECIPE)
    found = all_pairs(power, present, np.ones((1, PLAN.hz.size), np.float32), np.array([0]), RECIPE)
    lags_s = found.first_lag_s + np.arange(found.traces.shape[2]) / found.rate_hz
    expected = []
    for offset in range(12):
        pairs = [(i, i + offset) for i in range(12 - offset) if 4 not in (i, i + offset)]
        mean = np.mean([waves[0, j] * waves[0, i].conj() for i, j in pairs], axis=0)
        expected.append((np.exp(2j * np.pi * np.outer(lags_s, PLAN.hz)) @ (mean * PLAN.band)).real)
    close(found.traces[0] / found.traces.std(), expected / np.std(expected))


@pytest.mark.parametrize("power", [0, 1, 2, 2.5, 10])
@pytest.mark.parametrize("lags", [240, 225])
def test_merged_sums_equal_obspys_phase_weighted_stack(power, lags):
    gathers, sides = floats(9, 5, lags) + 2 * floats(5, lags, seed=1), np.arange(9) % 2
    parts = [sum_gathers(Gathers(gathers[a:b], sides[a:b], 1.0, 375.0, -0.1)) for a, b in ((0, 1), (1, 5), (5, 9))]
    expected = [stack(gathers[:, offset].astype(float), ("pw", power)) for offset in range(5)]
    close(phase_weighted(merge(parts), power).traces, expected)
