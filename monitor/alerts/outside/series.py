"""Outside series in the store."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.site.alerts import SeasonSettings
    from monitor.store import Reader

DAY_NS = 86_400 * 10**9


def values_at(store: Reader, seasons: SeasonSettings, time_ns: int) -> dict[str, float]:
    """Each series as it was known at that time. One with no recent value is left out."""
    values = {}
    for series in seasons.series:
        newest = store.query(
            "SELECT time, value FROM outside WHERE series = ? AND time BETWEEN ? AND ? ORDER BY time DESC LIMIT 1",
            (series.name, time_ns - round(series.max_age_days * DAY_NS), time_ns),
        )
        if not newest:
            continue
        last_ns, values[series.name] = newest[0]
        if series.average_days:
            values[series.name] = store.value(
                "SELECT avg(value) FROM outside WHERE series = ? AND time > ? AND time <= ?",
                (series.name, last_ns - max(1, round(series.average_days * DAY_NS)), last_ns),
            )
    return values
