"""A position's bands over time: their seasonal correction, and the errors that the site's own history gives them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from monitor.legacy.day_to_day import DayToDay
from monitor.legacy.seasons import SeasonalFit
from monitor.legacy.watch import fitted_to
from monitor.site.alerts import AlertSettings, SeasonSettings
from monitor.store.tables import Row

# The ground counts as softening, and teaches the history and the seasonal fit nothing, while this share of the bands
# shows a significant drop of this share of the warning level. That is about how a drop in a thin layer shows.
SOFTENING_SHARE = 1 / 3


class BandHistory:
    """Feed it each window's `bands` rows in time order. One made from another's `state()` goes on as that one would."""

    def __init__(
        self, bands: int, alerts: AlertSettings, seasons: SeasonSettings | None, state: dict[str, Any] | None = None
    ) -> None:
        state = state or {}
        self._alerts, self._seasons = alerts, seasons
        self._days = DayToDay(bands, state.get("history"))
        self._fits: list[SeasonalFit] = []
        if seasons is not None:
            usable = state.get("series") == fitted_to(seasons) and len(state["fits"]) == bands
            self._fits = [
                SeasonalFit(len(seasons.series), seasons.learn_days, seasons.freeze_days, kept)
                for kept in (state["fits"] if usable else [None] * bands)
            ]

    def state(self) -> dict[str, Any]:
        """All that it remembers, as plain values."""
        state = {"history": self._days.state()}
        if self._seasons is None:
            return state
        return {**state, "series": fitted_to(self._seasons), "fits": [fit.state() for fit in self._fits]}

    def step(self, rows: Sequence[Row], outside: Mapping[str, float]) -> list[Row]:
        """One window's rows, with `significant` and the corrected change filled in."""
        time_ns, raw = rows[0]["time"], column(rows, "dvv_percent")
        self._days.turn_to(time_ns)
        values = [outside.get(series.name, math.nan) for series in self._seasons.series] if self._seasons else []
        known = np.flatnonzero(np.isfinite(raw)).tolist()
        fits = {band: self._fits[band] for band in known} if values and all(map(math.isfinite, values)) else {}
        corrections = {band: fit.correct(time_ns, raw[band], values) for band, fit in fits.items()}
        corrected = bool(fits) and all(corrections.values())  # bands are compared, so it is all of them or none

        judged = [row | {"corrected_percent": None, "corrected_sigma_percent": None} for row in rows]
        for band, correction in corrections.items():
            if corrected and correction is not None:
                sigma = math.hypot(rows[band]["sigma_percent"], correction.sigma_percent)
                judged[band] |= {"corrected_percent": correction.percent, "corrected_sigma_percent": sigma}
        percent, covariance = self.evidence(judged)
        significant = np.abs(percent) > self._alerts.significance * np.sqrt(covariance.diagonal())
        dropped = significant & (percent < -SOFTENING_SHARE * self._alerts.warning_percent)
        calm = bool(dropped.mean() < SOFTENING_SHARE)
        self._days.add(raw, calm)
        for band, fit in fits.items() if calm or not corrected else ():
            fit.learn(time_ns, raw[band], values)
        return [row | {"significant": flag} for row, flag in zip(judged, significant.tolist(), strict=True)]

    def evidence(self, rows: Sequence[Row]) -> tuple[np.ndarray, np.ndarray]:
        """The change that rows from `step` show, corrected if they are, and its whole covariance in percent squared."""
        corrected = column(rows, "corrected_percent")
        percent = corrected if np.isfinite(corrected).any() else column(rows, "dvv_percent")
        measured = measured_covariance(column(rows, "sigma_percent"), rows[0].get("shared_sigma_percent") or 0.0)
        return percent, measured + self.natural_covariance(rows)

    def natural_covariance(self, rows: Sequence[Row]) -> np.ndarray:
        """What the ground does by itself: from day to day, or in corrected rows all that the fit leaves unexplained."""
        daily = self._days.covariance
        fit_variance = np.nan_to_num(column(rows, "corrected_sigma_percent") ** 2 - column(rows, "sigma_percent") ** 2)
        if self._seasons is None or not fit_variance.any():
            return daily
        # The fit's errors are taken to go together as the bands' daily movements do.
        daily = daily + 1e-12 * np.eye(len(rows))
        strictness = self._seasons.significance / (self._alerts.significance or self._seasons.significance or 1)
        scale = strictness * np.sqrt(np.maximum(fit_variance, 0) / daily.diagonal())
        return daily * np.outer(scale, scale)


def measured_covariance(sigma_percent: np.ndarray, shared_sigma_percent: float) -> np.ndarray:
    """(band, band): each band's own error, of which a part is common to all."""
    return np.diag(np.maximum(np.nan_to_num(sigma_percent) ** 2 - shared_sigma_percent**2, 0)) + shared_sigma_percent**2


def column(rows: Sequence[Row], name: str) -> np.ndarray:
    """One column of some rows as floats, with NaN for unknown."""
    return np.array([row.get(name) for row in rows], float)
