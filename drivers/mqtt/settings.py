"""`[source] kind = "mqtt"`."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from drivers.common.secrets import MqttConnection
from drivers.live.streams import Streams, one_or_more


def _check_filter(topic: str) -> str:
    levels = topic.split("/")
    misplaced = "#" in levels[:-1] or any(len(level) > 1 and set(level) & set("+#") for level in levels)
    if not topic or misplaced or not topic.isprintable() or len(topic) > 1000:
        raise ValueError('must be topics such as "site/+/mseed" or "site/#": + is a whole level, and # the last one')
    return topic


Topic = Annotated[str, AfterValidator(_check_filter)]


class MqttSource(MqttConnection):
    """An MQTT broker that carries miniSEED records."""

    kind: Literal["mqtt"] = "mqtt"
    topics: Annotated[tuple[Topic, ...], Field(min_length=1, max_length=2000), BeforeValidator(one_or_more)] = Field(
        description="Topic filters, with `+` and `#`. They should carry nothing but miniSEED."
    )
    streams: Streams = Field(
        ("*",),
        description="Patterns of the channels to take: `STA`, `NET.STA`, `NET.STA.LOC` or `NET.STA.LOC.CHA`, with "
        "`*` and `?`. An empty location, or `--`, is the blank one.",
    )
    client_id: str | None = Field(
        None,
        pattern=r"^[!-~]{1,128}$",
        description="Names the session that the broker keeps. By default it is made from the host name, topics "
        "and array, so set it in a container, whose host name changes.",
    )
    timeout_s: float = Field(
        10, ge=2, le=600, description="Twice the keep-alive. It must be longer than one message takes to arrive."
    )
