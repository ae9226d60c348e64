import pytest
from hypothesis import given
from hypothesis import strategies as st

from processing.errors import InputError
from processing.recipe import make_recipe
from tests.support.passages import line


@given(
    st.integers(8, 200), st.sampled_from([0.25, 0.5, 1, 2, 5]), st.floats(100, 4000), st.sampled_from(["all", "ends"])
)
def test_defaults_suit_any_usual_array(channels, spacing_m, rate_hz, pairs):
    recipe = line(channels, spacing_m, rate_hz, pairs=pairs)
    assert recipe.min_hz < recipe.max_hz <= min(0.4 * rate_hz, 200 / spacing_m)
    assert min(recipe.aperture_m / 100, 2.5) <= recipe.max_lag_s <= recipe.segment_s / 2


def test_the_papers_recipe_and_a_fibres_gauge():
    paper = line(pairs="ends")
    assert (paper.segment_s, paper.step_s, paper.power) == (5, 1, 2)
    assert line(48, 1.0, sensor="das", gauge_length_m=10).max_hz == 40


@pytest.mark.parametrize(
    "settings",
    [
        {"max_hz": 250},
        {"min_hz": 160},
        {"min_hz": float("nan")},
        {"min_velocity_m_s": 1200},
        {"segment_s": 30},
        {"segment_s": 0.01},
        {"step_s": 0},
        {"max_lag_s": 0.01},
        {"max_lag_s": 2, "segment_s": 1},
        {"direction_threshold": -1},
        {"power": -2},
        {"mains_hz": 0.5},
        {"channels": 3},
    ],
    ids=str,
)
def test_a_value_that_cannot_work_is_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        line(**settings)


def test_a_geometry_that_cannot_work_is_named():
    with pytest.raises(InputError, match="positions_m"):
        make_recipe((0, 1, 1, 2), 1, 500)
    with pytest.raises(InputError, match="spacing_m"):
        make_recipe((0, 10, 20, 30), 0.001, 500)
