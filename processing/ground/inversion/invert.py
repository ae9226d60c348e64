"""From a baseline's trains, or from hammer shots, to the grounds that could have made them.

No mode is picked or numbered beforehand. Each ground tried is asked for the wavenumber spectrum that this array
would measure on it (`fit`), so a mode counts only as far as it would be seen at the surface. The posterior is

    prior(ground) * exp(-inverse temperature * cost),  with  cost = mean over frequencies of ln(unexplained + floor).

That is the likelihood of Gaussian noise whose size is unknown at each frequency, and the inverse temperature is half
the number of independent data. This likelihood, the search's schedule and every constant here are ours. The constants
were tuned on simulated records.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from processing.dispersion.air import find_air
from processing.ground.inversion import fit
from processing.ground.inversion.diagnostics import diagnose
from processing.ground.inversion.mode_numbers import ModeNumbers
from processing.ground.inversion.prior import Prior
from processing.ground.inversion.sampler import Cost, Particles
from processing.ground.model import LayerBounds, Posterior, Sensor
from processing.ground.wavefield import Correlations, Wavefield
from processing.recipe import Recipe
from processing.stack import Gather, Sums, merge, phase_weighted

if TYPE_CHECKING:
    from processing.dispersion.picks import Picks

# The likelihood.
_FREQUENCIES = 32
_MISFIT_FLOOR = 0.01  # of the unexplained share: no frequency is trusted beyond this
_INVERSE_TEMPERATURE = 80.0  # for a wavefield that fits well
_HALVING_MISFIT = 0.1  # the misfit at which it is halved
_LEAST_INVERSE_TEMPERATURE = 5.0
# The number of independent data is itself unsure, so a fifth of the samples are drawn at this part of the inverse
# temperature. They give the posterior its tails.
_TAIL_FACTOR = 0.3

# The search from the whole prior.
_PARTICLES = 256
_PRIOR_DRAWS = 6000
_COARSE_FREQUENCIES, _COARSE_WAVELENGTHS = 12, 4
_COARSE_INVERSE_TEMPERATURE = 10.0
_REHEATING = 0.6  # of the inverse temperature, on going from the coarse cost to the sharper full one

# The search from neighbours. It is given up if its misfit exceeds factor * theirs + margin, early on or at its end.
_WARM_FREQUENCIES = 12  # enough at the tails' temperature: on simulated fibres, all of them gave no smaller errors
_NEIGHBOUR_SPREAD = 0.7  # of the difference between two of their samples
_EARLY_FACTOR, _EARLY_MARGIN = 2, 0.05
_FINAL_FACTOR, _FINAL_MARGIN = 1.3, 0.01
_RESCALING_STEPS = np.array([0.025, 0.05, 0.08, 0.12, 0.18])  # of ln(Vs), tried both ways
_RESCALING_PENALTY = 0.1  # the fall in cost that a step must bring


class _Search(NamedTuple):
    """The particles at the final temperature, and their points as they were at the warmer one of the tails."""

    particles: Particles
    tail_points: np.ndarray


def invert(
    trains: Sequence[Sums],
    recipe: Recipe,
    bounds: Sequence[LayerBounds],
    seed: int = 0,
    neighbours: Sequence[Posterior] = (),
) -> Posterior:
    """Invert a baseline for each layer's Vs, Vp and thickness.

    Args:
        trains: The sums of the baseline's passages.
        recipe: How those sums were made.
        bounds: What is known of each layer beforehand, from the surface down to the half-space.
        seed: The same data and seed give the same posterior.
        neighbours: Nearby positions' posteriors, nearest first. They spare the global search if they fit here too.

    Returns:
        Samples of the posterior. With no clear surface wave they are the prior's, and the misfit is NaN.
    """
    prior = Prior(bounds, max(recipe.aperture_m, recipe.spacing_m))
    stack = merge(trains)
    if (air := find_air(stack, recipe)) is not None:
        stack = air.out_of(stack)
    # The plain mean, since phase weighting would upset the balance between the modes.
    return _invert(Correlations.of_trains(phase_weighted(stack, 0), recipe), prior, seed, neighbours)


def invert_gather(
    gather: Gather | Sequence[Gather], recipe: Recipe, bounds: Sequence[LayerBounds], seed: int = 0
) -> Posterior:
    """Invert hammer shots, as `invert` does trains.

    Args:
        gather: One shot, or the shots from both ends, each with its offsets from the source.
        recipe: The array, and the band and velocities to use.
        bounds: What is known of each layer beforehand, from the surface down to the half-space.
        seed: The same data and seed give the same posterior.
    """
    prior = Prior(bounds, max(recipe.aperture_m, recipe.spacing_m), on_line=True)
    return _invert(Correlations.of_shots([gather] if isinstance(gather, Gather) else gather, recipe), prior, seed, ())


def number_modes(posterior: Posterior, picks: Picks) -> np.ndarray:
    """Say which mode each pick lies on: 0 for the fundamental, or -1 for unknown. `ModeNumbers` has the rule."""
    return ModeNumbers(posterior)(picks)


def _invert(data: Correlations, prior: Prior, seed: int, neighbours: Sequence[Posterior]) -> Posterior:
    rng, sensor = np.random.default_rng(seed), Sensor.of(data.recipe)
    if data.empty:
        points = rng.standard_normal((_PARTICLES, prior.dimensions))
        points[0] = 0
        return _posterior(points, prior, sensor, misfit=np.nan, models=0)
    cost = _cost(data.field(_FREQUENCIES), prior, sensor)
    particles, tail_points = _search_near(neighbours, data, cost, prior, rng) or _search_prior(data, cost, prior, rng)
    # The best particle is one draw of many, so the particles' mean is preferred wherever that fits well.
    mean = particles.points.mean(axis=0)
    best = mean if cost(mean[None])[0] < np.median(particles.costs) else particles.best
    points = np.vstack([best, particles.points[1:], tail_points[: len(particles.points) // 4]])
    return _posterior(points, prior, sensor, _misfit(particles), particles.tried)


def _search_prior(data: Correlations, cost: Cost, prior: Prior, rng: np.random.Generator) -> _Search:
    """Few frequencies on a short aperture first: their ridges are broad, so even a rough ground comes near them."""
    coarse_cost = _cost(data.field(_COARSE_FREQUENCIES, _COARSE_WAVELENGTHS), prior, Sensor.of(data.recipe))
    particles = Particles(rng.standard_normal((_PRIOR_DRAWS, prior.dimensions)), coarse_cost, 0.0, rng)
    particles.temper(_COARSE_INVERSE_TEMPERATURE, size=3 * _PARTICLES, moves=5)

    particles.use(cost)
    particles.inverse_temperature *= _REHEATING
    particles.temper(_COARSE_INVERSE_TEMPERATURE, size=2 * _PARTICLES, moves=6)

    particles.temper(_TAIL_FACTOR * _inverse_temperature(_misfit(particles)), size=_PARTICLES, moves=12)
    particles.move(times=18)
    tail_points = particles.points.copy()

    particles.temper(_inverse_temperature(_misfit(particles)), size=_PARTICLES, moves=12)
    particles.move(times=24)
    return _Search(particles, tail_points)


def _search_near(
    neighbours: Sequence[Posterior], data: Correlations, cost: Cost, prior: Prior, rng: np.random.Generator
) -> _Search | None:
    """A short search around the neighbours' grounds, or None if it ends with a worse fit than they have.

    Their best grounds are tried as they are. Where the fit is poor the particles spread wide and would seldom find as
    good a one, so that every other position would need the search from the whole prior.
    """
    names = tuple(layer.name for layer in prior.bounds)
    usable = [near for near in neighbours if near.names == names and np.isfinite(near.misfit)]
    if not usable:
        return None
    their_misfit, size = float(np.median([near.misfit for near in usable])), _PARTICLES // 2
    warm_cost = _cost(data.field(_WARM_FREQUENCIES), prior, Sensor.of(data.recipe))
    samples = [prior.normal(near, _rescaling(near, warm_cost, prior)) for near in usable]
    points, their_best = np.vstack(samples), np.array([one[0] for one in samples])
    points = points[rng.integers(len(points), size=size)]
    # Spread wider than they end, so that the errors come from this position's data and are not handed down the line.
    points += _NEIGHBOUR_SPREAD * (points[rng.permutation(size)] - points[rng.permutation(size)])

    particles = Particles(points, warm_cost, _TAIL_FACTOR * _inverse_temperature(their_misfit), rng)
    particles.consider(their_best)
    particles.move(times=6)
    if _misfit(particles) > _EARLY_FACTOR * their_misfit + _EARLY_MARGIN:
        return None
    particles.move(times=9)
    tail_points, warm_best = particles.points.copy(), particles.best

    particles.use(cost)
    particles.consider(np.vstack([their_best, warm_best]))
    particles.temper(_inverse_temperature(_misfit(particles)), size=size, moves=4, stages=2)
    fits = _misfit(particles) < _FINAL_FACTOR * their_misfit + _FINAL_MARGIN
    return _Search(particles, tail_points) if fits else None


def _rescaling(near: Posterior, cost: Cost, prior: Prior) -> np.ndarray:
    """Factors on a neighbour's velocities, by layer, where one layer or all are clearly faster or slower here.

    A greedy search on the neighbour's best ground, in which the first trial is always to change nothing.
    """
    layers = len(prior.bounds)
    directions = np.vstack([np.eye(layers), np.ones(layers)])
    steps = np.vstack([np.zeros(layers), np.kron(np.r_[_RESCALING_STEPS, -_RESCALING_STEPS][:, None], directions)])
    factors = np.ones(layers)
    for _ in range(layers):
        trials = factors * np.exp(steps)
        chosen = (cost(prior.normal(near, trials, slice(1))) + _RESCALING_PENALTY * steps.any(axis=1)).argmin()
        if not chosen:
            break
        factors = trials[chosen]
    return factors


def _cost(field: Wavefield, prior: Prior, sensor: Sensor) -> Cost:
    def cost(points: np.ndarray) -> np.ndarray:
        unexplained = fit.unexplained_by_grounds(*prior.grounds(points), field, sensor)
        return np.log(np.nan_to_num(unexplained, nan=1.0) + _MISFIT_FLOOR).mean(axis=1)

    return cost


def _misfit(particles: Particles) -> float:
    """The best ground's unexplained share, as a geometric mean over the frequencies."""
    return float(np.clip(np.exp(particles.best_cost) - _MISFIT_FLOOR, 0, 1))


def _inverse_temperature(misfit: float) -> float:
    """A poor fit counts as fewer data: what it leaves is not noise but uneven ground, alike at many frequencies."""
    return max(_INVERSE_TEMPERATURE / (1 + (misfit / _HALVING_MISFIT) ** 2), _LEAST_INVERSE_TEMPERATURE)


def _posterior(points: np.ndarray, prior: Prior, sensor: Sensor, misfit: float, models: int) -> Posterior:
    tables, nuisance = prior.grounds(points)
    thickness_m, vp_m_s, vs_m_s, _ = np.moveaxis(tables, -1, 0).copy()
    posterior = Posterior(
        names=tuple(layer.name for layer in prior.bounds),
        density_kg_m3=prior.density_kg_m3,
        vs_m_s=vs_m_s,
        vp_m_s=vp_m_s,
        thickness_m=thickness_m,
        path=nuisance,
        misfit=misfit,
        models=models,
        sensor=sensor.as_stored(),
    )
    return replace(posterior, notes=diagnose(posterior, prior.bounds))
