"""What each position has made of the vehicles that passed it, for judging a fibre. Times are in ns."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

from monitor.store import Reader
from monitor.store.arrays import unpack
from monitor.store.latest import select
from monitor.store.tables import Row

if TYPE_CHECKING:
    import numpy as np


def statuses_since(reader: Reader, position_m: float, since_ns: int) -> Counter[str]:
    """How many of a position's passages have had each status. One that completed a pool counts as pooled."""
    found = reader.query(
        "SELECT iif(vehicles > 1, 'pooled', status), count(*) FROM passages WHERE position_m = ? AND time >= ? "
        "GROUP BY 1",
        (position_m, since_ns),
    )
    return Counter(dict(found))


def nearest_passage(reader: Reader, position_m: float, time_ns: int) -> Row | None:
    """The row of `passages` that is nearest to a time."""
    rows = [
        *select(
            reader, "passages", "WHERE position_m = ? AND time <= ? ORDER BY time DESC LIMIT 1", position_m, time_ns
        ),
        *select(reader, "passages", "WHERE position_m = ? AND time > ? ORDER BY time LIMIT 1", position_m, time_ns),
    ]
    return min(rows, key=lambda row: abs(row["time"] - time_ns), default=None)


def has_picks(reader: Reader, position_m: float, time_ns: int) -> bool:
    """Whether the window that ends with this passage gave any pick."""
    return bool(reader.value("SELECT 1 FROM picks WHERE time = ? AND position_m = ? LIMIT 1", (time_ns, position_m)))


def read_picture(reader: Reader, position_m: float, time_ns: int) -> dict[str, np.ndarray] | None:
    """The arrays that draw a passage, if they are still kept."""
    blob = reader.value("SELECT arrays FROM passage_pictures WHERE position_m = ? AND time = ?", (position_m, time_ns))
    return None if blob is None else unpack(blob, reader.path)


def pictures_since(reader: Reader, since_ns: int) -> list[tuple[float, int, dict[str, np.ndarray]]]:
    """The (position, time, arrays) of every passage since a time whose picture is kept, oldest first."""
    found = reader.query("SELECT * FROM passage_pictures WHERE time >= ? ORDER BY time", (since_ns,))
    return [(position_m, time_ns, unpack(blob, reader.path)) for position_m, time_ns, blob in found]


def newest_trains(reader: Reader, count: int) -> list[Row]:
    """Rows of `trains`, newest first."""
    return select(reader, "trains", "ORDER BY time DESC LIMIT ?", count)
