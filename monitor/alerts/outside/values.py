"""One series out of a table: its rows, its column, and a single true value for each time."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drivers.common.dates import iso, time_zone
from drivers.common.tables import Table, column_key
from drivers.common.text import warn_once
from monitor.alerts.outside.formats import find_column, parse_tables
from monitor.alerts.outside.time_columns import time_column
from monitor.site.outside import NO_READING, SeriesSettings
from processing.errors import InputError

# Marks that could also be readings, as 999.9 hPa or 99.9 % could. They count as marks only far from the other values.
_DOUBTFUL_MARKS = (-99.0, -88.8, -888.0, 99.0, 99.9, 99.99, 888.0, 999.0, 999.9, 999.99, 8888.0)
_MARK_WORDS = re.compile(r"[-+]?inf(inity)?|-{3,}|\*+|/+|m|mq|missing", re.IGNORECASE)
_MOST_CLASHES = 0.01  # of a file's times may have two values, as after a logger's clock was set back
_COUNTERS = {"", "record", "no", "eor"}  # as keys: Campbell's and HOBOware's row numbers, and DWD's end of a row
_PLACE = re.compile(
    r"((id|no|nr|num|code|name)_)?(well|borehole|piezometer|piezo|stations?|stn|poste|puits|forage|bss|brunnen"
    r"|messstelle|pegel|pozo|peilbuis|location|site)(_?(id|no|nr|number|code|name))?"
)


def parse_series(series: SeriesSettings, content: bytes, name: str) -> list[tuple[int, float]]:
    """Times and values, oldest first, from a file or a reply that errors call `name`."""
    wanted, time_names = series.column or series.name, series.time_columns
    tables = parse_tables(content, name, [wanted, *time_names, *(series.where or ())])
    table, times, taken = time_column(_only_rows(_one_table(tables, wanted), series), time_names)
    column = _value_column(table, series, taken | {table.column(heading) for heading in series.where or ()})
    times_ns = table.times_ns(times, series.date_order, time_zone(series.time_zone)).tolist()
    values = _numbers(table, column, series)
    rows_at = defaultdict(list)
    for row in np.flatnonzero(~np.isnan(values)).tolist():
        rows_at[times_ns[row]].append(row)
    clashes = {time_ns: rows for time_ns, rows in rows_at.items() if len({values[row] for row in rows}) > 1}
    _check_one_place(table, taken | {column}, list(rows_at.values()), bool(clashes))
    if clashes:
        _report_clashes(table, column, clashes, len(rows_at))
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


def _numbers(table: Table, column: int, series: SeriesSettings) -> np.ndarray:
    """NaN where there is no valid reading."""
    # Marks go first, since a bare -9999 among numbers such as 1,520 would put their decimal comma in doubt.
    whole_marks = {f"{mark:.0f}" for mark in NO_READING if mark.is_integer()}
    rows = (
        (*row[:column], "", *row[column + 1 :])
        if row[column] in whole_marks or _MARK_WORDS.fullmatch(row[column])
        else row
        for row in table.rows
    )
    values = replace(table, rows=tuple(rows)).numbers(column)
    values[[not series.accepts(value) for value in values.tolist()]] = np.nan
    doubtful = np.isin(values, _DOUBTFUL_MARKS)
    if len(others := values[~doubtful & ~np.isnan(values)]):
        # A series that has hardly moved yet may still move by a tenth of its size.
        reach = max(np.ptp(others), np.abs(others).max() / 10)
        values[doubtful & ((values < others.min() - reach) | (values > others.max() + reach))] = np.nan
    return values


def _check_one_place(table: Table, taken: set[int], rows_by_time: Sequence[list[int]], clash: bool) -> None:
    """Wells that are read at different times never clash. One value that is repeated for each place is one series."""
    if clash or any(len(rows) > 1 for rows in rows_by_time):
        return
    for column, heading in enumerate(table.header):
        if column in taken or not _PLACE.fullmatch(column_key(heading)):
            continue
        labels = list(dict.fromkeys(filter(None, (table.rows[rows[0]][column] for rows in rows_by_time))))
        if 1 < len(labels) <= len(rows_by_time) / 2 and not any(re.fullmatch(r"-?\d+[.,]\d+", one) for one in labels):
            raise InputError(f"{table.name} mixes the readings of {_some(labels)}. {_choose(heading, labels[0])}.")


def _choose(heading: str, label: str) -> str:
    return f'Choose one with where = {{ "{heading}" = "{label[:60]}" }} in [[seasons.series]]'


def _report_clashes(table: Table, column: int, clashes: dict[int, list[int]], times: int) -> None:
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
    if not places and len(clashes) <= _MOST_CLASHES * times:
        warn_once(f"{problem} Such times are left out: {len(clashes)} of {times}.")
        return
    advice = "If the time of day is in another column, name both with time_column. If the clock is local, set time_zone"
    if labels := places or [n for n in differing if re.search(r"[^\W\d]", first[n])]:
        advice = f"It seems to hold several series. {_choose(table.header[labels[0]], first[labels[0]])}"
    raise InputError(f"{problem} {advice}.")
