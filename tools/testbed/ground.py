"""Embankments as stacks of beds: those of the source paper, and random ones that do not match their design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

LAYERS = ("sub_ballast", "capping", "subgrade", "substratum")
# Rows of thickness in m, Vp and Vs in m/s, and density in kg/m³: table 3 of Cunha Teixeira et al. (2025).
PAPER = {
    "A": [[0.3, 1108, 344, 2255], [0.2, 996, 246, 2240], [5.2, 713, 193, 2326], [0, 1062, 387, 2237]],
    "B": [[0.2, 955, 207, 2214], [0.6, 1147, 118, 2156], [5.1, 1296, 215, 2344], [0, 1669, 856, 2258]],
}
SATURATED_VP_M_S, SATURATED_DENSITY = 1500.0, 1.03  # the second is a factor: water fills the pores that held air


@dataclass(frozen=True, eq=False)
class Profile:
    """Beds from the surface down, the last of them a half-space. `layer` is each bed's index in LAYERS."""

    thickness_m: np.ndarray
    vp_m_s: np.ndarray
    vs_m_s: np.ndarray
    density_kg_m3: np.ndarray
    layer: np.ndarray
    water_table_m: float = np.inf

    @classmethod
    def from_table(cls, table: Sequence[Sequence[float]]) -> Profile:
        return cls(*np.array(table, float).T, np.arange(len(LAYERS)))

    @property
    def top_m(self) -> np.ndarray:
        return np.cumsum(self.thickness_m) - self.thickness_m

    def scaled(self, factors: Mapping[str, float]) -> Profile:
        """Both velocities of each named layer are multiplied, so that its Poisson's ratio stays."""
        factor = np.array([factors.get(name, 1.0) for name in LAYERS])[self.layer]
        return replace(self, vp_m_s=self.vp_m_s * factor, vs_m_s=self.vs_m_s * factor)

    def soaked(self) -> Profile:
        """With the water table's effect on the beds below it, whose shear modulus does not change."""
        wet = self.top_m >= self.water_table_m
        heavier = np.where(wet, SATURATED_DENSITY, 1.0)
        vp_m_s = np.where(wet, np.maximum(self.vp_m_s, SATURATED_VP_M_S), self.vp_m_s)
        return Profile(self.thickness_m, vp_m_s, self.vs_m_s / heavier**0.5, self.density_kg_m3 * heavier, self.layer)

    def table(self) -> list[list[float]]:
        """The four uniform layers that a vertical wave would cross in the same time."""
        wet, rows = self.soaked(), []
        for number in range(len(LAYERS)):
            own = self.layer == number
            weights = self.thickness_m[own] if self.thickness_m[own].any() else None
            vp, vs = (1 / np.average(1 / v[own], weights=weights) for v in (wet.vp_m_s, wet.vs_m_s))
            row = (self.thickness_m[own].sum(), vp, vs, np.average(wet.density_kg_m3[own], weights=weights))
            rows.append([round(float(value), 3) for value in row])
        return rows


def random_profile(rng: np.random.Generator, stiff: bool) -> Profile:
    """Each layer stiffens with depth, the subgrade has beds of its own, and the water table lies in it."""
    subgrade = rng.uniform(180, 280)
    capping = subgrade * (rng.uniform(1.1, 1.4) if stiff else rng.uniform(0.6, 0.85))
    designed = (
        (rng.uniform(0.15, 0.35), rng.uniform(200, 360), 1),
        (rng.uniform(0.4, 0.8), capping, 2),
        (rng.uniform(4.0, 6.5), subgrade, 6),
        (0.0, subgrade * rng.uniform(1.7, 2.3), 1),
    )
    beds = []
    for number, (thickness_m, vs_m_s, count) in enumerate(designed):
        shares = rng.dirichlet(np.full(count, 8.0))
        middles = np.cumsum(shares) - shares / 2
        vs = vs_m_s * (1 + rng.uniform(0.05, 0.25) * (middles - 0.5)) * rng.lognormal(0, 0.04, count)
        vp_over_vs, density = rng.uniform(1.8, 2.3), rng.uniform(1950, 2300)
        beds += [(thickness_m * share, vp_over_vs * v, v, density, number) for share, v in zip(shares, vs, strict=True)]
    *columns, layer = np.array(beds).T
    return Profile(*columns, layer.astype(int), rng.uniform(2.5, 4.5))
