"""Automatic picks of every clear ridge of a gather's dispersion image."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from processing.dispersion.image import phase_shift
from processing.recipe import Recipe
from processing.stack import Gather


@dataclass(frozen=True, eq=False)
class Picks:
    """Arrays of one length, by rising frequency and then velocity. `ridge` is 0 for the slowest at its frequency."""

    frequency_hz: np.ndarray
    velocity_m_s: np.ndarray
    sigma_m_s: np.ndarray
    resolution_m_s: np.ndarray
    strength: np.ndarray
    ridge: np.ndarray

    def __len__(self) -> int:
        return self.frequency_hz.size


def pick(gather: Gather, recipe: Recipe) -> Picks:
    image = phase_shift(gather, recipe)
    power = image.power
    before, here, after = power[:, :-2], power[:, 1:-1], power[:, 2:]
    row, column = np.nonzero((here > before) & (here >= after) & (here > 0.45))
    a, b, c = before[row, column], here[row, column], after[row, column]
    at = column + 1 + 0.5 * (a - c) / (a - 2 * b + c)
    velocity = np.interp(at, np.arange(power.shape[1]), image.velocities_m_s)
    hz = image.frequencies_hz[row]
    keep = (velocity / hz > 2 * recipe.spacing_m) & (velocity / hz < recipe.aperture_m / 2)
    hz, velocity, b = hz[keep], velocity[keep], b[keep]
    resolution = 10**-0.5 * velocity**2 / (hz * recipe.aperture_m)
    return Picks(hz, velocity, resolution / 4, resolution, b, np.arange(hz.size) - np.searchsorted(hz, hz))
