"""`[source] kind = "mqtt"`."""

from __future__ import annotations

from typing import Literal

from drivers.secrets import MqttConnection


class MqttSource(MqttConnection):
    kind: Literal["mqtt"] = "mqtt"
    topics: tuple[str, ...]
