"""Outside series in the store."""

from __future__ import annotations

from typing import TYPE_CHECKING

from monitor.store.outside import mean_value, newest_value
from processing.durations import DAY_NS

if TYPE_CHECKING:
    from monitor.site.alerts import SeasonSettings
    from monitor.store import Reader


def values_at(store: Reader, seasons: SeasonSettings, time_ns: int) -> dict[str, float]:
    """Each series as it was known at that time. One with no recent value is left out."""
    values = {}
    for series in seasons.series:
        newest = newest_value(store, series.name, time_ns - round(series.max_age_days * DAY_NS), time_ns)
        if newest is None:
            continue
        values[series.name] = newest.value
        if series.average_days:
            after_ns = newest.time_ns - max(1, round(series.average_days * DAY_NS))
            values[series.name] = mean_value(store, series.name, after_ns, newest.time_ns)
    return values
