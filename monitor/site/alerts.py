"""`[alerts]` and `[seasons]`."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, model_validator

from drivers.common.geometry.settings import Metres
from drivers.common.settings import Settings
from monitor.site.outside import OutsideBroker, SeriesSettings

MOST_SERIES = 6
_MOST_STRETCHES = 500
# Places are typed to the metre, so a position that reaches no further than this into a stretch is not on it.
_ROUNDING_M = 0.5


def _check_order(warning_percent: float, critical_percent: float | None) -> None:
    if critical_percent is not None and critical_percent < warning_percent:
        raise ValueError(
            f"critical_percent ({critical_percent:g}) must be at least warning_percent ({warning_percent:g}); both "
            "are drops below the baseline"
        )


class StretchLevels(Settings):
    """One `[[alerts.stretch]]` table: a part of the line with levels of its own."""

    name: str = Field("", max_length=100, description="What messages and the page call it, such as `Bridge approach`.")
    from_m: Metres = Field(description='The lower end, in metres or as a chainage such as `"12+480"`.')
    to_m: Metres = Field(description="The higher end.")
    warning_percent: float = Field(gt=0, lt=100, description="The warning level on this stretch.")
    critical_percent: float | None = Field(
        None, gt=0, lt=100, description="The critical level on it, by default twice its own `warning_percent`."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_order(self.warning_percent, self.critical_percent)
        if not self.name.isprintable():
            raise ValueError("name must be one line of text")
        if self.to_m - self.from_m < 2 * _ROUNDING_M:
            raise ValueError("from_m must be the lower end, and to_m a metre or more beyond it")
        return self

    @property
    def thresholds_percent(self) -> tuple[float, float]:
        """Warning and critical, the latter being twice the former unless it is given."""
        return self.warning_percent, self.critical_percent or 2 * self.warning_percent


class AlertSettings(Settings):
    """Sizes are drops of Vs, as positive percentages."""

    warning_percent: float = Field(
        3.0,
        gt=0,
        lt=100,
        description="The drop of Vs that raises a warning, as a positive number, if it is also more than the ground "
        "does by itself in such a time. The shear modulus falls about twice as far.",
    )
    critical_percent: float | None = Field(
        None, gt=0, lt=100, description="The same for a critical alert, by default twice `warning_percent`."
    )
    significance: float = Field(3.0, ge=0, le=100, description="How many standard errors a drop must exceed.")
    persistence: int = Field(
        2, ge=1, le=10_000, description="How many results in a row it takes to raise an alert, and to clear one."
    )
    clear_fraction: float = Field(0.6, gt=0, le=1, description="The share of a level under which its alert ends.")
    outer_percent: float = Field(
        20.0, gt=0, lt=100, description="The drop of dv/v below the baseline that raises an alert whatever its cause."
    )
    against: Literal["expected", "baseline"] = Field(
        "expected",
        description='With `"baseline"`, the two levels are also plain limits against the baseline, which the seasons '
        "will cross.",
    )
    stretch: tuple[StretchLevels, ...] = Field(
        (),
        max_length=_MOST_STRETCHES,
        description="A part of the line with levels of its own. A position goes by the lowest levels that hold "
        "anywhere under its channels.",
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        _check_order(self.warning_percent, self.critical_percent)
        return self

    @property
    def thresholds_percent(self) -> tuple[float, float]:
        """Warning and critical, the latter being twice the former unless it is given."""
        return self.warning_percent, self.critical_percent or 2 * self.warning_percent

    def over(self, from_m: float, to_m: float) -> Self:
        """With the lowest levels that hold anywhere between two places, and only the stretches that set them."""
        margin_m = min(_ROUNDING_M, (to_m - from_m) / 4)
        from_m, to_m = from_m + margin_m, to_m - margin_m
        met = sorted((one for one in self.stretch if one.from_m <= to_m and one.to_m >= from_m), key=lambda s: s.from_m)
        covered_m = from_m
        for one in met:
            if one.from_m <= covered_m + 2 * _ROUNDING_M * (one is not met[0]):  # as from 12+499 to 12+500
                covered_m = max(covered_m, one.to_m)
        levels = [one.thresholds_percent for one in met]
        levels += [] if met and covered_m >= to_m else [self.thresholds_percent]
        warning, critical = map(min, zip(*levels, strict=True))
        setting = tuple(one for one in met if one.warning_percent == warning or one.thresholds_percent[1] == critical)
        return self.model_copy(update={"warning_percent": warning, "critical_percent": critical, "stretch": setting})

    def unstretched(self) -> Self:
        """With the site's own levels alone, for what has no place on the line."""
        return self.model_copy(update={"stretch": ()}) if self.stretch else self


class SeasonSettings(Settings):
    """The `[seasons]` table: outside series that explain the seasons' share of a change."""

    series: tuple[SeriesSettings, ...] = Field(
        min_length=1, max_length=MOST_SERIES, description="A series that others measure, such as the water table."
    )
    mqtt: OutsideBroker | None = Field(None, description="The broker of the series that have a `topic`.")
    learn_days: int = Field(
        90, ge=20, le=3650, description="Days with results that a series is fitted to before it is tried."
    )
    freeze_days: int = Field(
        365,
        ge=20,
        le=3650,
        description="Days with results after which the fit learns no more. It applies only if it is given.",
    )
    significance: float = Field(
        3.5,
        ge=0,
        le=100,
        description="How many errors a drop that is not sudden must exceed, on top of `[alerts] significance`. It "
        "applies only if it is given.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [series.name for series in self.series]
        if len(set(names)) < len(names):
            raise ValueError("each [[seasons.series]] needs a name of its own")
        if self.mqtt is None and any(series.topic for series in self.series):
            raise ValueError("a series with a topic needs [seasons.mqtt], with the broker's address")
        if "freeze_days" in self.model_fields_set and self.freeze_days < self.learn_days:
            raise ValueError(f"freeze_days ({self.freeze_days}) must be at least learn_days ({self.learn_days})")
        return self
