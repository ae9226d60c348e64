"""References for Rayleigh modes: disba, published curves, and the boundary conditions solved by brute force."""

import numpy as np
from disba import DispersionError, PhaseDispersion

from processing.ground.forward.rayleigh import modes
from processing.ground.model import Ground
from tests.support import reference

# The grounds of the swprocess benchmarks (J. P. Vantassel).
PUBLISHED = [
    [[1, 200, 100, 2000], [0, 400, 200, 2000]],
    *(
        np.column_stack([[2, 4, 8, 0], [360, 1000, 1400, 1400], [*vs, 360], [1800] * 4])
        for vs in ([80, 120, 180], [180, 120, 180], [80, 180, 120])
    ),
]


def curve_errors(number):
    """Relative differences from every point of one published ground's curves."""
    errors = []
    for mode, text in enumerate(reference.shared(f"data/curves/model{number}.txt").read_text().split("# Mode")[1:]):
        hz, slowness = np.loadtxt(text.splitlines()[1:], ndmin=2).T
        errors.append(np.abs(modes(Ground.from_table(PUBLISHED[number]), hz, mode + 1)[:, mode] * slowness - 1))
    return np.concatenate(errors)


def disba_modes(table, hz, count, step_m_s):
    """(frequency, mode) in m/s for rising frequencies, NaN where disba finds none."""
    solver, periods = PhaseDispersion(*(np.array(table, float).T / 1000), dc=step_m_s / 1000), 1 / hz[::-1]
    found = np.full((hz.size, count), np.nan)
    for mode in range(count):
        try:
            curve = solver(periods, mode=mode)
        except DispersionError:
            break
        found[hz.size - 1 - np.searchsorted(periods, curve.period), mode] = 1000 * curve.velocity
    return found


def conditions(table, hz, velocity):
    """The matrix of a free surface and welded interfaces on each layer's up- and down-going P and S waves
    (Knopoff, 1964), and the rows that give the surface's radial and vertical motion. The first two conditions are
    the shear and the normal stress at the surface, over wavenumber."""
    k, size = 2 * np.pi * hz / velocity, 4 * len(table)
    matrix = np.zeros((size + 4, size), complex)
    for i, (thickness, vp, vs, density) in enumerate(table):
        r, s = np.sqrt(1 - (velocity / np.array([vp, vs], complex)) ** 2)
        m, t = 2 * density * vs**2, density * (2 * vs**2 - velocity**2)
        waves = np.array([[1, -s, 1, s], [-r, 1, r, 1], [-m * r, t, m * r, t], [t, -m * s, t, m * s]])
        decay = np.exp(-k * thickness * np.array([r, s]))
        matrix[4 * i : 4 * i + 4, 4 * i : 4 * i + 4] = waves * [1, 1, *decay]
        matrix[4 * i + 4 : 4 * i + 8, 4 * i : 4 * i + 4] = -waves * [*decay, 1, 1]
    return matrix[2:size, :-2], matrix[:2, :-2]


def is_root(table, hz, velocity):
    """Whether the conditions' determinant changes sign across this velocity, as a simple zero makes it."""
    step = min(2e-6, abs(table[-1][2] / velocity - 1) / 2)
    before, after = (np.linalg.slogdet(conditions(table, hz, velocity * (1 + by))[0])[0] for by in (-step, step))
    return (before / after).real < 0
