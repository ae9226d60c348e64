"""`[source] kind = "seedlink"`."""

from __future__ import annotations

from typing import ClassVar, Literal

from drivers.secrets import Connection


class SeedLinkSource(Connection):
    default_ports: ClassVar[tuple[int, int]] = (18000, 18500)

    kind: Literal["seedlink"] = "seedlink"
