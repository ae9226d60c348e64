"""The site's bounds as a map from standard normal numbers to grounds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from processing.errors import InputError
from processing.ground.model import LayerBounds, Posterior

# Damping ratio times distance to the source: from light damping beside the array to heavy damping far from it.
_DAMPING_M = (0.05, 4.0)
# Errors that all frequencies share, so that no amount of data removes them. Sources a few metres off the line make
# every wavenumber a little too small (mean and deviation; the latter also covers the tape measure). Near fields and
# a finite array shift wavenumbers by a small part of the array's resolution, which matters for the longest waves.
_OBLIQUITY = (0.004, 0.005)
_OFFSET = 0.025


class Prior:
    """Even in the logarithms of Vs, Vp / Vs and thickness. Values with equal bounds take no dimension.

    Each ground comes with a path: damping in m, obliquity, and a wavenumber offset in rad/m.
    """

    def __init__(self, bounds: Sequence[LayerBounds], aperture_m: float, on_line: bool = False) -> None:
        _check(bounds)
        self.bounds = tuple(bounds)
        self.density_kg_m3 = np.array([layer.density_kg_m3 for layer in bounds], float)
        ranges = [layer.vs_m_s for layer in bounds] + [layer.vp_vs for layer in bounds]
        ranges += [layer.thickness_m for layer in bounds[:-1] if layer.thickness_m] + [_DAMPING_M]
        self._low, self._high = np.array(ranges, float).T
        self._width = np.log(self._high / self._low)
        self._free = self._width > 0
        self._error_mean = np.array([0.0 if on_line else _OBLIQUITY[0], 0.0])
        self._error_sigma = np.array([_OBLIQUITY[1], _OFFSET * 2 * np.pi / aperture_m])
        self.dimensions = int(self._free.sum()) + 2

    def grounds(self, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Layer tables as (ground, layer, 4), and their paths as (ground, 3)."""
        values = np.tile(self._low, (len(normal), 1))
        values[:, self._free] *= np.exp(ndtr(normal[:, :-2]) * self._width[self._free])
        layers = len(self.bounds)
        tables = np.zeros((len(normal), layers, 4))
        tables[:, :-1, 0] = values[:, 2 * layers : -1]
        tables[:, :, 1] = values[:, :layers] * values[:, layers : 2 * layers]
        tables[:, :, 2] = values[:, :layers]
        tables[:, :, 3] = self.density_kg_m3
        return tables, np.column_stack([values[:, -1], self._error_mean + self._error_sigma * normal[:, -2:]])

    def normal(
        self, posterior: Posterior, factors: np.ndarray | float = 1.0, chosen: slice = slice(None)
    ) -> np.ndarray:
        """The numbers that give a posterior's samples with their velocities scaled, or the nearest within bounds."""
        vs = posterior.vs_m_s[chosen] * factors
        rest = [posterior.vp_m_s / posterior.vs_m_s, posterior.thickness_m[:, :-1], posterior.path]
        others = np.hstack([part[chosen] for part in rest])
        values = np.hstack([vs, np.broadcast_to(others, (len(vs), others.shape[1]))])
        values, errors = values[:, :-2], values[:, -2:]
        within = (np.log(values / self._low)[:, self._free] / self._width[self._free]).clip(1e-3, 1 - 1e-3)
        return np.column_stack([ndtri(within), (errors - self._error_mean) / self._error_sigma])


def _check(bounds: Sequence[LayerBounds]) -> None:
    if not bounds:
        raise InputError("an inversion needs at least one [[layer]]; add the half-space to the site file")
    for index, layer in enumerate(bounds):
        ranges = {"vs_m_s": layer.vs_m_s, "vp_vs": layer.vp_vs, "density_kg_m3": (layer.density_kg_m3,) * 2}
        if index < len(bounds) - 1:
            if layer.thickness_m is None:
                raise InputError(f"layer {layer.name!r} needs thickness_m = [min, max]; only the last layer has none")
            ranges["thickness_m"] = layer.thickness_m
        for key, (low, high) in ranges.items():
            if not 0 < low <= high < np.inf:
                raise InputError(f"layer {layer.name!r}: {key} must be positive, with the smaller bound first")
        if layer.vp_vs[0] <= np.sqrt(4 / 3):
            raise InputError(f"layer {layer.name!r}: no solid has a Vp/Vs of {layer.vp_vs[0]:g}; use 1.16 or more")
