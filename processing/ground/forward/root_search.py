"""Finding every root of the secular function at many frequencies: scan, bracket, refine.

Each stage gathers the points of all frequencies into one table, since `secular.evaluate` is fastest on many at once.
The scan's spacing and the test for two roots in one cell are ours. They are checked against disba on stiff-over-soft
grounds, where a scan with a fixed step in velocity skips close pairs of modes.
"""

from __future__ import annotations

import math

import numpy as np

from processing.ground.forward.secular import DELTA, OMEGA, POINT_ROWS, RADIAL, SLOWNESS, VERTICAL, evaluate
from processing.ground.model import DENSITY, THICKNESS, VP, VS
from processing.jit import jit

# Columns of a table of roots.
ROOT_SLOWNESS, ROOT_GROUP_SLOWNESS, ROOT_VERTICAL, ROOT_RADIAL = range(4)
ROOT_COLUMNS = 4

DERIVATIVE_STEP = 1e-6
"""The relative step of finite differences: far above rounding, and far below the distance between two modes."""

# Columns of a table of brackets: the frequency's index, then slowness and secular function at ends A and B.
_FREQUENCY, _A_SLOWNESS, _A_DELTA, _B_SLOWNESS, _B_DELTA, _BRACKET_COLUMNS = range(6)

_KNOTS = 96  # slownesses at which the vertical phase is tabulated
_EVEN_PHASE = 10  # rad, spread evenly over the scan, so that it has points where no layer carries an S wave too
_HALVINGS_PER_STEP = 3
# A layer's Rayleigh wave has a slowness of 1.05 to 1.45 times its S wave's, rising with Vs / Vp. The scan starts at
# 1.2 + 0.5 (Vs / Vp)^4 times it: an empirical margin, since a heavy layer on top slows the wave further.
_SLOWEST_RATIO, _SLOWEST_RISE = 1.2, 0.5


@jit
def roots(layers: np.ndarray, omegas: np.ndarray, fineness: float, steps: int, out: np.ndarray) -> np.ndarray:
    """Find the modes that are slower than the half-space's S wave.

    Args:
        layers: (layer, 4), as `Ground.table`.
        omegas: Angular frequencies in rad/s.
        fineness: Scan points to a radian of vertical phase.
        steps: How often each root is refined.
        out: (frequency, mode, 4), to take the modes, slowest first, in the `ROOT_` columns. Slownesses are in s/m. The
            vertical and radial columns are the residues of the surface's response to a vertical load, times wavenumber.

    Returns:
        How many modes each frequency has in `out`.
    """
    brackets, count = _bracket(layers, omegas, fineness, _HALVINGS_PER_STEP * steps)
    points = np.empty((POINT_ROWS, 3 * count))
    _refine(layers, omegas, brackets, count, steps, points)

    # Each root again at a little more slowness, and at a little more frequency, for the secular function's derivatives.
    for i in range(count):
        omega, slowness = points[OMEGA, i], points[SLOWNESS, i]
        points[OMEGA, count + i], points[SLOWNESS, count + i] = omega, slowness * (1 + DERIVATIVE_STEP)
        points[OMEGA, 2 * count + i], points[SLOWNESS, 2 * count + i] = omega * (1 + DERIVATIVE_STEP), slowness
    evaluate(layers, points, 3 * count)

    counts = np.zeros(len(omegas), np.int64)
    for i in range(count):
        f, slowness, delta = int(brackets[i, _FREQUENCY]), points[SLOWNESS, i], points[DELTA, i]
        by_slowness = (points[DELTA, count + i] - delta) / DERIVATIVE_STEP  # d delta / d ln(slowness)
        by_omega = (points[DELTA, 2 * count + i] - delta) / DERIVATIVE_STEP
        if not abs(by_slowness) > 0:
            continue
        newton = slowness * (1 - delta / by_slowness)
        if (newton - brackets[i, _A_SLOWNESS]) * (newton - brackets[i, _B_SLOWNESS]) <= 0:
            slowness = newton
        mode = counts[f]
        while mode and out[f, mode - 1, ROOT_SLOWNESS] < slowness:  # an insertion sort
            if mode < out.shape[1]:
                for column in range(ROOT_COLUMNS):
                    out[f, mode, column] = out[f, mode - 1, column]
            mode -= 1
        if mode < out.shape[1]:
            residue = points[OMEGA, i] * slowness**3 / (by_slowness * layers[-1, DENSITY])
            out[f, mode, ROOT_SLOWNESS] = slowness
            out[f, mode, ROOT_GROUP_SLOWNESS] = slowness * (1 - by_omega / by_slowness)  # dk / d omega along the root
            out[f, mode, ROOT_VERTICAL] = residue * points[VERTICAL, i]
            out[f, mode, ROOT_RADIAL] = residue * points[RADIAL, i]
            counts[f] = min(counts[f] + 1, out.shape[1])
    return counts


@jit
def _scan(layers: np.ndarray, omegas: np.ndarray, fineness: float) -> tuple[np.ndarray, np.ndarray]:
    """A table of evaluated points, from slow to fast at each frequency, and where each frequency's points begin.

    Modes lie about pi apart in the phase that an S wave gathers on its way down through the layers, so the points are
    spread evenly in that phase.
    """
    last = len(layers) - 1
    fastest, slowest = (1 + 4 * DERIVATIVE_STEP) / layers[last, VS], 0.0
    for layer in range(last + 1):
        ratio = _SLOWEST_RATIO + _SLOWEST_RISE * (layers[layer, VS] / layers[layer, VP]) ** 4
        slowest = max(slowest, ratio / layers[layer, VS])

    knots, delay_s = np.empty(_KNOTS), np.empty(_KNOTS)  # the vertical phase is omega times this delay
    for j in range(_KNOTS):
        knots[j] = slowest + (fastest - slowest) * j / (_KNOTS - 1)
        delay_s[j] = 0.0
    for layer in range(last):
        thickness, s_slowness2 = layers[layer, THICKNESS], 1 / layers[layer, VS] ** 2
        for j in range(_KNOTS):
            delay_s[j] += thickness * math.sqrt(max(s_slowness2 - knots[j] ** 2, 0.0))

    starts = np.empty(len(omegas) + 1, np.int64)
    starts[0] = 0
    for f in range(len(omegas)):
        starts[f + 1] = starts[f] + 2 + int(fineness * (_EVEN_PHASE + omegas[f] * delay_s[-1]))
    points = np.empty((POINT_ROWS, starts[-1]))
    even = _EVEN_PHASE / (_KNOTS - 1)
    for f in range(len(omegas)):
        omega, size = omegas[f], starts[f + 1] - starts[f]
        phase_step = (_EVEN_PHASE + omega * delay_s[-1]) / (size - 1)
        j = 0
        for i in range(size):
            while j < _KNOTS - 2 and even * (j + 1) + omega * delay_s[j + 1] < i * phase_step:
                j += 1
            part = (i * phase_step - even * j - omega * delay_s[j]) / (even + omega * (delay_s[j + 1] - delay_s[j]))
            points[OMEGA, starts[f] + i] = omega
            points[SLOWNESS, starts[f] + i] = knots[j] + part * (knots[j + 1] - knots[j])
    evaluate(layers, points, starts[-1])
    return points, starts


@jit
def _bracket(layers: np.ndarray, omegas: np.ndarray, fineness: float, halvings: int) -> tuple[np.ndarray, int]:
    """A table of brackets, each around a single root, and how many of its rows are filled.

    Two roots in one cell of the scan leave the secular function's sign alone. But the surface response then falls from
    positive to negative, which it only does through a pole. Such cells are halved until the two roots come apart.
    """
    points, starts = _scan(layers, omegas, fineness)
    singles, pairs = np.empty((2 * starts[-1], _BRACKET_COLUMNS)), np.empty((starts[-1], _BRACKET_COLUMNS))
    count = waiting = 0
    for f in range(len(omegas)):
        for i in range(starts[f], starts[f + 1] - 1):
            here, there = points[DELTA, i], points[DELTA, i + 1]
            if (here < 0) != (there < 0):
                table, row = singles, count
                count += 1
            elif here * points[VERTICAL, i] < 0 < there * points[VERTICAL, i + 1]:
                table, row = pairs, waiting
                waiting += 1
            else:
                continue
            table[row, _FREQUENCY] = f
            table[row, _A_SLOWNESS], table[row, _A_DELTA] = points[SLOWNESS, i], here
            table[row, _B_SLOWNESS], table[row, _B_DELTA] = points[SLOWNESS, i + 1], there

    for _ in range(halvings):
        if not waiting:
            break
        for i in range(waiting):
            points[OMEGA, i] = omegas[int(pairs[i, _FREQUENCY])]
            points[SLOWNESS, i] = (pairs[i, _A_SLOWNESS] + pairs[i, _B_SLOWNESS]) / 2
        evaluate(layers, points, waiting)
        still_waiting = 0
        for i in range(waiting):
            middle, delta = points[SLOWNESS, i], points[DELTA, i]
            if (delta < 0) != (pairs[i, _A_DELTA] < 0):  # the middle lies between the two roots
                for column in range(_BRACKET_COLUMNS):
                    singles[count, column] = singles[count + 1, column] = pairs[i, column]
                singles[count, _B_SLOWNESS] = singles[count + 1, _A_SLOWNESS] = middle
                singles[count, _B_DELTA] = singles[count + 1, _A_DELTA] = delta
                count += 2
            else:
                for column in range(_BRACKET_COLUMNS):
                    pairs[still_waiting, column] = pairs[i, column]
                end = _A_SLOWNESS if delta * points[VERTICAL, i] < 0 else _B_SLOWNESS
                pairs[still_waiting, end], pairs[still_waiting, end + 1] = middle, delta
                still_waiting += 1
        waiting = still_waiting
    return singles, count


@jit
def _refine(
    layers: np.ndarray, omegas: np.ndarray, brackets: np.ndarray, count: int, steps: int, points: np.ndarray
) -> None:
    """Narrow the brackets in place, and leave the estimate of each root, not yet evaluated, in `points`.

    This is false position with the end that stays put scaled down (Anderson and Björck, 1973). The first guess is
    drawn half way to the bracket's middle, since the function may be far from straight across a whole cell.
    """
    for step in range(steps + 1):
        for i in range(count):
            a, a_delta = brackets[i, _A_SLOWNESS], brackets[i, _A_DELTA]
            b, b_delta = brackets[i, _B_SLOWNESS], brackets[i, _B_DELTA]
            guess = b - b_delta * (b - a) / (b_delta - a_delta)
            points[OMEGA, i] = omegas[int(brackets[i, _FREQUENCY])]
            points[SLOWNESS, i] = (a + b) / 4 + guess / 2 if step == 0 else guess
        if step == steps:
            break
        evaluate(layers, points, count)
        for i in range(count):
            delta = points[DELTA, i]
            if (delta < 0) != (brackets[i, _B_DELTA] < 0):
                brackets[i, _A_SLOWNESS], brackets[i, _A_DELTA] = brackets[i, _B_SLOWNESS], brackets[i, _B_DELTA]
            else:
                shrink = 1 - delta / brackets[i, _B_DELTA]
                brackets[i, _A_DELTA] *= shrink if shrink > 0 else 0.5
            brackets[i, _B_SLOWNESS], brackets[i, _B_DELTA] = points[SLOWNESS, i], delta
