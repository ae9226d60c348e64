import contextlib
from dataclasses import replace

import numpy as np
import pytest

from processing.errors import InputError
from processing.survey.measure import measure_survey, needed_floor, within_picks
from processing.survey.shots import Shot
from tests.support.blows import shot
from tests.support.gathers import dispersive, line

COARSE = line(24, 2.0)  # The test wave is two spacings long at 46 Hz, and one at 82 Hz.


def blow(source_m=-6, **settings):
    return shot(source_m, source_m, recipe=COARSE, **settings)


def errors(picks, velocity=dispersive):
    return np.abs(picks.velocity_m_s / velocity(picks.frequency_hz) - 1)


@pytest.mark.parametrize("source_m", [-6, 52])
def test_a_ridge_is_followed_to_one_spacing_and_its_alias_is_not_picked(source_m):
    found = measure_survey([blow(source_m)], COARSE)
    assert set(range(15, 82)) <= set(found.picks.frequency_hz)
    assert errors(found.picks)[found.picks.frequency_hz >= 15].max() < 0.01
    assert 2 <= found.quality.shortest_m < 2.1
    assert 82 < within_picks(COARSE, found.picks).max_hz < 90


def test_a_ridge_is_not_followed_into_noise():
    for seed in range(8):
        assert 44 <= measure_survey([blow(top_hz=48, noise=0.03, seed=seed)], COARSE).picks.frequency_hz.max() < 58


def test_an_echo_from_beyond_the_far_end_does_not_lead_the_ridge_astray():
    echo = blow(52, blow_s=0.35, noise=0).samples - 3
    direct = blow()
    loud = replace(direct, samples=direct.samples + 0.1 * echo)
    picks = measure_survey([loud], COARSE).picks
    followed = picks.velocity_m_s / picks.frequency_hz < 4
    assert followed.sum() > 25 and errors(picks)[followed].max() < 0.015


def test_following_keeps_to_the_mask():
    masked = line(24, 2.0, pick_mask=((5, 100, 300), (60, 100, 300)))
    assert measure_survey([blow()], masked).picks.frequency_hz.max() == 60


def test_errors_grow_to_cover_source_places_that_disagree():
    def survey(*factors):
        shots = [blow(-6 - 5 * i, velocity=lambda hz, by=by: by * dispersive(hz)) for i, by in enumerate(factors)]
        picks = measure_survey(shots, COARSE).picks
        return np.median((picks.sigma_m_s / picks.velocity_m_s)[(picks.frequency_hz > 18) & (picks.frequency_hz < 30)])

    assert survey(1, 1, 1, 1) < 0.01 < survey(1) < 0.02
    assert survey(0.97, 1.03, 0.97, 1.03) == pytest.approx(0.03, rel=0.2)


def test_errors_cover_the_truth_under_noise():
    covered = []
    for seed in range(4):
        picks = measure_survey([blow(noise=0.08, seed=10 * seed + i) for i in range(3)], COARSE).picks
        covered += list(errors(picks) < 2 * picks.sigma_m_s / picks.velocity_m_s)
    assert len(covered) > 200 and np.mean(covered) > 0.95


def test_soft_ground_asks_for_a_lower_floor_and_ordinary_ground_does_not():
    def soft(hz):
        return 42 + 60 * np.exp(-hz / 12)

    shots = [shot(-2, -2, velocity=soft)]
    floor_m_s = needed_floor(shots, line(48, 0.5))
    assert 25 < floor_m_s < 42
    picks = measure_survey(shots, line(48, 0.5, min_velocity_m_s=floor_m_s)).picks
    assert set(range(10, 80)) <= set(picks.frequency_hz) and errors(picks, soft).max() < 0.02
    assert needed_floor([shot(-2, -2)], line(48, 0.5)) is None


@pytest.mark.parametrize("seed", range(25))
def test_mangled_records_give_finite_picks_or_a_clear_error(seed):
    rng = np.random.default_rng(seed)
    shots = []
    for _ in range(rng.integers(1, 4)):
        samples = blow(rate_hz=250.0).samples[:, : rng.choice([1, 2, 30, 200, 500, 500])] * rng.choice([1e-30, 1, 1e30])
        samples[rng.random(24) < rng.choice([0, 0.3, 0.9])] = rng.choice([0, np.nan, np.inf, 7])
        samples[rng.random(samples.shape) < rng.choice([0, 0.01])] = np.nan
        shots.append(Shot("x", samples, 250.0, rng.choice([-0.02, -9, 9]), rng.choice([None, -6, 0, 23, 1e9])))
    with contextlib.suppress(InputError):
        picks = measure_survey(shots, COARSE).picks
        assert np.isfinite(picks.velocity_m_s).all() and (picks.sigma_m_s > 0).all()
