"""Which parts of a fibre's route no position watches, and why."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np

from drivers.common.geometry.line import Line
from drivers.common.geometry.route import OFF_THE_TABLE, Route


def unwatched(line: Line, route: Route, windows: Sequence[slice]) -> list[tuple[float, float, str]]:
    """(from, to, the rest of a sentence) in rising chainage, given the rows of the line that each position holds."""
    found = [(from_m, to_m, f"is left out ({why})") for from_m, to_m, why in route.gaps()]
    first_m, last_m = line.positions_m[0], line.positions_m[-1]
    middles_m = [(line.positions_m[rows.start] + line.positions_m[rows.stop - 1]) / 2 for rows in windows]
    for from_m, to_m in _kept(route):
        if to_m <= first_m or from_m >= last_m:
            found.append((from_m, to_m, "has no channels"))
            continue
        if first_m - from_m > line.spacing_m:
            found.append((from_m, first_m, "has no channels"))
            from_m = first_m
        if to_m - last_m > line.spacing_m:
            found.append((last_m, to_m, "has no channels"))
            to_m = last_m
        if not any(from_m < middle_m < to_m for middle_m in middles_m):
            found.append((from_m, to_m, "is too short for a position. A shorter [positions] window_m may fit"))
    return sorted(found)


def channels_off_the_table(route: Route, start_m: float, line: Line) -> int:
    """How many channels lie before the table's first row or after its last, if the first channel is at `start_m`."""
    return route.place(start_m + line.spacing_m * np.arange(line.channels))[1].count(OFF_THE_TABLE)


def _kept(route: Route) -> list[tuple[float, float]]:
    """The unbroken stretches of chainage that the table does not leave out."""
    stretches = zip(pairwise(route.chainage_m), route.left_out, strict=True)
    groups = groupby(stretches, key=lambda stretch: bool(stretch[1]))
    points_m = [[end_m for ends_m, _ in group for end_m in ends_m] for left_out, group in groups if not left_out]
    return [(min(points), max(points)) for points in points_m]
