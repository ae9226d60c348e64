"""The route table: from distance along a fibre to chainage and coordinates, and which stretches are left out."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from drivers.common.geometry import columns
from drivers.common.geometry.columns import Column
from drivers.common.tables import Table, column_key, read_table
from processing.errors import InputError

MAX_BYTES = 4 << 20
# Chainage gained for a metre of fibre. A cable holds 1 to 3 % more fibre than its length, and wanders in its trench.
# Under the lower figure a stretch holds a slack loop somewhere. Over the higher, a number is mistyped.
LEAST_RATIO, MOST_RATIO = 0.9, 1.05
SLACK, OFF_THE_TABLE = "slack", "beyond the route table"
_FIBRE = re.compile(
    r"((optical|optic|fibre|fiber|cable)(_?(distance|length|position))?|distance)(_(in_)?(?P<unit>m|km))?"
)
_LEFT_OUT = ("leave_out", "left_out", "exclude", "excluded", "skip")
_KNOWN = ("fibre_m", "fiber_m", "fibre_distance_m", "chainage", "chainage_m", "latitude", "longitude", *_LEFT_OUT)
_NO = {"", "no", "n", "false", "0", "-"}


@dataclass(frozen=True)
class Route:
    """Points along a fibre, in rising distance. Between them, everything is interpolated.

    Attributes:
        fibre_m: The distance along the fibre, as the interrogator counts it.
        chainage_m: The place along the railway, which rises throughout or falls throughout.
        left_out: For the stretch from each point to the next, why it is not monitored, or "" if it is.
        map_points: (chainage in m, longitude, latitude) in rising chainage, for the points that have coordinates.
    """

    fibre_m: tuple[float, ...]
    chainage_m: tuple[float, ...]
    left_out: tuple[str, ...]
    map_points: tuple[tuple[float, float, float], ...]

    def place(self, distances_m: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """The chainage of channels at these distances, and why each is left out, or ""."""
        reasons = [OFF_THE_TABLE, *self.left_out, OFF_THE_TABLE]
        # A channel right on a point belongs to whichever stretch beside it is monitored.
        before, after = (np.searchsorted(self.fibre_m, distances_m + nudge_m) for nudge_m in (-1e-6, 1e-6))
        why = [reasons[a] and reasons[b] for a, b in zip(before.tolist(), after.tolist(), strict=True)]
        return np.interp(distances_m, self.fibre_m, self.chainage_m), why

    def gaps(self) -> list[tuple[float, float, str]]:
        """The stretches of chainage that are left out, as (from, to, why)."""
        stretches = zip(pairwise(self.chainage_m), self.left_out, strict=True)
        return sorted((min(ends_m), max(ends_m), why) for ends_m, why in stretches if why)


def read_route(path: Path) -> Route:
    """Read a table with the columns `fibre_m` and `chainage`, and perhaps `latitude`, `longitude` and `leave_out`."""
    table = read_table(path, _KNOWN, MAX_BYTES)
    fibre, places = _fibre_column(table), columns.place_columns(table)
    if fibre is None or "chainage" not in places:
        raise InputError(
            f"{table.name} needs a header line with the columns fibre_m and chainage, and may have latitude, "
            f"longitude and leave_out. It has {', '.join(filter(None, table.header[:20])) or 'none'}."
        )
    if len(table.rows) < 2:
        raise InputError(f"{table.name} needs at least two points, one at each end of the fibre.")
    fibre_m, chainage_m = columns.metres(table, fibre), columns.metres(table, places["chainage"])
    order = np.argsort(fibre_m, kind="stable").tolist()
    notes = [""] * len(order) if (column := table.find(*_LEFT_OUT)) is None else table.texts(column)
    rising = 1 if chainage_m[order[-1]] >= chainage_m[order[0]] else -1
    left_out = []
    for row, following in pairwise(order):
        along_m, gained_m = fibre_m[following] - fibre_m[row], rising * (chainage_m[following] - chainage_m[row])
        note = "" if notes[row].lower() in _NO else notes[row]
        if not along_m:
            raise table.error(following, fibre.number, "is given twice")
        if gained_m < 0:
            raise table.error(following, places["chainage"].number, "turns back. Make each pass of the fibre a site")
        if gained_m > MOST_RATIO * along_m + 1 and not note:
            problem = f"is {gained_m:g} m on, and the fibre only {along_m:g} m. Correct it, or fill in leave_out"
            raise table.error(following, places["chainage"].number, problem)
        left_out.append(note or (SLACK if gained_m < LEAST_RATIO * along_m else ""))
    return Route(
        tuple(fibre_m[order].tolist()),
        tuple(chainage_m[order].tolist()),
        tuple(left_out),
        _map_points(table, places, chainage_m),
    )


def _fibre_column(table: Table) -> Column | None:
    for number, heading in enumerate(table.header):
        if found := _FIBRE.fullmatch(column_key(heading)):
            return Column(number, 1000.0 if found["unit"] == "km" else 1.0)
    return None


def _map_points(
    table: Table, places: dict[str, Column], chainage_m: np.ndarray
) -> tuple[tuple[float, float, float], ...]:
    if not {"latitude", "longitude"} <= places.keys():
        if {"x", "easting", "latitude", "longitude"} & places.keys():
            raise InputError(f"{table.name}: maps need both latitude and longitude, in degrees of WGS 84.")
        return ()
    given = [row for row, cells in enumerate(table.rows) if cells[places["latitude"].number]]
    known = replace(table, rows=tuple(table.rows[i] for i in given), lines=tuple(table.lines[i] for i in given))
    longitude, latitude = (
        columns.degrees(known, places["longitude"], 180),
        columns.degrees(known, places["latitude"], 90),
    )
    points = {
        point[0]: point for point in zip(chainage_m[given].tolist(), longitude.tolist(), latitude.tolist(), strict=True)
    }
    return tuple(sorted(points.values()))
