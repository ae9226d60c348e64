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

# The Poisson's ratios whose relations are compared with the measured one, closer together towards saturation.
POISSON = np.array([0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.475, 0.495])
LEAST_VP_VS = 2**0.5  # Under this, Poisson's ratio is negative.
MOST_VP_VS = 12.0  # Water's 1500 m/s in a soft soil of 125 m/s.
SMOOTHING = 0.08  # The standard deviation of the smoothing window, in the logarithm of wavelength.
LONGEST_WAVELENGTH_DEPTHS = 8  # A depth's wavelength is two to three times that depth, so this leaves ample room.
CURVE_FREQUENCIES = 200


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
    """The picks of the fundamental mode, smoothed by local straight lines since the transform takes a derivative.

    Args:
        frequency_hz: The picks' frequencies, in any order.
        velocity_m_s: Their phase velocities.
    """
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
    """The fundamental mode of `ground`, over the wavelengths that the depths `depth_m` can have."""
    lowest_hz = ground.vs_m_s.min() / (LONGEST_WAVELENGTH_DEPTHS * depth_m.max())
    hz = np.geomspace(lowest_hz, ground.vs_m_s.max() / depth_m.min(), CURVE_FREQUENCIES)
    velocity_m_s = modes(ground, hz, 1)[:, 0]
    exists = np.isfinite(velocity_m_s)
    order = np.argsort((velocity_m_s / hz)[exists])
    return Curve((velocity_m_s / hz)[exists][order], velocity_m_s[exists][order])


def relate(reference: Ground, depth_m: np.ndarray, curve: Curve | None = None) -> Relation:
    """The wavelength that belongs to each depth at a reference profile, and the Poisson's ratio that it implies.

    Args:
        reference: The known layers.
        depth_m: Rising depths, over 0.
        curve: The curve measured at the reference, whose Vp is then not needed. Without it, it is computed.
    """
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
    """The profile under a nearby `curve`, at those depths of `relation` that its wavelengths reach, if any."""
    average_vs = np.full(relation.depth_m.size, np.nan)
    if curve.wavelength_m.size > 1:
        average_vs = np.interp(relation.wavelength_m, curve.wavelength_m, curve.velocity_m_s, np.nan, np.nan)
    reached = np.isfinite(average_vs)
    depth_m, average_vs, poisson = relation.depth_m[reached], average_vs[reached], relation.poisson[reached]
    average_vp = average_vs * vp_over_vs(poisson)
    vs_m_s, vp_m_s = _intervals(depth_m, average_vs), _intervals(depth_m, average_vp)
    # A derivative can give what no soil has.
    vp_m_s[~((vp_m_s > LEAST_VP_VS * vs_m_s) & (vp_m_s < MOST_VP_VS * vs_m_s))] = np.nan
    return Profile(depth_m, average_vs, average_vp, vs_m_s, vp_m_s, poisson)


def vp_over_vs(poisson: np.ndarray) -> np.ndarray:
    """Vp over Vs in an isotropic, elastic solid of each Poisson's ratio."""
    return np.sqrt((2 - 2 * poisson) / (1 - 2 * poisson))


def _rising(values: np.ndarray) -> np.ndarray:
    """Which values are under all that follow."""
    return values < np.append(np.minimum.accumulate(values[::-1])[-2::-1], np.inf)[: values.size]


def _wavelengths(curve: Curve, velocity_m_s: np.ndarray) -> np.ndarray:
    """Where the curve has each velocity, on the branch that rises with wavelength; NaN beyond it."""
    branch = _rising(curve.velocity_m_s)
    if np.count_nonzero(branch) < 2:
        return np.full(velocity_m_s.size, np.nan)
    return np.interp(velocity_m_s, curve.velocity_m_s[branch], curve.wavelength_m[branch], np.nan, np.nan)


def _intervals(depth_m: np.ndarray, average_m_s: np.ndarray) -> np.ndarray:
    """The velocity between each depth and the one before, from the vertical travel times that the averages imply."""
    crossing_s = np.diff(depth_m / average_m_s, prepend=0)
    return np.diff(depth_m, prepend=0) / np.where(crossing_s > 0, crossing_s, np.nan)
