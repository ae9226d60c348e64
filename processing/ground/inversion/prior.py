"""The prior: the site's bounds, as a map from standard normal numbers to grounds.

The sampler works on those numbers, so it never meets a bound. The ranges of the nuisance parameters are ours: they are
estimates for trackside arrays, tried on simulated records.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from processing.errors import InputError
from processing.ground.model import DENSITY, THICKNESS, VP, VS, LayerBounds, Posterior

# Damping ratio times distance to the source: from light damping beside the array to heavy damping far from it.
_DAMPING_M = (0.05, 4.0)
# Two errors of wavenumber that all frequencies share, so that no amount of data removes them. Sources off the line make
# every wavenumber too small, by 1 - cos(5 degrees) on average; the deviation also covers the tape measure. Near fields
# and a finite array shift wavenumbers by a small part of the array's resolution, which matters for the longest waves.
_OBLIQUITY_MEAN, _OBLIQUITY_SIGMA = 0.004, 0.005
_OFFSET_SIGMA = 0.025  # of the resolution, 2 pi / aperture
_ERRORS = 2  # these two are Gaussian, and take the last dimensions

_BOUND_MARGIN = 1e-3  # of a range: a value on the bound itself would map to infinity
_LEAST_VP_VS = np.sqrt(4 / 3)  # where the bulk modulus is zero


class Prior:
    """Uniform in the logarithms of each layer's Vs, Vp / Vs and thickness, and of the damping. Density is fixed.

    Args:
        bounds: The layers, from the surface down to the half-space.
        aperture_m: The array's length.
        on_line: Whether the sources are in line with the array, as hammer shots are.

    Attributes:
        dimensions: How many numbers make one ground. A value with equal bounds takes none.

    Raises:
        InputError: If the bounds describe no possible ground.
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
        self._error_mean = np.array([0.0 if on_line else _OBLIQUITY_MEAN, 0.0])
        self._error_sigma = np.array([_OBLIQUITY_SIGMA, _OFFSET_SIGMA * 2 * np.pi / aperture_m])
        self.dimensions = int(self._free.sum()) + _ERRORS

    def grounds(self, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The grounds that points stand for.

        Args:
            normal: (ground, `dimensions`). Standard normal numbers give samples of the prior.

        Returns:
            (ground, layer, 4), a stack of `Ground.table`s, and (ground, 3), as `Posterior.nuisance`.
        """
        values = np.tile(self._low, (len(normal), 1))
        values[:, self._free] *= np.exp(ndtr(normal[:, :-_ERRORS]) * self._width[self._free])
        layers = len(self.bounds)
        vs, vp_vs, thickness, damping = np.split(values, [layers, 2 * layers, -1], axis=1)
        tables = np.zeros((len(normal), layers, 4))
        tables[:, :-1, THICKNESS] = thickness
        tables[:, :, VP] = vs * vp_vs
        tables[:, :, VS] = vs
        tables[:, :, DENSITY] = self.density_kg_m3
        return tables, np.hstack([damping, self._error_mean + self._error_sigma * normal[:, -_ERRORS:]])

    def normal(
        self, posterior: Posterior, factors: np.ndarray | float = 1.0, chosen: slice = slice(None)
    ) -> np.ndarray:
        """The reverse of `grounds`: the points that give a posterior's samples, or the nearest within the bounds.

        Args:
            posterior: Samples with the same layers.
            factors: What to multiply their velocities by first. It broadcasts against (sample, layer).
            chosen: The samples to take.
        """
        vs = posterior.vs_m_s[chosen] * factors
        rest = [posterior.vp_m_s / posterior.vs_m_s, posterior.thickness_m[:, :-1], posterior.nuisance]
        others = np.hstack([part[chosen] for part in rest])
        values = np.hstack([vs, np.broadcast_to(others, (len(vs), others.shape[1]))])
        values, errors = values[:, :-_ERRORS], values[:, -_ERRORS:]
        within = np.log(values / self._low)[:, self._free] / self._width[self._free]
        return np.column_stack(
            [ndtri(within.clip(_BOUND_MARGIN, 1 - _BOUND_MARGIN)), (errors - self._error_mean) / self._error_sigma]
        )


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
        if layer.vp_vs[0] <= _LEAST_VP_VS:
            raise InputError(f"layer {layer.name!r}: no solid has a Vp/Vs of {layer.vp_vs[0]:g}; use 1.16 or more")
