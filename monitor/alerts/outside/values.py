"""One series out of a table: its rows, its column, and a single true value for each time."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from drivers.common.dates import iso, time_zone
from drivers.common.tables import Table, column_key
from drivers.common.text import warn_once
from monitor.alerts.outside.formats import find_column, parse_tables
from monitor.alerts.outside.marks import readings_in
from monitor.alerts.outside.time_columns import time_column
from monitor.site.outside import SeriesSettings
from processing.durations import DAY_NS
from processing.errors import InputError

_MOST_CLASHES = 0.01  # of a file's times may have two values, as after a logger's clock was set back
_COUNTERS = {"", "record", "no", "eor"}  # as keys: Campbell's and HOBOware's row numbers, and DWD's end of a row
_PLACE = re.compile(
    r"((id|no|nr|num|code|name)_)?(well|borehole|piezometer|piezo|stations?|stn|poste|puits|forage|bss|brunnen"
    r"|piezometre?|ouvrage|скважина|messstelle|pegel|pozo|peilbuis|location|site)(_?(id|no|nr|number|code|name))?"
)
# Under any other heading, labels name several series if they take turns, and if the values then leap by so many times
# more than they do under one label. Day and night in the temperature of the air stay under that.
_TAKING_TURNS, _LEAP_RATIO, _FEWEST_TURNS = 0.5, 5.0, 10
_ERA_NS = 365 * DAY_NS


def parse_series(series: SeriesSettings, content: bytes, name: str) -> list[tuple[int, float]]:
    """Times and values, oldest first, from a file or a reply that errors call `name`."""
    wanted, time_names = series.column or series.name, series.time_columns
    tables = parse_tables(content, name, [wanted, *time_names, *(series.where or ())])
    table = _only_rows(_one_table(tables, wanted), series)
    table, times, taken = time_column(table, time_names, "time_zone" in series.model_fields_set)
    column = _value_column(table, series, taken | {table.column(heading) for heading in series.where or ()})
    times_ns = table.times_ns(times, series.date_order, time_zone(series.time_zone)).tolist()
    values = readings_in(table, column, series)
    rows_at = defaultdict(list)
    for row in np.flatnonzero(~np.isnan(values)).tolist():
        rows_at[times_ns[row]].append(row)
    for time_ns in _after_reset(sorted(rows_at), name):
        del rows_at[time_ns]
    clashes = {time_ns: rows for time_ns, rows in rows_at.items() if len({values[row] for row in rows}) > 1}
    if clashes:
        _report_clashes(table, column, clashes, list(rows_at.values()))
    if all(len(rows) == 1 for rows in rows_at.values()):  # one value that is repeated for each place is one series
        _check_one_place(table, taken | {column}, [rows[0] for _, rows in sorted(rows_at.items())], values)
    if not rows_at:
        raise InputError(f"{name} has no valid value of {series.name}.")
    return sorted((time_ns, float(values[rows[0]])) for time_ns, rows in rows_at.items() if time_ns not in clashes)


def _one_table(tables: Sequence[Table], wanted: str) -> Table:
    holding = [table for table in tables if find_column(table, wanted) is not None]
    if len(holding) > 1:
        raise InputError(f"{tables[0].name} has {wanted} in several tables. Ask for one place and one interval only.")
    return holding[0] if holding else max(tables, key=lambda table: len(table.rows))


def _only_rows(table: Table, series: SeriesSettings) -> Table:
    for heading, label in (series.where or {}).items():
        cells = table.texts(table.column(heading))
        keys = {cell: cell.casefold().lstrip("0") for cell in cells}  # a spreadsheet drops a station's leading zeros
        rows = [row for row, cell in enumerate(cells) if keys[cell] == str(label).strip().casefold().lstrip("0")]
        if not rows:
            raise InputError(f"{table.name} has no row whose {heading} is {label}. It has {_some(list(keys))}.")
        table = replace(table, rows=tuple(table.rows[i] for i in rows), lines=tuple(table.lines[i] for i in rows))
    return table


def _some(labels: Sequence[str]) -> str:
    return ", ".join(label[:60] for label in labels[:20]) + ", …" * (len(labels) > 20)


def _value_column(table: Table, series: SeriesSettings, taken: set[int]) -> int:
    if (named := find_column(table, series.column or series.name)) is not None:
        return named
    if series.column is not None:
        return table.column(series.column)
    others = [
        column
        for column, heading in enumerate(table.header)
        if column not in taken and any(table.texts(column)) and not (heading and column_key(heading) in _COUNTERS)
    ]
    if len(others) == 1:
        return others[0]
    names = _some([table.header[column] or f"column {column + 1}" for column in others]) or "only times"
    raise InputError(f"{table.name} has {names}. Say which holds {series.name} with column in [[seasons.series]].")


def _after_reset(times_ns: Sequence[int], name: str) -> list[int]:
    """Those stamped by a clock that had lost its setting, and counted from the first day of a decade, such as 2000."""
    starts = [0, *(index for index, (a, b) in enumerate(pairwise(times_ns), 1) if b - a > _ERA_NS)]
    lost: list[int] = []
    for start, stop in pairwise(starts):
        if re.match(r"\d{3}0-01-0[12]", first := iso(times_ns[start])):
            warn_once(
                f"{name} has {stop - start} readings from {first[:10]} on, long before the others, as when a logger's "
                "clock has lost its setting. They are left out. Check that clock."
            )
            lost += times_ns[start:stop]
    return lost


def _check_one_place(table: Table, taken: set[int], rows: Sequence[int], values: np.ndarray) -> None:
    """Wells that are read at different times never clash. `rows` are in time order."""
    for column, heading in enumerate(table.header):
        cells = [table.rows[row][column] for row in rows]
        labels = list(dict.fromkeys(filter(None, cells)))
        if column in taken or not 1 < len(labels) <= len(rows) / 2:
            continue
        if any(re.fullmatch(r"-?\d+[.,]\d+", label) for label in labels):
            continue
        if _PLACE.fullmatch(column_key(heading)) or (heading and _leaps_by_turns(cells, values[rows])):
            raise InputError(f"{table.name} mixes the readings of {_some(labels)}. {_choose(heading, labels[0])}.")


def _leaps_by_turns(labels: Sequence[str], values: np.ndarray) -> bool:
    """Whether the values are far smoother label by label than all together. A label for a dry day has only zeros."""
    numbers = np.unique(labels, return_inverse=True)[1]
    turns = np.diff(numbers) != 0
    if turns.sum() < max(_FEWEST_TURNS, _TAKING_TURNS * turns.size):
        return False
    order = np.argsort(numbers, kind="stable")
    within = np.abs(np.diff(values[order]))[np.diff(numbers[order]) == 0]
    moving = within[within > 0]
    return bool(moving.size and np.median(np.abs(np.diff(values))[turns]) > _LEAP_RATIO * np.median(moving))


def _choose(heading: str, label: str) -> str:
    return f'Choose one with where = {{ "{heading}" = "{label[:60]}" }} in [[seasons.series]]'


def _report_clashes(table: Table, column: int, clashes: dict[int, list[int]], by_time: Sequence[list[int]]) -> None:
    """An error where the table holds several series, and a warning for the odd time that a logger wrote twice."""
    time_ns, rows = next(iter(clashes.items()))
    first = table.rows[rows[0]]
    row = next(row for row in rows if table.rows[row][column] != first[column])
    problem = (
        f"{table.name} has two values for one time, {iso(time_ns)}: {first[column]} at {table.row_word} "
        f"{table.lines[rows[0]]}, and {table.rows[row][column]} at {table.row_word} {table.lines[row]}."
    )
    differing = [
        n for n, heading in enumerate(table.header) if heading and n != column and first[n] != table.rows[row][n]
    ]
    places = [n for n in differing if _PLACE.fullmatch(column_key(table.header[n]))]
    # Rain is mostly zero, so rows that differ in anything count, or two readings a day would seldom clash.
    doubled = sum(len({table.rows[row] for row in rows}) > 1 for rows in by_time)
    if not places and doubled <= _MOST_CLASHES * len(by_time):
        warn_once(f"{problem} Such times are left out: {len(clashes)} of {len(by_time)}.")
        return
    advice = "If the time of day is in another column, name both with time_column. If the clock is local, set time_zone"
    if labels := places or [n for n in differing if re.search(r"[^\W\d]", first[n])]:
        advice = f"It seems to hold several series. {_choose(table.header[labels[0]], first[labels[0]])}"
    raise InputError(f"{problem} {advice}.")
