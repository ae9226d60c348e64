"""`[source] kind = "zeromq"`."""

from __future__ import annotations

from typing import Literal

from drivers.settings import Settings


class ZeroMqSource(Settings):
    kind: Literal["zeromq"] = "zeromq"
    address: str
