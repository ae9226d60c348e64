"""Rayleigh modes of a layered ground: their velocities, their strength at the surface and their sensitivity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from processing.ground.forward import secular
from processing.ground.model import Ground

_FINENESS, _STEPS = 40.0, 8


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
    """d ln(phase velocity) / d ln(property) at a fixed frequency, as (frequency, mode, layer)."""

    thickness: np.ndarray
    vp: np.ndarray
    vs: np.ndarray


def _roots(ground: Ground, frequencies_hz: np.ndarray, count: int) -> np.ndarray:
    omegas = 2 * np.pi * np.array(frequencies_hz, float, ndmin=1)
    table = ground.table
    if not (np.isfinite(table).all() and (table[:, 0] >= 0).all() and (table[:, 2:] > 0).all()):
        raise ValueError("a ground needs finite, positive velocities, densities and thicknesses")
    if not ((table[:, 1] > table[:, 2]).all() and np.isfinite(omegas).all() and (omegas > 0).all()):
        raise ValueError("Vp must exceed Vs, and frequencies must be positive")
    out = np.full((omegas.size, count, 4), np.nan)
    secular.roots(table, omegas, _FINENESS, _STEPS, out)
    return out


def modes(ground: Ground, frequencies_hz: np.ndarray, count: int) -> np.ndarray:
    """Phase velocities in m/s, as (frequency, mode). NaN where a mode would be faster than the half-space's Vs."""
    return 1 / _roots(ground, frequencies_hz, count)[..., secular.ROOT_SLOWNESS]


def strengths(ground: Ground, frequencies_hz: np.ndarray, count: int, gauge_length_m: float = 0.0) -> Strengths:
    slowness, group_slowness, vertical, radial = np.moveaxis(_roots(ground, frequencies_hz, count), -1, 0)
    wavenumber = 2 * np.pi * np.reshape(frequencies_hz, (-1, 1)) * slowness
    spreading = 1 / np.sqrt(2 * np.pi * wavenumber)
    strain = radial * wavenumber * np.sinc(wavenumber * gauge_length_m / (2 * np.pi))
    return Strengths(1 / slowness, 1 / group_slowness, np.abs(vertical) * spreading, np.abs(strain) * spreading)


def kernels(ground: Ground, frequencies_hz: np.ndarray, count: int) -> Kernels:
    """By implicit differentiation of the secular function, so that close modes are never confused."""
    slowness = _roots(ground, frequencies_hz, count)[..., secular.ROOT_SLOWNESS]
    exists = np.isfinite(slowness)
    omegas = np.broadcast_to(2 * np.pi * np.reshape(frequencies_hz, (-1, 1)), slowness.shape)[exists]

    def delta(table: np.ndarray, factor: float = 1.0) -> np.ndarray:
        points = np.empty((5, omegas.size))
        points[secular.OMEGA], points[secular.SLOWNESS] = omegas, slowness[exists] * factor
        secular.evaluate(table, points, omegas.size)
        return points[secular.DELTA]

    step, table = 1e-6, ground.table
    slope = delta(table, 1 + step) - delta(table, 1 - step)
    result = np.full((3, *slowness.shape, len(table)), np.nan)
    for column, layer in np.ndindex(3, len(table)):
        nudge = np.zeros_like(table)
        nudge[layer, column] = step * table[layer, column]
        result[column, exists, layer] = (delta(table + nudge) - delta(table - nudge)) / slope
    return Kernels(*result)
