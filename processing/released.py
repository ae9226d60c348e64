"""Released functions and classes whose arguments have since changed, as thin wrappers around what replaced them.

They are reached only through `processing.moved`, from their old paths. New code has no use for them.
"""

from __future__ import annotations

import numpy as np

from processing.ground.inversion import fit
from processing.ground.inversion.sampler import Cost, Particles
from processing.ground.model import Sensor
from processing.recipe import Recipe


def sensor_of(recipe: Recipe) -> float:
    """Now `Sensor.of`."""
    return Sensor.of(recipe).as_stored()


def lines(layers: np.ndarray, path: np.ndarray, omegas: np.ndarray, sensor: float, fineness: float) -> np.ndarray:
    """Now `fit.modal_spectrum`."""
    kind = Sensor.from_stored(sensor)
    return fit._modal_spectrum(layers, path, omegas, kind.fibre, kind.gauge_length_m, fineness)


def unexplained_by_each(
    grounds: np.ndarray,
    paths: np.ndarray,
    omegas: np.ndarray,
    sensor: float,
    spectrum: np.ndarray,
    response: np.ndarray,
    step_rad_m: float,
) -> np.ndarray:
    """Now `fit.unexplained_by_grounds`."""
    kind, measured = Sensor.from_stored(sensor), (spectrum, response, step_rad_m)
    return fit._unexplained_by_grounds(grounds, paths, omegas, kind.fibre, kind.gauge_length_m, *measured)


class Population(Particles):
    """Now `Particles`, where the weight is called the inverse temperature."""

    def __init__(self, points: np.ndarray, cost: Cost, weight: float, rng: np.random.Generator) -> None:
        super().__init__(points, cost, weight, rng)

    @property
    def weight(self) -> float:
        """Now `inverse_temperature`."""
        return self.inverse_temperature

    @weight.setter
    def weight(self, weight: float) -> None:
        self.inverse_temperature = weight

    def cool(self, weight: float, size: int, moves: int, keep: float = 0.7, stages: int = 16) -> None:
        """Now `temper`."""
        self.temper(weight, size, moves, keep, stages)
