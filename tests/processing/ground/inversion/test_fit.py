"""The compiled misfit and peak finders against plain NumPy, and the sampler against known answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from benchmarks.accuracy.grounds import embankment
from processing.ground.forward.rayleigh import strengths
from processing.ground.inversion import fit
from processing.ground.inversion.sampler import Particles
from processing.ground.model import Ground, Sensor
from processing.ground.timelapse.attribution import Attribution
from processing.ground.timelapse.peaks import measured_peaks, modelled_peaks
from processing.ground.wavefield import Correlations
from tests.support.gathers import line, offsets
from tests.support.grounds import PATH
from tools.testbed.ground import PAPER

RECIPE, HZ = line(), np.arange(60.0, 66.0)


def field_of(wavenumbers, powers):
    data = np.exp(-1j * np.outer(offsets(RECIPE), wavenumbers)) @ powers
    return Correlations(np.tile(data, (HZ.size, 1)), np.ones(96, bool), HZ, RECIPE).field(
        HZ.size, wavelengths=1000
    ), data


def lines_of(wavenumbers, shares):
    lines = np.zeros((HZ.size, fit.LINES, 3))
    lines[:, : len(shares), :2] = np.column_stack([wavenumbers, shares])
    return lines


@given(st.floats(1.5, 3), st.floats(0.3, 1.5), st.floats(0.05, 0.5), st.floats(0.05, 0.5), st.floats(-0.15, 0.15))
def test_the_misfit_is_penalised_least_squares(k, gap, power, share, error):
    field, data = field_of([k, k + gap], [1 - power, power])
    wavenumbers, shares, weights = np.array([k + error, k + gap]), np.array([1 - share, share]), field.weights[0]
    waves = np.exp(-1j * np.outer(offsets(RECIPE), wavenumbers)) * np.sqrt(weights)[:, None]
    data = data * np.sqrt(weights / (weights @ np.abs(data) ** 2))
    penalty = np.sqrt(fit.REGULARISATION_WEIGHT / shares)[:, None] * (np.eye(2) - shares[:, None])
    _, left = nnls(np.vstack([waves.real, waves.imag, penalty]), np.r_[data.real, data.imag, 0, 0])
    found = fit.unexplained(lines_of(wavenumbers, shares), field.spectrum, field.response, field.step_rad_m)
    assert found == pytest.approx(left**2, abs=0.002)


def test_a_mode_too_weak_to_be_seen_cannot_claim_a_ridge():
    field, _ = field_of([2.0], [1.0])
    strong, trapped = (
        fit.unexplained(lines_of([2.0, 1.0], shares), field.spectrum, field.response, field.step_rad_m)[0]
        for shares in ([0.9, 0.1], [0.005, 0.995])
    )
    assert strong < 0.03 and trapped > 0.9


@given(st.floats(1.5, 4), st.floats(0.02, 0.2), st.floats(0.1, 0.4))
def test_blended_peaks_are_where_a_fine_search_finds_them(k, gap, power):
    field, data = field_of([k, k + gap], [1 - power, power])
    grid = k + np.linspace(-0.1, 0.2, 3001)
    expected = grid[(np.exp(1j * np.outer(grid, offsets(RECIPE))) @ (field.weights[0] * data)).real.argmax()]
    row, near, width, step = np.array([0]), np.array([k - 0.05]), field.widths_rad_m[:1], field.step_rad_m
    assert measured_peaks(field.spectrum, row, near, width, step)[0] == pytest.approx(expected, abs=5e-4)
    lines = lines_of([k, k + gap], [1 - power, power])
    assert modelled_peaks(lines, field.response, row, near, width, width, step)[0] == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("sensor", [Sensor(), Sensor(fibre=True, gauge_length_m=2.0)])
def test_the_quick_search_finds_the_strong_modes_of_the_fine_one(sensor):
    rng, hz, agreed = np.random.default_rng(1), np.linspace(15, 150, 20), []
    for table in np.array([PAPER["B"], *(embankment(rng, i % 2) for i in range(20))]):
        exact = strengths(Ground.from_table(table), hz, 30, sensor.gauge_length_m)
        delay = np.where(exact.group_velocity_m_s > 0, 1 / exact.group_velocity_m_s, np.nan)
        delay -= np.nanmin(delay, axis=1, keepdims=True)
        power = (exact.strain if sensor.fibre else exact.vertical_m) ** 2 / (1 + np.pi * hz[:, None] * delay) ** 4
        wavenumber = 2 * np.pi * hz / exact.velocity_m_s[np.arange(hz.size), np.nanargmax(power, axis=1)]
        quick = fit.modal_spectrum(table, PATH, hz, sensor, fit.SEARCH_FINENESS)[:, 0]
        share = np.nanmax(power, axis=1) / np.nansum(power, axis=1)
        agreed += list(np.isclose(quick[:, 0], wavenumber, 5e-4) & np.isclose(quick[:, 1], share, atol=0.05))
    assert np.mean(agreed) > 0.95


def test_the_sampler_finds_a_gaussian_posterior():
    rng, sigma = np.random.default_rng(0), np.array([0.02, 0.1, 0.5, 2.0])
    particles = Particles(rng.standard_normal((2000, 4)), lambda x: (((x - 1) / sigma) ** 2).sum(axis=1) / 2, 0, rng)
    particles.temper(1.0, 512, 9)
    spread = sigma / np.hypot(1, sigma)
    assert np.abs((particles.points.mean(axis=0) - 1 / (1 + sigma**2)) / spread).max() < 0.25
    assert particles.points.std(axis=0) == pytest.approx(spread, rel=0.15)


def test_the_sampler_keeps_two_equal_solutions():
    rng = np.random.default_rng(0)
    particles = Particles(rng.standard_normal((2000, 3)), lambda x: (np.abs(x[:, 0]) - 1) ** 2, 0, rng)
    particles.temper(500.0, 256, 9)
    assert np.abs(particles.points[:, 0]) == pytest.approx(1, abs=0.15)
    assert 0.3 < np.mean(particles.points[:, 0] > 0) < 0.7


def test_a_change_that_two_layers_explain_alike_is_blamed_on_neither():
    attribute = Attribution(np.eye(3), np.zeros((1, 3, 3)))
    reading, sharp, trade = np.array([0, -0.05, 0]), 0.003**2 * np.eye(3), np.array([1.0, -1.0, 0])
    change, sigma = attribute(reading, sharp)
    assert change == pytest.approx(reading, abs=0.002) and sigma[1] < 0.004
    change, sigma = attribute(reading, sharp + 0.3**2 * np.outer(trade, trade))
    assert change[:2].sum() == pytest.approx(-0.05, abs=0.003) and (np.abs(change) < 1.5 * sigma).all()
