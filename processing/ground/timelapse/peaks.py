"""Where ridges lie in a wavenumber spectrum, measured or modelled.

Neighbouring modes blend on a short array, so a measured peak is compared with the peak of the modelled modes as the
same array would smear them, never with one mode.
"""

from __future__ import annotations

import math

import numpy as np

from processing.ground.inversion.fit import LINES, SHARE, WAVENUMBER, look_up
from processing.jit import jit

_STRIDES = 12  # to a peak's width, and also the most steps of a climb
_LONGEST_MOVE, _ARRIVED = 2.0, 0.02  # in strides
_FAINTEST_LINE = 1e-3  # share of the power, less the discount for its distance


@jit
def _smeared(table: np.ndarray, row: int, lines: np.ndarray, at: float, step_rad_m: float) -> float:
    total = 0.0
    for line in range(len(lines)):
        if lines[line, SHARE] > 0:
            total += lines[line, SHARE] * look_up(table, row, (at - lines[line, WAVENUMBER]) / step_rad_m)
    return total


@jit
def _climb(table: np.ndarray, row: int, lines: np.ndarray, at: float, width: float, step: float) -> tuple[float, float]:
    """The wavenumber and height of the peak uphill from `at`, or NaN if there is none within about a width."""
    stride = width / _STRIDES
    for _ in range(_STRIDES):
        before, here = _smeared(table, row, lines, at - stride, step), _smeared(table, row, lines, at, step)
        after = _smeared(table, row, lines, at + stride, step)
        bend = 2 * here - before - after
        move = (after - before) / (2 * bend) if bend > 0 else math.copysign(_LONGEST_MOVE, after - before)
        at += stride * min(max(move, -_LONGEST_MOVE), _LONGEST_MOVE)
        if abs(move) < _ARRIVED:
            return at, here
    return math.nan, 0.0


@jit
def measured_peaks(
    spectrum: np.ndarray, rows: np.ndarray, near: np.ndarray, widths: np.ndarray, step_rad_m: float
) -> np.ndarray:
    """(2, ridge): the wavenumber and height of the peak by each wavenumber `near`, in its row of the spectrum."""
    out, itself = np.empty((2, len(rows))), np.zeros((1, 3))
    itself[0, SHARE] = 1.0
    for i in range(len(rows)):
        out[0, i], out[1, i] = math.nan, 0.0
        if math.isfinite(near[i]):
            out[0, i], out[1, i] = _climb(spectrum, rows[i], itself, near[i], widths[i], step_rad_m)
    return out


@jit
def modelled_peaks(
    lines: np.ndarray,
    response: np.ndarray,
    rows: np.ndarray,
    near: np.ndarray,
    doubt: np.ndarray,
    widths: np.ndarray,
    step_rad_m: float,
) -> np.ndarray:
    """Like `measured_peaks`, from the strongest line within about `doubt` of each wavenumber."""
    out = np.empty((2, len(rows)))
    for i in range(len(rows)):
        start, best = math.nan, _FAINTEST_LINE
        for line in range(LINES):
            wavenumber = lines[rows[i], line, WAVENUMBER]
            score = lines[rows[i], line, SHARE] * math.exp(-(((wavenumber - near[i]) / doubt[i]) ** 2))
            if score > best:
                start, best = wavenumber, score
        out[0, i], out[1, i] = math.nan, 0.0
        if math.isfinite(start):
            out[0, i], out[1, i] = _climb(response, rows[i], lines[rows[i]], start, widths[i], step_rad_m)
    return out
