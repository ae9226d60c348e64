"""`[alerts]` and `[seasons]`."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, model_validator

from drivers.common.settings import Settings
from monitor.site.outside import OutsideBroker, SeriesSettings

MOST_SERIES = 6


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

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.critical_percent is not None and self.critical_percent < self.warning_percent:
            raise ValueError(
                f"critical_percent ({self.critical_percent:g}) must be at least warning_percent "
                f"({self.warning_percent:g}); both are drops below the baseline"
            )
        return self

    @property
    def thresholds_percent(self) -> tuple[float, float]:
        """Warning and critical, the latter being twice the former unless it is given."""
        return self.warning_percent, self.critical_percent or 2 * self.warning_percent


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
