from dataclasses import replace

import numpy as np
import pytest
from disba import PhaseDispersion

from processing.dispersion.quality import time_averaged_vs
from processing.ground.model import Ground
from processing.survey.transform import measured_curve, relate, transform, vp_over_vs

DEPTH_M = np.arange(3.0, 15)


def ground(vs_m_s=(130, 170, 230, 330), poisson=0.33, thickness_m=(2, 4, 6, 0)):
    vs_m_s = np.array(vs_m_s, float)
    return Ground(np.array(thickness_m, float), vs_m_s * vp_over_vs(poisson), vs_m_s, np.full(4, 1900.0))


def curve(of, hz=None, noise=0.0):
    hz = np.geomspace(80, 4, 120) if hz is None else hz
    velocity_m_s = 1000 * PhaseDispersion(*(of.table / 1000).T.copy(), dc=0.0001)(1 / hz).velocity
    return measured_curve(hz, velocity_m_s * np.random.default_rng(0).normal(1, noise, hz.size))


def averages(of, velocity_m_s, depth_m):
    return [time_averaged_vs(of.thickness_m, velocity_m_s, z) for z in depth_m]


def test_a_neighbouring_ground_is_recovered_from_its_curve_alone():
    other = ground((115, 160, 240, 340), thickness_m=(2.4, 3.5, 6.5, 0))
    found = transform(relate(ground(), DEPTH_M), curve(other, noise=0.005))
    assert found.depth_m.tolist() == DEPTH_M.tolist()
    np.testing.assert_allclose(found.average_vs_m_s, averages(other, other.vs_m_s, DEPTH_M), rtol=0.04)
    np.testing.assert_allclose(found.average_vp_m_s, averages(other, other.vp_m_s, DEPTH_M), rtol=0.04)
    inside = (DEPTH_M > 7) & (DEPTH_M < 12)
    np.testing.assert_allclose(found.vs_m_s[inside], 240, rtol=0.1)
    np.testing.assert_allclose(found.vp_m_s[inside], other.vp_m_s[2], rtol=0.1)


@pytest.mark.parametrize("poisson", [0.22, 0.37, 0.46])
def test_poissons_ratio_comes_from_the_curve_and_vs(poisson):
    true = ground(poisson=poisson)
    relation = relate(replace(true, vp_m_s=np.full(4, np.nan)), DEPTH_M, curve(true))
    np.testing.assert_allclose(relation.poisson, poisson, atol=0.015)


def test_nothing_is_given_beyond_the_wavelengths_or_under_a_stiff_top():
    relation = relate(ground(), DEPTH_M)
    assert 3 < transform(relation, curve(ground(), np.geomspace(80, 14, 40))).depth_m.max() < 9
    assert not transform(relation, measured_curve(np.zeros(0), np.zeros(0))).depth_m.size
    stiff = ground((300, 150, 230, 330))
    assert transform(relate(stiff, DEPTH_M), curve(stiff)).depth_m.min() >= 6
