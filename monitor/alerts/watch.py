"""The alert rule for one series of changes: a layer, or dv/v, at one position."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from monitor.site.alerts import AlertSettings, SeasonSettings
from monitor.times import iso
from processing.seasons import Corrected, SeasonalFit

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
        self._fit = None
        if seasons is not None:
            # A fit to other series, or to other averages of them, means nothing for these.
            self._fitted_to = [[series.name, series.average_days] for series in seasons.series]
            kept = state["fit"] if state and state.get("series") == self._fitted_to else None
            self._fit = SeasonalFit(len(seasons.series), seasons.learn_days, seasons.freeze_days, kept)

    @property
    def level(self) -> Level:
        """`cleared` while no alert stands."""
        return LEVELS[self._rank]

    @property
    def _rank(self) -> int:
        return 2 if self._triggers[1].on else int(self._triggers[0].on)

    def state(self) -> dict[str, Any]:
        state = {"triggers": [[trigger.on, trigger.count, trigger.since] for trigger in self._triggers]}
        return state if self._fit is None else {**state, "series": self._fitted_to, "fit": self._fit.state()}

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
        time_ns, change, sigma = int(time_ns), float(percent), float(sigma_percent)
        margin, note, before = self._alerts.significance * sigma, "", self._rank
        corrected = self._correct(time_ns, change, outside)
        if self._seasons is not None and corrected is not None:
            names = ", ".join(series.name for series in self._seasons.series)
            note = f" This is corrected for {names}; the raw change is {change:+.1f} %."
            change, sigma = corrected.percent, math.hypot(sigma, corrected.sigma_percent)
            margin = max(margin, self._seasons.significance * sigma)
        elif self._seasons is not None:
            missing = ", ".join(series.name for series in self._seasons.series if series.name not in outside)
            why = f"there is no recent value of {missing}" if missing else "the fit has not yet seen enough like today"
            note = f" This is not corrected for the seasons, as {why}."
        significant = abs(change) > margin
        for trigger, threshold in zip(self._triggers, self._alerts.thresholds_percent, strict=True):
            if trigger.on:
                flip = -change < self._alerts.clear_fraction * threshold and sigma - change < threshold
            else:
                flip = significant and -change >= threshold
            trigger.vote(flip, time_ns, self._alerts.persistence)
        alert = None if self._rank == before else Alert(self.level, change, self._message(before, change, sigma) + note)
        return (
            Verdict(significant, None, None, alert) if corrected is None else Verdict(significant, change, sigma, alert)
        )

    def _correct(self, time_ns: int, percent: float, outside: Mapping[str, float]) -> Corrected | None:
        if self._fit is None or self._seasons is None or percent <= -100:
            return None
        values = [outside.get(series.name, math.nan) for series in self._seasons.series]
        if not all(map(math.isfinite, values)):
            return None
        corrected = self._fit.correct(time_ns, percent, values)
        # Ground under an alert must not teach the fit what is normal. A raw alert, though, may be just the season.
        if corrected is None or not self._rank:
            self._fit.learn(time_ns, percent, values)
        return corrected

    def _message(self, before: int, change: float, sigma: float) -> str:
        what = "the ground's wave speed (dv/v)" if self._layer is None else f"Vs of {self._layer}"
        digits = 2 if sigma < 0.1 else 1
        size = f"{abs(change):.{digits}f} ± {sigma:.{digits}f} %" if sigma else f"{abs(change):.1f} %"
        reading = f"{size} {'below' if change < 0 else 'above'} its baseline"
        rank = self._rank
        index = rank - 1 if rank > before else rank
        limit = f"the {LEVELS[index + 1]} level of {self._alerts.thresholds_percent[index]:g} %"
        since = iso(self._triggers[index].since, "minutes")
        if rank < before:
            return f"{self._where}: {what} is back to {reading}, and has been clear of {limit} since {since}."
        modulus = "" if self._layer is None else f" (shear modulus down {100 - (100 + change) ** 2 / 100:.0f} %)"
        sure = f" The drop is {-change / sigma:.1f} times its standard error." if sigma > 0 else ""
        return f"{self._where}: {what} is {reading}{modulus}, and has been past {limit} since {since}.{sure}"
