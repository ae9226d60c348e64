"""Stored change by band and along the line, in the amounts that one figure can show. Times are in ns."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from monitor.store import Reader


class BandResult(NamedTuple):
    """One band's dv/v as alerts go by it: corrected for the season where it has been."""

    wavelength_m: float
    percent: float | None
    significant: bool


class PlaceResult(NamedTuple):
    """dv/v at one place within a position."""

    along_m: float
    percent: float | None
    sigma_percent: float | None


def has_bands(reader: Reader, position_m: float) -> bool:
    """Whether a position has any row in `bands`."""
    return bool(reader.value("SELECT 1 FROM bands WHERE position_m = ? LIMIT 1", (position_m,)))


def bands_at(reader: Reader, position_m: float, times_ns: Sequence[int], memory_ns: int) -> list[list[BandResult]]:
    """For each time, the bands of the last result before it, shortest wave first. Empty if none is within `memory_ns`.

    It takes two index steps a time, however long the history.
    """
    found = reader.query(
        "SELECT moment.key, wavelength_m, ifnull(corrected_percent, dvv_percent), significant "
        "FROM json_each(:times) AS moment CROSS JOIN bands WHERE position_m = :at AND wavelength_m > 0 AND time = "
        "(SELECT max(time) FROM bands WHERE position_m = :at AND time >= moment.value - :memory "
        "AND time < moment.value) ORDER BY 1, 2",
        {"at": position_m, "times": json.dumps(list(times_ns)), "memory": memory_ns},
    )
    by_time = defaultdict(list)
    for index, wavelength_m, percent, significant in found:
        by_time[index].append(BandResult(wavelength_m, percent, bool(significant)))
    return [by_time[index] for index in range(len(times_ns))]


def line_at(
    reader: Reader, position_m: float, times_ns: Sequence[int], memory_ns: int
) -> list[dict[float, float | None]]:
    """For each time, dv/v by place in the last result before it. Empty if none is within `memory_ns`."""
    found = reader.query(
        "SELECT moment.key, along_m, dvv_percent FROM json_each(:times) AS moment CROSS JOIN along_line "
        "WHERE position_m = :at AND time = (SELECT max(time) FROM dvv WHERE position_m = :at "
        "AND time >= moment.value - :memory AND time < moment.value)",
        {"at": position_m, "times": json.dumps(list(times_ns)), "memory": memory_ns},
    )
    by_time: list[dict[float, float | None]] = [{} for _ in times_ns]
    for index, along_m, percent in found:
        by_time[index][along_m] = percent
    return by_time


def places_at(reader: Reader, position_m: float, time_ns: int) -> list[PlaceResult]:
    """The rows of `along_line` of one result, from left to right."""
    found = reader.query(
        "SELECT along_m, dvv_percent, sigma_percent FROM along_line WHERE time = ? AND position_m = ? ORDER BY along_m",
        (time_ns, position_m),
    )
    return [PlaceResult(*row) for row in found]
