"""How many of a fibre's channels its route table does not reach."""

from __future__ import annotations

import numpy as np

from drivers.common.geometry.line import Line
from drivers.common.geometry.route import OFF_THE_TABLE, Route


def channels_off_the_table(route: Route, start_m: float, line: Line) -> int:
    """How many channels lie before the table's first row or after its last, if the first channel is at `start_m`."""
    return route.place(start_m + line.spacing_m * np.arange(line.channels))[1].count(OFF_THE_TABLE)
