"""Moving a whole history to another chainage. The tables are found from the schema, so that none is left behind."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterable
from typing import Any

from monitor.store.writer import Store

PLACES = ("position_m", "from_m", "to_m", "along_m")  # columns and keys that hold a place on the line
REWRITTEN = "rewritten"  # in `meta`, once rows that sinks may hold have changed: the labels that they had then
WATCH = "watch "  # starts the key of a watch's state, which goes on as a JSON list with the position first
_ASIDE_M = 1e9  # further than any chainage


def note_rewritten(store: Store, positions_m: Iterable[float] = (), ends_m: tuple[float, float] | None = None) -> None:
    """Remember that InfluxDB may hold outdated rows, some under these former positions and ends of the line."""
    before = store.meta(REWRITTEN, {})
    positions = sorted({*before.get("positions", ()), *positions_m})
    store.set_meta(REWRITTEN, {"positions": positions, "ends": [*before.get("ends", ()), *filter(None, [ends_m])]})


def relabel(store: Store, shift_m: float) -> None:
    """Add `shift_m` to every place, to the millimetre. The words of past alerts keep the labels that they had."""
    with store.transaction():
        for (table,) in store.query("SELECT name FROM sqlite_master WHERE type = 'table'"):
            columns = [name for _, name, *_ in store.query(f"PRAGMA table_info({table})")]
            if places := [name for name in columns if name in PLACES]:
                _shift_columns(store, table, places, shift_m)
        _relabel_meta(store, shift_m)
        for table, column in (("outbox", "rows"), ("incident_workings", "workings")):
            for (number,) in store.query(f"SELECT id FROM {table}"):
                text = store.value(f"SELECT {column} FROM {table} WHERE id = ?", (number,))
                moved = json.dumps(_moved(json.loads(text), shift_m))
                store.execute(f"UPDATE {table} SET {column} = ? WHERE id = ?", (moved, number))


def _shift_columns(store: Store, table: str, columns: list[str], shift_m: float) -> None:
    def shift(by_m: float) -> None:
        changes = ", ".join(f"{name} = round(({name} + :by) * 1000) / 1000.0" for name in columns)
        store.execute(f"UPDATE {table} SET {changes}", {"by": by_m})

    try:
        shift(shift_m)
    except sqlite3.IntegrityError:  # a new label is another position's old one
        shift(_ASIDE_M)
        shift(shift_m - _ASIDE_M)


def _relabel_meta(store: Store, shift_m: float) -> None:
    held = store.query("SELECT key, value FROM meta")
    store.execute("DELETE FROM meta")
    for key, text in held:
        if key.startswith(f"{WATCH}["):
            at, *rest = json.loads(key.removeprefix(WATCH))
            key = WATCH + json.dumps([round(at + shift_m, 3), *rest])
        value = json.loads(text)
        store.set_meta(key, [round(at + shift_m, 3) for at in value] if key == "positions" else _moved(value, shift_m))


def _moved(value: Any, shift_m: float) -> Any:
    if isinstance(value, list):
        return [_moved(item, shift_m) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: round(item + shift_m, 3) if key in PLACES and isinstance(item, int | float) else _moved(item, shift_m)
        for key, item in value.items()
    }
