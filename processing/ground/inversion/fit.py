"""How well a ground's modes, at the strengths they would have at the surface, explain a measured wavefield.

A ground's prediction is its modal spectrum: at each frequency, the wavenumbers of its strongest modes and each one's
share of the power. Comparing that with the measured wavenumber spectrum needs no picks and no mode numbers.

The modes' excitation follows Aki and Richards (2002, section 7.4). The rest is ours, and its constants were tuned on
simulated records. We fit powers because matching picks to the nearest mode can be wrong by a factor of several: a
stiff lid traps modes that fit any pick, but that never reach the surface.
"""

from __future__ import annotations

import math

import numpy as np

from processing.ground.forward.root_search import (
    ROOT_COLUMNS,
    ROOT_GROUP_SLOWNESS,
    ROOT_RADIAL,
    ROOT_SLOWNESS,
    ROOT_VERTICAL,
    roots,
)
from processing.ground.model import DAMPING, OBLIQUITY, VS, WAVENUMBER_OFFSET, Sensor
from processing.ground.wavefield import Wavefield
from processing.jit import jit

LINES = 7
"""The lines of a modal spectrum at one frequency: the six strongest modes, and room for one leaking wave."""

# The last axis of a modal spectrum: wavenumber in rad/m, share of the power, and mode number (0 is the fundamental).
WAVENUMBER, SHARE, MODE = range(3)

REGULARISATION_WEIGHT = 0.12
"""How firmly the fitted powers are held to the predicted shares, against a weight of 1 for the data."""

# Scan points to a radian of vertical phase, where modes lie about pi apart: for the many grounds of a search, and for
# a ground whose modes are used further.
SEARCH_FINENESS, FINENESS = 1.0, 1.3

_REFINEMENTS = 2  # of each root
_MAX_MODES = 48  # searched for the strongest
_FAINTEST_SHARE = 0.003  # a mode weaker than this is left out
_LEAKING_SHARE = 0.03
_SWEEPS = 3  # of the solver for the powers, which starts close to its answer
_TINY = 1e-300


def modal_spectrum(
    layers: np.ndarray, nuisance: np.ndarray, frequencies_hz: np.ndarray, sensor: Sensor, fineness: float = FINENESS
) -> np.ndarray:
    """The strongest modes that an array would see on a ground.

    Args:
        layers: (layer, 4), as `Ground.table`.
        nuisance: The three nuisance parameters, as one row of `Posterior.nuisance`.
        frequencies_hz: Positive frequencies.
        sensor: What records the waves, which decides how strong each mode is.
        fineness: Scan points to a radian of vertical phase, in the search for modes.

    Returns:
        (frequency, `LINES`, 3), with `WAVENUMBER`, `SHARE` and `MODE` on the last axis. The strongest line comes first,
        a frequency's shares sum to 1, and unused lines are 0.
    """
    return _modal_spectrum(layers, nuisance, 2 * np.pi * frequencies_hz, sensor.fibre, sensor.gauge_length_m, fineness)


def unexplained_by_grounds(grounds: np.ndarray, nuisance: np.ndarray, field: Wavefield, sensor: Sensor) -> np.ndarray:
    """The share of a wavefield's energy that each of many grounds leaves unexplained.

    Args:
        grounds: (ground, layer, 4), a stack of `Ground.table`s.
        nuisance: (ground, 3), as `Posterior.nuisance`.
        field: The measured wavenumber spectrum.
        sensor: What recorded it.

    Returns:
        (ground, frequency), from 0 to 1.
    """
    omegas, measured = 2 * np.pi * field.frequencies_hz, (field.spectrum, field.response, field.step_rad_m)
    return _unexplained_by_grounds(grounds, nuisance, omegas, sensor.fibre, sensor.gauge_length_m, *measured)


@jit
def look_up(table: np.ndarray, row: int, at: float) -> float:
    """Interpolate a periodic table, with the cubic through the four nearest entries.

    Args:
        table: (row, column), with a power of two of columns.
        row: The row to read.
        at: A column number, which need not be whole or within the table.
    """
    whole = math.floor(at)
    t, wrap = at - whole, table.shape[1] - 1
    y0, y1 = table[row, (whole - 1) & wrap], table[row, whole & wrap]
    y2, y3 = table[row, (whole + 1) & wrap], table[row, (whole + 2) & wrap]
    return y1 + t * (y2 - y1 + (t - 1) * ((2 - t) * (y0 - 2 * y1 + y2) + (1 + t) * (y1 - 2 * y2 + y3)) * (1 / 6))


@jit
def unexplained(predicted: np.ndarray, spectrum: np.ndarray, response: np.ndarray, step_rad_m: float) -> np.ndarray:
    """The share of each frequency's energy that a modal spectrum leaves unexplained.

    The data d, of unit energy, are fitted with plane waves e_i at the predicted wavenumbers. Their powers p_i >= 0 may
    stray from the predicted shares s_i at a chi-square cost, with the regularisation weight w:

        minimise  |d - sum(p_i e_i)|^2 + w sum((p_i - s_i sum(p))^2 / s_i)

    So a mode that is a little stronger than predicted costs little, but one trapped at depth cannot claim a ridge. The
    normal equations need only <d, e_i>, which is the measured spectrum, and <e_i, e_j>, which is the array's response.

    Args:
        predicted: (frequency, `LINES`, 3), from `modal_spectrum`.
        spectrum: (frequency, wavenumber), as `Wavefield.spectrum`.
        response: (frequency, wavenumber), as `Wavefield.response`.
        step_rad_m: The step of wavenumber in both tables.

    Returns:
        The minimum above for each frequency, from 0 to 1.
    """
    out = np.empty(len(predicted))
    measured, power, normal = np.empty(LINES), np.empty(LINES), np.empty((LINES, LINES))
    for f in range(len(predicted)):
        count, projection, norm = 0, 0.0, _TINY
        while count < LINES and predicted[f, count, SHARE] > 0:
            column, share = predicted[f, count, WAVENUMBER] / step_rad_m, predicted[f, count, SHARE]
            measured[count] = look_up(spectrum, f, column)
            normal[count, count] = 1 + REGULARISATION_WEIGHT * (1 / share - 1)
            projection += share * measured[count]
            norm += share * share
            for other in range(count):
                overlap = look_up(response, f, column - predicted[f, other, WAVENUMBER] / step_rad_m)
                normal[count, other] = normal[other, count] = overlap - REGULARISATION_WEIGHT
                norm += 2 * overlap * share * predicted[f, other, SHARE]
            count += 1

        # Projected Gauss-Seidel, from the best powers that keep the predicted shares.
        for i in range(count):
            power[i] = max(projection / norm, 0.0) * predicted[f, i, SHARE]
        for _ in range(_SWEEPS):
            for i in range(count):
                residual = measured[i]
                for j in range(count):
                    residual -= normal[i, j] * power[j]
                power[i] = max(power[i] + residual / normal[i, i], 0.0)

        explained = 0.0
        for i in range(count):
            term = 2 * measured[i]
            for j in range(count):
                term -= normal[i, j] * power[j]
            explained += power[i] * term
        out[f] = min(max(1 - explained, 0.0), 1.0)
    return out


@jit
def _modal_spectrum(
    layers: np.ndarray, nuisance: np.ndarray, omegas: np.ndarray, fibre: bool, gauge_length_m: float, fineness: float
) -> np.ndarray:
    """A mode's power is its excitation squared, spread over 1 / wavenumber, times its loss on the way.

    Damping takes a toll that grows with travel time, and so with group slowness. From one distance the loss would be
    exponential. Sources lie at many, so it is taken to fall as a power instead. Only the loss against the mode that
    arrives first matters to the shares.
    """
    damping_m, obliquity, offset_rad_m = nuisance[DAMPING], nuisance[OBLIQUITY], nuisance[WAVENUMBER_OFFSET]
    found = np.empty((len(omegas), _MAX_MODES, ROOT_COLUMNS))
    counts = roots(layers, omegas, fineness, _REFINEMENTS, found)
    out = np.zeros((len(omegas), LINES, 3))
    power = np.empty(_MAX_MODES)
    for f in range(len(omegas)):
        least_slowness = math.inf
        for mode in range(counts[f]):
            if found[f, mode, ROOT_GROUP_SLOWNESS] > 0:
                least_slowness = min(least_slowness, found[f, mode, ROOT_GROUP_SLOWNESS])
        for mode in range(counts[f]):
            wavenumber = omegas[f] * found[f, mode, ROOT_SLOWNESS]
            amplitude = found[f, mode, ROOT_VERTICAL]
            if fibre:  # strain is the difference of radial motion across the gauge
                amplitude = found[f, mode, ROOT_RADIAL]
                amplitude *= math.sin(wavenumber * gauge_length_m / 2) if gauge_length_m > 0 else wavenumber
            delay_s_m = found[f, mode, ROOT_GROUP_SLOWNESS] - least_slowness
            # A backward wave's crests travel towards its source, so a one-sided gather does not hold it.
            loss = 1 / (1 + omegas[f] * damping_m * delay_s_m / 2) if delay_s_m >= 0 else 0.0
            power[mode] = (amplitude * loss * loss) ** 2 / wavenumber

        total = 0.0
        for line in range(min(LINES - 1, counts[f])):
            best = 0
            for mode in range(counts[f]):
                if power[mode] > power[best]:
                    best = mode
            if not power[best] > _FAINTEST_SHARE * total:
                break
            out[f, line, WAVENUMBER] = omegas[f] * found[f, best, ROOT_SLOWNESS] * (1 - obliquity) + offset_rad_m
            out[f, line, SHARE], out[f, line, MODE] = power[best], best
            total += power[best]
            power[best] = 0.0
        for line in range(LINES):
            out[f, line, SHARE] /= max(total, _TINY)
    return out


@jit
def _unexplained_by_grounds(
    grounds: np.ndarray,
    nuisance: np.ndarray,
    omegas: np.ndarray,
    fibre: bool,
    gauge_length_m: float,
    spectrum: np.ndarray,
    response: np.ndarray,
    step_rad_m: float,
) -> np.ndarray:
    """Waves faster than the half-space's Vs leak into it, and are no modes.

    Each ground may explain the strongest such peak as one weak line. Otherwise a half-space that is far too stiff would
    win, by trapping that wave.
    """
    out = np.empty((len(grounds), len(omegas)))
    for g in range(len(grounds)):
        predicted = _modal_spectrum(grounds[g], nuisance[g], omegas, fibre, gauge_length_m, SEARCH_FINENESS)
        for f in range(len(omegas)):
            cutoff = min(int(omegas[f] / grounds[g, -1, VS] / step_rad_m), spectrum.shape[1])
            peak = line = 0
            for i in range(cutoff):
                if spectrum[f, i] > spectrum[f, peak]:
                    peak = i
            while predicted[f, line, SHARE] > 0:
                line += 1
            if line and 0 < peak < cutoff - 1:
                predicted[f, line, WAVENUMBER], predicted[f, line, SHARE] = peak * step_rad_m, _LEAKING_SHARE
                for i in range(line + 1):
                    predicted[f, i, SHARE] /= 1 + _LEAKING_SHARE
        shares = unexplained(predicted, spectrum, response, step_rad_m)
        for f in range(len(omegas)):
            out[g, f] = shares[f]
    return out
