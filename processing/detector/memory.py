"""All that one position's detector remembers."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from processing.detector.expectation import Expectation
from processing.detector.habits import GroundHabits
from processing.detector.past import Past
from processing.detector.rule import Concern


@dataclass(eq=False)
class DetectorMemory:
    """A detector that is given a copy of it goes on exactly as it would with the original.

    Attributes:
        baseline_ns: The middle of the baseline's passages.
        alerts: The number of the last alert that was raised.
        stiffened_ns: When a sudden rise began that still stands, or 0.
        interval_days: A running mean of the time between results.
        frequency_hz: The bands that `past` and the concerns are on.
    """

    baseline_ns: int
    past: Past | None = None
    habits: GroundHabits = field(default_factory=GroundHabits)
    expectation: Expectation = field(default_factory=Expectation)
    concerns: list[Concern] = field(default_factory=list)
    alerts: int = 0
    newest_ns: int = 0
    stiffened_ns: int = 0
    interval_days: float = 0.0
    frequency_hz: np.ndarray = field(default_factory=lambda: np.empty(0))

    def use_bands(self, frequency_hz: np.ndarray) -> None:
        """Carry on with other bands, as when a baseline is remade for a shorter array. Each takes the nearest."""
        if self.frequency_hz.size and not np.array_equal(self.frequency_hz, frequency_hz):
            nearest = np.abs(np.log(frequency_hz[:, None] / self.frequency_hz)).argmin(axis=1)
            self.past = self.past and _on_bands(self.past, nearest)
            for concern in self.concerns:
                concern.before, concern.pattern = concern.before and _on_bands(concern.before, nearest), np.empty(0)
        self.frequency_hz = frequency_hz

    def use_layers(self, count: int) -> None:
        """Carry on with other layers. The ground has not recovered by that, so each alert stands and is named anew."""
        for concern in self.concerns:
            finding, concern.named_at, concern.pattern = concern.finding, 0.0, np.empty(0)
            subject = finding.subject if finding.subject in ("spot", "unreadable") else "dvv"
            concern.finding = replace(finding, subject=subject, suspects=tuple(range(count)), prime=0, chances=())

    def use_series(self, series: tuple[str, ...], learn_days: int, freeze_days: int | None) -> None:
        """Carry on with these outside series. What was fitted to others means nothing for them."""
        if series != self.expectation.series:
            self.expectation = Expectation(series)
            for past in filter(None, [self.past, *(concern.before for concern in self.concerns)]):
                past.fields["causes"] = np.empty((past.calm.size, 0))
        self.expectation.learn_days, self.expectation.freeze_days = learn_days, freeze_days


def _on_bands(past: Past, nearest: np.ndarray) -> Past:
    return replace(past, fields=past.fields | {n: past.fields[n][:, nearest] for n in ("bands", "band variance")})
