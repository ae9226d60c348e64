"""The time zone that a table states outside its times: in a column, in a heading, or in the lines above."""

from __future__ import annotations

import re
from collections.abc import Sequence

from drivers.common.tables import Table, column_key
from drivers.common.text import warn_once

# Hours ahead of UTC, for the abbreviations that have one meaning. CST, IST, BST and AST have several.
_HOURS = {
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
    **{"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3},
    **{"JST": 9, "KST": 9, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_ABBREVIATION = re.compile(rf"(?<![A-Za-z])({'|'.join(_HOURS)}|CST|IST|BST|AST)(?![A-Za-z])")
_DASHES = str.maketrans("−–", "--")
# After UTC or GMT, or else bare and with its minutes. In `gmt_05_00` a program has dropped the sign.
_OFFSET = re.compile(
    r"(?<![a-z])(?:utc|gmt)(?![a-z]|[ _.]?\d)[ _]*(?:([+-]) ?(\d\d?)(?:[:.h_]?([0-5]\d))?)?"
    r"|(?<![\w:])([+-])([01]\d):?([0-5]\d)(?!\d)",
    re.IGNORECASE,
)
_HINT = re.compile(r"(?<![a-z])(utc|gmt)[ _.]?\d+|[a-z]+ (standard|daylight|summer) time", re.IGNORECASE)
_ZONE_HEADING = re.compile(r"(time_?)?zone|tz(_cd|_code)?|(utc|gmt|tz|time)_?offset|zeitzone|fuseau(_horaire)?")
_IN_TITLE = re.compile(r"(?:time ?zone|zeitzone|fuseau(?: horaire)?|times? (?:are )?in)\W+?(.{1,30})", re.IGNORECASE)


def without_zone(heading: str) -> str:
    """A heading's other words."""
    return _ABBREVIATION.sub("", _OFFSET.sub("", heading.translate(_DASHES)))


def zone_column(table: Table) -> int | None:
    """The column that gives each row's zone, as `tz_cd` does in the files of the USGS."""
    for column, heading in enumerate(table.header):
        if _ZONE_HEADING.fullmatch(column_key(heading)):
            cells = set(table.texts(column)) - {""}
            if cells and all(_OFFSET.search(cell) or _ABBREVIATION.fullmatch(cell) for cell in cells):
                return column
    return None


def stated_offsets(table: Table, columns: Sequence[int], zone_is_set: bool) -> list[str]:
    """For each row its offset from UTC, such as "-05:00", or "" if the table does not say.

    An offset in a column or a heading always holds. Abbreviations and title lines hold only unless `zone_is_set` in
    the site file, since people write CET for a clock that keeps summer time, and a title may speak of something else.
    """
    headings = " ".join(line[column] for line in (table.header, table.units) if line for column in columns)
    stated = _offset(headings, table.name, zone_is_set)
    if not (stated or zone_is_set) and (title := _IN_TITLE.search(table.title)):
        stated = _offset(title[1], table.name, zone_is_set)
    if (column := zone_column(table)) is None:
        return [stated] * len(table.rows)
    offsets = {cell: _offset(cell, table.name, zone_is_set) for cell in set(table.texts(column))}
    return [offsets[cell] or stated for cell in table.texts(column)]


def _offset(text: str, name: str, zone_is_set: bool) -> str:
    if found := _OFFSET.search(text.translate(_DASHES)):
        sign, hours, minutes = found.groups()[3:] if found[4] else found.groups()[:3]
        return f"{sign or '+'}{int(hours or 0):02}:{minutes or '00'}"
    if zone_is_set:
        return ""
    names = _ABBREVIATION.findall(text)
    if len(set(names)) == 1 and names[0] in _HOURS:
        return f"{_HOURS[names[0]]:+03}:00"
    if names or _HINT.search(text):
        warn_once(
            f"{name} gives its time zone as {text.strip()[:60]!r}, which does not settle its offset from UTC. Its "
            "times are taken as UTC. Set time_zone in [[seasons.series]]."
        )
    return ""
