"""The Rayleigh secular function of a layered ground, whose roots are the modes.

In the half-space, two solutions of the equations of motion die away with depth. Each is a motion-stress vector: radial
and vertical displacement (u, w), and shear and normal stress (x, z). What is carried up to the surface is not the two
vectors but their 2x2 minors (Dunkin, 1965), so that no growing exponentials cancel, and thick layers and stiff lids are
safe. Five of the six minors are independent. In each layer they are turned into minors of the P and S potentials, for
which crossing the layer is two 2x2 products (Buchen and Ben-Hador, 1996).

At the surface, the minor of the two stresses is the secular function: where it is zero, some mixture of the two
solutions leaves the surface free. Two other minors, divided by it, are the surface's response to a vertical load.

Nothing in `processing.ground` is compiled with fastmath. What that rounds depends on what was inlined, so fresh and
cached code would give different posteriors.
"""

from __future__ import annotations

import math

import numpy as np

from processing.ground.model import DENSITY, THICKNESS, VP, VS
from processing.jit import jit

# Rows of a table of points. In: angular frequency (rad/s) and phase slowness (s/m). Out: the secular function, and the
# numerators of the vertical and the radial motion of the surface under a vertical load.
OMEGA, SLOWNESS, DELTA, VERTICAL, RADIAL = range(5)
POINT_ROWS = 5

# Points are worked on a block at a time, in one flat array that has a stretch for each quantity. Fixed offsets into one
# small array are what lets the compiler give several points to each instruction.
_BLOCK = 64
_LANES = 8  # doubles in a 512-bit register
_WAVENUMBER, _VELOCITY2, _UW, _UX, _ZX, _UZ, _WX = range(0, 7 * _BLOCK, _BLOCK)
_COSH_P, _SINH_P, _COSH_S, _SINH_S, _WORK_SIZE = range(7 * _BLOCK, 12 * _BLOCK, _BLOCK)

_DOUBLINGS = 6
_MAX_SLICE_PHASE = 80.0  # rad: the range of the series in `_cosh_sinhc`. A thicker layer is crossed in slices.


@jit
def _cosh_sinhc(x_squared: float) -> tuple[float, float]:
    """cosh(x) and sinh(x) / x. For a negative `x_squared`, a wave that propagates, these are cos and sinc.

    Taylor series give both at x / 64, and the double-angle formulas bring them to x. Unlike the library's functions
    this has no branch, and so it vectorises. The denominators are factorials.
    """
    z = x_squared * (1 / 4**_DOUBLINGS)
    z2 = z * z
    z4 = z2 * z2
    cosh_tail = (2 / 40320 + z * (2 / 3628800)) + z2 * (2 / 479001600 + z * (2 / 87178291200))
    sinhc_tail = (1 / 362880 + z * (1 / 39916800)) + z2 * (1 / 6227020800)
    twice_cosh = 2 + (z + z2 * (2 / 24 + z * (2 / 720)) + z4 * cosh_tail)
    sinhc = 1 + (z * (1 / 6) + z2 * (1 / 120 + z * (1 / 5040)) + z4 * sinhc_tail)
    for _ in range(_DOUBLINGS):
        sinhc *= twice_cosh
        twice_cosh = twice_cosh * twice_cosh - 2
    return twice_cosh / 2, sinhc / 2**_DOUBLINGS


@jit
def evaluate(layers: np.ndarray, points: np.ndarray, count: int) -> None:
    """Fill in the `DELTA`, `VERTICAL` and `RADIAL` rows of a table of points.

    Args:
        layers: (layer, 4), as `Ground.table`.
        points: (5, point), with `OMEGA` and `SLOWNESS` given. Slowness must exceed that of the half-space's S wave.
        count: How many of the points, from the first, to work out.
    """
    work = np.empty(_WORK_SIZE)
    last = len(layers) - 1
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        padded = (size + _LANES - 1) // _LANES * _LANES
        omegas, slownesses = points[OMEGA, start : start + size], points[SLOWNESS, start : start + size]
        for i in range(size):
            work[_WAVENUMBER + i], work[_VELOCITY2 + i] = omegas[i] * slownesses[i], 1 / slownesses[i] ** 2
        for i in range(size, padded):
            work[_WAVENUMBER + i], work[_VELOCITY2 + i] = work[_WAVENUMBER], work[_VELOCITY2]
        max_omega = max_wavenumber = 0.0
        for i in range(size):
            max_omega, max_wavenumber = max(max_omega, omegas[i]), max(max_wavenumber, work[_WAVENUMBER + i])

        # The minors at the top of the half-space, where `_ZX` is Rayleigh's own equation. Stresses are in units of the
        # half-space's density times phase velocity squared times wavenumber, and vertical wavenumbers (nu) in units of
        # the horizontal one. gamma is 2 Vs^2 / c^2.
        p_slowness2, s_slowness2 = 1 / layers[last, VP] ** 2, 1 / layers[last, VS] ** 2
        for i in range(padded):
            velocity2 = work[_VELOCITY2 + i]
            nu_p, nu_s = math.sqrt(abs(1 - velocity2 * p_slowness2)), math.sqrt(abs(1 - velocity2 * s_slowness2))
            gamma = 2 / (velocity2 * s_slowness2)
            gamma1 = gamma - 1
            work[_UW + i] = 1 - nu_p * nu_s
            work[_UX + i] = gamma1 - gamma * nu_p * nu_s
            work[_ZX + i] = gamma1 * gamma1 - gamma * gamma * nu_p * nu_s
            work[_UZ + i] = -nu_s
            work[_WX + i] = nu_p

        for layer in range(last - 1, -1, -1):
            p_slowness2, s_slowness2 = 1 / layers[layer, VP] ** 2, 1 / layers[layer, VS] ** 2
            density = layers[layer, DENSITY] / layers[last, DENSITY]
            phase = layers[layer, THICKNESS] * max(max_wavenumber, max_omega / layers[layer, VS])
            slices = 1 + int(phase / _MAX_SLICE_PHASE)
            thickness, twice_rigidity = layers[layer, THICKNESS] / slices, 2 * density / s_slowness2
            # A loop of their own is quicker, since the processor can then overlap the long series of several points.
            for i in range(padded):
                kh, velocity2 = work[_WAVENUMBER + i] * thickness, work[_VELOCITY2 + i]
                cosh_p, sinhc_p = _cosh_sinhc((1 - velocity2 * p_slowness2) * kh * kh)
                cosh_s, sinhc_s = _cosh_sinhc((1 - velocity2 * s_slowness2) * kh * kh)
                work[_COSH_P + i], work[_SINH_P + i] = cosh_p, sinhc_p * kh  # sinh(nu k h) / nu
                work[_COSH_S + i], work[_SINH_S + i] = cosh_s, sinhc_s * kh
            for _ in range(slices):
                for i in range(padded):
                    velocity2 = work[_VELOCITY2 + i]
                    nu_p2, nu_s2 = 1 - velocity2 * p_slowness2, 1 - velocity2 * s_slowness2
                    cosh_p, sinh_p = work[_COSH_P + i], work[_SINH_P + i]
                    cosh_s, sinh_s = work[_COSH_S + i], work[_SINH_S + i]
                    gamma = twice_rigidity / velocity2  # as above, times the relative density
                    gamma1 = gamma - density

                    # From motion and stress to potentials. `ps_12` is the minor of the first P and the second S term.
                    # The minor of a potential with its own derivative is a Wronskian, which depth does not change.
                    uw, ux, zx = work[_UW + i], work[_UX + i], work[_ZX + i]
                    wronskian = (gamma + gamma1) * ux - gamma * gamma1 * uw - zx
                    ps_11, ps_22 = gamma * (gamma * uw - 2 * ux) + zx, gamma1 * (2 * ux - gamma1 * uw) - zx
                    ps_12, ps_21 = density * work[_UZ + i], -density * work[_WX + i]

                    # Up through the slice: the P potential, and then the S potential.
                    ps_11, ps_21 = cosh_p * ps_11 - sinh_p * ps_21, cosh_p * ps_21 - nu_p2 * sinh_p * ps_11
                    ps_12, ps_22 = cosh_p * ps_12 - sinh_p * ps_22, cosh_p * ps_22 - nu_p2 * sinh_p * ps_12
                    ps_11, ps_12 = cosh_s * ps_11 - sinh_s * ps_12, cosh_s * ps_12 - nu_s2 * sinh_s * ps_11
                    ps_21, ps_22 = cosh_s * ps_21 - sinh_s * ps_22, cosh_s * ps_22 - nu_s2 * sinh_s * ps_21

                    # Back to motion and stress. The scale is ours. It takes out the exponential growth, and any smooth,
                    # positive one leaves the roots where they are. This one is 1 across a thin layer, but for density.
                    scale = 25 / (density * density * (4 + cosh_p) * (4 + cosh_s))
                    work[_UW + i] = scale * (2 * wronskian + ps_11 - ps_22)
                    work[_UX + i] = scale * ((gamma + gamma1) * wronskian + gamma1 * ps_11 - gamma * ps_22)
                    work[_ZX + i] = scale * (
                        2 * gamma1 * gamma * wronskian + gamma1 * gamma1 * ps_11 - gamma * gamma * ps_22
                    )
                    work[_UZ + i] = scale * density * ps_12
                    work[_WX + i] = -scale * density * ps_21

        for row, minor in ((DELTA, _ZX), (VERTICAL, _WX), (RADIAL, _UX)):
            source, target = work[minor : minor + size], points[row, start : start + size]
            for i in range(size):
                target[i] = source[i]
