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

OF_NO_PASSAGE = (
    "NOT EXISTS (SELECT 1 FROM passages "
    "WHERE passages.position_m = passage_pictures.position_m AND passages.time = passage_pictures.time)"
)
_GAVE_PICKS = (
    "position_m = ?1 AND time >= ?2 AND status = 'stacked' AND "
    "EXISTS (SELECT 1 FROM picks WHERE picks.time = passages.time AND picks.position_m = ?1)"
)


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


def results_since(reader: Reader, position_m: float, since_ns: int) -> int:
    """How many of a position's passages were stacked on their own and ended a window that gave picks."""
    sql = f"SELECT count(*) FROM passages WHERE {_GAVE_PICKS} AND ifnull(vehicles, 1) <= 1"
    return int(reader.value(sql, (position_m, since_ns)))


def has_picks_since(reader: Reader, position_m: float, since_ns: int) -> bool:
    """Whether any window of a position has given picks since a time."""
    sql = f"SELECT 1 FROM passages WHERE {_GAVE_PICKS} ORDER BY time DESC LIMIT 1"
    return bool(reader.value(sql, (position_m, since_ns)))


def recent_passages_except(reader: Reader, position_m: float, status: str, count: int) -> list[Row]:
    """Rows of `passages` that have any other status than this one, newest first."""
    where = "WHERE position_m = ? AND status != ? ORDER BY time DESC LIMIT ?"
    return select(reader, "passages", where, position_m, status, count)


def stacked_between(reader: Reader, position_m: float, from_ns: int, to_ns: int) -> list[tuple[int, int]]:
    """The time of each passage that was stacked in a range, and how many vehicles its sums held. Oldest first."""
    return reader.query(
        "SELECT time, ifnull(vehicles, 1) FROM passages WHERE position_m = ? AND time BETWEEN ? AND ? "
        "AND status = 'stacked' ORDER BY time",
        (position_m, from_ns, to_ns),
    )


def oldest_picture_ns(reader: Reader, position_m: float) -> int | None:
    """The time of the oldest passage at a position whose picture is still kept."""
    sql = f"SELECT min(time) FROM passage_pictures WHERE position_m = ? AND NOT {OF_NO_PASSAGE}"
    return reader.value(sql, (position_m,))


def newest_picture_ns(reader: Reader) -> int | None:
    """The time of the newest picture anywhere on the line."""
    return reader.value("SELECT max(time) FROM passage_pictures")


def glimpse_ns(reader: Reader, position_m: float) -> int | None:
    """The time of a position's glimpse, which is taken when no vehicle is found. None if one has passed since."""
    sql = f"SELECT time, {OF_NO_PASSAGE} FROM passage_pictures WHERE position_m = ? ORDER BY time DESC LIMIT 1"
    return next((time_ns for time_ns, is_glimpse in reader.query(sql, (position_m,)) if is_glimpse), None)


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
