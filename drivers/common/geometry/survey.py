"""The channel map and positions, from a table or from StationXML."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from drivers.common.geometry import columns
from drivers.common.geometry.columns import Column
from drivers.common.geometry.ids import natural_key, some
from drivers.common.geometry.notices import warn_once
from drivers.common.geometry.projection import east_north_m, project
from drivers.common.geometry.station_xml import is_xml, read_station_xml
from drivers.common.tables import Table, column_key, parse_table
from drivers.common.text import decode_text, read_limited
from processing.errors import InputError

MAX_BYTES = 4 << 20
MAX_XML_BYTES = 32 << 20  # instrument responses make StationXML long
_ALONG = ("position", "chainage", "distance")
_PAIRS = (("x", "y"), ("easting", "northing"), ("longitude", "latitude"))
_ALONG_X = 0.01  # a line whose y varies by less than this much of its x keeps x as its position
_LENGTHS_AGREE = 0.02
_REMARKS = re.compile(r"notes?|comments?|remarks?|description|units?|network|site_?name|(start|end)_?(time|date)")
Survey = tuple[tuple[str, ...] | None, tuple[float, ...] | None]


def read_survey(path: Path, component: str | None = None, location: str | None = None) -> Survey:
    """The ids and the positions in metres, channel by channel. A table may lack either.

    Map coordinates are projected on the line, which starts at the end with the first id. `component` and `location`
    choose among StationXML's channels.
    """
    too_large = f"is over the limit of {MAX_BYTES >> 20} MiB for a table, or {MAX_XML_BYTES >> 20} MiB for StationXML."
    content = read_limited(path, MAX_XML_BYTES, too_large=too_large)
    xml = is_xml(content)
    if len(content) > MAX_BYTES and not xml:
        raise InputError(f"{path} {too_large}")
    text = decode_text(content, str(path))
    if not xml:
        return _from_table(parse_table(text, str(path), columns.KNOWN))
    places, warnings = read_station_xml(text, str(path), component, location)
    for warning in warnings:
        warn_once(f"{path}: {warning}")
    return tuple(places), _projected(str(path), east_north_m(*np.array(list(places.values())).T), tuple(places))


def _from_table(table: Table) -> Survey:
    if not any(table.header) and len(table.header) == 2:
        names = columns.ids(table, 0)
        if not any(re.fullmatch(r"-\d+|-?\d*[.,]\d+", name) for name in names):  # or they are coordinates
            warn_once(f"{table.name} has no header line, so its columns are taken for id and position_m.")
            return names, tuple(columns.metres(table, Column(1, 1.0)).tolist())
    id_column, places = table.find(*columns.IDS), columns.place_columns(table)
    pair = next((pair for pair in _PAIRS if set(pair) <= places.keys()), ())
    # Beside map coordinates, an offset is as likely to be measured across the line as along it.
    single = next((role for role in (*_ALONG, *("offset", "x") * (not pair)) if role in places), None)
    used = {id_column, *(places[role].number for role in (*pair, single) if role)}
    unused = columns.unused(table, used)
    # With ids or places unnamed, another column may well hold them, and to pass over that would misplace channels.
    if (id_column is None or not (pair or single)) and (unused or used == {None}):
        raise InputError(
            f"{table.name} needs a header line with the columns id and position_m, or id and two map coordinates "
            "(x and y, easting and northing, or latitude and longitude). "
            f"It has {', '.join(filter(None, table.header[:20])) or 'none'}."
        )
    if single == "x" and (partner := next((name for name in unused if _may_be_y(name)), None)):
        raise InputError(f"{table.name} has x, and {partner} may be its y. Name that column y, or remove it.")
    if unused := [heading for heading in unused if not _REMARKS.fullmatch(column_key(heading))]:
        warn_once(f"{table.name}: these columns are not used: {some(unused)}. All channels count as alike and level.")
    ids = None if id_column is None else columns.ids(table, id_column)
    if not single:
        return ids, _from_map(table, places, pair, ids) if pair else None
    positions_m = columns.metres(table, places[single])
    if pair:
        _compare(table, positions_m, single, places, pair)
    return ids, tuple(positions_m.tolist())


def _may_be_y(heading: str) -> bool:
    return bool(
        re.search(r"(^|_)(y|north\w*|lat|latitude)(_|\d|$)|^y(pos|coord)|(pos|coord|utm)y$", column_key(heading))
    )


def _points_m(table: Table, places: dict[str, Column], pair: Sequence[str]) -> np.ndarray:
    if "latitude" in pair:
        latitude_deg = columns.degrees(table, places["latitude"], 90)
        return east_north_m(latitude_deg, columns.degrees(table, places["longitude"], 360))
    return np.column_stack([columns.metres(table, places[role]) for role in pair])


def _from_map(
    table: Table, places: dict[str, Column], pair: Sequence[str], ids: Sequence[str] | None
) -> tuple[float, ...]:
    points_m = _points_m(table, places, pair)
    spread_m = np.ptp(points_m, axis=0)
    if "latitude" not in pair and np.abs(points_m).max() <= 180 and 0 < spread_m.max() < 1e-3 * len(points_m):
        raise InputError(f"{table.name}: {' and '.join(pair)} look like degrees. Name them longitude and latitude.")
    if "x" in pair and spread_m[1] <= min(_ALONG_X * spread_m[0], 1.0):
        return tuple(points_m[:, 0].tolist())
    return _projected(table.name, points_m, ids)


def _projected(name: str, points_m: np.ndarray, ids: Sequence[str] | None) -> tuple[float, ...]:
    if len(points_m) < 2:
        raise InputError(f"{name} places only one channel.")
    first = min(range(len(ids)), key=lambda row: natural_key(ids[row])) if ids else 0
    try:
        return tuple(project(points_m, first).along_m.round(4).tolist())
    except InputError as error:
        fix = "Look for a mistyped coordinate, keep to one straight part, or give id and position_m"
        raise InputError(f"{name}: {error} {fix}.") from None


def _compare(table: Table, positions_m: np.ndarray, role: str, places: dict[str, Column], pair: Sequence[str]) -> None:
    """Positions that were measured along the line are used. Map coordinates beside them are a check."""
    try:
        mapped_m = float(np.ptp(project(_points_m(table, places, pair)).along_m))
    except InputError as error:
        warn_once(f"{table.name}: {role} is used, but by {' and '.join(pair)}, {error}")
        return
    if abs(np.ptp(positions_m) / mapped_m - 1) > _LENGTHS_AGREE:
        lengths = f"{np.ptp(positions_m):.4g} m long, and by {' and '.join(pair)} {mapped_m:.4g} m"
        warn_once(f"{table.name}: by {role}, which is used, the line is {lengths}. Velocities are in proportion.")
