"""The route table: from distance along a fibre to chainage and coordinates, and which stretches are left out."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from drivers.common.geometry import columns, route_columns
from drivers.common.geometry.coordinates import map_points
from drivers.common.geometry.notices import warn_once
from drivers.common.tables import read_table
from processing.errors import InputError

MAX_BYTES = 4 << 20
# Chainage gained for a metre of fibre. A cable holds 1 to 3 % more fibre than its length, and wanders in its trench.
# Under the lower figure a stretch holds a slack loop somewhere. Over the higher, a number is mistyped.
LEAST_RATIO, MOST_RATIO = 0.9, 1.05
SLACK, OFF_THE_TABLE = "slack", "beyond the route table"
ROUNDING_M = 1.0  # of a chainage that is given to the metre


@dataclass(frozen=True)
class Route:
    """Points along a fibre, in rising distance. Between them, everything is interpolated.

    Attributes:
        fibre_m: The distance along the fibre, as the interrogator counts it.
        chainage_m: The place along the railway, which rises throughout or falls throughout.
        left_out: For the stretch from each point to the next, why it is not monitored, or "" if it is.
        map_points: (chainage in m, longitude, latitude) in rising chainage, for the points that have coordinates,
            and for the ends of any jump of the chainage between those.
    """

    fibre_m: tuple[float, ...]
    chainage_m: tuple[float, ...]
    left_out: tuple[str, ...]
    map_points: tuple[tuple[float, float, float], ...]

    def place(self, distances_m: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """The chainage of channels at these rising distances, and why each is left out, or ""."""
        reasons = [OFF_THE_TABLE, *self.left_out, OFF_THE_TABLE]
        # A channel right on a point belongs to whichever stretch beside it is monitored.
        before, after = (np.searchsorted(self.fibre_m, distances_m + nudge_m) for nudge_m in (-1e-6, 1e-6))
        why = [reasons[a] and reasons[b] for a, b in zip(before.tolist(), after.tolist(), strict=True)]
        # A culvert or a chainage jump may lie between two channels. One is given up, or a position would span it.
        for (from_m, to_m), reason in zip(pairwise(self.fibre_m), self.left_out, strict=True):
            beyond = int(np.searchsorted(distances_m, (from_m + to_m) / 2))
            if reason and 0 < beyond < len(why) and not (why[beyond - 1] or why[beyond]):
                why[beyond] = reason
        return np.interp(distances_m, self.fibre_m, self.chainage_m), why

    def gaps(self) -> list[tuple[float, float, str]]:
        """The stretches of chainage that are left out, as (from, to, why)."""
        stretches = zip(pairwise(self.chainage_m), self.left_out, strict=True)
        return sorted((min(ends_m), max(ends_m), why) for ends_m, why in stretches if why)


def read_route(path: Path) -> Route:
    """Read a table with the columns `fibre_m` and `chainage`, and perhaps `latitude`, `longitude` and `leave_out`."""
    table = read_table(path, route_columns.KNOWN, MAX_BYTES)
    found = route_columns.find_columns(table)
    if len(table.rows) < 2:
        raise InputError(f"{table.name} needs at least two points, one at each end of the fibre.")
    fibre_m = columns.metres(table, found.fibre).round(columns.DECIMALS)
    order = np.argsort(fibre_m, kind="stable").tolist()
    table, fibre_m = columns.only_rows(table, order), fibre_m[order]
    notes = route_columns.reasons(table, found.leave_out)
    chainage_m = route_columns.chainage_metres(table, found, fibre_m, notes)
    rising = 1 if chainage_m[-1] >= chainage_m[0] else -1
    along_m, gained_m = np.diff(fibre_m), rising * np.diff(chainage_m)
    jumps = gained_m > MOST_RATIO * along_m + ROUNDING_M
    left_out = []
    for row, note in enumerate(notes[:-1]):
        if not along_m[row]:
            raise table.error(row + 1, found.fibre.number, "is given twice")
        if gained_m[row] < 0:
            raise table.error(row + 1, found.chainage.number, "turns back. Make each pass of the fibre a site")
        if jumps[row] and not note:
            problem = f"is {gained_m[row]:g} m on, and the fibre only {along_m[row]:g} m"
            raise table.error(row + 1, found.chainage.number, f"{problem}. Correct it, or fill in leave_out")
        left_out.append(note or (SLACK if gained_m[row] < LEAST_RATIO * along_m[row] else ""))
    if notes[-1]:
        warn_once(
            f"{table.name}, line {table.lines[-1]}: {notes[-1][:60]!r} leaves nothing out, since no stretch follows "
            "that row along the fibre. Mark the row where the stretch begins."
        )
    points = map_points(table, found.coordinates, fibre_m, chainage_m, jumps) if found.coordinates else ()
    return Route(tuple(fibre_m.tolist()), tuple(chainage_m.tolist()), tuple(left_out), points)
