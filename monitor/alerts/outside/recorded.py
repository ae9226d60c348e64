"""Outside series held whole in memory, for trying the detector on past results."""

from __future__ import annotations

from bisect import bisect_right
from functools import lru_cache

import numpy as np

from monitor.alerts.outside.files import read_series
from monitor.site.alerts import SeasonSettings
from monitor.store import Reader
from monitor.store.outside import all_values
from processing.durations import DAY_NS
from processing.errors import InputError


class Outside:
    """Outside series from files, answering as `values_at` does for the store."""

    def __init__(self, seasons: SeasonSettings | None, reader: Reader | None = None) -> None:
        self._series = []
        for series in seasons.series if seasons else ():
            known = dict(all_values(reader, series.name) if reader else ())
            if series.path is not None and (series.path.exists() or not known):
                known.update(read_series(series, series.path))
            if not known:
                raise InputError(f"There are no values of {series.name}. Give it a path, or use --no-seasons.")
            times_ns = sorted(known)
            self._series.append((series, times_ns, np.array([known[time_ns] for time_ns in times_ns])))
        self.at = lru_cache(1 << 16)(self._at)

    def _at(self, time_ns: int) -> dict[str, float]:
        found = {}
        for series, times_ns, values in self._series:
            stop = bisect_right(times_ns, time_ns)
            if stop and time_ns - times_ns[stop - 1] <= round(series.max_age_days * DAY_NS):
                start = bisect_right(times_ns, times_ns[stop - 1] - max(1, round(series.average_days * DAY_NS)))
                found[series.name] = float(values[start:stop].mean())
        return found
