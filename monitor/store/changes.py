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


def all_changes(reader: Reader, position_m: float) -> list[StoredChange]:
    """A position's whole history, oldest first. A hammer survey's rows have no baseline, and are left out."""
    found = reader.query(
        "SELECT baseline, NULL, time, dvv_percent, sigma_percent, 1 FROM dvv WHERE position_m = ?1 UNION ALL "
        "SELECT baseline, layer, time, change_percent, change_sigma_percent, resolved FROM layers "
        "WHERE position_m = ?1 AND baseline IS NOT NULL ORDER BY 3",
        (position_m,),
    )
    return [StoredChange._make((*values, bool(resolved))) for *values, resolved in found]


def has_changes(reader: Reader, table: Literal["dvv", "layers"], position_m: float) -> bool:
    """Whether a position has any result against a baseline in this table."""
    sql = f"SELECT 1 FROM {table} WHERE position_m = ? AND baseline NOT NULL LIMIT 1"
    return bool(reader.value(sql, (position_m,)))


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
