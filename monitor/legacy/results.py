"""A series of past results, in the form that the alert rule is tried on."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from monitor.site.alerts import AlertSettings, SeasonSettings


class Result(NamedTuple):
    """The arguments of `Watch.step`."""

    time_ns: int
    percent: float | None
    sigma_percent: float | None
    resolved: bool
    outside: Mapping[str, float]
    held: bool = False
    finding: str | None = None


@dataclass(frozen=True)
class History:
    """One series against one baseline, oldest first.

    Attributes:
        name: For a table of outcomes.
        where: How messages name the place.
        layer: The layer, if the series is a single layer's.
        results: Empty if the series is to be derived.
        subject: As in the `watches` table, or None for dv/v or a layer.
        derive: For a series that follows from the bands, gives its results under a rule and a seasonal correction.
        window_passages: The length of the rolling window, which a soft spot must last for half of.
    """

    name: str
    where: str
    layer: str | None
    results: Sequence[Result]
    subject: str | None = None
    derive: Callable[[AlertSettings, SeasonSettings | None], Sequence[Result]] | None = None
    window_passages: int = 1
