"""The route table: from distance along a fibre to chainage and coordinates, and which stretches are left out."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from drivers.common.geometry import columns, route_columns
from drivers.common.geometry.chainage import CHAIN_M, ChainageForm, typed_form
from drivers.common.geometry.coordinates import MapPoint, along_track_m, given_points, map_points
from drivers.common.geometry.notices import warn_once
from drivers.common.geometry.route_line import points_on_line
from drivers.common.geometry.route_mileage import MILEAGE_HEADINGS, with_mileage_as_chainage
from drivers.common.geometry.route_overlaps import RouteRows, without_overlaps
from drivers.common.tables import Table, read_table
from processing.errors import InputError

MAX_BYTES = 4 << 20
# Chainage gained for a metre of fibre. A cable holds 1 to 3 % more fibre than its length, and wanders in its trench.
# Under the lower figure a stretch holds a slack loop somewhere. Over the higher, a number is mistyped.
LEAST_RATIO, MOST_RATIO = 0.9, 1.05
SLACK, OFF_THE_TABLE = "slack", "beyond the route table"
ROUNDING_M = 1.0  # of a chainage that is given to the metre
_EQUATION_M = 0.001  # of fibre between the two rows of an equation, so that distances always rise


@dataclass(frozen=True)
class Route:
    """Points along a fibre, in rising distance. Between them, everything is interpolated.

    Attributes:
        fibre_m: The distance along the fibre, as the interrogator counts it.
        chainage_m: The place along the railway, which rises throughout or falls throughout.
        left_out: For the stretch from each point to the next, why it is not monitored, or "" if it is.
        map_points: (chainage in m, longitude, latitude) in rising chainage, for the points that have coordinates,
            and for the ends of any jump of the chainage between those.
        form: How the table writes its chainage.
    """

    fibre_m: tuple[float, ...]
    chainage_m: tuple[float, ...]
    left_out: tuple[str, ...]
    map_points: tuple[tuple[float, float, float], ...]
    form: ChainageForm = field(default="metres", compare=False)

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
        gaps: list[tuple[float, float, str]] = []
        for from_m, to_m, why in sorted(
            (min(ends_m), max(ends_m), why)
            for ends_m, why in zip(pairwise(self.chainage_m), self.left_out, strict=True)
        ):
            if gaps and gaps[-1][1:] == (from_m, why):
                from_m = gaps.pop()[0]
            gaps.append((from_m, to_m, why))
        return [gap for gap in gaps if gap[2]]


def read_route(path: Path, map_file: Path | None = None) -> Route:
    """Read a table with the columns `fibre_m` and `chainage`, and perhaps `latitude`, `longitude` and `leave_out`.

    `map_file` is the track as a line in KML or GeoJSON, which then gives the coordinates.
    """
    if path.suffix.lower() in (".kml", ".kmz", ".geojson"):
        raise InputError(f"{path} has no chainage. Give it as map_file, and a table of two rows or more as route_file.")
    table = with_mileage_as_chainage(read_table(path, (*route_columns.KNOWN, *MILEAGE_HEADINGS), MAX_BYTES))
    found = route_columns.find_columns(table)
    form = typed_form(table.texts(found.chainage.number))
    rows = _in_fibre_order(table, found)
    # At an equation the chainage may go either way, so the other stretches say which way it runs.
    gains_m = np.diff(rows.chainage_m)
    rising = 1 if (gains_m[[not note for note in rows.notes[:-1]]].sum() or gains_m.sum()) >= 0 else -1
    (table, fibre_m, chainage_m, notes), overlaps = without_overlaps(rows, found.chainage.number, rising, form)
    along_m, gained_m = np.diff(fibre_m), rising * np.diff(chainage_m)
    jumps = gained_m > MOST_RATIO * along_m + ROUNDING_M
    left_out = []
    for row, note in enumerate(notes[:-1]):
        if jumps[row] and not note:
            problem = f"is {gained_m[row]:g} m on, and the fibre only {along_m[row]:g} m"
            error = table.error(row + 1, found.chainage.number, f"{problem}. Correct it, or fill in leave_out")
            if form != "miles+chains" or gained_m[row] > MOST_RATIO * along_m[row] + CHAIN_M:
                raise error
            jumps[row] = False
            warn_once(f"{error} If it was rounded to a chain, give yards, or velocities there are too high as well.")
        left_out.append(note or (SLACK if gained_m[row] < LEAST_RATIO * along_m[row] else ""))
    if notes[-1]:
        warn_once(
            f"{table.name}, line {table.lines[-1]}: {notes[-1][:60]!r} leaves nothing out, since no stretch follows "
            "that row along the fibre. Mark the row where the stretch begins."
        )
    points: tuple[MapPoint, ...] = ()
    if map_file is not None:
        ties = given_points(table, found.coordinates, chainage_m) if found.coordinates else {}
        track_m = along_track_m(fibre_m, chainage_m, jumps | overlaps)
        points = points_on_line(map_file, chainage_m, track_m, list(ties.values()))
    elif found.coordinates:
        points = map_points(table, found.coordinates, fibre_m, chainage_m, jumps | overlaps)
    return Route(tuple(fibre_m.tolist()), tuple(chainage_m.tolist()), tuple(left_out), points, form)


def _in_fibre_order(table: Table, found: route_columns.RouteColumns) -> RouteRows:
    if len(table.rows) < 2:
        raise InputError(f"{table.name} needs at least two points, one at each end of the fibre.")
    fibre_m = columns.metres(table, found.fibre).round(columns.DECIMALS)
    listed = range(len(fibre_m))[:: 1 if fibre_m[0] <= fibre_m[-1] else -1]
    order = sorted(listed, key=fibre_m.__getitem__)
    table, fibre_m = columns.only_rows(table, order), fibre_m[order]
    notes = route_columns.reasons(table, found.leave_out)
    chainage_m = route_columns.chainage_metres(table, found, fibre_m, notes)
    # An equation gives one point two chainages, and so may have two rows.
    for row in np.flatnonzero(np.diff(fibre_m) == 0).tolist():
        if not notes[row] or chainage_m[row] == chainage_m[row + 1] or (row and fibre_m[row] != fibre_m[row + 1]):
            problem = "is given twice. For a chainage equation, fill in leave_out on the first of its two rows"
            raise table.error(row + 1, found.fibre.number, problem)
        fibre_m[row + 1] += _EQUATION_M
    return RouteRows(table, fibre_m, chainage_m, notes)
