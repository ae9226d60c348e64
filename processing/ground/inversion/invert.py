"""From a baseline's trains, or from hammer shots, to the grounds that could have made them.

No mode is picked or numbered beforehand. Each ground tried is asked for the wavenumber spectrum that this array
would measure on it, so a mode counts only as far as it would be seen at the surface.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from processing.ground import wavefield as waves
from processing.ground.inversion import fit
from processing.ground.inversion.diagnostics import remarks
from processing.ground.inversion.prior import Prior
from processing.ground.inversion.sampler import Cost, Population
from processing.ground.model import LayerBounds, Posterior
from processing.recipe import Recipe
from processing.stack import Gather, Sums, merge, phase_weighted

if TYPE_CHECKING:
    from processing.dispersion.picks import Picks

_POPULATION = 256
_FLOOR = 0.01  # of the unexplained share: no frequency is trusted beyond this
_WEIGHT = 80.0  # half the number of independent data in a wavefield that fits well
_HALVING_MISFIT = 0.1
# That number is itself unsure, so a fifth of the samples are drawn at this part of it. They give the posterior tails.
_LOOSE = 0.3
_ROUGH_WEIGHT = 10.0


def invert(
    trains: Sequence[Sums],
    recipe: Recipe,
    bounds: Sequence[LayerBounds],
    seed: int = 0,
    neighbours: Sequence[Posterior] = (),
) -> Posterior:
    """Invert a baseline. Nearby positions' posteriors, nearest first, spare the global search if they fit here too."""
    prior = Prior(bounds, max(recipe.aperture_m, recipe.spacing_m))
    # The plain mean, since phase weighting would upset the balance between the modes.
    return _invert(waves.Survey.of_trains(phase_weighted(merge(trains), 0), recipe), prior, seed, neighbours)


def invert_gather(
    gather: Gather | Sequence[Gather], recipe: Recipe, bounds: Sequence[LayerBounds], seed: int = 0
) -> Posterior:
    """Invert one hammer shot, or the shots from both ends, each with its offsets from the source."""
    prior = Prior(bounds, max(recipe.aperture_m, recipe.spacing_m), on_line=True)
    return _invert(waves.Survey.of_shots([gather] if isinstance(gather, Gather) else gather, recipe), prior, seed, ())


def number_modes(posterior: Posterior, picks: Picks) -> np.ndarray:
    """The mode of each pick, 0 for the fundamental, or -1 where no mode that the surface could show is near it."""
    if not picks.frequency_hz.size or np.isnan(posterior.misfit):
        return np.full(picks.frequency_hz.size, -1)
    hz, row = np.unique(picks.frequency_hz, return_inverse=True)
    predicted = fit.lines(posterior.best.table, posterior.path[0], 2 * np.pi * hz, posterior.sensor, 1.3)[row]
    wavenumber = 2 * np.pi * picks.frequency_hz / picks.velocity_m_s
    tolerance = np.hypot(0.04, picks.resolution_m_s / picks.velocity_m_s)
    distance = (predicted[..., fit.WAVENUMBER] / wavenumber[:, None] - 1) / tolerance[:, None]
    score = np.sqrt(predicted[..., fit.SHARE]) * np.exp(-(distance**2))
    chosen = np.arange(row.size), score.argmax(axis=1)
    return np.where(score[chosen] > 0.01, predicted[..., fit.MODE][chosen], -1).astype(int)


def _invert(survey: waves.Survey, prior: Prior, seed: int, neighbours: Sequence[Posterior]) -> Posterior:
    rng = np.random.default_rng(seed)
    if survey.empty:
        points = rng.standard_normal((_POPULATION, prior.dimensions))
        points[0] = 0
        return _posterior(points, prior, survey, np.nan, 0)
    cost = _cost(survey.field(32), prior, survey.recipe)
    population, loose = _from_neighbours(neighbours, cost, prior, rng) or _search(survey, cost, prior, rng)
    # The best sample is one draw of many, so the population's middle is preferred wherever that fits well.
    middle = population.points.mean(axis=0)
    best = middle if cost(middle[None])[0] < np.median(population.costs) else population.best
    points = np.vstack([best, population.points[1:], loose[: len(population.points) // 4]])
    return _posterior(points, prior, survey, _misfit(population), population.tried)


def _search(survey: waves.Survey, cost: Cost, prior: Prior, rng: np.random.Generator) -> tuple[Population, np.ndarray]:
    """Few frequencies on a short aperture first: broad ridges let a rough ground feel its way to them."""
    rough = _cost(survey.field(12, wavelengths=4), prior, survey.recipe)
    population = Population(rng.standard_normal((6000, prior.dimensions)), rough, 0.0, rng)
    population.cool(_ROUGH_WEIGHT, 3 * _POPULATION, 5)
    population.use(cost)
    population.weight *= 0.6
    population.cool(_ROUGH_WEIGHT, 2 * _POPULATION, 6)
    population.cool(_LOOSE * _weight(_misfit(population)), _POPULATION, 12)
    population.move(18)
    loose = population.points.copy()
    population.cool(_weight(_misfit(population)), _POPULATION, 12)
    population.move(24)
    return population, loose


def _from_neighbours(
    neighbours: Sequence[Posterior], cost: Cost, prior: Prior, rng: np.random.Generator
) -> tuple[Population, np.ndarray] | None:
    """A short search around the neighbours' grounds, or None if it ends with a worse fit than they have."""
    names = tuple(layer.name for layer in prior.bounds)
    known = [near for near in neighbours if near.names == names and np.isfinite(near.misfit)]
    if not known:
        return None
    expected, size = float(np.median([near.misfit for near in known])), _POPULATION // 2
    points = np.vstack([prior.normal(near, _rescaling(near, cost, prior)) for near in known])
    points = points[rng.integers(len(points), size=size)]
    # Spread wider than they end, so that the errors come from this position's data and are not handed down the line.
    points += 0.7 * (points[rng.permutation(size)] - points[rng.permutation(size)])
    population = Population(points, cost, _LOOSE * _weight(expected), rng)
    population.move(6)
    if _misfit(population) > 2 * expected + 0.05:
        return None
    population.move(9)
    loose = population.points.copy()
    population.cool(_weight(_misfit(population)), size, 6, stages=2)
    return (population, loose) if _misfit(population) < 1.3 * expected + 0.01 else None


def _rescaling(near: Posterior, cost: Cost, prior: Prior) -> np.ndarray:
    """Factors on a neighbour's velocities, by layer, where one layer or all are clearly faster or slower here."""
    layers = len(prior.bounds)
    sizes = np.array([0.025, 0.05, 0.08, 0.12, 0.18])
    steps = np.kron(np.r_[sizes, -sizes][:, None], np.vstack([np.eye(layers), np.ones(layers)]))
    steps, factors = np.vstack([np.zeros(layers), steps]), np.ones(layers)
    for _ in range(layers):
        trials = factors * np.exp(steps)
        chosen = (cost(prior.normal(near, trials, slice(1))) + 0.1 * steps.any(axis=1)).argmin()
        if not chosen:
            break
        factors = trials[chosen]
    return factors


def _cost(field: waves.Wavefield, prior: Prior, recipe: Recipe) -> Cost:
    """The mean logarithm of the unexplained share, as for Gaussian noise of unknown size at each frequency."""
    omegas, sensor = 2 * np.pi * field.frequencies_hz, fit.sensor_of(recipe)

    def cost(normal: np.ndarray) -> np.ndarray:
        tables, paths = prior.grounds(normal)
        left = fit.unexplained_by_each(tables, paths, omegas, sensor, field.spectrum, field.response, field.step_rad_m)
        return np.log(np.nan_to_num(left, nan=1.0) + _FLOOR).mean(axis=1)

    return cost


def _misfit(population: Population) -> float:
    return float(np.clip(np.exp(population.best_cost) - _FLOOR, 0, 1))


def _weight(misfit: float) -> float:
    """What a poor fit leaves over is not noise but ground that is not flat, alike at many frequencies."""
    return max(_WEIGHT / (1 + (misfit / _HALVING_MISFIT) ** 2), 5.0)


def _posterior(points: np.ndarray, prior: Prior, survey: waves.Survey, misfit: float, models: int) -> Posterior:
    tables, paths = prior.grounds(points)
    thickness_m, vp_m_s, vs_m_s, _ = np.moveaxis(tables, -1, 0).copy()
    posterior = Posterior(
        names=tuple(layer.name for layer in prior.bounds),
        density_kg_m3=prior.density_kg_m3,
        vs_m_s=vs_m_s,
        vp_m_s=vp_m_s,
        thickness_m=thickness_m,
        path=paths,
        misfit=misfit,
        models=models,
        sensor=fit.sensor_of(survey.recipe),
    )
    return replace(posterior, notes=remarks(posterior, prior.bounds))
