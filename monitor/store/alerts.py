"""The history of alerts. `Reader.active_alerts` gives those that stand now."""

from __future__ import annotations

from typing import NamedTuple

from monitor.store import Reader
from monitor.store.latest import select
from monitor.store.tables import Row


class AlertTime(NamedTuple):
    """When an alert went to a level."""

    time_ns: int
    level: str


def count_alerts(reader: Reader) -> int:
    """Of every kind and level, cleared ones included."""
    return reader.value("SELECT count(*) FROM alerts")


def recent_alerts(reader: Reader, count: int) -> list[Row]:
    """Rows of `alerts`, newest first."""
    return select(reader, "alerts", "ORDER BY time DESC, rowid DESC LIMIT ?", count)


def ground_alert_times(
    reader: Reader, position_m: float, layer: str | None, start_ns: int, end_ns: int, most: int
) -> list[AlertTime]:
    """The newest alerts of a time range on one layer, or with `layer` None those that name no layer."""
    found = reader.query(
        "SELECT time, level FROM alerts WHERE kind = 'ground' AND position_m = ? AND layer IS ? "
        "AND time >= ? AND time < ? ORDER BY time DESC LIMIT ?",
        (position_m, layer, start_ns, end_ns, most),
    )
    return [AlertTime(*row) for row in found]
