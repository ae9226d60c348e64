"""Layered grounds, the bounds on them, and what an inversion knows about them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class LayerBounds:
    """What is known of a layer beforehand. Equal bounds fix a value; the half-space has no thickness."""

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
        """(layer, 4): thickness, Vp, Vs and density, as the kernels take them."""
        return np.column_stack([self.thickness_m, self.vp_m_s, self.vs_m_s, self.density_kg_m3]).astype(float)

    @classmethod
    def from_table(cls, table: np.ndarray) -> Ground:
        return cls(*np.array(table, float).T)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Equally likely grounds, as (sample, layer) arrays. The first sample is the one that fits best."""

    names: tuple[str, ...]
    density_kg_m3: np.ndarray  # (layer,)
    vs_m_s: np.ndarray
    vp_m_s: np.ndarray
    thickness_m: np.ndarray  # 0 for the half-space
    path: np.ndarray  # (sample, 3): what the way from source to array adds, as `prior.py` describes
    misfit: float  # the share of the wavefield that the best ground leaves unexplained, 0 to 1; NaN without data
    notes: tuple[str, ...] = ()
    models: int = 0  # how many grounds were tried
    sensor: float = -1.0  # the gauge length in m of the fibre that saw it, or -1 for geophones

    def ground(self, sample: int) -> Ground:
        return Ground(self.thickness_m[sample], self.vp_m_s[sample], self.vs_m_s[sample], self.density_kg_m3)

    @property
    def best(self) -> Ground:
        return self.ground(0)

    @cached_property
    def vs_mean_m_s(self) -> np.ndarray:
        return self.vs_m_s.mean(axis=0)

    @cached_property
    def vs_sigma_m_s(self) -> np.ndarray:
        return self.vs_m_s.std(axis=0)

    @cached_property
    def thickness_mean_m(self) -> np.ndarray:
        return self.thickness_m.mean(axis=0)

    @cached_property
    def thickness_sigma_m(self) -> np.ndarray:
        return self.thickness_m.std(axis=0)

    @property
    def shear_modulus_mpa(self) -> np.ndarray:
        """(sample, layer): the small-strain modulus, density times Vs squared."""
        return self.density_kg_m3 * self.vs_m_s**2 / 1e6

    @cached_property
    def shear_modulus_mean_mpa(self) -> np.ndarray:
        return self.shear_modulus_mpa.mean(axis=0)

    @cached_property
    def shear_modulus_sigma_mpa(self) -> np.ndarray:
        return self.shear_modulus_mpa.std(axis=0)

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {field.name: np.asarray(getattr(self, field.name)) for field in fields(self)}
        return arrays | {"names": np.array(self.names, dtype=str), "notes": np.array(self.notes, dtype=str)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Posterior:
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
