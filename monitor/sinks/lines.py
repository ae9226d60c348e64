"""Rows as InfluxDB line protocol.

Tags hold what tells two rows of one time apart, and nothing that can change when a row is sent again. A number that
does so is a tag under a short name (`position`) and also a field under its own (`position_m`): tags are text, which
cannot be compared or plotted.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

from monitor.sinks.destination import Sender, decimal
from monitor.store.tables import COLUMNS, Row

# Table -> tag -> column. Every row also has `site`.
TAGS = {
    "passages": {"position": "position_m"},
    "trains": {"direction": "direction", "entry": "from_m"},
    "picks": {"position": "position_m", "frequency": "frequency_hz", "ridge": "ridge"},
    "dvv": {"position": "position_m"},
    "bands": {"position": "position_m", "frequency": "frequency_hz"},
    "along_line": {"position": "position_m", "along": "along_m"},
    "watches": {"position": "position_m", "subject": "subject"},
    "findings": {"position": "position_m", "rank": "rank"},
    "layers": {"position": "position_m", "layer": "layer"},
    "alerts": {
        "position": "position_m",
        "layer": "layer",
        "kind": "kind",
        "subject": "subject",
        "level": "level",
        "number": "alert",
    },
    "health": {},
}
# Rows that may have no position, and so need `stretch` to say whose they are.
OF_THE_DAEMON = ("alerts", "health")
MAX_TEXT = 16_000  # characters; InfluxDB takes 64 kB

_IN_TAGS = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ ", "\n": r"\ ", "\r": r"\ "})
_IN_TEXT = str.maketrans({"\\": "\\\\", '"': r"\"", "\n": " ", "\r": " "})

_FORMS: dict[type, Callable[[Any], str]] = {
    float: lambda value: repr(float(value)) if math.isfinite(value) else "",
    int: lambda value: f"{int(value)}i",
    bool: lambda value: "true" if value else "false",
    str: lambda value: f'"{value[:MAX_TEXT].translate(_IN_TEXT)}"',
}
_FIELDS = {
    table: [(name, _FORMS[kind]) for name, kind in COLUMNS[table].items() if name != "time" and name not in tags]
    for table, tags in TAGS.items()
}


def encode(table: str, rows: Iterable[Row], sender: Sender) -> list[str]:
    """One line a row. Each field has its column's type, whatever the value's, and an unknown is left out."""
    columns, fields = TAGS[table].values(), _FIELDS[table]
    site, stretch = sender.site, sender.stretch if table in OF_THE_DAEMON else None
    lines = []
    for row in rows:
        known = [
            f"{name}={text}" for name, form in fields if (value := row.get(name)) is not None and (text := form(value))
        ]
        series = _series(table, site, stretch, *map(row.get, columns))
        lines.append(f"{series} {','.join(known)} {row['time']}")
    return lines


@lru_cache(maxsize=4096)
def _series(table: str, site: str, stretch: str | None, *values: Any) -> str:
    tags = {"site": site, "stretch": stretch, **dict(zip(TAGS[table], values, strict=True))}
    # Sorted, as the server would otherwise have to do for each line.
    return ",".join(
        [table, *(f"{key}={_tag(value)}" for key, value in sorted(tags.items()) if value not in (None, ""))]
    )


def _tag(value: Any) -> str:
    text = value if isinstance(value, str) else decimal(value)
    # The protocol has no way to end a tag in a backslash.
    return (f"{text} " if text.endswith("\\") else text).translate(_IN_TAGS)
