"""The columns of a route table: which is which by its heading, and their distances and reasons."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from drivers.common.geometry import columns
from drivers.common.geometry.chainage import KILOMETRE_M, typed_form
from drivers.common.geometry.columns import Column
from drivers.common.geometry.ids import some
from drivers.common.geometry.notices import warn_once
from drivers.common.tables import Table, column_key
from processing.errors import InputError

_FIBRE = re.compile(
    r"((optical|optic|fibre|fiber|cable)(_?(distance|length|position))?|distance(_(along|on)_(the_)?(fibre|fiber|cable))?)"
    r"(_(in_)?(?P<unit>m|km|met(er|re)s))?"
)
_KILOMETRE_POST = re.compile(r"(pk|kp|km|strecken_?km|kilomet(er|re|rage|rierung)(_(post|point))?)(_km)?(_m)?")
_LEAVE_OUT = ("leave_out", "left_out", "exclude", "excluded", "skip", "skipped", "omit", "omitted", "ignore", "ignored")
# Words that may stand beside one of those, as in `Leave out (reason)` or `Omit? (y/n)`.
_BESIDE_LEAVE_OUT = {"reason", "reasons", "why", "because", "to", "stretch", "section", "flag", "yes", "no", "y", "n"}
KNOWN = ("fibre_m", "fiber_m", "fibre_distance_m", "chainage", "chainage_m", "latitude", "longitude", *_LEAVE_OUT)
# As keys, in the languages of people and of their spreadsheets.
_NO = {"no", "n", "false", "f", "keep", "ok", "nein", "kein", "keine", "falsch", "non", "aucun", "faux", "falso"}
_NO |= {"nao", "nee", "onwaar", "nej", "nei", "ne", "nie", "brak", "fałsz"}
_ZERO = re.compile(r"0+([.,]0*)?")
# Chainage that gains less than this for a metre of fibre, over the whole table, cannot be in the fibre's unit.
_OTHER_UNIT_RATIO = 0.01
_LEAST_RATIO_IN_KM = 0.9  # which some stretch must then reach, since a table in miles gains only 0.62
_LONGEST_FIBRE_KM = 200.0  # beyond any interrogator's reach


@dataclass(frozen=True)
class RouteColumns:
    """Where a route table has what. `coordinates` are its latitude and longitude."""

    fibre: Column
    chainage: Column
    coordinates: tuple[Column, Column] | None
    leave_out: int | None


def find_columns(table: Table) -> RouteColumns:
    """By their headings. Any other column that holds something is named in a warning, since it may mark a bridge."""
    places = columns.place_columns(table)
    fibre, chainage = _fibre_column(table), places.get("chainage") or _kilometre_post_column(table)
    if fibre is None or chainage is None:
        raise InputError(
            f"{table.name} needs a header line with the columns fibre_m and chainage, and may have latitude, "
            f"longitude and leave_out. It has {', '.join(filter(None, table.header[:20])) or 'none'}."
        )
    coordinates = (places["latitude"], places["longitude"]) if {"latitude", "longitude"} <= places.keys() else None
    if not coordinates and {"x", "easting", "latitude", "longitude"} & places.keys():
        raise InputError(f"{table.name}: maps need both latitude and longitude, in degrees of WGS 84.")
    leave_out = _leave_out_column(table)
    used = {leave_out, *(column.number for column in (fibre, chainage, *(coordinates or ())))}
    if unused := columns.unused(table, used):
        warn_once(
            f"{table.name}: these columns are not used: {some(unused)}. Only a column named leave_out leaves a "
            "stretch out, and only latitude and longitude put it on the map."
        )
    return RouteColumns(fibre, chainage, coordinates, leave_out)


def _fibre_column(table: Table) -> Column | None:
    for number, heading in enumerate(table.header):
        if found := _FIBRE.fullmatch(column_key(heading)):
            return Column(number, KILOMETRE_M if found["unit"] == "km" else 1.0)
    return None


def _kilometre_post_column(table: Table) -> Column | None:
    """A column `PK` or `km` holds metres about as often as kilometres, so its heading states no unit."""
    numbers = (number for number, heading in enumerate(table.header) if _KILOMETRE_POST.fullmatch(column_key(heading)))
    return next((Column(number, 1.0, unit_stated=False) for number in numbers), None)


def _leave_out_column(table: Table) -> int | None:
    if (plain := table.find(*_LEAVE_OUT)) is not None:
        return plain
    words = (column_key(heading).split("_") for heading in table.header)
    bare = tuple("_".join(word for word in heading if word not in _BESIDE_LEAVE_OUT) for heading in words)
    return replace(table, header=bare).find(*_LEAVE_OUT)


def reasons(table: Table, column: int | None) -> list[str]:
    """Why the stretch after each row is to be left out, or "" where the cell is blank or says no."""
    cells = [""] * len(table.rows) if column is None else table.texts(column)
    return ["" if columns.is_blank(c) or column_key(c) in _NO or _ZERO.fullmatch(c) else c for c in cells]


def chainage_metres(table: Table, found: RouteColumns, fibre_m: np.ndarray, left_out: list[str]) -> np.ndarray:
    """For rows in the order of the fibre, whose length tells kilometres from metres if no unit is named."""
    column = found.chainage
    cells = table.texts(column.number)
    if not column.unit_stated and all(re.fullmatch(r"\d+[.,]\d{3}", cell) for cell in cells):
        # As kilometres with decimals or as metres in thousands, 12,500 is the same place.
        chainage_m = np.array([float(cell.replace(",", ".")) for cell in cells])
    else:
        chainage_m = columns.metres(table, column)
    along_m, gained_m = np.diff(fibre_m), np.abs(np.diff(chainage_m))
    # The chainage may jump in a stretch that is left out.
    plain = np.array([not reason for reason in left_out[:-1]]) & (along_m > 0)
    along_m, gained_m = along_m[plain], gained_m[plain]
    lengths = f"the chainage gains {gained_m.sum():g} m in {along_m.sum():g} m of fibre"
    if len(along_m) and np.median(along_m - _OTHER_UNIT_RATIO * gained_m) < 0 and along_m.max() < _LONGEST_FIBRE_KM:
        raise InputError(
            f"{table.name}: {lengths}. Correct the numbers, or name the columns for their units, as in fibre_km "
            "or chainage_m."
        )
    too_slow = gained_m.sum() < _OTHER_UNIT_RATIO * along_m.sum()
    if not (too_slow and np.any(KILOMETRE_M * gained_m >= _LEAST_RATIO_IN_KM * along_m)):
        return chainage_m.round(columns.DECIMALS)
    if column.unit_stated or typed_form(cells) != "metres":
        raise InputError(f"{table.name}: {lengths}. If it is in kilometres, name its column chainage_km.")
    return (KILOMETRE_M * chainage_m).round(columns.DECIMALS)
