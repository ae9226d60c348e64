"""`[[seasons.series]]` and `[seasons.mqtt]`."""

from __future__ import annotations

import re
from typing import ClassVar, Self

from pydantic import Field, field_serializer, model_validator

from drivers.common.dates import DateOrder, ZoneName
from drivers.common.secrets import EnvName, MqttConnection, SecretSettings
from drivers.common.settings import SitePath
from monitor.site.outputs import HttpUrl, Timeout, origin

# What loggers and weather services write for no reading: runs of nines, Campbell's 6999 and 7999 for a value out of
# range, and the ends of 16-bit integers.
NO_READING = (
    *(-99.9, -99.99, -999.0, -999.25, -999.9, -999.99, -999.999, -8888.0, -32768.0, 65535.0),
    *(sign * mark for sign in (-1, 1) for mark in (6999.0, 7999.0, 32767.0, 9999.0, 9999.9, 9999.99, 9999.999)),
    *(sign * mark for sign in (-1, 1) for mark in (99999.0, 99999.9, 999999.0, 9999999.0, 99999999.0)),
)
_TOPIC = re.compile(r"((\+|[^/+#\0]*)/)*(\+|#|[^/+#\0]*)")


class OutsideBroker(MqttConnection):
    """Where the series that have a topic come from."""


class SeriesSettings(SecretSettings):
    """One `[[seasons.series]]` table."""

    secret_names: ClassVar[tuple[str, ...]] = ("url",)

    name: str = Field(min_length=1, max_length=100, description="The series' name in messages.")
    path: SitePath | None = Field(
        None,
        description="A [file](outside-series.md#files) of up to 32 MiB, read again whenever it changes. Values stay "
        "stored when the file drops them.",
    )
    url: HttpUrl | None = Field(
        None,
        description="A [web address](outside-series.md#a-series-from-a-url) that gives such a file, as CSV or JSON. "
        "`{today}` and `{yesterday}` in it stand for those dates.",
    )
    url_env: EnvName | None = Field(None, description="The environment variable that holds a URL with a key in it.")
    url_file: SitePath | None = Field(None, description="The file that holds such a URL.")
    refresh_h: float = Field(24.0, ge=0.25, le=744, description="How often the URL is fetched.")
    timeout_s: Timeout = Field(30, description="The time allowed for one fetch, with its retries.")
    column: str | None = Field(
        None,
        description="The column of values, with or without its unit. By default the one called `name`, or the only "
        "one.",
    )
    time_column: str | tuple[str, ...] | None = Field(
        None,
        description='The column of times, if it is not found by what it holds. Or several: `["Date", "Hour"]`, or '
        "the year, month and day, with the hour and the minute if there are any.",
    )
    where: dict[str, str | int] | None = Field(
        None, description='The rows to use, in a table of several wells or stations: `{ well = "PZ1" }`.'
    )
    date_order: DateOrder | None = Field(None, description="Needed only if the file's dates are ambiguous.")
    time_zone: ZoneName = Field("UTC", description="The zone of times for which the file names none.")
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
        sources = sum(given is not None for given in (self.path, self.url, self.url_env, self.url_file))
        if not sources and self.topic is None:
            raise ValueError("a series needs a path (a file), a url, or a topic (MQTT)")
        if sources > 1 or (self.has_url and self.topic is not None):
            raise ValueError("a series with a url, url_env or url_file has no other source")
        if len(self.time_columns) > 5:
            raise ValueError("time_column names five columns at most: year, month, day, hour and minute")
        if self.valid[0] >= self.valid[1]:
            raise ValueError("valid must be [lowest, highest], in that order")
        if self.topic is not None and not _TOPIC.fullmatch(self.topic):
            raise ValueError("in a topic, + must be a whole level, and # the whole last level")
        return self

    @field_serializer("url", when_used="json-unless-none")
    def _as_stored(self, url: str) -> str:
        """A service may take its key under any name, so only the server is stored."""
        return origin(url)

    def __hash__(self) -> int:
        return hash(self.name)  # pydantic's own would fail on `where`

    @property
    def has_url(self) -> bool:
        """Whether the series is fetched from a web service."""
        return self.url is not None or self.has_secret("url")

    @property
    def time_columns(self) -> tuple[str, ...]:
        """The headings that `time_column` gives, if any."""
        return (self.time_column,) if isinstance(self.time_column, str) else self.time_column or ()

    def accepts(self, value: float) -> bool:
        """False for NaN too."""
        return self.valid[0] <= value <= self.valid[1] and value not in NO_READING
