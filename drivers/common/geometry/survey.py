"""The channel map and positions, from a table."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.common.tables import Table, read_table
from processing.errors import InputError

MAX_BYTES = 4 << 20
_IDS = ("id", "channel_id", "station", "station_id", "channel", "geophone", "sensor", "receiver", "trace", "name")
_PLACES = {
    f"{name}{suffix}": metres
    for name in ("position", "chainage", "distance", "offset", "x")
    for suffix, metres in (("_m", 1.0), ("", 1.0), ("_km", 1000.0), ("_cm", 0.01), ("_mm", 0.001), ("_ft", 0.3048))
}


def read_survey(path: Path) -> tuple[tuple[str, ...] | None, tuple[float, ...] | None]:
    """The ids and the positions in metres, row by row. Either column may be absent."""
    table = read_table(path, [*_IDS, *_PLACES], MAX_BYTES)
    id_column = table.find(*_IDS)
    place_name = next((name for name in _PLACES if table.find(name) is not None), None)
    if not any(table.header) and len(table.header) == 2:
        return _ids(table, 0), _positions_m(table, 1, 1.0)
    # With one of the two unnamed, another column may well be it, and to pass over that would misplace channels.
    if (id_column is None or place_name is None) and (len(table.header) > 1 or id_column is place_name):
        raise InputError(
            f"{path} needs a header line with the columns id and position_m, or a single column that is one of them. "
            f"It has {', '.join(filter(None, table.header[:20])) or 'none'}."
        )
    return (
        None if id_column is None else _ids(table, id_column),
        None if place_name is None else _positions_m(table, table.column(place_name), _PLACES[place_name]),
    )


def _ids(table: Table, column: int) -> tuple[str, ...]:
    """A spreadsheet may have written 7 as 7.0."""
    for row, cell in enumerate(table.texts(column)):
        if not cell:
            raise table.error(row, column, "is empty. Each channel needs an id")
    return tuple(re.sub(r"^(\d+)[.,]0+$", r"\1", cell.lstrip("'")) for cell in table.texts(column))


def _positions_m(table: Table, column: int, unit_m: float) -> tuple[float, ...]:
    cells = [re.fullmatch(r"(?:[A-Za-z]+\.?\s*)?(\d{1,5})\s*\+\s*(\d{3}(?:[.,]\d+)?)", c) for c in table.texts(column)]
    if all(cells):
        return tuple(1000 * int(cell[1]) + float(cell[2].replace(",", ".")) for cell in cells if cell)
    if unit_m == 1:
        table = replace(table, rows=tuple(tuple(re.sub(r"(?<=\d)\s*m$", "", c) for c in row) for row in table.rows))
    positions_m = table.numbers(column) * unit_m
    for row in np.flatnonzero(~(np.abs(positions_m) <= 1e8)):
        raise table.error(int(row), column, "is not a position. Each channel needs one")
    return tuple(positions_m.tolist())
