"""Outside series in the store, such as the water table. Each is known by its name. Times are in ns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from monitor.store import Reader, Store


class OutsideValue(NamedTuple):
    """One reading of a series, in the series' own unit."""

    time_ns: int
    value: float


def add_values(store: Store, series: str, values: Iterable[tuple[int, float]]) -> None:
    """Store (time, value) pairs, in place of any at the same time."""
    store.execute_many("REPLACE INTO outside VALUES (?, ?, ?)", ((series, *pair) for pair in values))


def delete_values(store: Store, series: str, first_ns: int, last_ns: int) -> None:
    """Forget a range of a series, both ends included."""
    store.execute("DELETE FROM outside WHERE series = ? AND time BETWEEN ? AND ?", (series, first_ns, last_ns))


def replace_values(store: Store, series: str, values: Sequence[tuple[int, float]]) -> None:
    """Store (time, value) pairs, oldest first, in place of all from the first of their times to the last."""
    delete_values(store, series, values[0][0], values[-1][0])
    add_values(store, series, values)


def has_values(reader: Reader, series: str) -> bool:
    """Whether anything of this series was ever stored."""
    return bool(reader.value("SELECT 1 FROM outside WHERE series = ? LIMIT 1", (series,)))


def all_values(reader: Reader, series: str) -> list[OutsideValue]:
    """The whole series, oldest first."""
    found = reader.query("SELECT time, value FROM outside WHERE series = ? ORDER BY time", (series,))
    return [OutsideValue(*row) for row in found]


def newest_value(reader: Reader, series: str, first_ns: int, last_ns: int) -> OutsideValue | None:
    """The last reading in a range, both ends included."""
    found = reader.query(
        "SELECT time, value FROM outside WHERE series = ? AND time BETWEEN ? AND ? ORDER BY time DESC LIMIT 1",
        (series, first_ns, last_ns),
    )
    return OutsideValue(*found[0]) if found else None


def mean_value(reader: Reader, series: str, after_ns: int, last_ns: int) -> float:
    """The mean of the readings later than `after_ns` and up to `last_ns`, of which there must be one."""
    return reader.value(
        "SELECT avg(value) FROM outside WHERE series = ? AND time > ? AND time <= ?", (series, after_ns, last_ns)
    )
