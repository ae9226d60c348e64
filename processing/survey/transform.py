"""The wavelength-depth transform (Comina et al., 2020): Vs and Vp against depth from the fundamental mode alone.

At a reference profile, each depth has a wavelength whose phase velocity equals the time-averaged Vs to that depth.
That relation turns any nearby curve into a profile, and its slope gives Poisson's ratio.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from processing.dispersion.quality import time_averaged_vs
from processing.ground.forward.rayleigh import modes
from processing.ground.model import Ground

POISSON = np.array([0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.475, 0.495])
MOST_VP_VS = 12.0
SMOOTHING = 0.08  # of the logarithm of wavelength


@dataclass(frozen=True, eq=False)
class Curve:
    """The fundamental mode, by rising wavelength."""

    wavelength_m: np.ndarray
    velocity_m_s: np.ndarray


@dataclass(frozen=True, eq=False)
class Relation:
    """By depth. NaN where the reference gives no wavelength, or no Poisson's ratio fits."""

    depth_m: np.ndarray
    wavelength_m: np.ndarray
    poisson: np.ndarray


@dataclass(frozen=True, eq=False)
class Profile:
    """Averages are from the surface to each depth; `vs_m_s` and `vp_m_s` are from the depth before. NaN is unknown."""

    depth_m: np.ndarray
    average_vs_m_s: np.ndarray
    average_vp_m_s: np.ndarray
    vs_m_s: np.ndarray
    vp_m_s: np.ndarray
    poisson: np.ndarray


def measured_curve(frequency_hz: np.ndarray, velocity_m_s: np.ndarray) -> Curve:
    """Picks smoothed by local straight lines, since the transform takes a derivative."""
    order = np.argsort(velocity_m_s / frequency_hz)
    wavelength_m, velocity_m_s = (velocity_m_s / frequency_hz)[order], velocity_m_s[order]
    apart = np.log(wavelength_m) - np.log(wavelength_m)[:, None]
    weights = np.exp(-0.5 * (apart / SMOOTHING) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    centre = np.sum(weights * apart, axis=1)
    centred = apart - centre[:, None]
    slope = (weights * centred) @ velocity_m_s / (np.sum(weights * centred**2, axis=1) + 1e-9)
    return Curve(wavelength_m, weights @ velocity_m_s - slope * centre)


def computed_curve(ground: Ground, depth_m: np.ndarray) -> Curve:
    """Over the wavelengths that these depths can have."""
    hz = np.geomspace(ground.vs_m_s.min() / (8 * depth_m.max()), ground.vs_m_s.max() / depth_m.min(), 200)
    velocity_m_s = modes(ground, hz, 1)[:, 0]
    exists = np.isfinite(velocity_m_s)
    order = np.argsort((velocity_m_s / hz)[exists])
    return Curve((velocity_m_s / hz)[exists][order], velocity_m_s[exists][order])


def relate(reference: Ground, depth_m: np.ndarray, curve: Curve | None = None) -> Relation:
    """`curve` is the one measured at the reference, whose Vp is then not needed. Without it, it is computed."""
    average = np.array([time_averaged_vs(reference.thickness_m, reference.vs_m_s, z) for z in depth_m])
    # Under a stiff top the average first falls with depth, and two depths would share a wavelength.
    average[~_rising(average)] = np.nan
    wavelength_m = _wavelengths(computed_curve(reference, depth_m) if curve is None else curve, average)

    grounds = (replace(reference, vp_m_s=reference.vs_m_s * vp_over_vs(ratio)) for ratio in POISSON)
    trials = np.array([_wavelengths(computed_curve(ground, depth_m), average) for ground in grounds])
    poisson = np.full(depth_m.size, np.nan)
    for index, trial in enumerate(trials.T):
        known = np.isfinite(trial)
        # A higher ratio makes the waves faster, so that a shorter one has the velocity sought.
        if known.sum() > 1 and np.all(np.diff(trial[known]) < 0):
            poisson[index] = np.interp(-wavelength_m[index], -trial[known], POISSON[known], np.nan, np.nan)
    return Relation(depth_m, wavelength_m, poisson)


def transform(relation: Relation, curve: Curve) -> Profile:
    """At those depths of the relation that the curve's wavelengths reach; there may be none."""
    average_vs = np.full(relation.depth_m.size, np.nan)
    if curve.wavelength_m.size > 1:
        average_vs = np.interp(relation.wavelength_m, curve.wavelength_m, curve.velocity_m_s, np.nan, np.nan)
    reached = np.isfinite(average_vs)
    depth_m, average_vs, poisson = relation.depth_m[reached], average_vs[reached], relation.poisson[reached]
    average_vp = average_vs * vp_over_vs(poisson)
    vs_m_s, vp_m_s = _intervals(depth_m, average_vs), _intervals(depth_m, average_vp)
    # A derivative can give what no soil has.
    vp_m_s[~((vp_m_s > np.sqrt(2) * vs_m_s) & (vp_m_s < MOST_VP_VS * vs_m_s))] = np.nan
    return Profile(depth_m, average_vs, average_vp, vs_m_s, vp_m_s, poisson)


def vp_over_vs(poisson: np.ndarray) -> np.ndarray:
    return np.sqrt((2 - 2 * poisson) / (1 - 2 * poisson))


def _rising(values: np.ndarray) -> np.ndarray:
    """Which values are under all that follow."""
    return values < np.append(np.minimum.accumulate(values[::-1])[-2::-1], np.inf)[: values.size]


def _wavelengths(curve: Curve, velocity_m_s: np.ndarray) -> np.ndarray:
    branch = _rising(curve.velocity_m_s)
    if np.count_nonzero(branch) < 2:
        return np.full(velocity_m_s.size, np.nan)
    return np.interp(velocity_m_s, curve.velocity_m_s[branch], curve.wavelength_m[branch], np.nan, np.nan)


def _intervals(depth_m: np.ndarray, average_m_s: np.ndarray) -> np.ndarray:
    crossing_s = np.diff(depth_m / average_m_s, prepend=0)
    return np.diff(depth_m, prepend=0) / np.where(crossing_s > 0, crossing_s, np.nan)
