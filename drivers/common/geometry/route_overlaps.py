"""Chainage that steps back at an equation, so that the track after it repeats places that the fibre has passed.

Results are known by their chainage, which must name one place only. So the repeat is left out.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drivers.common.geometry.chainage import ChainageForm, format_chainage
from drivers.common.tables import Table

_OVERLAP_M = 0.01  # the chainage that a whole overlap is given, so that its two ends keep their own coordinates


class RouteRows(NamedTuple):
    """A route table's rows in the order of the fibre, with each one's distance, chainage and `leave_out`."""

    table: Table
    fibre_m: np.ndarray
    chainage_m: np.ndarray
    notes: list[str]


def without_overlaps(rows: RouteRows, column: int, rising: int, form: ChainageForm) -> tuple[RouteRows, np.ndarray]:
    """Rows whose chainage never steps back, and which of the stretches between them are overlaps.

    Args:
        rows: The table as it was typed.
        column: Its column of chainage, for errors.
        rising: 1 if the chainage rises along the fibre, and -1 if it falls.
        form: How the table writes its chainage.
    """
    table, fibre_m, onward_m, notes = rows.table, rows.fibre_m, rising * rows.chainage_m, list(rows.notes)
    overlaps = np.zeros(len(fibre_m) - 1, bool)
    while len(backwards := np.flatnonzero(np.diff(onward_m) < 0)):
        first = int(backwards[0])
        if not notes[first]:
            fix = "For a chainage overlap at an equation, fill in leave_out on the row before"
            raise table.error(first + 1, column, f"turns back. Make each pass of the fibre a site. {fix}")
        end_m = onward_m[first] + _OVERLAP_M
        if not len(beyond := np.flatnonzero(onward_m[first:] >= end_m)):
            problem = "turns back into a chainage overlap that lasts to the table's end. Make the rest another site"
            raise table.error(first + 1, column, problem)
        last = first + int(beyond[0])
        if onward_m[last] > end_m:  # the overlap ends between two rows, and gets one of its own there
            at_m = np.interp(end_m, onward_m[last - 1 : last + 1], fibre_m[last - 1 : last + 1])
            fibre_m, onward_m = np.insert(fibre_m, last, at_m), np.insert(onward_m, last, end_m)
            overlaps = np.insert(overlaps, last - 1, False)
            notes.insert(last, notes[last - 1])
            cells = (*table.rows[:last], ("",) * len(table.header), *table.rows[last:])
            table = replace(table, rows=cells, lines=(*table.lines[: last + 1], *table.lines[last:]))
        repeat = f"the chainage steps back to {format_chainage(rising * onward_m[first + 1], form)}"
        length = f"{fibre_m[last] - fibre_m[first]:.0f} m of fibre overlap"
        notes[first:last] = [f"{notes[first]}: {repeat}, and {length}"] * (last - first)
        onward_m[first:last] = np.interp(fibre_m[first:last], fibre_m[[first, last]], [onward_m[first], end_m])
        overlaps[first:last] = True
    return RouteRows(table, fibre_m, rising * onward_m, notes), overlaps
