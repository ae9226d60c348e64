from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from drivers.common.geometry.route import Route


@dataclass(frozen=True)
class Line:
    """The array, from left to right. A row is a channel's place in that order."""

    channels: int
    spacing_m: float  # nominal
    positions_m: tuple[float, ...]  # rising, chainage included
    ids: tuple[str, ...] | None = None  # as the user wrote them; None to go by natural order
    component: str | None = None  # None for the vertical, or the only one there is
    sensor: Literal["geophone", "das"] = "geophone"
    gauge_length_m: float | None = None
    location: str | None = None
    ranks: tuple[int, ...] | None = None  # of each row in the natural order of ids, where that is not left to right
    left_out: tuple[int, ...] = ()  # rows in slack loops, on bridges and the like. Their positions may repeat.
    route: Route | None = None

    def runs(self) -> list[range]:
        """The unbroken stretches of rows that are monitored."""
        edges = (-1, *self.left_out, self.channels)
        return [range(before + 1, after) for before, after in pairwise(edges) if after - before > 1]
