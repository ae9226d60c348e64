"""What the store holds about passages: their rows, their pictures and when they were stacked. Times are in ns."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from monitor.store import Reader, Store
from monitor.store.latest import select
from monitor.store.tables import Row

if TYPE_CHECKING:
    import numpy as np


class PassageTime(NamedTuple):
    """The middle of a passage, and how long it was loud."""

    time_ns: int
    duration_s: float


def last_passage(reader: Reader, position_m: float) -> PassageTime | None:
    """The newest passage at a position, stacked or not."""
    found = reader.query(
        "SELECT time, duration_s FROM passages WHERE position_m = ? ORDER BY time DESC LIMIT 1", (position_m,)
    )
    return PassageTime(*found[0]) if found else None


def recent_passages(reader: Reader, position_m: float, count: int) -> list[Row]:
    """Rows of `passages`, newest first."""
    return select(reader, "passages", "WHERE position_m = ? ORDER BY time DESC LIMIT ?", position_m, count)


def has_passage(reader: Reader, position_m: float, time_ns: int) -> bool:
    """Whether a passage is stored at exactly this time."""
    return bool(reader.value("SELECT 1 FROM passages WHERE position_m = ? AND time = ?", (position_m, time_ns)))


def count_by_status(reader: Reader, position_m: float, after_ns: int) -> list[tuple[str, int]]:
    """Each status and how many passages have had it since `after_ns`, the commonest first."""
    return reader.query(
        "SELECT status, count(*) FROM passages WHERE position_m = ? AND time > ? GROUP BY 1 ORDER BY 2 DESC",
        (position_m, after_ns),
    )


def stacked_range(reader: Reader, position_m: float) -> tuple[int, int] | None:
    """The times of the first and the last passage that were ever stacked at a position."""
    first, last = reader.query(
        "SELECT min(time), max(time) FROM passages WHERE position_m = ? AND status = 'stacked'", (position_m,)
    )[0]
    return None if first is None else (first, last)


def last_stacked_ns(reader: Reader, position_m: float) -> int | None:
    """The time of the newest passage that has sums."""
    return reader.value("SELECT max(time) FROM passage_sums WHERE position_m = ?", (position_m,))


def stacking_order(reader: Reader) -> dict[tuple[float, int], int]:
    """For each (position, time) that has sums, a number that rises in the order they were stored."""
    return {(at, time_ns): n for n, at, time_ns in reader.query("SELECT rowid, position_m, time FROM passage_sums")}


def set_latest_passage(store: Store, position_m: float, time_ns: int, picture: dict[str, np.ndarray]) -> None:
    """Keep the arrays that draw a position's newest passage, in place of the one before."""
    from monitor.store.arrays import pack

    store.execute("REPLACE INTO latest_passage VALUES (?, ?, ?)", (position_m, time_ns, pack(picture)))
