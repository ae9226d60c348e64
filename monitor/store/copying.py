"""Carrying rows from one store to another as they are, for reprocessing."""

from __future__ import annotations

from monitor.store import Reader, Store
from monitor.store.tables import COLUMNS


def copy_table(old: Reader, new: Store, table: str) -> None:
    """Copy every row. `table` is the caller's own text, never a user's."""
    for row in old.query(f"SELECT * FROM {table}"):
        new.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)


def copy_daily_sums(old: Reader, new: Store, position_m: float, day_ns: int) -> None:
    """Copy one day's sums without unpacking them."""
    row = old.query("SELECT * FROM daily_sums WHERE position_m = ? AND day = ?", (position_m, day_ns))[0]
    new.execute("INSERT INTO daily_sums VALUES (?, ?, ?, ?, ?)", row)


def copy_peoples_entries(old: Reader, new: Store) -> None:
    """Copy notes, silences and the like. Incidents are worked out anew, so the entries no longer name theirs."""
    columns = "time, action, author, text, from_m, to_m, since, until"
    entries = old.query(f"SELECT {columns} FROM journal WHERE author NOT NULL ORDER BY id")
    new.execute_many(f"INSERT INTO journal ({columns}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)", entries)


def forget_source_from(store: Store, time_ns: int) -> None:
    """Drop the source's marks, and whatever describes the line as it was at or after `time_ns`."""
    store.execute("DELETE FROM marks")
    for statement in (
        "DELETE FROM pool_sums",
        "UPDATE pools SET passages = 0, since_ns = NULL",
        "DELETE FROM tracks",
    ):
        store.execute(statement)
    for table in ("channels", "latest_passage", "trains", "passage_pictures"):
        store.execute(f"DELETE FROM {table} WHERE time >= ?", (time_ns,))


def copy_equipment_history(old: Reader, new: Store, end_ns: int) -> None:
    """Copy the health rows and the equipment's alerts from before `end_ns`, which no stored sums can give again."""
    for table, which in (("health", "1"), ("alerts", "kind = 'equipment'")):
        for row in old.query(f"SELECT * FROM {table} WHERE {which} AND time < ? ORDER BY rowid", (end_ns,)):
            new.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)
    standing = {alert["subject"] for alert in new.active_alerts() if alert["kind"] == "equipment"}
    new.set_meta("equipment", sorted(standing))


def copy_ended_results(old: Reader, new: Store, break_ns: int, last_baseline: int) -> None:
    """Copy what cannot be worked out again: all from before a break, and all of positions that are no longer watched.

    `last_baseline` is the id of the newest one from before the break. Call it on a store that has no baseline yet.
    """
    ended = f"position_m NOT IN ({', '.join(map(repr, old.positions()))})"
    baselines = f"id <= {last_baseline} OR {ended}"
    theirs = f"baseline IN (SELECT id FROM baselines WHERE {baselines})"
    results = f"(time <= {break_ns} + 1000000 OR {ended})"  # a baseline's alerts close a millisecond after it ends
    which = {"baselines": baselines, "baseline_sums": theirs, "baseline_steps": theirs}
    which |= {table: results for table, columns in COLUMNS.items() if "baseline" in columns}
    which |= {"picks": results, "alerts": f"kind = 'ground' AND {results}"}
    for table, test in which.items():
        for row in old.query(f"SELECT * FROM {table} WHERE {test}"):
            new.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)
