"""Following a hammer survey's ridges from wavelengths of two spacings down to one.

An array cannot tell a wave shorter than two spacings from a longer one that runs the other way, so picks from trains
stop there. A blow's waves are known to run outwards, and a ridge that crosses that limit unbroken is still the same
wave. At one spacing it meets whatever reaches all channels at once, such as hum, and there it ends.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields

import numpy as np

from processing.dispersion.image import frequency_grid
from processing.dispersion.picks import OBLIQUITY, Picks, allowed, resolution
from processing.recipe import Recipe
from processing.survey.beams import BeamPower
from processing.survey.shots import Spread

LONGEST_START_SPACINGS = 2.5  # A ridge that ends at a longer wavelength has faded, and was not cut by aliasing.
STEP_WIDTHS = 0.35  # How far a peak may lie from its ridge's course. Trains' ridges are joined by the same rule.
STEEPEST = 3.0  # The phase velocity over the group velocity, where a soft layer on stiff ground disperses most.
COURSE_PICKS = 5  # The course is a straight line of wavenumber against frequency through the last so many picks.
FEWEST_COURSE_PICKS = 3
NEIGHBOURS = 1  # Short waves are faint, so the power is averaged along the course over so many frequencies each way.
LONGEST_GAP = 2  # In frequencies: enough for the notch at a mains harmonic.
# The side lobes of a stronger mode reach a power of 0.05 in every spread alike, so no averaging lowers them.
WEAKEST_POWER = 0.08
# A peak of amplitude a is pulled by what else is in the wavefield by about this times sqrt(1 - a²) / a, in widths.
# The figure is the one used for trains' picks where the phase at zero offset is not known.
PULL_WIDTHS = 0.14


def follow_ridges(picks: Picks, spreads: Sequence[Spread], recipe: Recipe) -> Picks:
    """`picks`, which were made on the summed image of `spreads`, with the ridges that aliasing cut carried on."""
    hz = frequency_grid(recipe)
    beam = BeamPower([spread.gather for spread in spreads], hz, recipe.spacing_m)
    rows, wavenumbers = np.searchsorted(hz, picks.frequency_hz), picks.frequency_hz / picks.velocity_m_s
    labels = ridge_labels(picks, hz, beam.width)
    added: list[tuple[int, float, float]] = []
    # The longest ridge goes first, and keeps any peak that two of them lead to.
    for label in np.argsort(-np.bincount(labels), kind="stable"):
        ridge = np.flatnonzero(labels == label)
        if ridge.size >= FEWEST_COURSE_PICKS and wavenumbers[ridge[-1]] * LONGEST_START_SPACINGS * recipe.spacing_m > 1:
            taken = [*zip(rows, wavenumbers, strict=True), *(peak[:2] for peak in added)]
            added += _follow(rows[ridge].tolist(), wavenumbers[ridge].tolist(), taken, beam, hz, recipe)
    if not added:
        return picks

    new_rows, new_wavenumbers, power = (np.array(column) for column in zip(*added, strict=True))
    frequency_hz, velocity_m_s = hz[new_rows], hz[new_rows] / new_wavenumbers
    pull = PULL_WIDTHS * beam.width * np.sqrt(np.maximum(1 / power - 1, 0))
    sigma_m_s = velocity_m_s * np.hypot(pull / new_wavenumbers, OBLIQUITY)
    resolution_m_s = resolution(frequency_hz, velocity_m_s, 1 / beam.width)
    more = Picks(frequency_hz, velocity_m_s, sigma_m_s, resolution_m_s, power, np.zeros_like(new_rows))
    return in_order({one.name: np.r_[getattr(picks, one.name), getattr(more, one.name)] for one in fields(Picks)})


def ridge_labels(picks: Picks, hz: np.ndarray, width: float) -> np.ndarray:
    """A number from 0 for each pick, shared by those that join up into one ridge.

    Args:
        picks: By rising frequency.
        hz: The grid of frequencies that they were made on.
        width: The width of a peak in cycles a metre.
    """
    rows, wavenumbers = np.searchsorted(hz, picks.frequency_hz), picks.frequency_hz / picks.velocity_m_s
    labels = np.zeros(len(picks), int)
    ends: list[int] = []  # The latest pick of each ridge.
    for index, row in enumerate(rows):
        step = (hz[row] - hz[rows[ends]]) / picks.velocity_m_s[ends]
        reached = np.clip(wavenumbers[index], wavenumbers[ends] + step, wavenumbers[ends] + STEEPEST * step)
        misses = np.abs(wavenumbers[index] - reached) / width
        misses[(rows[ends] == row) | (rows[ends] < row - 1 - LONGEST_GAP)] = np.inf
        if misses.min(initial=np.inf) < STEP_WIDTHS:
            labels[index] = misses.argmin()
            ends[labels[index]] = index
        else:
            labels[index] = len(ends)
            ends.append(index)
    return labels


def _follow(
    rows: list[int],
    wavenumbers: list[float],
    taken: Sequence[tuple[int, float]],
    beam: BeamPower,
    hz: np.ndarray,
    recipe: Recipe,
) -> list[tuple[int, float, float]]:
    """The row, wavenumber and power of each peak that continues a ridge. `rows` and `wavenumbers` grow with them."""
    found = []
    for row in range(rows[-1] + 1, hz.size):
        slope, intercept = np.polyfit(hz[rows[-COURSE_PICKS:]], wavenumbers[-COURSE_PICKS:], 1)
        # The slope is the group slowness. It is negative for the alias of a wave that runs towards the source.
        if slope <= 0 or row - rows[-1] > 1 + LONGEST_GAP:
            break
        nearby = range(row - NEIGHBOURS, min(row + NEIGHBOURS + 1, hz.size))
        peak = beam.peak_near(
            {other: slope * (hz[other] - hz[row]) for other in nearby}, slope * hz[row] + intercept, STEP_WIDTHS
        )
        if peak is None or peak[1] < WEAKEST_POWER:
            continue
        wavenumber, power = peak
        if wavenumber * recipe.spacing_m > 1 or not allowed(hz[row], hz[row] / wavenumber, recipe):
            break
        if not any(row == other and abs(wavenumber - there) < beam.width / 2 for other, there in taken):
            found.append((row, wavenumber, power))
        rows.append(row)
        wavenumbers.append(wavenumber)
    # A last peak that stands alone beyond a gap may be chance.
    while found and found[-1][0] - 1 not in rows:
        found.pop()
    return found


def in_order(columns: Mapping[str, np.ndarray]) -> Picks:
    """Picks from the arrays of their fields, sorted, and with `ridge` counted afresh at each frequency."""
    order = np.lexsort((columns["velocity_m_s"], columns["frequency_hz"]))
    ordered = {name: column[order] for name, column in columns.items()}
    ordered["ridge"] = np.arange(order.size) - np.searchsorted(ordered["frequency_hz"], ordered["frequency_hz"])
    return Picks(**ordered)
