"""The columns of a geometry table: what each is by its name, and its values in metres or degrees."""

from __future__ import annotations

import re
from collections.abc import Container, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drivers.common.geometry.chainage import KILOMETRE_M, parse_chainage
from drivers.common.tables import Table, column_key
from processing.errors import InputError

DECIMALS = 6  # of a metre, which drops what a change of unit adds in the last binary digits
IDS = (
    "id",
    "channel_id",
    "station",
    "station_id",
    "channel",
    "geophone",
    "sensor",
    "receiver",
    "trace",
    "name",
    "point",
    "point_id",
    "code",
)
_ROLES = {
    **{name: name for name in ("position", "chainage", "distance", "offset", "x", "y")},
    **dict.fromkeys(("easting", "eastings", "east", "e", "rechtswert", "ostwert"), "easting"),
    **dict.fromkeys(("northing", "northings", "north", "n", "hochwert", "nordwert"), "northing"),
    **dict.fromkeys(("latitude", "lat"), "latitude"),
    **dict.fromkeys(("longitude", "lon", "long", "lng"), "longitude"),
}
_UNITS_M = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048}
_UNITS_M |= {"inches": 0.0254, "usft": 1200 / 3937}  # the US survey foot, of state plane coordinates
_UNIT_SPELLINGS = {
    r"met(er|re)s?": "m",
    r"us_?(survey_)?(ft|feet|foot)|ft_?us": "usft",
    r"foot": "feet",
    r"in|inch": "inches",
}
# Words that may stand beside a column's role without changing it, as in `UTM X (m)` or `Latitude [deg N]`.
_QUALIFIER = re.compile(
    r"utm\w*|wgs\w*|etrs\w*|l93|lambert\w*|osgb\w*|\d+[a-z]?|zone|gps|gnss|grid|local|coord\w*|receiver|rec|station"
    r"|sensor|deg\w*|decimal|dd|met(er|re)s?|in"
)
_DEGREES = re.compile(
    r"([NSEWO]?)\s*([-+]?)(\d{1,3}(?:\.\d+)?)\s*[°ºd: ]?\s*(?:(\d\d?(?:\.\d+)?)\s*['′’: ]?\s*"
    r"(?:(\d\d?(?:\.\d+)?)\s*(?:[\"″”]|'')?)?)?\s*([NSEWO]?)"
)
_BLANK = {"na", "n_a", "nv", "nan", "null", "nil", "none", "nd", "n_d"}  # as keys
KNOWN = (*IDS, *(f"{name}_{unit}" for name in _ROLES if len(name) > 1 or name in "xy" for unit in ("", *_UNITS_M)))


class Column(NamedTuple):
    number: int
    unit_m: float
    unit_stated: bool = True  # or else metres are assumed


def place_columns(table: Table) -> dict[str, Column]:
    """By role: position, chainage, distance, offset, x, y, easting, northing, latitude or longitude."""
    found: dict[str, list[Column]] = {}
    for number, heading in enumerate(table.header):
        key = re.sub(r"^(position|chainage|distance|offset|x|y)([ckm]?m|ft)$", r"\1_\2", _spelled(heading))
        key = re.sub(r"_km_m$", "", key)  # `Chainage (km+m)` names a notation, not a unit
        words = [word for word in key.split("_") if not _QUALIFIER.fullmatch(word)]
        unit = words.pop() if len(words) > 1 and words[-1] in _UNITS_M else ""
        roles = [_ROLES.get(word) for word in words]
        if len(roles) == 2 and roles[0] in ("latitude", "longitude", "x", "y") and None not in roles:
            roles = roles[:1] if roles[1] in ("position", "easting", "northing") else roles[1:]  # `lat (N)`, `x (lon)`
        elif len(roles) == 2 and roles[1] in ("x", "y"):  # `position x`, `easting (x)`
            roles = roles[1:] if roles[0] == "position" else roles[:1]
        if len(roles) != 1 or not roles[0]:
            continue
        if roles[0] in ("latitude", "longitude"):
            unit = "m"  # angles have no unit of length to look for
        elif re.search(r"(^|_)deg", key):
            raise InputError(f"{table.name}: {heading} is in degrees. Name the columns longitude and latitude.")
        unit = unit or _unit_elsewhere(table, number)
        found.setdefault(roles[0], []).append(Column(number, _UNITS_M[unit or "m"], bool(unit)))
    for role, columns in found.items():
        if len({column.unit_m for column in columns}) < len(columns):
            raise InputError(f"{table.name} has two columns named {role}. Remove or rename one.")
    return {role: min(columns, key=lambda column: column.unit_m != 1) for role, columns in found.items()}


def _spelled(text: str) -> str:
    """As a column's key, with any unit at its end spelt as in `_UNITS_M`."""
    key = column_key(text)
    for spellings, unit in _UNIT_SPELLINGS.items():
        key = re.sub(rf"(?<![^_])({spellings})$", unit, key)
    return key


def _unit_elsewhere(table: Table, column: int) -> str:
    """Of a length whose heading names none: from a line or a column of units, or else ""."""
    heading, unit_column = table.header[column], table.find("unit", "units")
    cells = [*table.units[column : column + 1], *(() if unit_column is None else set(table.texts(unit_column)))]
    stated = {_spelled(cell) for cell in cells} & _UNITS_M.keys()
    if len(stated) == 1:
        return stated.pop()
    if stated or re.search(r"(^|_)(us)?(ft|feet)(us)?(_|$)", column_key(" ".join([table.title, *table.header]))):
        raise InputError(
            f"{table.name}: the unit of {heading} is in doubt, since the table speaks of feet or of several units. "
            f"Name the column {heading} (m) or {heading} (ft)."
        )
    return ""


def unused(table: Table, used: Container[int | None]) -> list[str]:
    """The headings of the other columns that hold anything."""
    return [name or f"column {n + 1}" for n, name in enumerate(table.header) if n not in used and any(table.texts(n))]


def is_blank(cell: str) -> bool:
    """Whether a cell is empty or says that it is, as a dash or n/a does. A tick or a question mark is something."""
    key = column_key(cell)
    return key in _BLANK if key else not cell.strip("-–—−./ ")


def only_rows(table: Table, rows: Sequence[int]) -> Table:
    """The table with these rows, in this order. Errors still name the lines of the file."""
    return replace(table, rows=tuple(table.rows[row] for row in rows), lines=tuple(table.lines[row] for row in rows))


def ids(table: Table, column: int) -> tuple[str, ...]:
    """A spreadsheet may have written 7 as 7.0."""
    for row, cell in enumerate(table.texts(column)):
        if not cell:
            raise table.error(row, column, "is empty. Each channel needs an id")
    return tuple(re.sub(r"^(\d+)[.,]0+$", r"\1", cell.lstrip("'")) for cell in table.texts(column))


def metres(table: Table, column: Column) -> np.ndarray:
    """From numbers, from chainages such as 12+345, or from both."""
    values_m = np.array([parse_chainage(text) for text in table.texts(column.number)], dtype=float)
    chainages_m, plain = values_m[~np.isnan(values_m)], np.flatnonzero(np.isnan(values_m)).tolist()
    for row in plain:
        if re.search(r"\d\s*\+", table.rows[row][column.number]):
            raise table.error(row, column.number, "is not a chainage. Give its metres three digits, as in 12+050")
        if re.search(r"\d\s*m[a-z.]*\s*\d", table.rows[row][column.number], re.IGNORECASE):
            raise table.error(row, column.number, "is not a mileage, such as 7m 53ch or 7m 1166yd")
    if plain:
        values_m[plain] = _numbers_m(only_rows(table, plain), column)
    if plain and len(chainages_m):
        # Among chainages, a bare number may be of metres or of kilometres, whatever the heading says.
        other_m = values_m / column.unit_m * (1.0 if column.unit_m == KILOMETRE_M else KILOMETRE_M)
        middle_m = np.median(chainages_m)
        for row in plain:
            off_m, other_off_m = abs(values_m[row] - middle_m), abs(other_m[row] - middle_m)
            if other_off_m < off_m:
                problem = f"is ambiguous: {values_m[row]:.12g} m or {other_m[row]:.12g} m. Write it in the form 12+345"
                raise table.error(row, column.number, problem)
    return values_m


def _numbers_m(table: Table, column: Column) -> np.ndarray:
    if column.unit_m == 1:
        table = replace(table, rows=tuple(tuple(re.sub(r"(?<=\d)\s*m$", "", c) for c in row) for row in table.rows))
    values_m = table.numbers(column.number)
    for row in np.flatnonzero(~(np.abs(values_m) <= 1e8 / column.unit_m)):
        raise table.error(int(row), column.number, "is not a position. Each row needs one")
    return values_m * column.unit_m


def degrees(table: Table, column: Column, most: float) -> np.ndarray:
    """From decimal degrees, or from degrees, minutes and seconds. South and west are negative."""
    values = np.empty(len(table.rows))
    for row, text in enumerate(table.texts(column.number)):
        if re.fullmatch(r"[-+]?\d[.,]\d+[eE][-+]?\d\d?", text):
            text = f"{float(text.replace(',', '.')):.12f}"
        parts = _DEGREES.fullmatch(text[:40].lstrip("'").upper().replace(",", ".").replace("−", "-").replace("D", "d"))
        minutes, seconds = (float(part or 0) for part in parts.group(4, 5)) if parts else (0, 0)
        # Digits that run on, as in 4851.40, would be split anywhere.
        sound = parts and max(minutes, seconds) < 60 and (not parts[4] or parts.start(4) > parts.end(3))
        if not parts or not sound or (size := float(parts[3]) + minutes / 60 + seconds / 3600) > most:
            raise table.error(row, column.number, f"is not an angle of up to {most:g} degrees, such as 48.8566141")
        values[row] = -size if parts[2] == "-" or {parts[1], parts[6]} & {"S", "W"} else size
    return values
