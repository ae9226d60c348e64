"""The one reader of users' tables: CSV files as people and spreadsheets really save them."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from pathlib import Path

import numpy as np

from drivers.common.dates import DateOrder, readings, spreadsheet_day, to_ns
from drivers.common.text import decode_text, read_limited, warn_once
from processing.errors import InputError

__all__ = ["MAX_BYTES", "Table", "column_key", "decimal_mark", "decode_text", "parse_table", "read_table"]

MAX_BYTES = 32 << 20
_COMMENT = re.compile(r"```|#(?!N/A$|NV$|[A-ZÀ-Ý/0]+[!?]$|#+$)")  # but not a spreadsheet's error, such as #DIV/0!
_TOP_ROWS = 200  # the header lies within these
_SAMPLE_CHARACTERS = 50_000  # from which the separator is found
_EMPTY = {"", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "nan", "null", "none", "nd", "n.d."}
_VALUE = re.compile(r"[-+−]?[.,]?\d[\d\s.,'’:/+\-eETZ]*")
_UNIT = re.compile(r"|[(\[].*[)\]]|-|[cmk]?m|ft|feet|m/s|%|°?c|utc", re.IGNORECASE)
_PLAIN = str.maketrans("−–－．，", "---.,")
_Row = tuple[int, list[str]]


def column_key(name: str) -> str:
    """`Position (m)`, `POSITION_M` and `position m` are one name."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return "_".join(re.findall(r"[^\W_]+", plain.casefold()))


@dataclass(frozen=True)
class Table:
    """Trimmed cells, with `lines` giving each row's line in the file. Without a header, its names are empty.

    `title` is the text above the header, and `units` are the cells of a line of units below it, if there is one.
    A table that was made from JSON or XML numbers its readings in `lines`, and says so in `row_word`.
    """

    name: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]
    separator: str
    title: str = ""
    units: tuple[str, ...] = ()
    row_word: str = "line"

    def find(self, *names: str) -> int | None:
        """The column of the first of these names that the table has."""
        keys = [column_key(cell).replace("_", "") for cell in self.header]
        for name in names:
            key = column_key(name).replace("_", "")
            if keys.count(key) > 1:
                raise InputError(f"{self.name} has two columns named {name}. Remove or rename one.")
            if key in keys:
                return keys.index(key)
        return None

    def column(self, *names: str) -> int:
        """As `find`, but a missing column is an error that lists those there are."""
        if (found := self.find(*names)) is None:
            present = ", ".join(filter(None, self.header[:20])) or "no header line"
            raise InputError(f"{self.name} has no column named {names[0]}. It has {present}.")
        return found

    def texts(self, column: int) -> list[str]:
        """A column's cells, from the top."""
        return [row[column] for row in self.rows]

    def numbers(self, column: int, decimal: str | None = None) -> np.ndarray:
        """NaN where a cell is empty or says so. One `decimal` mark holds for the column, and is found if not given."""
        cells = [_bare(cell) for cell in self.texts(column)]
        decimal = decimal or self._decimal_mark(column, cells)
        grouping = "," if decimal == "." else "."
        grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{grouping}\d{{3}})+(\{decimal}\d*)?")
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if cell.lower() in _EMPTY:
                continue
            if grouping in cell and not grouped.fullmatch(cell):
                raise self.error(row, column, f"is not a number with the decimal mark {decimal!r} of its column")
            try:
                values[row] = float(cell.replace(grouping, "").replace(",", "."))
            except ValueError:
                raise self.error(row, column, "is not a number. Write it without a unit, or leave it empty") from None
            if not math.isfinite(values[row]):
                raise self.error(row, column, "is not a finite number")
        return values

    def times_ns(self, column: int, order: DateOrder | None = None, zone: tzinfo = UTC) -> np.ndarray:
        """One order of day and month holds for the whole column. `zone` applies where a cell names none."""
        cells = self.texts(column)
        meanings = [readings(cell) or _serial_day(cell) for cell in cells]
        possible: list[DateOrder] = [order] if order else ["day-first", "month-first", "year-first"]
        for row, meaning in enumerate(meanings):
            if not meaning:
                raise self.error(row, column, "is not a date. Write it as 2026-03-02 or 2026-03-02T06:00:00Z")
            if None not in meaning:
                if not (left := [one for one in possible if one in meaning]):
                    raise self.error(row, column, f"is not a {possible[0]} date, as the others are")
                possible = left
        choices = {one: [meaning.get(None) or meaning[one] for meaning in meanings] for one in possible}
        if len(choices) > 1 and (steady := _steadiest(choices)):
            choices = {steady: choices[steady]}
        first, *others = choices.values()
        for other in others:
            for row, (a, b) in enumerate(zip(first, other, strict=True)):
                if a != b:
                    fix = 'Write dates as 2026-03-02, or set date_order to "day-first" or "month-first"'
                    raise self.error(row, column, f"is ambiguous: {a:%d %B %Y} or {b:%d %B %Y}. {fix}")
        times_ns = [to_ns(moment, zone) for moment in first]
        # When summer time ends, the clock shows one hour twice. The second time round is the later one.
        for row in range(1, len(first)):
            if times_ns[row] <= times_ns[row - 1] and times_ns[0] < times_ns[-1]:
                later_ns = to_ns(first[row].replace(fold=1), zone)
                if later_ns > times_ns[row - 1] and self.rows[row] != self.rows[row - 1]:
                    times_ns[row] = later_ns
        return np.array(times_ns, dtype=np.int64)

    def error(self, row: int, column: int, problem: str) -> InputError:
        """An error to raise, which names a cell by file, line and column and then says its `problem`."""
        where = self.header[column] or f"column {column + 1}"
        cell = self.rows[row][column][:60]
        return InputError(f"{self.name}, {self.row_word} {self.lines[row]}, {where}: {cell!r} {problem}.")

    def _decimal_mark(self, column: int, cells: list[str]) -> str:
        if mark := decimal_mark(cells):
            return mark
        doubtful = next((row for row, cell in enumerate(cells) if "," in cell or "." in cell), None)
        if doubtful is None:
            return "."
        # Every mark has three digits after it, so it may group thousands. The other columns can tell.
        if mark := decimal_mark(_bare(cell) for row in self.rows[:1000] for cell in row):
            return mark
        own = "," if "," in cells[doubtful] else "."
        if all(own in cell for cell in cells if cell.lower() not in _EMPTY) and (own == "." or self.separator == ";"):
            return own
        if own == "." and (self.separator != ";" or not any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)):
            return own
        raise self.error(doubtful, column, "is ambiguous: decimals or thousands. Save it without thousands separators")


def _bare(cell: str) -> str:
    return re.sub(r"(?<=\d)[\s'’](?=\d{3})", "", cell.lstrip("'").translate(_PLAIN))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The point or the comma, if any of these numbers can be read in one way only."""
    for cell in cells:
        if not (found := re.fullmatch(r"[-+]?([\d.,]*)([.,])(\d+)([eE][-+]?\d+)?", cell)):
            continue
        whole, mark, fraction, exponent = found.groups()
        if mark in whole:  # 1.234.567, unless it is a date
            if re.fullmatch(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+", f"{whole}{mark}{fraction}"):
                return "," if mark == "." else "."
        elif len(fraction) != 3 or exponent or not re.fullmatch(r"[1-9]\d{0,2}", whole):
            return mark
    return None


def _serial_day(cell: str) -> dict[DateOrder | None, datetime]:
    return {None: moment} if (moment := spreadsheet_day(cell)) else {}


def _steadiest(choices: dict[DateOrder, list[datetime]]) -> DateOrder | None:
    """With two-digit years, 25/03/26 is also a year-first date, but a series read so leaps to and fro by years."""
    if "year-first" not in choices or len(choices) != 2:
        return None
    paths = {order: np.abs(np.diff([m.toordinal() for m in moments])).sum() for order, moments in choices.items()}
    short, long = sorted(paths, key=paths.__getitem__)
    return short if len(choices[short]) > 12 and paths[long] > 10 * paths[short] else None


def read_table(path: Path, known: Iterable[str] = (), max_bytes: int = MAX_BYTES) -> Table:
    """`known` are column names to expect, which help to tell the header from title lines."""
    content = read_limited(path, max_bytes, too_large=f"is over the limit of {max_bytes / 2**20:g} MiB for a table.")
    return parse_table(decode_text(content, str(path)), str(path), known)


def parse_table(text: str, name: str, known: Iterable[str] = ()) -> Table:
    """As `read_table`, from decoded text. `name` is what errors call it."""
    text = re.sub(r"\r+\n?", "\n", text)
    keys = {column_key(one).replace("_", "") for one in known}
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _separator(text[:_SAMPLE_CHARACTERS], keys)
    try:
        rows = _split(text, separator)
    except csv.Error as error:
        raise InputError(f"{name} is not a table: {error}. Look for a quote that is never closed.") from None
    top = _header_row(rows[:_TOP_ROWS], keys)
    header = [] if top is None else rows[top][1]
    body = rows[0 if top is None else top + 1 :]
    body = [(line, cells) for line, cells in body if cells != header and not _COMMENT.match(cells[0])]
    units: list[str] = []
    if top is None:
        body = body[next((i for i, (_, cells) in enumerate(body) if _has_value(cells)), 0) :]
    elif body and _is_units(body[0][1]):
        units, body = body[0][1], body[1:]
    while len(body) > 1 and len(header) > 1 and _is_note(body[-1][1]):
        body.pop()
    if not body:
        raise InputError(f"{name} has no rows of data.")
    width = len(header) or max(len(cells) for _, cells in body)
    for line, cells in body:
        if len(cells) > width and separator == "," and re.fullmatch(r"\d+(\s*\+\s*\d+)?", cells[width]):
            raise InputError(
                f"{name}, line {line}: {len(cells)} cells under {width} names. "
                "With decimal commas, separate the columns with semicolons."
            )
    if beyond := [(line, next(filter(None, cells[width:]))) for line, cells in body if len(cells) > width]:
        others = f", nor are such cells on {len(beyond) - 1} more lines" * (len(beyond) > 1)
        warn_once(
            f"{name}, line {beyond[0][0]}: {beyond[0][1][:60]!r} stands beyond the last heading, and is not used"
            f"{others}. Give its column a heading, or put quotes round a cell that holds the separator."
        )
    # Columns left empty at the left edge are a spreadsheet's margin.
    margin = min(
        next(i for i, cell in enumerate(cells) if cell) for cells in [header or body[0][1], *dict(body).values()]
    )

    def fitted(cells: list[str]) -> tuple[str, ...]:
        return tuple((cells + [""] * (width - len(cells)))[margin:width])

    title = " ".join(cell for _, cells in rows[: top or 0] for cell in cells)
    values, lines = tuple(fitted(cells) for _, cells in body), tuple(line for line, _ in body)
    return Table(name, fitted(header), values, lines, separator, title, fitted(units))


def _split(text: str, separator: str) -> list[_Row]:
    """The rows that hold anything, without their trailing empty cells."""
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    for raw in reader:
        cells = [re.sub(r'^="(.*)"$', r"\1", cell.replace("\u200b", "").strip()) for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((reader.line_num, cells))
    return rows


def _separator(sample: str, keys: set[str]) -> str:
    whole = sample.split("\n")[: -1 if len(sample) == _SAMPLE_CHARACTERS else None]
    lines = [line for line in whole if line.strip() and not line.startswith("#")]
    unquoted = [re.sub(r'"[^"]*"', "q", line.strip(" ")) for line in lines]
    for top, line in enumerate(lines[:_TOP_ROWS]):  # a single column, whose commas are decimal
        alone = column_key(line).replace("_", "") in keys and not re.search(r"[,;|\t]", line)
        if alone and not any(re.search(r"[;|\t]|,\D|\D,", below) for below in unquoted[top:]):
            return ";"
    with_digits = [line for line in unquoted if re.search(r"\d", line)] or unquoted
    # A logger's or a weather service's legend may be longer than its data, whose lines then all split alike.
    for separator in "\t;|,":
        counts = {line.count(separator) for line in with_digits[-3:]}
        named = (line for line in whole[:_TOP_ROWS] if {line.count(separator)} == counts != {0})
        cells = (cell for line in named for cell in line.split(separator) if separator != "," or ";" not in cell)
        if any(column_key(cell).replace("_", "") in keys for cell in cells):
            return separator
    for separator in "\t;|":
        if sum(separator in line for line in with_digits) > len(with_digits) / 2:
            return separator
    if any("," in line for line in unquoted) and sum("," in line for line in with_digits) > len(with_digits) / 2:
        return ","
    spaced = sum(bool(re.search(r"\S\s+[-+]?[\d.,]+(\s|$)", line)) for line in with_digits)
    return " " if spaced > len(with_digits) / 2 else ","


def _has_value(cells: list[str]) -> bool:
    return any(_VALUE.fullmatch(cell) or (len(cell) > 7 and readings(cell)) for cell in cells)


def _is_units(cells: list[str]) -> bool:
    return not _has_value(cells) and (not cells[0] or all(_UNIT.fullmatch(cell) for cell in cells))


def _is_note(cells: list[str]) -> bool:
    """A footer: a spreadsheet's total, or one cell of several words."""
    if column_key(cells[0]) in ("total", "totals", "sum", "mean", "average"):
        return True
    return len(cells) == 1 and len(cells[0].split()) > 1 and not _has_value(cells)


def _header_row(rows: list[_Row], keys: set[str]) -> int | None:
    named = [sum(column_key(cell).replace("_", "") in keys for cell in cells) for _, cells in rows]
    plain = [not _has_value(cells) for _, cells in rows]
    if any(named):
        return max(range(len(rows)), key=lambda i: (named[i], plain[i], len(rows[i][1]), -i))
    widths = Counter(len(cells) for (_, cells), words in zip(rows, plain, strict=True) if not words)
    if not widths:
        return None
    width = widths.most_common(1)[0][0]
    found = None
    for i, (_, cells) in enumerate(rows):
        if len(cells) < width or all(_UNIT.fullmatch(cell) for cell in cells):
            continue
        if plain[i]:
            found = i
        elif found is not None:
            break
    return found if found is not None and not all(plain[found:]) else None
