"""The Rayleigh secular function and its roots, compiled so that the processor works on several at once.

The 2x2 minors of the motion-stress solutions are carried up from the half-space (Dunkin, 1965), through each
layer's P and S potentials (Buchen and Ben-Hador, 1996). No growing exponentials cancel, so thick layers and stiff
lids are safe. A layer table is (layer, 4): thickness, Vp, Vs and density.
"""

from __future__ import annotations

import math

import numpy as np
from numba import njit

# No fastmath: what it rounds depends on what was inlined, so fresh and cached code would give different posteriors.
kernel = njit(cache=True, nogil=True, error_model="numpy")

# Rows of a table of points: angular frequency and slowness in; out, the secular function and the numerators of the
# vertical and the radial motion of the surface under a vertical load.
OMEGA, SLOWNESS, DELTA, VERTICAL, RADIAL = range(5)
# Columns of a table of roots.
ROOT_SLOWNESS, ROOT_GROUP_SLOWNESS, ROOT_VERTICAL, ROOT_RADIAL = range(4)

_BLOCK = 64  # fixed offsets into one small array are what lets the compiler vectorise
_REACH = 80.0  # the largest phase across one slice of a layer that the series below is good for
_KNOTS = 96
_STEP = 1e-6


@kernel
def _waves(z: float) -> tuple[float, float]:
    """cosh(x) and sinh(x) / x for x * x = z of either sign: a series at x / 64, doubled six times, with no branch."""
    z *= 1 / 4096
    z2 = z * z
    z4 = z2 * z2
    c = (2 / 40320 + z * (2 / 3628800)) + z2 * (2 / 479001600 + z * (2 / 87178291200))
    s = (1 / 362880 + z * (1 / 39916800)) + z2 * (1 / 6227020800)
    c = 2 + (z + z2 * (2 / 24 + z * (2 / 720)) + z4 * c)
    s = 1 + (z * (1 / 6) + z2 * (1 / 120 + z * (1 / 5040)) + z4 * s)
    for _ in range(6):
        s *= c
        c = c * c - 2
    return c / 2, s / 64


@kernel
def evaluate(layers: np.ndarray, points: np.ndarray, count: int) -> None:
    """Fill in the first `count` columns of a table of points. Slowness must exceed the half-space's."""
    n = _BLOCK
    w = np.empty(7 * n)
    last = len(layers) - 1
    for start in range(0, count, n):
        size = min(n, count - start)
        lanes = (size + 3) // 4 * 4
        reach = 0.0
        for i in range(lanes):
            at = start + min(i, size - 1)
            w[i] = points[OMEGA, at] * points[SLOWNESS, at]
            w[n + i] = 1 / points[SLOWNESS, at] ** 2
            reach = max(reach, points[OMEGA, at])
        widest = 0.0
        for i in range(lanes):
            widest = max(widest, w[i])
        # Stresses are in units of the half-space's density times phase velocity squared, times wavenumber.
        p2, s2 = 1 / layers[last, 1] ** 2, 1 / layers[last, 2] ** 2
        for i in range(lanes):
            c2 = w[n + i]
            r, s = math.sqrt(abs(1 - c2 * p2)), math.sqrt(abs(1 - c2 * s2))
            m = 2 / (c2 * s2)
            t = m - 1
            w[2 * n + i] = 1 - r * s
            w[3 * n + i] = t - m * r * s
            w[4 * n + i] = t * t - m * m * r * s
            w[5 * n + i] = -s
            w[6 * n + i] = r
        for layer in range(last - 1, -1, -1):
            p2, s2 = 1 / layers[layer, 1] ** 2, 1 / layers[layer, 2] ** 2
            q = layers[layer, 3] / layers[last, 3]
            slices = 1 + int(layers[layer, 0] * max(widest, reach / layers[layer, 2]) / _REACH)
            thickness, rigidity = layers[layer, 0] / slices, 2 * q / s2
            for _ in range(slices):
                for i in range(lanes):
                    h, c2 = w[i] * thickness, w[n + i]
                    rr, ss = 1 - c2 * p2, 1 - c2 * s2
                    cp, sp = _waves(rr * h * h)
                    cs, sh = _waves(ss * h * h)
                    sp *= h
                    sh *= h
                    m = rigidity / c2
                    t = m - q
                    uw, ux, zx = w[2 * n + i], w[3 * n + i], w[4 * n + i]
                    fixed = (m + t) * ux - m * t * uw - zx
                    a, d = m * (m * uw - 2 * ux) + zx, t * (2 * ux - t * uw) - zx
                    b, c = q * w[5 * n + i], -q * w[6 * n + i]
                    a, b, c, d = cp * a - sp * c, cp * b - sp * d, cp * c - rr * sp * a, cp * d - rr * sp * b
                    a, b, c, d = cs * a - sh * b, cs * b - ss * sh * a, cs * c - sh * d, cs * d - ss * sh * c
                    # A smooth positive scale takes out the exponential growth and leaves the roots easy to refine.
                    scale = 25 / (q * q * (4 + cp) * (4 + cs))
                    w[2 * n + i] = scale * (2 * fixed + a - d)
                    w[3 * n + i] = scale * ((m + t) * fixed + t * a - m * d)
                    w[4 * n + i] = scale * (2 * t * m * fixed + t * t * a - m * m * d)
                    w[5 * n + i] = scale * q * b
                    w[6 * n + i] = -scale * q * c
        for i in range(size):
            points[DELTA, start + i] = w[4 * n + i]
            points[VERTICAL, start + i] = w[6 * n + i]
            points[RADIAL, start + i] = w[3 * n + i]


@kernel
def _scan(layers: np.ndarray, omegas: np.ndarray, fineness: float) -> tuple[np.ndarray, np.ndarray]:
    """Points from slow to fast at each frequency, and where each frequency's begin.

    Modes lie about pi apart in the vertical phase of S waves, so the points are spread evenly in that.
    """
    last = len(layers) - 1
    fastest, slowest = (1 + 4 * _STEP) / layers[last, 2], 0.0
    for layer in range(last + 1):
        # Just beyond the layer's own Rayleigh wave, which a heavy layer on top slows further.
        slowest = max(slowest, (1.2 + 0.5 * (layers[layer, 2] / layers[layer, 1]) ** 4) / layers[layer, 2])
    knots, phase = np.empty(_KNOTS), np.empty(_KNOTS)
    for j in range(_KNOTS):
        knots[j] = slowest + (fastest - slowest) * j / (_KNOTS - 1)
        phase[j] = 0.0
    for layer in range(last):
        thickness, s2 = layers[layer, 0], 1 / layers[layer, 2] ** 2
        for j in range(_KNOTS):
            phase[j] += thickness * math.sqrt(max(s2 - knots[j] ** 2, 0.0))
    starts = np.empty(len(omegas) + 1, np.int64)
    starts[0] = 0
    for f in range(len(omegas)):
        starts[f + 1] = starts[f] + 2 + int(fineness * (10 + omegas[f] * phase[-1]))
    points = np.empty((5, starts[-1]))
    even = 10 / (_KNOTS - 1)
    for f in range(len(omegas)):
        omega, size = omegas[f], starts[f + 1] - starts[f]
        stride = (10 + omega * phase[-1]) / (size - 1)
        j = 0
        for i in range(size):
            while j < _KNOTS - 2 and even * (j + 1) + omega * phase[j + 1] < i * stride:
                j += 1
            part = (i * stride - even * j - omega * phase[j]) / (even + omega * (phase[j + 1] - phase[j]))
            points[OMEGA, starts[f] + i] = omega
            points[SLOWNESS, starts[f] + i] = knots[j] + part * (knots[j + 1] - knots[j])
    evaluate(layers, points, starts[-1])
    return points, starts


@kernel
def _brackets(layers: np.ndarray, omegas: np.ndarray, fineness: float, halvings: int) -> tuple[np.ndarray, int]:
    """Rows of (frequency index, slowness and secular function at one end, then at the other) around single roots.

    Two roots in one cell leave the secular function's sign alone, but the surface response then falls from positive
    to negative, which it only does through a pole. Such cells are halved until the two come apart.
    """
    points, starts = _scan(layers, omegas, fineness)
    found, pairs = np.empty((2 * starts[-1], 5)), np.empty((starts[-1], 5))
    count = waiting = 0
    for f in range(len(omegas)):
        for i in range(starts[f], starts[f + 1] - 1):
            here, there = points[DELTA, i], points[DELTA, i + 1]
            if (here < 0) != (there < 0):
                into, row = found, count
                count += 1
            elif here * points[VERTICAL, i] < 0 < there * points[VERTICAL, i + 1]:
                into, row = pairs, waiting
                waiting += 1
            else:
                continue
            into[row, 0], into[row, 1], into[row, 2] = f, points[SLOWNESS, i], here
            into[row, 3], into[row, 4] = points[SLOWNESS, i + 1], there
    for _ in range(halvings):
        if not waiting:
            break
        for i in range(waiting):
            points[OMEGA, i], points[SLOWNESS, i] = omegas[int(pairs[i, 0])], (pairs[i, 1] + pairs[i, 3]) / 2
        evaluate(layers, points, waiting)
        left = 0
        for i in range(waiting):
            middle, value = points[SLOWNESS, i], points[DELTA, i]
            if (value < 0) != (pairs[i, 2] < 0):
                for column in range(5):
                    found[count, column] = found[count + 1, column] = pairs[i, column]
                found[count, 3] = found[count + 1, 1] = middle
                found[count, 4] = found[count + 1, 2] = value
                count += 2
            else:
                for column in range(5):
                    pairs[left, column] = pairs[i, column]
                end = 1 if value * points[VERTICAL, i] < 0 else 3
                pairs[left, end], pairs[left, end + 1] = middle, value
                left += 1
        waiting = left
    return found, count


@kernel
def roots(layers: np.ndarray, omegas: np.ndarray, fineness: float, steps: int, out: np.ndarray) -> np.ndarray:
    """Write each frequency's modes, slowest first, into `out` (frequency, mode, 4), and return how many each has.

    `fineness` is scan points to a radian of vertical phase, and `steps` the refinements of each root. The vertical
    and radial columns are the residues of the surface's response to a vertical load, times wavenumber.
    """
    found, count = _brackets(layers, omegas, fineness, 3 * steps)
    points = np.empty((5, 3 * count))
    for step in range(steps + 1):
        for i in range(count):
            points[OMEGA, i] = omegas[int(found[i, 0])]
            points[SLOWNESS, i] = found[i, 3] - found[i, 4] * (found[i, 3] - found[i, 1]) / (found[i, 4] - found[i, 2])
            if step == 0:
                points[SLOWNESS, i] = (found[i, 1] + found[i, 3]) / 4 + points[SLOWNESS, i] / 2
        if step == steps:
            break
        evaluate(layers, points, count)
        for i in range(count):
            # False position with the end that stays put scaled down (Anderson and Bjorck, 1973).
            value = points[DELTA, i]
            if (value < 0) != (found[i, 4] < 0):
                found[i, 1], found[i, 2] = found[i, 3], found[i, 4]
            else:
                shrink = 1 - value / found[i, 4]
                found[i, 2] *= shrink if shrink > 0 else 0.5
            found[i, 3], found[i, 4] = points[SLOWNESS, i], value
    for i in range(count):
        omega, slowness = points[OMEGA, i], points[SLOWNESS, i]
        points[OMEGA, count + i], points[SLOWNESS, count + i] = omega, slowness * (1 + _STEP)
        points[OMEGA, 2 * count + i], points[SLOWNESS, 2 * count + i] = omega * (1 + _STEP), slowness
    evaluate(layers, points, 3 * count)
    counts = np.zeros(len(omegas), np.int64)
    for i in range(count):
        f, slowness, value = int(found[i, 0]), points[SLOWNESS, i], points[DELTA, i]
        slope = (points[DELTA, count + i] - value) / _STEP
        if not abs(slope) > 0:
            continue
        newton = slowness * (1 - value / slope)
        if (newton - found[i, 1]) * (newton - found[i, 3]) <= 0:
            slowness = newton
        mode = counts[f]
        while mode and out[f, mode - 1, ROOT_SLOWNESS] < slowness:
            if mode < out.shape[1]:
                for column in range(4):
                    out[f, mode, column] = out[f, mode - 1, column]
            mode -= 1
        if mode < out.shape[1]:
            residue = points[OMEGA, i] * slowness**3 / (slope * layers[-1, 3])
            out[f, mode, ROOT_SLOWNESS] = slowness
            out[f, mode, ROOT_GROUP_SLOWNESS] = slowness * (1 - (points[DELTA, 2 * count + i] - value) / _STEP / slope)
            out[f, mode, ROOT_VERTICAL] = residue * points[VERTICAL, i]
            out[f, mode, ROOT_RADIAL] = residue * points[RADIAL, i]
            counts[f] = min(counts[f] + 1, out.shape[1])
    return counts
