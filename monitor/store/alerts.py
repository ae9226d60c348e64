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
    """The newest alerts of a time range that name or suspect a layer. With None, those that suspect none."""
    suspecting = "subject IN ('layer', 'group', 'spot') AND ifnull(layers, layer) NOT NULL"
    named = "instr('+' || ifnull(layers, layer) || '+', '+' || :layer || '+')"
    chosen = f"NOT ({suspecting})" if layer is None else f"{suspecting} AND {named}"
    found = reader.query(
        f"SELECT time, level FROM alerts WHERE kind = 'ground' AND position_m = :at AND {chosen} "
        "AND time >= :start AND time < :end ORDER BY time DESC LIMIT :most",
        {"at": position_m, "layer": layer, "start": start_ns, "end": end_ns, "most": most},
    )
    return [AlertTime(*row) for row in found]


def numbered_alert_times(reader: Reader, at: float, start_ns: int, end_ns: int) -> dict[int, list[AlertTime]]:
    """The changes of level at a position in a time range, by the number of their alert."""
    found: dict[int, list[AlertTime]] = {}
    for number, *change in reader.query(
        "SELECT alert, time, level FROM alerts WHERE kind = 'ground' AND position_m = ? AND alert NOT NULL "
        "AND time >= ? AND time < ? ORDER BY time",
        (at, start_ns, end_ns),
    ):
        found.setdefault(number, []).append(AlertTime(*change))
    return found
