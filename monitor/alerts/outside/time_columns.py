"""Which columns of a table hold its times, judged by what they hold and then by their headings."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

from drivers.common.dates import iso, readings, spreadsheet_day
from drivers.common.tables import Table, column_key
from monitor.alerts.outside.zones import stated_offsets, without_zone, zone_column
from processing.errors import InputError

TIME_NAMES = ("datetime", "date_time", "timestamp", "date", "time", "time_utc", "day")
_DATE_WORDS = ("datum", "fecha", "data", "jour", "dato", "дата", "yyyymmdd", "aaaammjj", "yyyymmddhh", "aaaammjjhh")
_CLOCK_WORDS = (
    *("time", "hour", "hh", "hhmm", "heure", "uhrzeit", "zeit", "stunde"),
    *("hora", "ora", "tijd", "uur", "tid", "godzina", "время", "час"),
    *("termin", "kl", "klo", "aika", "saat", "cas", "hodina", "时", "時", "時刻"),
)
TIME_HEADINGS = (*TIME_NAMES, *_DATE_WORDS, *_CLOCK_WORDS, "mess_datum", "year", "month")
_TIME_WORDS = {*TIME_NAMES, *_DATE_WORDS, *_CLOCK_WORDS, "epoch", "unix", "unixtime", "dt", "ts", "utc"}
_YEAR = ("year", "yyyy", "yr", "jahr", "annee", "an", "ano", "anno", "jaar", "ar", "vuosi", "rok", "год", "年")
_MONTH = (
    "month",
    "mo",
    "monat",
    "mois",
    "mes",
    "mese",
    "maand",
    "manad",
    "kuukausi",
    "miesiac",
    "месяц",
    "月",
    "mm",
    "m",
)
_DAY = ("day", "dy", "tag", "jour", "dia", "giorno", "dag", "paiva", "dzien", "день", "日", "dd", "d")
_DAY_OF_YEAR = ("doy", "day_of_year", "julian_day")
_MINUTE = ("minute", "minutes", "minuto")
_TIME_OF_DAY = re.compile(r"\d\d?(:\d\d|h(\d\d)?)(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*(z|utc|[+-][\d:]+)?", re.I)
_BARE_CLOCK = re.compile(r"\d{1,4}|\d\d?\.[0-5]\d(\.\d\d)?|\d\d? ?(h|uhr)", re.IGNORECASE)  # under a heading only
_ENDS_IN_CLOCK = re.compile(r"[\sT]\d\d?[:h][\d:.]+( ?[AP]\.?M\.?)?$", re.IGNORECASE)
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")  # which a spreadsheet adds to a date
_UNIX_TIME = re.compile(r"([1-4]\d{9})(\d{3}|\.\d+)?")  # in seconds or milliseconds, from 2001 on
_SAMPLE_ROWS = 50
_MOST_LEGEND_ROWS = 3


def time_column(table: Table, names: Sequence[str] = (), zone_is_set: bool = False) -> tuple[Table, int, set[int]]:
    """The table with its times whole in one column, that column, and all the columns that they were made from.

    `names` are the headings of the times, of a date and a time of day, or of a year, a month, a day and perhaps more.
    `zone_is_set` says that the user has named the zone, which then comes before a mere abbreviation in the table.
    """
    given = [table.column(name) for name in names]
    dates, clocks = (given[:3], given[3:]) if len(given) > 2 else (given[:1], given[1:])
    dates = dates or _date_columns(table)
    table = _without_legend(table, dates[0])
    cells = _whole_dates(table, dates) if len(dates) > 1 else _spelt_out(_texts(table, dates[0]))
    if not given:
        clocks = _clock_columns(table, dates, cells)
    if clocks:
        days = (_day_alone(cell) for cell in cells)
        cells = [f"{day} {clock}".strip() for day, clock in zip(days, _times_of_day(table, clocks), strict=True)]
    if (half := _half_day_column(table)) is not None:
        cells = [f"{cell} {word}" if ":" in cell else cell for cell, word in zip(cells, table.texts(half), strict=True)]
    fractions = any(not cell.isdecimal() and spreadsheet_day(cell) for cell in cells)  # which are times of day
    cells = [str(moment) if (moment := spreadsheet_day(cell)) and fractions else cell for cell in cells]
    if any(timed := [bool(_ENDS_IN_CLOCK.search(cell)) for cell in cells]):
        offsets = stated_offsets(table, (*dates, *clocks), zone_is_set)
        cells = [f"{cell} {offset * own}".strip() for cell, offset, own in zip(cells, offsets, timed, strict=True)]
    at = dates[0]
    rows = tuple((*row[:at], cell, *row[at + 1 :]) for row, cell in zip(table.rows, cells, strict=True))
    idle = [table.find(*others) for others in (("date", "day"), ("time", "hour"), ("ms",))]  # `ms` is Solinst's
    used = (*dates, *clocks, *idle, half, zone_column(table))
    return replace(table, rows=rows), at, {column for column in used if column is not None}


def _half_day_column(table: Table) -> int | None:
    """AM and PM, where they have a column to themselves."""
    halves = (all(row[column].upper() in ("AM", "PM") for row in table.rows) for column in range(len(table.header)))
    return next((column for column, found in enumerate(halves) if found), None)


def _day_alone(cell: str) -> str:
    """A date that a time of day can follow."""
    if cell.isdecimal() and (day := spreadsheet_day(cell)):
        return str(day.date())
    return _MIDNIGHT.sub("", cell)


def _texts(table: Table, column: int) -> list[str]:
    """A program that took a column for numbers may have written 20260302 as 20260302.0."""
    return [re.sub(r"^(\d+)[.,]0$", r"\1", cell) for cell in table.texts(column)]


def _sample(cells: Sequence[str]) -> list[str]:
    """Cells from all along a column. Lines of units at its top are not among them."""
    cells = [cell for cell in cells if cell]
    cells = [cell for cell in cells[:_MOST_LEGEND_ROWS] if not _is_legend(cell)] + cells[_MOST_LEGEND_ROWS:]
    return cells[:: max(1, len(cells) // _SAMPLE_ROWS)]


def _mostly(found: Sequence[object]) -> bool:
    return sum(map(bool, found)) > len(found) / 2


def _is_legend(cell: str) -> bool:
    """As `TS` is in Campbell's files, and `20d` in those of the USGS."""
    return bool(re.fullmatch(r"\D+|\d{1,2}[sdn]", cell))


def _without_legend(table: Table, column: int) -> Table:
    """Loggers write units, and how each value was made, in lines under the header."""
    top = 0
    for row in table.rows[: min(_MOST_LEGEND_ROWS, len(table.rows) - 1)]:
        if (row[column] and not _is_legend(row[column])) or any(re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in row):
            break
        top += 1
    return replace(table, rows=table.rows[top:], lines=table.lines[top:])


def _date_columns(table: Table) -> list[int]:
    """One column of dates, or those of the year and the day. A station's number may look like a date, but stays put."""
    ranks = {}
    for column, heading in enumerate(table.header):
        sample, key = _sample(_texts(table, column)), column_key(heading)
        named = bool(_TIME_WORDS & set(key.split("_")))
        spelt = _mostly([readings(cell) and not cell.isdecimal() for cell in sample])
        if named or not heading:
            holds_dates = _mostly([readings(cell) or spreadsheet_day(cell) for cell in _spelt_out(sample)])
        else:
            rising = len(set(sample)) > len(sample) / 2 and sample in (sorted(sample), sorted(sample, reverse=True))
            counted = column == 0 and rising and all(map(spreadsheet_day, sample))
            holds_dates = _mostly([readings(cell) for cell in _spelt_out(sample)]) or (counted and len(sample) > 1)
        moves = len(set(sample)) > 1
        if holds_dates and (named or spelt or moves):
            usual = TIME_NAMES.index(key) if key in TIME_NAMES else len(TIME_NAMES)
            ranks[column] = (named and moves, named or spelt, moves, -usual, len(set(sample)), -column)
    best = max(ranks, key=ranks.__getitem__, default=None)
    if best is not None and ranks[best][1]:
        return [best]
    for names in ((_YEAR, _MONTH, _DAY), (_YEAR, _DAY_OF_YEAR)):
        if len(parts := [part for one in names if (part := table.find(*one)) is not None]) == len(names):
            return parts
    # A column that is named for times and holds none is taken all the same, so that the error quotes its cell.
    if best is None and (best := table.find(*TIME_NAMES)) is None:
        present = ", ".join(filter(None, table.header[:20])) or "no header line"
        raise InputError(
            f"{table.name} has no column of dates, such as 2026-03-02 or 20260302. It has {present}. "
            "In [[seasons.series]], time_column can name one."
        )
    return [best]


def _spelt_out(cells: list[str]) -> list[str]:
    """Ten digits are a date with its hour if they are so throughout the column, and otherwise a Unix time."""
    long = [cell for cell in _sample(cells) if _UNIX_TIME.fullmatch(cell)]
    if not long:
        return cells
    if all(len(cell) == 10 and readings(f"{cell}00") for cell in long):
        return [f"{cell[:8]} {cell[8:]}:00" if _UNIX_TIME.fullmatch(cell) else cell for cell in cells]
    return [iso(int(found[1]) * 10**9) if (found := _UNIX_TIME.fullmatch(cell)) else cell for cell in cells]


def _whole_dates(table: Table, columns: Sequence[int]) -> list[str]:
    """From a year, a month and a day, or from a year and its day."""
    if len(columns) == 3:
        return ["-".join(parts) for parts in zip(*(_texts(table, column) for column in columns), strict=True)]
    cells = []
    for number, (year, day) in enumerate(zip(*(_texts(table, column) for column in columns), strict=True)):
        if not (re.fullmatch(r"(19|20)\d\d", year) and re.fullmatch(r"\d{1,3}", day) and 1 <= int(day) <= 366):
            raise table.error(number, columns[1], f"is not a day of the year {year[:20]}")
        cells.append(str(date(int(year), 1, 1) + timedelta(days=int(day) - 1)))
    return cells


def _clock_columns(table: Table, dates: Sequence[int], days: list[str]) -> list[int]:
    """The time of day, or the hour and the minute, where the dates have none. The time of a day's peak is not it."""
    if _mostly([re.search(r"\d[:h]\d", day) and not _MIDNIGHT.search(day) for day in _sample(days)]):
        return []
    found = {}
    for column, heading in enumerate(table.header):
        sample = _sample(_texts(table, column))
        words = set(column_key(without_zone(heading)).split("_")) - {"local", "mm", "ss"}
        named = bool(words) and words <= set(_CLOCK_WORDS)
        if column in dates or not sample:
            continue
        if _mostly([_TIME_OF_DAY.fullmatch(cell) for cell in sample]):
            if named or column == max(dates) + 1 or len(set(days)) < len(days):
                found[column] = (named, -abs(column - max(dates)))
        elif named and all(map(_BARE_CLOCK.fullmatch, sample)):
            found[column] = (named, -abs(column - max(dates)))
    if not found:
        return []
    clock, minute = max(found, key=found.__getitem__), table.find(*_MINUTE)
    return [clock] if minute is None else [clock, minute]


def _times_of_day(table: Table, columns: Sequence[int]) -> list[str]:
    """Bare numbers are hours, unless some are too long for that, as 0630 is."""
    cells = [re.sub(r"^(\d\d?)\.(\d\d)$", r"\1:\2", cell) for cell in _texts(table, columns[0])]
    minutes = _texts(table, columns[1]) if len(columns) > 1 else [""] * len(cells)
    if any(cell.isdecimal() and len(cell) > 2 for cell in cells):
        return [f"{cell[:-2] or 0}:{cell[-2:]}" if cell.isdecimal() else cell for cell in cells]
    hours = (re.fullmatch(r"(\d\d?) ?(h|uhr)?", cell, re.IGNORECASE) for cell in cells)
    return [
        f"{hour[1]}:{minute or 0}" if hour else cell for hour, minute, cell in zip(hours, minutes, cells, strict=True)
    ]
