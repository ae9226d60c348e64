"""Stored changes of the ground against a baseline: dv/v and the layers'. Times are in ns."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Literal, NamedTuple

from monitor.store import Reader


class StoredChange(NamedTuple):
    """One window's change of a layer's Vs, or with `layer` None its dv/v."""

    baseline: int
    layer: str | None
    time_ns: int
    percent: float | None
    sigma_percent: float | None
    resolved: bool
    held: bool


def all_changes(reader: Reader, position_m: float) -> list[StoredChange]:
    """A position's whole history, oldest first. A hammer survey's rows have no baseline, and are left out."""
    found = reader.query(
        "SELECT baseline, NULL, time, dvv_percent, sigma_percent, 1, held FROM dvv WHERE position_m = ?1 UNION ALL "
        "SELECT baseline, layer, time, change_percent, change_sigma_percent, resolved, held FROM layers "
        "WHERE position_m = ?1 AND baseline IS NOT NULL ORDER BY 3",
        (position_m,),
    )
    return [StoredChange._make((*values, bool(resolved), bool(held))) for *values, resolved, held in found]


def has_changes(reader: Reader, table: Literal["dvv", "layers"], position_m: float) -> bool:
    """Whether a position has any result against a baseline in this table."""
    sql = f"SELECT 1 FROM {table} WHERE position_m = ? AND baseline NOT NULL LIMIT 1"
    return bool(reader.value(sql, (position_m,)))


class PlacedChange(NamedTuple):
    """A position's result as alerts go by it: corrected for the season where it has been."""

    time_ns: int
    baseline: int
    percent: float | None
    sigma_percent: float | None


def changes_along(
    reader: Reader, positions_m: Sequence[float], layer: str | None, start_ns: int, end_ns: int
) -> list[PlacedChange | None]:
    """Each position's last change of a time range, of one layer or with None of dv/v. None where it has none.

    It takes one index step a position, however long the history.
    """
    if layer is None:
        change, sigma, source = "dvv_percent", "sigma_percent", "dvv WHERE"
    else:
        change, sigma = "CASE WHEN resolved THEN change_percent END", "change_sigma_percent"
        source = "layers WHERE layer = :layer AND baseline NOT NULL AND"
    found = reader.value(
        "SELECT json_group_array(json((SELECT "
        f"json_array(time, baseline, ifnull(corrected_percent, {change}), ifnull(corrected_sigma_percent, {sigma})) "
        f"FROM {source} position_m = place.value AND time >= :start AND time < :end ORDER BY time DESC LIMIT 1))) "
        "FROM json_each(:places) AS place",
        {"layer": layer, "start": start_ns, "end": end_ns, "places": json.dumps(list(positions_m))},
    )
    return [values and PlacedChange(*values) for values in json.loads(found)]


def significant_dvv(reader: Reader, positions_m: Sequence[float], start_ns: int, end_ns: int) -> list[float | None]:
    """Each position's last dv/v of a time range, in percent: 0 where it is not significant, None where it is absent.

    It takes one index step a position, however long the history.
    """
    found = reader.query(
        "SELECT (SELECT ifnull(corrected_percent, dvv_percent) * ifnull(significant, 0) FROM dvv "
        "WHERE position_m = place.value AND time >= ? AND time < ? ORDER BY time DESC LIMIT 1) "
        "FROM json_each(?) AS place",
        (start_ns, end_ns, json.dumps(list(positions_m))),
    )
    return [percent for (percent,) in found]
