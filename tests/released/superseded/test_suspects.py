"""From bands to suspect layers. The sensitivities are checked against disba."""

from functools import cache

import disba
import numpy as np
import pytest
from processing.ground.timelapse.suspects import Suspects

from processing.ground.forward.rayleigh import kernels, modes
from processing.ground.model import LayerBounds, Posterior
from processing.ground.timelapse.detectable import LARGEST_PERCENT, detectable_percent
from processing.ground.timelapse.sensitivity import BandSensitivity, band_kernels, design_kernels
from tests.support.grounds import site_bounds, true_ground

HZ = np.array([12.0, 19, 27, 36, 47, 59, 72, 87, 103, 121, 140])
WAVELENGTH_M, THICKNESS_M = 200 / HZ, np.array([0.25, 0.6, 4.5, 0])
BOUNDS = [
    LayerBounds(name, 2000, (80, 750), (0.75 * thickness, 1.3 * thickness) if thickness else None)
    for name, thickness in zip(("sub_ballast", "capping", "subgrade", "substratum"), THICKNESS_M, strict=True)
]
NOISE = 0.15**2 * np.eye(HZ.size)


def disba_stretch(vs_factors):
    """By how much each frequency's wavenumber has moved along the frequency axis, on a nearly uniform ground."""
    vs = 200 / 0.935 * np.array([1, 1, 1, 1.001])
    model = np.array([THICKNESS_M + 1e-9, 2.1 * vs, vs * vs_factors, [2000] * 4]) / 1000
    hz = np.geomspace(8, 170, 60)
    velocity = 1000 * disba.PhaseDispersion(*model, dc=0.0001)(1 / hz[::-1]).velocity[::-1]
    return hz, hz / velocity


@cache
def true_percent(*vs_factors):
    (hz, before), (_, after) = disba_stretch(np.ones(4)), disba_stretch(np.array(vs_factors))
    return 100 * (HZ / np.interp(np.interp(HZ, hz, after), before, hz) - 1)


@cache
def suspects():
    return Suspects(design_kernels(BOUNDS, HZ, WAVELENGTH_M))


@pytest.mark.parametrize("layer", range(3))
def test_kernels_agree_with_disba(layer):
    one = np.ones((1, 4))
    unknown = Posterior(tuple("abcd"), 2000 * one[0], 300 * one, 700 * one, THICKNESS_M * one, one[:, :3] * 0, np.nan)
    expected = true_percent(*(1 - 0.02 * np.eye(4)[layer])) / -2
    assert band_kernels(unknown, HZ, WAVELENGTH_M)[0, :, layer] == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize(
    ("factors", "prime", "percent", "cleared"),
    [
        ((1, 0.95, 1, 1), 1, -5, {2, 3}),
        ((1, 0.85, 1, 1), 1, -15, {2, 3}),
        ((1, 1, 0.95, 1), 2, -5, {0}),
        ((1, 0.92, 1.04, 1.04), 1, -8, {2, 3}),
    ],
    ids=["capping", "capping, deeply", "subgrade", "capping under a seasonal rise"],
)
def test_the_layer_that_softened_is_suspected_at_its_own_size(factors, prime, percent, cleared):
    found = suspects().weigh(true_percent(*factors), NOISE)
    assert found.prime == prime and prime in found.suspects and not cleared & set(found.suspects)
    assert found.percent == pytest.approx(percent, rel=0.3) and found.percent < -3 * found.sigma_percent


def test_frost_and_noise_are_no_softening():
    assert suspects().weigh(true_percent(1.3, 1, 1, 1), NOISE).suspects == ()
    draws = np.random.default_rng(0).normal(0, 0.3, (100, HZ.size))
    assert not any(suspects().weigh(draw, 4 * NOISE).suspects for draw in draws)
    assert np.isnan(suspects().weigh(np.full(HZ.size, np.nan), NOISE).percent)


@pytest.mark.parametrize("top_percent", [0, -1, -2])
def test_frost_under_which_the_shortest_waves_follow_another_mode_is_no_softening(top_percent):
    percent = np.r_[1.0, 0.4, 1.5, 2.0, 2.5, 3.9, 5.7, 7.6, 4.2, top_percent, top_percent]
    assert suspects().weigh(percent, np.diag(np.r_[[0.3] * 8, 2.5, 1, 1] ** 2)).suspects == ()


def test_a_detectable_drop_is_detected_and_a_restless_site_detects_less():
    sensitivity = BandSensitivity(suspects().kernels, np.full(HZ.size, 0.16), np.full(HZ.size, 0.01), 0.0)
    unresolved, covariance, rng = np.full(4, np.nan), sensitivity.usual_covariance(8), np.random.default_rng(1)
    limits = detectable_percent(sensitivity, 8, None, unresolved, 3, 3)
    for layer in range(3):
        clean = true_percent(*(1 - limits[layer] / 100 * np.eye(4)[layer]))
        found = [suspects().weigh(rng.multivariate_normal(clean, covariance), covariance) for _ in range(20)]
        assert np.mean([-one.percent >= max(3, 3 * one.sigma_percent) for one in found]) >= 0.8
    assert 3 < limits[2] <= limits[1] < 6 < limits[0]
    assert (detectable_percent(sensitivity, 8, np.eye(HZ.size) + 1, unresolved, 3, 3)[:3] > limits[:3]).all()
    assert (detectable_percent(None, 8, None, unresolved, 3, 3) == LARGEST_PERCENT).all()


def test_long_waves_are_taken_to_feel_the_bank_and_not_the_stiff_ground_below_it():
    hz, ground = np.array([13.0, 15, 17, 26, 30, 34]), true_ground("layered B")
    heard = np.arange(hz.size), (hz > 20).astype(int)  # by a fibre with a 10 m gauge: the fundamental, then the next
    truth = kernels(ground, hz, 2).vs[heard]
    truth = (truth / truth.sum(axis=1, keepdims=True)).mean(axis=0)
    felt = design_kernels(site_bounds("layered B"), hz, modes(ground, hz, 2)[heard] / hz).mean(axis=(0, 1))
    assert felt[2] == pytest.approx(truth[2], rel=1 / 3) and max(felt[-1], truth[-1]) < 0.2
