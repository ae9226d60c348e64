"""`[source] kind = "simulator"`."""

from __future__ import annotations

from typing import Literal

from drivers.settings import Settings


class SimulatorSource(Settings):
    kind: Literal["simulator"] = "simulator"
