import io
from dataclasses import asdict, replace

import numpy as np
import pytest

from processing.dispersion.picks import pick
from processing.errors import InputError
from processing.ground.forward.rayleigh import modes
from processing.ground.inversion.diagnostics import NO_DATA, POOR_FIT, diagnose, notes_on_layer
from processing.ground.inversion.invert import invert, invert_gather, number_modes
from processing.ground.model import Ground, LayerBounds, Posterior
from processing.stack import Gather, merge, phase_weighted
from tests.support.gathers import LEAD, RATE_HZ, line, offsets, plane_waves, sums_of, trains
from tests.support.grounds import TWO_BOUNDS, TWO_LAYERS, inverted, modelled, site_bounds, true_ground, two_layers

RECIPE = line(48, 0.5)
HALF_SPACE = [LayerBounds("soil", 2000, (80, 600), None, (3**0.5, 3**0.5))]
RAYLEIGH = 0.9194  # of Vs, in a Poisson solid


def steady(velocity_m_s):
    return lambda hz: velocity_m_s + 0 * hz


@pytest.mark.parametrize(
    ("name", "every", "capping", "subgrade"),
    [("layered B", 1, 0.1, 0.05), ("layered B", 4, 0.1, 0.05), ("fibre B", 1, 0.1, 0.08)],
)
def test_ground_b_is_found_and_the_errors_cover_it(name, every, capping, subgrade):
    posterior, truth = inverted(name, every), true_ground(name)
    assert posterior.vs_mean_m_s[1] == pytest.approx(truth.vs_m_s[1], rel=capping)
    assert posterior.vs_mean_m_s[2] == pytest.approx(truth.vs_m_s[2], rel=subgrade)
    assert (np.abs(posterior.vs_mean_m_s - truth.vs_m_s) < 3 * posterior.vs_sigma_m_s).all()
    assert (np.abs(posterior.thickness_mean_m - truth.thickness_m) <= 3 * posterior.thickness_sigma_m).all()
    assert posterior.vs_sigma_m_s[1] < (0.05 if every == 1 else 0.07) * truth.vs_m_s[1] and posterior.misfit < POOR_FIT


def test_the_thin_capping_of_ground_a_is_said_to_be_unknown():
    posterior, truth = inverted("layered A"), true_ground("layered A")
    assert posterior.vs_mean_m_s[2] == pytest.approx(truth.vs_m_s[2], rel=0.05)
    assert 0.15 * truth.vs_m_s[1] < posterior.vs_sigma_m_s[1] > abs(posterior.vs_mean_m_s[1] - truth.vs_m_s[1]) / 2


def test_real_ground_that_fits_poorly_says_so():
    posterior = inverted("measured B")
    assert posterior.notes[0].startswith("Poor fit")
    # Cunha Teixeira et al. (2025) find 215 or 309 m/s here, depending on how the modes are numbered.
    assert 215 < posterior.vs_mean_m_s[2] < 309 and posterior.vs_sigma_m_s[2] > 10


def test_picks_get_the_numbers_of_the_true_modes():
    sums, recipe = trains("layered B")
    picks = pick(phase_weighted(merge(sums[:8]), recipe.power), recipe)
    numbers = number_modes(inverted("layered B"), picks)
    distance = np.abs(modes(true_ground("layered B"), picks.frequency_hz, 12) / picks.velocity_m_s[:, None] - 1)
    known = numbers >= 0
    assert known.mean() > 0.8 and {0, 1} <= set(numbers)
    assert np.mean(numbers[known] == np.nanargmin(distance[known], axis=1)) > 0.95
    astray = replace(picks, velocity_m_s=np.full(len(picks), 62.0), resolution_m_s=np.ones(len(picks)))
    assert (number_modes(inverted("layered B"), astray) == -1).all()


def test_a_neighbour_that_fits_saves_the_search():
    sums, recipe = trains("layered B")
    far = inverted("layered B")
    near = invert(sums[4:12], recipe, site_bounds("layered B"), neighbours=[far])
    assert near.models < far.models / 8
    assert near.vs_mean_m_s[1:3] == pytest.approx(true_ground("layered B").vs_m_s[1:3], rel=0.04)
    assert near.vs_sigma_m_s[1:3] == pytest.approx(far.vs_sigma_m_s[1:3], rel=0.6)


def test_a_neighbours_best_ground_counts_however_wide_its_samples_lie():
    far = two_layers()
    scatter = np.exp(np.random.default_rng(0).normal(0, 1, far.vs_m_s.shape))
    scatter[0] = 1
    wide = replace(far, vs_m_s=far.vs_m_s * scatter, vp_m_s=far.vp_m_s * scatter)
    near = invert(modelled(TWO_LAYERS), RECIPE, TWO_BOUNDS, neighbours=[wide])
    assert near.models < far.models / 8 and near.misfit < 1.3 * far.misfit + 0.01


def test_a_neighbour_on_other_ground_does_not_mislead():
    soft = replace(TWO_LAYERS, vs_m_s=np.array([90.0, 330.0]), vp_m_s=np.array([200.0, 750.0]))
    found = invert(modelled(soft), RECIPE, TWO_BOUNDS, neighbours=[two_layers()])
    assert found.vs_mean_m_s == pytest.approx(soft.vs_m_s, rel=0.04)


def test_a_seed_repeats_and_the_result_survives_storage():
    first, again = two_layers(), invert(modelled(TWO_LAYERS), RECIPE, TWO_BOUNDS)
    file = io.BytesIO()
    np.savez(file, **again.to_arrays())
    file.seek(0)
    stored = Posterior.from_arrays(np.load(file, allow_pickle=False))
    np.testing.assert_equal(asdict(stored), asdict(first))
    assert stored.shear_modulus_mean_mpa == pytest.approx(2000 * TWO_LAYERS.vs_m_s**2 / 1e6, rel=0.06)


def test_a_hammer_shot_on_a_half_space_with_uneven_offsets():
    offsets_m = 1.3 + offsets(RECIPE) + np.random.default_rng(0).uniform(-0.1, 0.1, 48)
    traces = plane_waves(offsets_m, [(steady(200 * RAYLEIGH), 1)])
    traces[5] = 0
    found = invert_gather(Gather(traces, offsets_m, RATE_HZ, -LEAD / RATE_HZ, np.ones(48, int)), RECIPE, HALF_SPACE)
    assert found.vs_mean_m_s == pytest.approx([200], rel=0.005) and not found.notes


def test_the_picking_mask_chooses_between_two_waves():
    sums = [sums_of(RECIPE, plane_waves(offsets(RECIPE), [(steady(340), 1), (steady(150 * RAYLEIGH), 0.6)]))]
    masked = replace(RECIPE, pick_mask=((20.0, 100.0, 200.0), (140.0, 100.0, 200.0)))
    assert invert(sums, RECIPE, HALF_SPACE).vs_mean_m_s == pytest.approx([340 / RAYLEIGH], rel=0.02)
    assert invert(sums, masked, HALF_SPACE).vs_mean_m_s == pytest.approx([150], rel=0.02)


def test_equal_bounds_hold_and_a_bound_in_the_way_is_named():
    bounds = [replace(TWO_BOUNDS[0], thickness_m=(1.5, 1.5), vs_m_s=(80, 126)), TWO_BOUNDS[1]]
    found = invert(modelled(TWO_LAYERS), RECIPE, bounds)
    assert (found.thickness_m[:, 0] == 1.5).all() and found.vs_m_s[:, 0].max() <= 126
    assert any("Vs of top is against its upper bound of 126 m/s" in note for note in found.notes)


def test_two_families_of_solutions_are_named():
    posterior = two_layers()
    vs = posterior.vs_m_s.copy()
    vs[::3, 1] *= 1.3
    assert not diagnose(posterior, TWO_BOUNDS)
    (note,) = diagnose(replace(posterior, vs_m_s=vs), TWO_BOUNDS)
    assert note.startswith("Ambiguous: below fits with Vs near 2") and "or near 3" in note


@pytest.mark.parametrize(
    "names", [("ballast", "sub_ballast"), ("ballast", "ballast 2"), ("ground", "fits"), ("a", "{}")]
)
def test_a_layer_gets_its_own_notes_and_those_on_the_whole_ground(names):
    vs = np.column_stack([np.linspace(140, 160, 90), np.tile([250.0, 250.0, 400.0], 30)])
    posterior = Posterior(names, np.full(2, 2000), vs, 2 * vs, np.tile([1.5, 0], (90, 1)), np.zeros((90, 3)), 0.3)
    bounds = [LayerBounds(names[0], 2000, (80, 300), (0.5, 4)), LayerBounds(names[1], 2000, (249, 800))]
    poor, *on_second = notes = diagnose(posterior, bounds)
    assert poor.startswith("Poor fit") and len(on_second) == 2
    posterior = replace(posterior, notes=notes)
    assert [notes_on_layer(posterior, name) for name in names] == [[poor], list(notes)]


@pytest.mark.parametrize("channels", [4, 12, 48])
@pytest.mark.parametrize("fill", ["zeros", "noise", "nan"])
def test_without_waves_the_bounds_come_back(fill, channels):
    recipe, noise = line(channels, 0.5), np.random.default_rng(0).standard_normal((channels, 240))
    found = invert([sums_of(recipe, noise * {"zeros": 0, "noise": 1, "nan": np.nan}[fill])], recipe, TWO_BOUNDS)
    assert found.notes == (NO_DATA,) and found.vs_sigma_m_s[0] > 60
    assert isinstance(found.best, Ground) and np.isfinite(found.best.table).all()


@pytest.mark.parametrize(
    ("change", "word"),
    [({"vs_m_s": (300, 100)}, "vs_m_s"), ({"thickness_m": None}, "thickness_m"), ({"vp_vs": (1.0, 2.0)}, "Vp/Vs")],
)
def test_impossible_bounds_are_named(change, word):
    with pytest.raises(InputError, match=f"'top'.*{word}"):
        invert(modelled(TWO_LAYERS, 1), RECIPE, [replace(TWO_BOUNDS[0], **change), TWO_BOUNDS[1]])
