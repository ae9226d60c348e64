import numpy as np
import pytest

from processing.dispersion.picks import Picks
from processing.survey.comparison import match_along_line, match_curves


def picks(hz, velocity_m_s):
    return Picks(hz, velocity_m_s, *np.ones((3, hz.size)), np.zeros(hz.size, int))


@pytest.mark.parametrize("seed", range(10))
def test_any_factor_is_found_though_the_trains_favour_another_mode_in_places(seed):
    rng = np.random.default_rng(seed)
    hz, factor = np.arange(15.0, 90), rng.uniform(0.4, 3.3)
    curve = 180 + 2000 / hz
    trains = factor * curve * np.where(hz > 75, 1.4, 1) * rng.normal(1, 0.01, hz.size)
    found = match_curves(picks(hz[5:], trains[5:]), picks(hz, curve))
    assert found.ratio == pytest.approx(factor, rel=0.01)
    assert (found.frequencies, found.agreeing_scaled) == (70, pytest.approx(0.8))


@pytest.mark.parametrize("theirs", [np.arange(60.0, 90), np.empty(0)])
def test_curves_with_no_frequency_in_common_give_no_factor(theirs):
    ours = np.arange(10.0, 40)
    found = match_curves(picks(ours, 200 + ours), picks(theirs, 200 + theirs))
    assert found.frequencies == 0 and np.isnan(found.ratio)


def test_a_soft_end_shows_the_direction_and_even_ground_does_not():
    rng = np.random.default_rng(1)

    def cross(delays_s):
        phase = -2 * np.pi * np.outer(delays_s, np.linspace(10, 80, 40))
        return np.exp(1j * (phase + rng.normal(0, 0.2, (2, *phase.shape))))

    even, soft = np.full(44, 0.01), np.where(np.arange(44) < 10, 0.012, 0.01)
    assert match_along_line(cross(soft), cross(soft)) == pytest.approx((0.6, -0.2), abs=0.15)
    assert match_along_line(cross(soft[::-1]), cross(soft)) == pytest.approx((-0.2, 0.6), abs=0.15)
    assert match_along_line(cross(even), cross(even)) == pytest.approx((0, 0), abs=0.1)
