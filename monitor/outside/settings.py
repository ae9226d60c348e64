"""`[[seasons.series]]` and `[seasons.mqtt]`."""

from __future__ import annotations

from typing import Self

from pydantic import Field, model_validator

from drivers.secrets import MqttConnection
from drivers.settings import Settings, SitePath


class OutsideBroker(MqttConnection):
    """Where the series that have a topic come from."""


class SeriesSettings(Settings):
    name: str = Field(min_length=1, max_length=100)
    path: SitePath | None = None
    column: str | None = None
    topic: str | None = Field(None, min_length=1, max_length=1000)
    field: str = "value"
    average_days: float = Field(0.0, ge=0, le=366)
    max_age_days: float = Field(7.0, gt=0, le=366)

    @model_validator(mode="after")
    def _has_source(self) -> Self:
        if self.path is None and self.topic is None:
            raise ValueError("a series needs a path (a CSV file), a topic (MQTT), or both")
        return self
