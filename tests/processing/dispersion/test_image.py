import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processing.dispersion.image import frequency_grid, phase_shift
from processing.stack import Gather, phase_weighted
from tests.support.gathers import dispersive, line, offsets, plane_waves, sums_of


def plain_image(gather, hz, velocities_m_s):
    present = gather.counts > 0
    spectra = gather.traces[present] @ np.exp(-2j * np.pi * np.outer(gather.lags_s, hz))
    shifts = np.exp(2j * np.pi * gather.offsets_m[present, None, None] * hz[:, None] / velocities_m_s)
    return np.abs(np.einsum("xf,xfv->fv", spectra / np.abs(spectra), shifts)) / present.sum()


@given(st.integers(0, 1000), st.integers(2, 30), st.sampled_from([250.0, 333.3, 2000.0]))
def test_the_recurrence_equals_the_plain_sum_for_any_offsets_and_absent_traces(seed, channels, rate_hz):
    rng = np.random.default_rng(seed)
    counts = np.append(1, rng.integers(0, 4, channels - 1))
    gather = Gather(rng.normal(size=(channels, 90)), np.sort(rng.uniform(0, 60, channels)), rate_hz, -0.03, counts)
    hz, velocities_m_s = np.arange(5.0, 101), np.linspace(60, 900, 25)
    image = phase_shift(gather, line(), hz, velocities_m_s)
    np.testing.assert_allclose(image.power, plain_image(gather, hz, velocities_m_s), atol=3e-4)


def test_the_ridge_lies_on_the_phase_velocity():
    recipe = line()
    image = phase_shift(phase_weighted(sums_of(recipe, plane_waves(offsets(recipe))), 0), recipe)
    hz = image.frequencies_hz[10:]
    np.testing.assert_allclose(image.velocities_m_s[image.power[10:].argmax(axis=1)], dispersive(hz), rtol=0.005)
    assert image.power[10:].max(axis=1).min() > 0.99


def test_an_empty_gather_has_a_blank_image():
    gather = Gather(np.zeros((8, 50)), np.arange(8.0), 500.0, 0.0, np.zeros(8, int))
    assert not phase_shift(gather, line(8, 1.0)).power.any()


def test_a_narrow_band_gets_finer_frequencies_that_still_hold_the_whole_ones():
    hz = frequency_grid(line(32, 10.0))
    assert hz.size >= 30
    assert set(range(5, 21)) <= set(hz)


def test_uneven_frequencies_are_refused():
    gather = Gather(np.ones((8, 50)), np.arange(8.0), 500.0, 0.0, np.ones(8, int))
    with pytest.raises(ValueError, match="evenly"):
        phase_shift(gather, line(8, 1.0), np.array([5.0, 6.0, 9.0]))
