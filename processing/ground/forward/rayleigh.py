"""Rayleigh modes of a layered ground: their velocities, their strength at the surface and their sensitivity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from processing.ground.forward import secular
from processing.ground.forward.root_search import DERIVATIVE_STEP, ROOT_COLUMNS, ROOT_SLOWNESS, roots
from processing.ground.model import THICKNESS, VP, VS, Ground

# These functions are called for few grounds, so they search far more finely than the inversion can afford to.
_SCAN_POINTS_PER_RAD = 40.0
_REFINEMENTS = 8


@dataclass(frozen=True, eq=False)
class Strengths:
    """(frequency, mode) arrays, NaN where there is no such mode.

    The amplitudes are for a vertical point load of 1 N on the surface, 1 m away in the far-field form and without
    damping (Aki and Richards, 2002, section 7.4): they fall as the square root of distance.
    """

    velocity_m_s: np.ndarray
    group_velocity_m_s: np.ndarray
    vertical_m: np.ndarray
    strain: np.ndarray  # along the line, averaged over the gauge length


@dataclass(frozen=True, eq=False)
class Kernels:
    """Sensitivity kernels, d ln(phase velocity) / d ln(property) at a fixed frequency, as (frequency, mode, layer)."""

    thickness: np.ndarray
    vp: np.ndarray
    vs: np.ndarray


def modes(ground: Ground, frequencies_hz: np.ndarray, count: int) -> np.ndarray:
    """The dispersion curves of a ground.

    Args:
        ground: Flat elastic layers on a half-space.
        frequencies_hz: Positive frequencies, in any order.
        count: How many modes to give, from the fundamental up.

    Returns:
        Phase velocities in m/s, as (frequency, mode). NaN where a mode would be faster than the half-space's Vs.
    """
    return 1 / _roots(ground, frequencies_hz, count)[..., ROOT_SLOWNESS]


def strengths(ground: Ground, frequencies_hz: np.ndarray, count: int, gauge_length_m: float = 0.0) -> Strengths:
    """How strongly a vertical load on the surface excites each mode, as a geophone and as a fibre would see it.

    Args:
        ground: Flat elastic layers on a half-space.
        frequencies_hz: Positive frequencies, in any order.
        count: How many modes to give, from the fundamental up.
        gauge_length_m: The length over which the fibre averages strain. 0 gives the strain at a point.
    """
    slowness, group_slowness, vertical, radial = np.moveaxis(_roots(ground, frequencies_hz, count), -1, 0)
    wavenumber = 2 * np.pi * np.reshape(frequencies_hz, (-1, 1)) * slowness
    spreading = 1 / np.sqrt(2 * np.pi * wavenumber)
    strain = radial * wavenumber * np.sinc(wavenumber * gauge_length_m / (2 * np.pi))
    return Strengths(1 / slowness, 1 / group_slowness, np.abs(vertical) * spreading, np.abs(strain) * spreading)


def kernels(ground: Ground, frequencies_hz: np.ndarray, count: int) -> Kernels:
    """How each mode's phase velocity responds to each layer's thickness, Vp and Vs.

    The secular function D stays zero along a mode, so d ln(c) / d ln(m) = (dD / d ln(m)) / (dD / d ln(slowness)).
    No root is sought twice, and so close modes are never confused.

    Args:
        ground: Flat elastic layers on a half-space.
        frequencies_hz: Positive frequencies, in any order.
        count: How many modes to give, from the fundamental up.
    """
    slowness = _roots(ground, frequencies_hz, count)[..., ROOT_SLOWNESS]
    exists = np.isfinite(slowness)
    omegas = np.broadcast_to(2 * np.pi * np.reshape(frequencies_hz, (-1, 1)), slowness.shape)[exists]

    def delta(table: np.ndarray, slowness_factor: float = 1.0) -> np.ndarray:
        points = np.empty((secular.POINT_ROWS, omegas.size))
        points[secular.OMEGA], points[secular.SLOWNESS] = omegas, slowness[exists] * slowness_factor
        secular.evaluate(table, points, omegas.size)
        return points[secular.DELTA]

    table = ground.table
    by_slowness = delta(table, 1 + DERIVATIVE_STEP) - delta(table, 1 - DERIVATIVE_STEP)

    def kernel(column: int) -> np.ndarray:
        result = np.full((*slowness.shape, len(table)), np.nan)
        for layer in range(len(table)):
            step = np.zeros_like(table)
            step[layer, column] = DERIVATIVE_STEP * table[layer, column]
            result[exists, layer] = (delta(table + step) - delta(table - step)) / by_slowness
        return result

    return Kernels(thickness=kernel(THICKNESS), vp=kernel(VP), vs=kernel(VS))


def _roots(ground: Ground, frequencies_hz: np.ndarray, count: int) -> np.ndarray:
    """A (frequency, mode, 4) table of roots, after the checks that compiled code does not make."""
    omegas = 2 * np.pi * np.array(frequencies_hz, float, ndmin=1)
    table = ground.table
    if not (np.isfinite(table).all() and (table[:, THICKNESS] >= 0).all() and (table[:, VS:] > 0).all()):
        raise ValueError("a ground needs finite, positive velocities, densities and thicknesses")
    if not ((table[:, VP] > table[:, VS]).all() and np.isfinite(omegas).all() and (omegas > 0).all()):
        raise ValueError("Vp must exceed Vs, and frequencies must be positive")
    out = np.full((omegas.size, count, ROOT_COLUMNS), np.nan)
    roots(table, omegas, _SCAN_POINTS_PER_RAD, _REFINEMENTS, out)
    return out
