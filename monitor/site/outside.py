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
    """One `[[seasons.series]]` table."""

    name: str = Field(min_length=1, max_length=100, description="The series' name in messages.")
    path: SitePath | None = Field(
        None,
        description="A CSV file of up to 32 MiB, read again whenever it changes. Values stay stored when the file "
        "drops them.",
    )
    column: str | None = Field(
        None, description="The file's column of values. By default the one called `name`, or the only one."
    )
    date_order: DateOrder | None = Field(None, description="Needed only if the file's dates are ambiguous.")
    time_zone: ZoneName = Field("UTC", description="The zone of times that name none.")
    topic: str | None = Field(
        None,
        min_length=1,
        max_length=1000,
        description='An MQTT topic with messages of up to 64 KiB: a number, or `{"value": 1.92, "time": '
        '"2026-03-02T06:00:00Z"}`. A retained message needs its time. One value a minute is kept.',
    )
    field: str = Field("value", description="The key of the value in a JSON message.")
    valid: tuple[float, float] = Field(
        (-1e9, 1e9), description="`[lowest, highest]`. Other values are left out, as are loggers' marks such as -9999."
    )
    average_days: float = Field(
        0.0, ge=0, le=366, description="Use the mean of so many days, for a cause that acts slowly."
    )
    max_age_days: float = Field(7.0, gt=0, le=366, description="How long the newest value stays good.")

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
