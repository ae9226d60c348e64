"""Tables as text that scripts and spreadsheets both read rightly."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import IO, Any

from monitor.store.tables import COLUMNS, TIMES, Row
from monitor.times import iso

# A spreadsheet starts a formula at these signs. Where the list separator is a semicolon, it starts a cell at one too.
_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])')

_iso = lru_cache(maxsize=16)(iso)  # the rows of one passage share their time


class _UnixLines:
    """Told to end lines with LF alone, the csv module would leave a CR in a text unquoted, which starts a new row."""

    def __init__(self, out: IO[str]) -> None:
        self._out = out

    def write(self, line: str) -> int:
        return self._out.write(line[:-2] + "\n")


def as_text(text: str) -> str:
    """With an apostrophe before whatever a spreadsheet would run."""
    return _FORMULA.sub("'", text)


def write_csv(table: str, rows: Iterable[Row], out: IO[str], *, exact_text: bool = False, header: bool = True) -> None:
    """Only text columns are guarded against formulas, so a negative number stays a number."""
    spellings: dict[str, Callable[[Any], str]] = {}
    for name, kind in COLUMNS[table].items():
        if name in TIMES:
            spellings[name] = _iso
        elif kind is bool:
            spellings[name] = lambda flag: "true" if flag else "false"
        elif kind is str and not exact_text:
            spellings[name] = as_text
    writer = csv.writer(_UnixLines(out))
    if header:
        writer.writerow(COLUMNS[table])
    for row in rows:
        for name, spell in spellings.items():
            if row[name] is not None:
                row[name] = spell(row[name])
        writer.writerow(row.values())


def json_row(row: Row) -> Row:
    """A row with its times as ISO 8601 text."""
    return {name: _iso(value) if name in TIMES and value is not None else value for name, value in row.items()}
