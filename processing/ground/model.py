"""Layered grounds, the bounds on them, and what an inversion knows about them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from processing.recipe import Recipe

# Columns of `Ground.table`.
THICKNESS, VP, VS, DENSITY = range(4)
# Columns of `Posterior.nuisance`.
DAMPING, OBLIQUITY, WAVENUMBER_OFFSET = range(3)

# Real layers have gradients and beds. Uniform layers fit them well, but with Vs pushed along the very trade-offs that
# the posterior shows, and further. So a layer's error gains a share of its own spread, up to a limit, and a constant
# part. The three figures are ours, chosen on simulated graded ground.
GRADIENT_ERROR, TRADE_OFF, MOST_TRADE_OFF = 0.02, 1.3, 0.25

_STORED_GEOPHONE = -1.0


@dataclass(frozen=True)
class Sensor:
    """What records the waves: vertical geophones, or a fibre that measures along-line strain over a gauge length."""

    fibre: bool = False
    gauge_length_m: float = 0.0

    @classmethod
    def of(cls, recipe: Recipe) -> Sensor:
        """The sensor of the array that a recipe describes."""
        return cls(True, float(recipe.gauge_length_m)) if recipe.sensor == "das" else cls()

    @classmethod
    def from_stored(cls, number: float) -> Sensor:
        """The reverse of `as_stored`."""
        return cls(True, float(number)) if number >= 0 else cls()

    def as_stored(self) -> float:
        """The one number that stored posteriors hold: a fibre's gauge length in m, or -1 for geophones."""
        return self.gauge_length_m if self.fibre else _STORED_GEOPHONE


@dataclass(frozen=True)
class LayerBounds:
    """What is known of a layer beforehand, as (lowest, highest). Equal bounds fix a value.

    The half-space has no thickness. Vp / Vs may by default be as high as 10, which saturated soft soil reaches.
    """

    name: str
    density_kg_m3: float
    vs_m_s: tuple[float, float]
    thickness_m: tuple[float, float] | None = None
    vp_vs: tuple[float, float] = (1.5, 10.0)


@dataclass(frozen=True, eq=False)
class Ground:
    """Arrays by layer, from the surface down. The last layer is the half-space, and its thickness is 0."""

    thickness_m: np.ndarray
    vp_m_s: np.ndarray
    vs_m_s: np.ndarray
    density_kg_m3: np.ndarray

    @property
    def table(self) -> np.ndarray:
        """(layer, 4): thickness, Vp, Vs and density, in SI units, as compiled code takes them."""
        return np.column_stack([self.thickness_m, self.vp_m_s, self.vs_m_s, self.density_kg_m3]).astype(float)

    @classmethod
    def from_table(cls, table: np.ndarray) -> Ground:
        """The reverse of `table`."""
        return cls(*np.array(table, float).T)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Equally likely grounds. The first sample is the one that fits best. Stores hold these fields by their names.

    Attributes:
        names: The layers, from the surface down.
        density_kg_m3: (layer,), as given in the bounds.
        vs_m_s: (sample, layer).
        vp_m_s: (sample, layer).
        thickness_m: (sample, layer), and 0 for the half-space.
        path: The stored name of `nuisance`.
        misfit: The share of the wavefield that the best ground leaves unexplained, from 0 to 1. NaN without data.
        notes: Diagnostics, in sentences.
        models: How many grounds were tried.
        sensor: The stored form of `seen_by`.
    """

    names: tuple[str, ...]
    density_kg_m3: np.ndarray
    vs_m_s: np.ndarray
    vp_m_s: np.ndarray
    thickness_m: np.ndarray
    path: np.ndarray
    misfit: float
    notes: tuple[str, ...] = ()
    models: int = 0
    sensor: float = _STORED_GEOPHONE

    def ground(self, sample: int) -> Ground:
        """The ground of one sample."""
        return Ground(self.thickness_m[sample], self.vp_m_s[sample], self.vs_m_s[sample], self.density_kg_m3)

    @property
    def best(self) -> Ground:
        """The ground that fits best."""
        return self.ground(0)

    @property
    def nuisance(self) -> np.ndarray:
        """(sample, 3): what the way from the sources to the array adds, which is inverted for along with the ground.

        `DAMPING` is the damping ratio times the distance, in m. `OBLIQUITY` is the share by which sources off the line
        make every wavenumber too small. `WAVENUMBER_OFFSET`, in rad/m, is a shift from near fields and a finite array.
        """
        return self.path

    @property
    def seen_by(self) -> Sensor:
        """The sensor that recorded the data."""
        return Sensor.from_stored(self.sensor)

    @cached_property
    def vs_mean_m_s(self) -> np.ndarray:
        """Each layer's mean Vs."""
        return self.vs_m_s.mean(axis=0)

    @cached_property
    def vs_sigma_m_s(self) -> np.ndarray:
        """The error of each layer's Vs: the samples' deviation, widened for what uniform layers leave out."""
        return np.hypot(self.vs_m_s.std(axis=0), self._model_error * self.vs_mean_m_s)

    @cached_property
    def _model_error(self) -> np.ndarray:
        """By layer, relative to Vs. It is 0 for a Vs that the site file fixes, or that no data have narrowed."""
        spread = self.vs_m_s.std(axis=0) / self.vs_mean_m_s
        error = np.hypot(GRADIENT_ERROR, np.minimum(TRADE_OFF * spread, MOST_TRADE_OFF))
        return np.where((np.ptp(self.vs_m_s, axis=0) > 0) & np.isfinite(self.misfit), error, 0.0)

    @cached_property
    def thickness_mean_m(self) -> np.ndarray:
        """Each layer's mean thickness."""
        return self.thickness_m.mean(axis=0)

    @cached_property
    def thickness_sigma_m(self) -> np.ndarray:
        """The standard deviation of each layer's thickness."""
        return self.thickness_m.std(axis=0)

    @property
    def shear_modulus_mpa(self) -> np.ndarray:
        """(sample, layer): the small-strain modulus, density times Vs squared."""
        return self.density_kg_m3 * self.vs_m_s**2 / 1e6

    @cached_property
    def shear_modulus_mean_mpa(self) -> np.ndarray:
        """Each layer's mean shear modulus."""
        return self.shear_modulus_mpa.mean(axis=0)

    @cached_property
    def shear_modulus_sigma_mpa(self) -> np.ndarray:
        """The error of each layer's shear modulus, widened as that of Vs is. It leaves out any error in the density."""
        return np.hypot(self.shear_modulus_mpa.std(axis=0), 2 * self._model_error * self.shear_modulus_mean_mpa)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Every field as an array, for storing."""
        arrays = {field.name: np.asarray(getattr(self, field.name)) for field in fields(self)}
        return arrays | {"names": np.array(self.names, dtype=str), "notes": np.array(self.notes, dtype=str)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Posterior:
        """The reverse of `to_arrays`."""
        return cls(
            names=tuple(arrays["names"].tolist()),
            density_kg_m3=arrays["density_kg_m3"],
            vs_m_s=arrays["vs_m_s"],
            vp_m_s=arrays["vp_m_s"],
            thickness_m=arrays["thickness_m"],
            path=arrays["path"],
            misfit=float(arrays["misfit"]),
            notes=tuple(arrays["notes"].tolist()),
            models=int(arrays["models"]),
            sensor=float(arrays["sensor"]),
        )
