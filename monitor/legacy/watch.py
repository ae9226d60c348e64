"""The alert rule for one series of changes at one position: a layer, dv/v, a group of layers or a soft spot."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from monitor.legacy.day_to_day import DayToDay
from monitor.legacy.seasons import Corrected, SeasonalFit
from monitor.site.alerts import AlertSettings, SeasonSettings
from monitor.times import iso

Level = Literal["cleared", "warning", "critical"]
LEVELS: tuple[Level, ...] = ("cleared", "warning", "critical")

# A corrected drop that is this many of the site's day-to-day movements is no season, however loose the seasonal fit.
# It was chosen on real daily series, whose own steps have long tails.
SUDDEN = 4.0


@dataclass(frozen=True)
class Alert:
    """A change of level. `change_percent` is None for a change that cannot be read."""

    level: Level
    change_percent: float | None
    message: str


@dataclass(frozen=True)
class Judgement:
    """`significant` is about the change that the rule went by: the corrected one where there is one."""

    significant: bool
    corrected_percent: float | None = None
    corrected_sigma_percent: float | None = None
    alert: Alert | None = None
    sigma_percent: float = math.nan  # the whole error, with the site's history or the seasonal fit's


@dataclass
class Trigger:
    """One level's switch. It flips once `count` results in a row have asked for that, the first of them at `since`."""

    on: bool = False
    count: int = 0
    since: int = 0

    def vote(self, flip: bool, time_ns: int, needed: int, held: bool = False) -> None:
        """While `held`, votes are counted but the switch does not go on."""
        self.count = self.count + 1 if flip else 0
        if self.count == 1:
            self.since = time_ns
        if self.count >= needed and (self.on or not held):
            self.on, self.count = not self.on, 0


class Watch:
    """Feed it results in time order. A Watch made from another's `state()` goes on exactly as that one would.

    Args:
        alerts: the levels, and how sure and how lasting a drop must be.
        seasons: the outside series to correct for, if any.
        where: how messages name the place.
        layer: the layer that is watched, or None for dv/v.
        state: from an earlier Watch of the same series.
        what: how messages name a series that is derived from the bands. Those come with their seasons taken off and
            the site's history in their errors, so the watch adds neither.
    """

    def __init__(
        self,
        alerts: AlertSettings,
        seasons: SeasonSettings | None,
        where: str,
        layer: str | None,
        state: dict[str, Any] | None = None,
        what: str | None = None,
    ) -> None:
        state = state or {}
        self._alerts = alerts
        self._seasons = None if what else seasons
        self._where = where
        self._layer = layer
        self._what = what or ("the ground's wave speed (dv/v)" if layer is None else f"Vs of {layer}")
        self._triggers = [Trigger(*values) for values in state.get("triggers", [(), ()])]
        self._history = None if what else DayToDay(1, state.get("history"))
        self._was_corrected: bool = state.get("corrected", False)
        self._fit = None
        if self._seasons is not None:
            self._fitted_to = fitted_to(self._seasons)
            kept = state["fit"] if state.get("series") == self._fitted_to else None
            self._fit = SeasonalFit(len(self._fitted_to), self._seasons.learn_days, self._seasons.freeze_days, kept)

    @property
    def level(self) -> Level:
        """`cleared` while no alert stands."""
        return LEVELS[self._rank]

    @property
    def _rank(self) -> int:
        return 2 if self._triggers[1].on else int(self._triggers[0].on)

    def state(self) -> dict[str, Any]:
        """All that the watch remembers, as plain values."""
        state: dict[str, Any] = {"triggers": [[trigger.on, trigger.count, trigger.since] for trigger in self._triggers]}
        if self._history is not None:
            state |= {"history": self._history.state(), "corrected": self._was_corrected}
        return state if self._fit is None else {**state, "series": self._fitted_to, "fit": self._fit.state()}

    def step(
        self,
        time_ns: int,
        percent: float | None,
        sigma_percent: float | None,
        resolved: bool,
        outside: Mapping[str, float],
        held: bool = False,
        finding: str | None = None,
    ) -> Judgement:
        """Judge one result. One that is unknown or not `resolved` is no evidence: it neither raises nor clears.

        Args:
            outside: the outside series' values at that time, by name.
            held: true while another watch describes this change better. The level then does not rise.
            finding: the drop in words, for the message, in place of its bare size.
        """
        if not resolved or percent is None or sigma_percent is None or not math.isfinite(percent + sigma_percent):
            return Judgement(False)
        time_ns, raw, measured_sigma, before = int(time_ns), float(percent), float(sigma_percent), self._rank
        corrected = self._correct(time_ns, raw, outside)
        change, sigma, significant = self._weigh(time_ns, raw, measured_sigma, corrected)
        for trigger, threshold in zip(self._triggers, self._alerts.thresholds_percent, strict=True):
            if trigger.on:
                flip = -change < self._alerts.clear_fraction * threshold and sigma - change < threshold
            else:
                flip = significant and -change >= threshold
            trigger.vote(flip, time_ns, self._alerts.persistence, held)
        critical = self._triggers[1]
        if self._history is None and self._rank > before and 2 * critical.count > self._alerts.persistence:
            critical.on, critical.count = True, 0  # it has been critical for most of its wait, and is no mere warning
        # A drop that awaits its confirmation must not become the level that it is compared with.
        if self._history is not None and not (self._triggers[0].count and not self._rank):
            self._history.add(np.array([raw if corrected is None else corrected.residual_percent]), not self._rank)

        alert = None
        if self._rank != before:
            message = self._message(before, change, sigma, finding) + self._season_note(raw, corrected, outside)
            alert = Alert(self.level, change, message)
        if corrected is None:
            return Judgement(significant, None, None, alert, sigma)
        return Judgement(significant, change, sigma, alert, sigma)

    def _weigh(
        self, time_ns: int, raw: float, measured_sigma: float, corrected: Corrected | None
    ) -> tuple[float, float, bool]:
        """The change that the rule goes by, its whole error, and whether it is significant."""
        if self._history is None:
            return raw, measured_sigma, abs(raw) > self._alerts.significance * measured_sigma
        history = self._history
        history.turn_to(time_ns)
        if self._was_corrected != (corrected is not None):
            history.forget_level()
            self._was_corrected = corrected is not None
        daily_sigma = math.sqrt(measured_sigma**2 + history.covariance[0, 0])
        if corrected is None or self._seasons is None:
            return raw, daily_sigma, abs(raw) > self._alerts.significance * daily_sigma

        sigma = math.hypot(measured_sigma, corrected.sigma_percent)
        margin = max(self._alerts.significance * measured_sigma, self._seasons.significance * sigma)
        level = float(history.level[0])
        if history.known and level - corrected.residual_percent > max(SUDDEN, self._alerts.significance) * daily_sigma:
            return min(corrected.percent, corrected.residual_percent - max(level, 0.0)), daily_sigma, True
        return corrected.percent, sigma, abs(corrected.percent) > margin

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

    def _season_note(self, raw: float, corrected: Corrected | None, outside: Mapping[str, float]) -> str:
        if self._seasons is None:
            return ""
        if corrected is not None:
            names = ", ".join(series.name for series in self._seasons.series)
            return f" This is corrected for {names}; the raw change is {raw:+.1f} %."
        missing = ", ".join(series.name for series in self._seasons.series if series.name not in outside)
        why = f"there is no recent value of {missing}" if missing else "the fit has not yet seen enough like today"
        return f" This is not corrected for the seasons, as {why}."

    def _message(self, before: int, change: float, sigma: float, finding: str | None) -> str:
        digits = 2 if sigma < 0.1 else 1
        size = f"{abs(change):.{digits}f} ± {sigma:.{digits}f} %" if sigma else f"{abs(change):.1f} %"
        reading = f"{size} {'below' if change < 0 else 'above'} its baseline"
        rank = self._rank
        index = rank - 1 if rank > before else rank
        limit = f"the {LEVELS[index + 1]} level of {self._alerts.thresholds_percent[index]:g} %"
        since = iso(self._triggers[index].since, "minutes")
        if rank < before and self._history is None:
            return f"{self._where}: {self._what} has been clear of {limit} since {since}."
        if rank < before:
            return f"{self._where}: {self._what} is back to {reading}, and has been clear of {limit} since {since}."
        sure = f" The drop is {-change / sigma:.1f} times its standard error." if sigma > 0 else ""
        if finding is not None:
            return f"{self._where}: {finding}. It has been past {limit} since {since}.{sure}"
        modulus = "" if self._layer is None else f" (shear modulus down {100 - (100 + change) ** 2 / 100:.0f} %)"
        return f"{self._where}: {self._what} is {reading}{modulus}, and has been past {limit} since {since}.{sure}"


def fitted_to(seasons: SeasonSettings) -> list[list[Any]]:
    """What a stored seasonal fit must have been made with. One to other series, or other averages, means nothing."""
    return [[series.name, series.average_days] for series in seasons.series]
