"""`[[seasons.series]]` and `[seasons.mqtt]`."""

from __future__ import annotations

import re
from typing import Self

from pydantic import Field, model_validator

from drivers.common.dates import DateOrder, ZoneName
from drivers.common.secrets import MqttConnection
from drivers.common.settings import Settings, SitePath

NO_READING = (-999.0, -999.9, -999.25, -9999.0, -99999.0)  # what loggers write when their probe fails
_TOPIC = re.compile(r"((\+|[^/+#\0]*)/)*(\+|#|[^/+#\0]*)")


class OutsideBroker(MqttConnection):
    """Where the series that have a topic come from."""


class SeriesSettings(Settings):
    name: str = Field(min_length=1, max_length=100)
    path: SitePath | None = None
    column: str | None = None
    date_order: DateOrder | None = None
    time_zone: ZoneName = "UTC"
    topic: str | None = Field(None, min_length=1, max_length=1000)
    field: str = "value"
    valid: tuple[float, float] = (-1e9, 1e9)
    average_days: float = Field(0.0, ge=0, le=366)
    max_age_days: float = Field(7.0, gt=0, le=366)

    @model_validator(mode="after")
    def _has_source(self) -> Self:
        if self.path is None and self.topic is None:
            raise ValueError("a series needs a path (a CSV file), a topic (MQTT), or both")
        if self.valid[0] >= self.valid[1]:
            raise ValueError("valid must be [lowest, highest], in that order")
        if self.topic is not None and not _TOPIC.fullmatch(self.topic):
            raise ValueError("in a topic, + must be a whole level, and # the whole last level")
        return self

    def accepts(self, value: float) -> bool:
        """False for NaN too."""
        return self.valid[0] <= value <= self.valid[1] and value not in NO_READING
