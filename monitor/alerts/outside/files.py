"""Outside series from CSV files."""

from __future__ import annotations

import logging
import time
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.common.dates import time_zone
from drivers.common.tables import Table, read_table
from monitor.site.outside import SeriesSettings
from monitor.store.outside import add_values, delete_values, has_values
from processing.errors import InputError

if TYPE_CHECKING:
    from monitor.site.alerts import SeasonSettings
    from monitor.store import Store

log = logging.getLogger(__name__)

TIME_NAMES = ("datetime", "date_time", "timestamp", "date", "time", "time_utc", "day")
UNREADABLE = "unreadable outside series"


def time_column(table: Table) -> tuple[Table, int, set[int]]:
    """Where a table has its times, and all the columns that hold them. A date and a time of day are joined."""
    date, clock = table.find("date", "day"), table.find("time", "hour")
    if date is None or clock is None or not all(0 < len(cell) <= 15 and ":" in cell for cell in table.texts(clock)):
        found = table.find(*TIME_NAMES) or 0
        return table, found, {column for column in (found, date, clock) if column is not None}
    rows = tuple((*row[:date], f"{row[date]} {row[clock]}", *row[date + 1 :]) for row in table.rows)
    return Table(table.name, table.header, rows, table.lines, table.separator), date, {date, clock}


def read_series(series: SeriesSettings, path: Path) -> list[tuple[int, float]]:
    """Times and values, oldest first. Values that are empty or not valid are left out."""
    table, times, taken = time_column(read_table(path, [*TIME_NAMES, series.column or series.name]))
    others = [column for column in range(len(table.header)) if column not in taken and any(table.texts(column))]
    if series.column is not None:
        column = table.column(series.column)
    elif (named := table.find(series.name)) is not None:
        column = named
    elif len(others) == 1:
        column = others[0]
    else:
        names = ", ".join(table.header[column] or f"column {column + 1}" for column in others[:20]) or "only times"
        raise InputError(f"{path} has {names}. Say which holds {series.name} with column in [[seasons.series]].")
    times_ns = table.times_ns(times, series.date_order, time_zone(series.time_zone))
    pairs = zip(times_ns.tolist(), table.numbers(column).tolist(), strict=True)
    found = sorted({time_ns: value for time_ns, value in pairs if series.accepts(value)}.items())
    if not found:
        raise InputError(f"{path} has no valid value of {series.name}.")
    return found


def load_file(store: Store, series: SeriesSettings, path: Path) -> None:
    """The file rules over the time that it covers. What was stored from before or after stays."""
    found = read_series(series, path)
    with store.transaction():
        if series.topic is None:
            delete_values(store, series.name, found[0][0], found[-1][0])
        add_values(store, series.name, found)


def load_files(store: Store, seasons: SeasonSettings) -> None:
    """A file that has never been read must be right. One that has gone bad since must not keep the daemon down."""
    for series in seasons.series:
        if series.path is None:
            continue
        try:
            load_file(store, series, series.path)
        except InputError as error:
            if not has_values(store, series.name):
                raise
            note_unreadable(store, error)


def note_unreadable(store: Store, error: InputError) -> None:
    """Log and count a series' file that can no longer be read."""
    log.warning("An outside series keeps its stored values: %s", error)
    store.count_skipped(UNREADABLE, str(error), time.time_ns())
