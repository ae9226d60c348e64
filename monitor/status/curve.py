"""One position's change against time, as the page's figures, its charts and a message's picture all show it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from monitor.store import Reader
from monitor.store.alerts import ground_alert_times, numbered_alert_times
from monitor.store.baseline_steps import offsets_from_first
from monitor.store.history import Band, BinnedHistory

MOST_ALERTS = 300


@dataclass(frozen=True, eq=False)
class ChangeCurve:
    """Of a layer, or with None of dv/v. Every series has NaN where its line is to break, and where nothing is known.

    Attributes:
        found: The results from the start of `span_ns` to its end, by interval.
        alert: The number of the one alert that the curve is about, if it is about one.
    """

    reader: Reader
    at: float
    layer: str | None
    span_ns: tuple[int, int]
    found: BinnedHistory
    alert: int | None = None

    @property
    def times_ns(self) -> np.ndarray:
        """The time of each point of the series."""
        return np.insert(self.found.times_ns, self.found.breaks, self.found.times_ns[self.found.breaks])

    def broken(self, values: np.ndarray) -> np.ndarray:
        """Values by interval as a series, which breaks at a pause and at a new baseline."""
        return np.insert(values.astype(float), self.found.breaks, np.nan)

    @cached_property
    def measured(self) -> Band:
        """The change against the baseline of its time."""
        return self._where_resolved(self.found.raw)

    @cached_property
    def corrected(self) -> Band:
        """The same, less the season's part."""
        return self._where_resolved(self.found.corrected)

    @cached_property
    def since_first(self) -> np.ndarray:
        """The change against the first baseline, once there is a later one."""
        carried = from_first(self.reader, self.at, self.layer, self.found, self.found.raw.mean)
        return self.broken(np.where(self.found.resolved > 0, carried, np.nan))

    @cached_property
    def alerts(self) -> list[tuple[int, str]]:
        """The time and the level of each alert that bears on this series."""
        if self.alert is not None:
            return list(numbered_alert_times(self.reader, self.at, *self.span_ns).get(self.alert, ()))
        return list(ground_alert_times(self.reader, self.at, self.layer, *self.span_ns, MOST_ALERTS))

    @cached_property
    def renewals_ns(self) -> list[int]:
        """When each later baseline started."""
        starts_ns = (baseline.start for baseline in self.reader.baselines(self.at)[1:])
        return [start_ns for start_ns in starts_ns if self.span_ns[0] <= start_ns < self.span_ns[1]]

    def _where_resolved(self, band: Band) -> Band:
        """A number that the data cannot support is not drawn."""
        seen = self.found.resolved > 0
        return Band(*(self.broken(np.where(seen, values, np.nan)) for values in (band.mean, band.low, band.high)))


def from_first(reader: Reader, at: float, layer: str | None, found: BinnedHistory, percent: np.ndarray) -> np.ndarray:
    """Changes by interval, carried back to the first baseline. NaN while that is in force, or where not known."""
    steps = offsets_from_first(reader, at)
    known = {number: by_layer[layer].percent for number, by_layer in steps.items() if layer in by_layer}
    offsets = np.array([known.get(number, np.nan) for number in found.baselines.tolist()])
    return (100 + offsets) * (100 + percent) / 100 - 100
