"""Ground that also varies along the line, and a shot from each end of it by finite differences.

The scheme is the staggered one of Virieux (1986), in two dimensions, with the vertical velocity on the free surface.
It is elastic: `shots` adds the damping. At ten cells to the shortest wave, velocities are true to about 2 %.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numba
import numpy as np
from scipy import ndimage

from tools.testbed.ground import LAYERS, Profile
from tools.testbed.line import LEAD_S, POSITIONS_M, RATE_HZ

CELL_M, SPONGE_M = 0.125, 6.0
SHOTS_M = (POSITIONS_M[0] - 4, POSITIONS_M[-1] + 4)
_X_M = np.arange(SHOTS_M[0] - 1 - SPONGE_M, SHOTS_M[1] + 1 + SPONGE_M, CELL_M)
_Z_M = np.arange(CELL_M / 2, 8 + SPONGE_M, CELL_M)
_FASTEST_M_S = 1100.0  # Vp is held to this, which sets the time step and hardly moves a surface wave
_STEPS_A_SAMPLE = int(np.ceil(1.5 * _FASTEST_M_S / CELL_M / RATE_HZ))
_SAMPLES, _BLOW_S = 300, 0.0016  # the second is the deviation of a Gaussian force
_CORRELATION_M = (0.4, 2.0)  # of the scatter, in depth and along the line
_RELIEF = 0.12  # of each interface, as a share of its depth


class Section:
    """A profile whose interfaces undulate, and whose velocities scatter by the share `roughness`."""

    def __init__(self, profile: Profile, rng: np.random.Generator, roughness: float = 0.12) -> None:
        def smooth(shape: tuple[int, ...], lengths_m: tuple[float, ...]) -> np.ndarray:
            field = ndimage.gaussian_filter(rng.normal(size=shape), np.divide(lengths_m, 2 * CELL_M), mode="wrap")
            return (field - field.mean()) / field.std()

        self.profile = profile
        self._scatter = np.exp(roughness * smooth((_Z_M.size, _X_M.size), _CORRELATION_M))
        self._relief = np.exp(min(roughness, _RELIEF) * smooth((_X_M.size,), (3 * _CORRELATION_M[1],)))

    def shots(
        self, factors: Mapping[str, float], stretch_m: tuple[float, float] | None = None, water_rise_m: float = 0.0
    ) -> np.ndarray:
        """By end, channel and sample, with the layers' velocities multiplied in that stretch, or else everywhere."""
        beds = replace(self.profile, water_table_m=self.profile.water_table_m - water_rise_m).soaked()
        # Four depths in each cell are averaged, so that a thin layer keeps its thickness.
        depths_m = _Z_M[:, None] + CELL_M * np.array([-3, -1, 1, 3])[:, None, None] / 8
        bed = np.searchsorted(beds.top_m, depths_m * self._relief) - 1
        first_m, last_m = stretch_m or (-np.inf, np.inf)
        changed = np.array([factors.get(name, 1.0) for name in LAYERS])[beds.layer[bed]]
        factor = self._scatter * np.where((first_m <= _X_M) & (last_m >= _X_M), changed, 1)
        vp = np.minimum(beds.vp_m_s[bed] * factor, _FASTEST_M_S)
        vs, density = np.minimum(beds.vs_m_s[bed] * factor, vp / 1.6), beds.density_kg_m3[bed]
        modulus, mu = (1 / np.mean(1 / (density * v**2), axis=0) for v in (vp, vs))
        per_cell = 1 / (RATE_HZ * _STEPS_A_SAMPLE * CELL_M)
        unit = 1e6  # of stress, which keeps single precision in its range

        outside_m = np.maximum(_X_M[0] + SPONGE_M - _X_M, _X_M - _X_M[-1] + SPONGE_M).clip(0)
        inside = np.hypot(outside_m, (_Z_M - _Z_M[-1] + SPONGE_M).clip(0)[:, None]) / SPONGE_M
        kept = np.exp(-500 * inside**2 / (RATE_HZ * _STEPS_A_SAMPLE))
        fields = (modulus / unit * per_cell, mu / unit * per_cell, unit * per_cell / density.mean(axis=0), kept)
        time_s = np.arange(_SAMPLES * _STEPS_A_SAMPLE) / (RATE_HZ * _STEPS_A_SAMPLE)
        force = np.exp(-0.5 * (time_s / _BLOW_S - 5) ** 2).astype(np.float32)

        def column(x_m: float | np.ndarray) -> np.ndarray:
            return np.rint((x_m - _X_M[0]) / CELL_M).astype(int)

        grids = [np.ascontiguousarray(field, np.float32) for field in fields]
        traces = [_propagate(*grids, force, int(column(x)), column(POSITIONS_M), _STEPS_A_SAMPLE) for x in SHOTS_M]
        return np.pad(traces, ((0, 0), (0, 0), (round(LEAD_S * RATE_HZ) - round(5 * _BLOW_S * RATE_HZ), 0)))


@numba.njit(cache=True, fastmath=True)
def _propagate(modulus, mu, lightness, kept, force, source, sensors, every):
    """Normal stresses lie in the cells' middles, vz on their tops, vx on their right sides, and sxz at the corners."""
    rows, columns = mu.shape
    # A faint start keeps denormal numbers, which are slow, from running ahead of the waves.
    vx = (1e-12 * np.sin(np.arange(rows * columns) ** 2.0)).astype(np.float32).reshape(rows, columns)
    vz, sxx, szz, sxz = np.zeros_like(vx), np.zeros_like(vx), np.zeros_like(vx), np.zeros_like(vx)
    lame, corner = modulus - mu - mu, np.zeros_like(mu)
    corner[1:, :-1] = 4 / (1 / mu[1:, 1:] + 1 / mu[1:, :-1] + 1 / mu[:-1, 1:] + 1 / mu[:-1, :-1])
    traces = np.zeros((sensors.size, force.size // every), np.float32)
    for step in range(force.size):
        for i in range(1, columns - 1):
            vz[0, i] = kept[0, i] * (vz[0, i] + lightness[0, i] * (szz[0, i] + szz[0, i]))
        vz[0, source] += force[step]
        for j in range(rows - 1):
            for i in range(columns - 2):
                push = sxx[j, i + 2] - sxx[j, i + 1] + sxz[j + 1, i + 1] - sxz[j, i + 1]
                vx[j, i + 1] = kept[j, i + 1] * (vx[j, i + 1] + lightness[j, i + 1] * push)
            for i in range(columns - 2):
                push = szz[j + 1, i + 1] - szz[j, i + 1] + sxz[j + 1, i + 1] - sxz[j + 1, i]
                vz[j + 1, i + 1] = kept[j + 1, i + 1] * (vz[j + 1, i + 1] + lightness[j + 1, i + 1] * push)
        for j in range(rows - 1):
            for i in range(columns - 2):
                along, down = vx[j, i + 1] - vx[j, i], vz[j + 1, i + 1] - vz[j, i + 1]
                sxx[j, i + 1] = kept[j, i + 1] * (sxx[j, i + 1] + modulus[j, i + 1] * along + lame[j, i + 1] * down)
                szz[j, i + 1] = kept[j, i + 1] * (szz[j, i + 1] + lame[j, i + 1] * along + modulus[j, i + 1] * down)
            for i in range(columns - 2):
                shear = vx[j + 1, i + 1] - vx[j, i + 1] + vz[j + 1, i + 2] - vz[j + 1, i + 1]
                sxz[j + 1, i + 1] = kept[j + 1, i + 1] * (sxz[j + 1, i + 1] + corner[j + 1, i + 1] * shear)
        if step % every == 0:
            traces[:, step // every] = vz[0][sensors]
    return traces
