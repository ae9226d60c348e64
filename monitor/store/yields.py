"""What each position has made of the vehicles that passed it, for judging a fibre. Times are in ns."""

from __future__ import annotations

from collections import Counter

from monitor.store import Reader
from monitor.store.latest import select
from monitor.store.tables import Row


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


def newest_trains(reader: Reader, count: int) -> list[Row]:
    """Rows of `trains`, newest first."""
    return select(reader, "trains", "ORDER BY time DESC LIMIT ?", count)
