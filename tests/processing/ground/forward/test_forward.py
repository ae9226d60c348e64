import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.accuracy.grounds import embankment
from benchmarks.modes import reason
from processing.ground.forward import root_search, secular
from processing.ground.forward.rayleigh import kernels, modes, strengths
from processing.ground.inversion import fit
from processing.ground.model import Ground
from processing.ground.timelapse import peaks
from tests.support.modes import conditions, curve_errors, disba_modes, is_root
from tools.testbed.ground import PAPER

HZ = np.geomspace(5, 150, 12)
tables = st.integers(0, 10**6).map(lambda seed: np.array(embankment(np.random.default_rng(seed), seed % 2), float))


def response(table, hz, velocity):
    """Radial and vertical motion of the surface under a unit vertical load, times wavenumber, in plain NumPy."""
    matrix, surface = conditions(table, hz, velocity)
    return (surface @ np.linalg.solve(matrix, np.eye(len(matrix))[1])).real


@pytest.mark.parametrize("number", range(4))
def test_published_curves(number):
    errors = curve_errors(number)
    assert errors.size > 30 and errors.max() < 1e-4


def test_disba_at_a_fine_step():
    rng, agreed = np.random.default_rng(3), 0
    for table in np.array([PAPER["A"], PAPER["B"], *(embankment(rng, i % 2) for i in range(30))]):
        ours, theirs = modes(Ground.from_table(table), HZ, 8), disba_modes(table, HZ, 3, 0.1)
        same = np.isclose(ours[:, :3], theirs, 1e-4, equal_nan=True).all(axis=1)
        agreed += same.sum()
        assert all(reason(table, HZ[f], ours[f], theirs[f]).startswith("disba") for f in np.flatnonzero(~same))
    assert agreed > 0.98 * 32 * HZ.size


def test_a_poisson_half_space_has_one_mode():
    found = modes(Ground.from_table([[0, 200 * np.sqrt(3), 200, 2000]]), HZ, 2)
    assert found[:, 0] == pytest.approx(200 * np.sqrt(2 - 2 / np.sqrt(3)), rel=1e-9)
    assert np.isnan(found[:, 1]).all()


def test_a_layer_hundreds_of_wavelengths_thick_is_a_half_space():
    thick = modes(Ground.from_table([[400, 300, 100, 2000], [0, 2000, 900, 2200]]), [150], 1)
    assert thick == pytest.approx(modes(Ground.from_table([[0, 300, 100, 2000]]), [150], 1), rel=1e-7)


@given(tables, st.floats(5, 150), st.floats(0.1, 0.99))
def test_the_kernel_gives_the_plain_solution_of_the_boundary_conditions(table, hz, part):
    velocity = part * table[-1, 2] + 0.0123
    points = np.array([[2 * np.pi * hz], [1 / velocity], [0], [0], [0]])
    secular.evaluate(table, points, 1)
    ours = points[[secular.RADIAL, secular.VERTICAL], 0] / points[secular.DELTA, 0] / (table[-1, 3] * velocity**2)
    assert np.abs(ours) == pytest.approx(np.abs(response(table, hz, velocity)), rel=1e-4, abs=1e-16)


@given(tables, st.floats(10, 150))
def test_every_mode_is_a_root_and_cutting_a_layer_in_two_moves_none(table, hz):
    found = modes(Ground.from_table(table), [hz], 30)[0]
    assert np.isfinite(found[0]) and all(is_root(table, hz, velocity) for velocity in found[np.isfinite(found)])
    cut = np.insert(table, 2, table[2], axis=0)
    cut[2:4, 0] *= [0.3, 0.7]
    assert modes(Ground.from_table(cut), [hz], 30)[0] == pytest.approx(found, rel=1e-7, nan_ok=True)


def test_strengths_are_the_residues_of_the_surface_response():
    table, hz, step = np.array(PAPER["B"], float), 45.0, 1e-7
    found = strengths(Ground.from_table(table), [hz], 3, gauge_length_m=2.0)
    for mode, velocity in enumerate(found.velocity_m_s[0]):
        k = 2 * np.pi * hz / velocity
        radial, vertical = np.abs(response(table, hz, velocity * (1 + step))) * step * k / np.sqrt(2 * np.pi * k)
        assert found.vertical_m[0, mode] == pytest.approx(vertical, rel=1e-3, abs=0)
        assert found.strain[0, mode] == pytest.approx(radial * abs(np.sin(k)), rel=1e-3, abs=0)


def test_a_stiff_lid_hides_the_slowest_mode():
    found = strengths(Ground.from_table([[1.5, 1500, 700, 2200], [5, 600, 150, 2000], [0, 1800, 800, 2200]]), [120], 20)
    assert found.vertical_m[0, 0] < 0.01 * np.nanmax(found.vertical_m)


def test_kernels_and_group_velocity_match_differences_of_disba():
    table, hz = np.array(PAPER["B"], float), np.array([30.0, 60.0, 90.0])
    ground = Ground.from_table(table)
    found = kernels(ground, hz, 2)
    for column, kernel in enumerate([found.thickness, found.vp, found.vs]):
        for layer in range(3):
            nudge = np.zeros_like(table)
            nudge[layer, column] = 0.002 * table[layer, column]
            slope = np.log(disba_modes(table + nudge, hz, 2, 0.1) / disba_modes(table - nudge, hz, 2, 0.1)) / 0.004
            assert kernel[..., layer] == pytest.approx(slope, abs=0.005)
    before, after = (factor * hz[:, None] / disba_modes(table, factor * hz, 2, 0.1) for factor in (0.998, 1.002))
    assert strengths(ground, hz, 2).group_velocity_m_s == pytest.approx(0.004 * hz[:, None] / (after - before), 0.005)


@pytest.mark.parametrize("row", [[1, 100, 200, 2000], [-1, 400, 200, 2000], [1, 400, np.nan, 2000], [1, 400, 200, 0]])
def test_an_impossible_ground_is_refused(row):
    with pytest.raises(ValueError, match=r"Vp must exceed|positive"):
        modes(Ground.from_table([row, [0, 800, 400, 2000]]), HZ, 1)


def test_compiled_code_rounds_strictly_so_that_fresh_and_cached_code_agree():
    compiled = [
        item
        for module in (secular, root_search, fit, peaks)
        for item in vars(module).values()
        if hasattr(item, "py_func")
    ]
    assert len(compiled) > 10 and not any(item.targetoptions.get("fastmath") for item in compiled)
