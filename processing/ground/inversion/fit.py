"""How well a ground's modes, at the strengths they would have at the surface, explain a measured wavefield."""

from __future__ import annotations

import math

import numpy as np

from processing.ground.forward.secular import (
    ROOT_GROUP_SLOWNESS,
    ROOT_RADIAL,
    ROOT_SLOWNESS,
    ROOT_VERTICAL,
    kernel,
    roots,
)
from processing.recipe import Recipe

LINES = 7  # the strongest modes at each frequency, and room for one leaking wave
WAVENUMBER, SHARE, MODE = range(3)

_MODES = 48
_FAINTEST = 0.003
_LEAK = 0.03
STIFFNESS = 0.12  # the weight of the predicted shares against the data


def sensor_of(recipe: Recipe) -> float:
    """The kernels' one number for the sensor: a fibre's gauge length, or -1 for vertical geophones."""
    return float(recipe.gauge_length_m) if recipe.sensor == "das" else -1.0


@kernel
def lines(layers: np.ndarray, path: np.ndarray, omegas: np.ndarray, sensor: float, fineness: float) -> np.ndarray:
    """(frequency, line, 3): wavenumber, share of the power and mode number, strongest first; unused lines are 0.

    A mode's power is its excitation squared, times its loss on the way from sources at many distances, which goes
    with its travel time and so with its group slowness. `path` is one row of `Posterior.path`.
    """
    damping_m, obliquity, offset_rad_m = path[0], path[1], path[2]
    found = np.empty((len(omegas), _MODES, 4))
    counts = roots(layers, omegas, fineness, 2, found)
    out = np.zeros((len(omegas), LINES, 3))
    power = np.empty(_MODES)
    for f in range(len(omegas)):
        quickest = math.inf
        for mode in range(counts[f]):
            if found[f, mode, ROOT_GROUP_SLOWNESS] > 0:
                quickest = min(quickest, found[f, mode, ROOT_GROUP_SLOWNESS])
        for mode in range(counts[f]):
            wavenumber = omegas[f] * found[f, mode, ROOT_SLOWNESS]
            amplitude = found[f, mode, ROOT_VERTICAL]
            if sensor >= 0:
                amplitude = found[f, mode, ROOT_RADIAL]
                amplitude *= math.sin(wavenumber * sensor / 2) if sensor > 0 else wavenumber
            delay = found[f, mode, ROOT_GROUP_SLOWNESS] - quickest
            # A backward wave's crests travel towards its source, so a one-sided gather does not hold it.
            loss = 1 / (1 + omegas[f] * damping_m * delay / 2) if delay >= 0 else 0.0
            power[mode] = (amplitude * loss * loss) ** 2 / wavenumber
        total = 0.0
        for line in range(min(LINES - 1, counts[f])):
            best = 0
            for mode in range(counts[f]):
                if power[mode] > power[best]:
                    best = mode
            if not power[best] > _FAINTEST * total:
                break
            out[f, line, WAVENUMBER] = omegas[f] * found[f, best, ROOT_SLOWNESS] * (1 - obliquity) + offset_rad_m
            out[f, line, SHARE], out[f, line, MODE] = power[best], best
            total += power[best]
            power[best] = 0.0
        for line in range(LINES):
            out[f, line, SHARE] /= max(total, 1e-300)
    return out


@kernel
def look_up(table: np.ndarray, row: int, at: float) -> float:
    """A cubic through four entries of a periodic row whose length is a power of two."""
    whole = math.floor(at)
    t, wrap = at - whole, table.shape[1] - 1
    a, b = table[row, (whole - 1) & wrap], table[row, whole & wrap]
    c, d = table[row, (whole + 1) & wrap], table[row, (whole + 2) & wrap]
    return b + t * (c - b + (t - 1) * ((2 - t) * (a - 2 * b + c) + (1 + t) * (b - 2 * c + d)) * (1 / 6))


@kernel
def unexplained(predicted: np.ndarray, spectrum: np.ndarray, response: np.ndarray, step_rad_m: float) -> np.ndarray:
    """The share of each frequency's energy that the predicted lines leave over, 0 to 1.

    The lines' powers may move from the predicted shares, at a chi-square cost. So a mode that
    is a little stronger than predicted costs little, but one trapped at depth cannot claim a ridge.
    """
    out = np.empty(len(predicted))
    seen, power, normal = np.empty(LINES), np.empty(LINES), np.empty((LINES, LINES))
    for f in range(len(predicted)):
        count, along, norm = 0, 0.0, 1e-300
        while count < LINES and predicted[f, count, SHARE] > 0:
            at, share = predicted[f, count, WAVENUMBER] / step_rad_m, predicted[f, count, SHARE]
            seen[count] = look_up(spectrum, f, at)
            normal[count, count] = 1 + STIFFNESS * (1 / share - 1)
            along += share * seen[count]
            norm += share * share
            for other in range(count):
                overlap = look_up(response, f, at - predicted[f, other, WAVENUMBER] / step_rad_m)
                normal[count, other] = normal[other, count] = overlap - STIFFNESS
                norm += 2 * overlap * share * predicted[f, other, SHARE]
            count += 1
        for i in range(count):
            power[i] = max(along / norm, 0.0) * predicted[f, i, SHARE]
        for _ in range(3):
            for i in range(count):
                left = seen[i]
                for j in range(count):
                    left -= normal[i, j] * power[j]
                power[i] = max(power[i] + left / normal[i, i], 0.0)
        explained = 0.0
        for i in range(count):
            left = 2 * seen[i]
            for j in range(count):
                left -= normal[i, j] * power[j]
            explained += power[i] * left
        out[f] = min(max(1 - explained, 0.0), 1.0)
    return out


@kernel
def unexplained_by_each(
    grounds: np.ndarray,
    paths: np.ndarray,
    omegas: np.ndarray,
    sensor: float,
    spectrum: np.ndarray,
    response: np.ndarray,
    step_rad_m: float,
) -> np.ndarray:
    """(ground, frequency), for a stack of layer tables.

    Waves faster than the half-space leak, and are no modes. Each ground may explain the strongest such peak as a
    weak line: otherwise a half-space that is far too stiff would win, by trapping it.
    """
    out = np.empty((len(grounds), len(omegas)))
    for g in range(len(grounds)):
        predicted = lines(grounds[g], paths[g], omegas, sensor, 1.0)
        for f in range(len(omegas)):
            edge = min(int(omegas[f] / grounds[g, -1, 2] / step_rad_m), spectrum.shape[1])
            peak = line = 0
            for i in range(edge):
                if spectrum[f, i] > spectrum[f, peak]:
                    peak = i
            while predicted[f, line, SHARE] > 0:
                line += 1
            if line and 0 < peak < edge - 1:
                predicted[f, line, WAVENUMBER], predicted[f, line, SHARE] = peak * step_rad_m, _LEAK
                for i in range(line + 1):
                    predicted[f, i, SHARE] /= 1 + _LEAK
        left = unexplained(predicted, spectrum, response, step_rad_m)
        for f in range(len(omegas)):
            out[g, f] = left[f]
    return out
