"""Carrying rows from one store to another as they are, for reprocessing."""

from __future__ import annotations

from monitor.store import Reader, Store


def copy_table(old: Reader, new: Store, table: str) -> None:
    """Copy every row. `table` is the caller's own text, never a user's."""
    for row in old.query(f"SELECT * FROM {table}"):
        new.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)


def copy_daily_sums(old: Reader, new: Store, position_m: float, day_ns: int) -> None:
    """Copy one day's sums without unpacking them."""
    row = old.query("SELECT * FROM daily_sums WHERE position_m = ? AND day = ?", (position_m, day_ns))[0]
    new.execute("INSERT INTO daily_sums VALUES (?, ?, ?, ?, ?)", row)


def forget_source_from(store: Store, time_ns: int) -> None:
    """Drop the source's marks, and whatever describes the line as it was at or after `time_ns`."""
    store.execute("DELETE FROM marks")
    for table in ("channels", "latest_passage"):
        store.execute(f"DELETE FROM {table} WHERE time >= ?", (time_ns,))
