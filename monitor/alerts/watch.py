"""The alert rule for one series of changes: a layer, or dv/v, at one position."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from monitor.alerts.settings import AlertSettings, SeasonSettings
from monitor.times import iso

Level = Literal["cleared", "warning", "critical"]
LEVELS: tuple[Level, ...] = ("cleared", "warning", "critical")


@dataclass(frozen=True)
class Alert:
    level: Level
    change_percent: float
    message: str


@dataclass(frozen=True)
class Verdict:
    """`significant` is about the change that the rule went by: the corrected one where there is one."""

    significant: bool
    corrected_percent: float | None = None
    corrected_sigma_percent: float | None = None
    alert: Alert | None = None


@dataclass
class _Trigger:
    """One level's switch. It flips once `count` results in a row have asked for that, the first of them at `since`."""

    on: bool = False
    count: int = 0
    since: int = 0

    def vote(self, flip: bool, time_ns: int, needed: int) -> None:
        self.count = self.count + 1 if flip else 0
        if self.count == 1:
            self.since = time_ns
        if self.count >= needed:
            self.on, self.count = not self.on, 0


class Watch:
    """Feed it results in time order. A Watch made from another's `state()` goes on exactly as that one would."""

    def __init__(
        self,
        alerts: AlertSettings,
        seasons: SeasonSettings | None,
        where: str,
        layer: str | None,
        state: dict[str, Any] | None = None,
    ) -> None:
        self._alerts = alerts
        self._seasons = seasons
        self._where = where
        self._layer = layer
        self._triggers = [_Trigger(*values) for values in state["triggers"]] if state else [_Trigger(), _Trigger()]

    @property
    def level(self) -> Level:
        """`cleared` while no alert stands."""
        return LEVELS[self._rank]

    @property
    def _rank(self) -> int:
        return 2 if self._triggers[1].on else int(self._triggers[0].on)

    def state(self) -> dict[str, Any]:
        return {"triggers": [[trigger.on, trigger.count, trigger.since] for trigger in self._triggers]}

    def step(
        self,
        time_ns: int,
        percent: float | None,
        sigma_percent: float | None,
        resolved: bool,
        outside: Mapping[str, float],
    ) -> Verdict:
        """A result that is unknown or unresolved is no evidence either way: it neither raises nor clears."""
        if not resolved or percent is None or sigma_percent is None or not math.isfinite(percent + sigma_percent):
            return Verdict(False)
        change, sigma, significance = float(percent), float(sigma_percent), self._alerts.significance
        significant = abs(change) > significance * sigma
        before = self._rank
        for trigger, threshold in zip(self._triggers, self._alerts.thresholds_percent, strict=True):
            if trigger.on:
                flip = -change < self._alerts.clear_fraction * threshold and sigma - change < threshold
            else:
                flip = significant and -change >= threshold
            trigger.vote(flip, int(time_ns), self._alerts.persistence)
        if self._rank == before:
            return Verdict(significant)
        return Verdict(significant, alert=Alert(self.level, change, self._message(before, change, sigma, "")))

    def _message(self, before: int, change: float, sigma: float, note: str) -> str:
        what = "the ground's wave speed (dv/v)" if self._layer is None else f"Vs of {self._layer}"
        size = f"{abs(change):.1f} ± {sigma:.1f} %" if sigma >= 0.05 else f"{abs(change):.1f} %"
        reading = f"{size} {'below' if change < 0 else 'above'} its baseline"
        rank = self._rank
        index = rank - 1 if rank > before else rank
        limit = f"the {LEVELS[index + 1]} level of {self._alerts.thresholds_percent[index]:g} %"
        since = iso(self._triggers[index].since, "minutes")
        if rank < before:
            return f"{self._where}: {what} is back to {reading}, and has been clear of {limit} since {since}.{note}"
        modulus = "" if self._layer is None else f" (shear modulus down {100 - (100 + change) ** 2 / 100:.0f} %)"
        sure = f" The drop is {-change / sigma:.1f} times its standard error." if sigma > 0 else ""
        return f"{self._where}: {what} is {reading}{modulus}, and has been past {limit} since {since}.{sure}{note}"
