"""The testbed, which the other tests take as the truth, against published physics and against disba."""

import ast

import numpy as np
import pytest
from disba import PhaseDispersion

from tests.support.reference import ROOT, shared
from tools.testbed import flat, seasons, shots, sites
from tools.testbed.ground import PAPER, Profile
from tools.testbed.line import HZ, LEAD_S, POSITIONS_M, RATE_HZ

RAYLEIGH_OVER_VS = 0.9325  # of a half-space whose Vp is twice its Vs
UNIFORM = Profile.from_table([[thickness_m, 400, 200, 2000] for thickness_m in (0.25, 0.55, 5.2, 0)])


def test_it_imports_nothing_of_railmon():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "tools/testbed").glob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    packages = {module.partition(".")[0] for module in modules}
    assert "numpy" in packages and not packages & {"railmon", "processing", "drivers", "monitor"}


def test_a_slow_load_dents_a_half_space_as_boussinesq_says():
    k, shear_modulus, poisson = np.array([0.5, 2.0]), 2000 * 200**2, 1 / 3
    _, downward = flat.compliance(UNIFORM, 1.0 + 0j, k, 0)
    assert downward == pytest.approx((1 - poisson) / (shear_modulus * k), rel=1e-3)


@pytest.mark.parametrize("site", "AB")
def test_the_strongest_wave_is_one_of_disbas_modes(site):
    solver, velocity_m_s = (
        PhaseDispersion(*(np.array(PAPER[site]) / 1000).T.copy(), dc=0.0002),
        np.arange(100, 380, 0.1),
    )
    for hz in (25.0, 40.0, 70.0, 110.0):
        omega = 2 * np.pi * hz
        strength = np.abs(flat.compliance(Profile.from_table(PAPER[site]), omega, omega / velocity_m_s, 0.001)[1])
        modes = np.concatenate([1000 * solver(np.array([1 / hz]), mode).velocity for mode in range(7)])
        assert np.abs(velocity_m_s[strength.argmax()] / modes - 1).min() < 0.002


def test_changes_that_are_laid_on_shots_equal_those_of_a_half_space():
    wavenumbers, kernels = flat.sensitivity(UNIFORM)
    band = (HZ > 20) & (HZ < 150)
    assert 2 * np.pi * HZ[band] / wavenumbers[band] == pytest.approx(200 * RAYLEIGH_OVER_VS, rel=0.01)
    assert kernels[:, band].sum(axis=0) == pytest.approx(1, abs=0.03)
    arrivals_s = LEAD_S + np.array([POSITIONS_M, POSITIONS_M[::-1]])[..., None] / 200
    pulses = np.exp(-(((np.arange(400) / RATE_HZ - arrivals_s) / 0.004) ** 2))
    laid = shots.changed(shots.spectra(pulses), np.full((4, POSITIONS_M.size), 0.95), kernels)
    assert np.abs(np.angle(laid / shots.spectra(pulses, factor=0.95))[..., band]).max() < 0.01

    far_half = np.tile(np.where(POSITIONS_M < 12, 1, 0.95), (4, 1))
    late_rad = np.angle(shots.spectra(pulses) * shots.changed(shots.spectra(pulses), far_half, kernels).conj())[
        ..., 100
    ]
    assert late_rad[0, :48] == pytest.approx(0, abs=0.01)
    assert late_rad[[0, 1], [-1, 0]] == pytest.approx(2 * np.pi * HZ[100] * 12 / 200 * (1 / 0.95 - 1), rel=0.03)


def test_a_day_of_made_up_weather_does_not_depend_on_the_days_that_follow():
    short, long = seasons.made_up(30, seed=1), seasons.made_up(1500, seed=1)
    assert short.factors(29).tolist() == long.factors(29).tolist()
    subgrade = long.percent[:, 2].mean(axis=1)
    assert 1.5 < subgrade.std() < 4 and np.corrcoef(subgrade, long.water_table_m)[0, 1] > 0.7


def test_the_recorded_seasons_are_stiffest_in_summer_and_run_back_and_forth():
    subgrade = seasons.recorded(shared("data/daily"), 495).percent[:, 2].mean(axis=1)
    assert 6 < subgrade[150:200].mean() - subgrade[:30].mean() < 9
    assert subgrade.tolist() == subgrade[::-1].tolist()


@pytest.mark.parametrize("name", ["rough-A-1", "graded-soft", "graded-soft-x", "flat"])
def test_a_wrong_name_is_refused_with_the_right_ones(name):
    with pytest.raises(ValueError, match="rough-stiff"):
        sites.named_site(name)
