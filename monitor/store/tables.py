"""The tables that users see, with their columns and types as the schema gives them."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

Row = dict[str, Any]
"""Column -> value, with the columns and types of `COLUMNS`."""

NewRows = list[tuple[str, Row]]
"""Rows that were just stored and that an operator would want to hear of, each with its table's name."""

SCHEMA = "\n".join(path.read_text(encoding="utf-8") for path in sorted(Path(__file__).parent.glob("schema/*.sql")))

RESULTS = (
    "passages",
    "trains",
    "picks",
    "dvv",
    "bands",
    "along_line",
    "layers",
    "watches",
    "findings",
    "alerts",
    "health",
)

# Oldest first, and then an order that does not depend on when each row was written.
ORDER = {
    "passages": "time, position_m",
    "trains": "time, id",
    "picks": "time, position_m, frequency_hz, ridge",
    "dvv": "time, position_m",
    "bands": "time, position_m, frequency_hz",
    "layers": "time, position_m, layer_index",
    "along_line": "time, position_m, along_m",
    "watches": "time, position_m, subject",
    "findings": "time, position_m, rank",
    "alerts": "time, position_m, kind, subject, layer, rowid",
    "incidents": "time, id",
    "journal": "time, id",
    "health": "time",
    "skipped": "time, reason",
    "channels": "time, position_m, number",
    "outside": "time, series",
    "refused": "time, id",
}

BY_SPOT = "soft spot"  # in the `held` column, where a result shows a soft spot diluted over its whole position

FLAGS = ("resolved", "significant")
TIMES = ("time", "data_time", "acknowledged", "closed", "since", "until")


def _columns() -> dict[str, dict[str, type]]:
    types = {"INTEGER": int, "REAL": float, "TEXT": str}
    with closing(sqlite3.connect(":memory:")) as scratch:
        scratch.executescript(SCHEMA)
        return {
            table: {
                name: bool if name in FLAGS else types[kind]
                for _, name, kind, *_ in scratch.execute(f"PRAGMA table_info({table})")
            }
            for table in ORDER
        }


COLUMNS = _columns()
"""Table -> column -> Python type, in the order of export."""
