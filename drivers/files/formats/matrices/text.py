"""Columns of samples as text, under any title lines, as instruments, scripts and spreadsheets save them."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np

from drivers.common.dates import readings
from drivers.common.geometry.ids import some
from drivers.common.tables import Table, decimal_mark
from drivers.common.text import decode_text
from drivers.files.content import Content
from drivers.files.formats.matrices.headings import sort_columns, split_headings
from drivers.files.formats.matrices.reader import Matrix, even_step
from drivers.files.formats.matrices.stated import Stated, from_titles, rate_of_interval
from drivers.files.header import CUT_OFF, TOO_LARGE, UNREADABLE, FileError
from drivers.files.settings import FileOptions
from processing.errors import InputError

MAX_BYTES = 128 << 20
MAX_LINES, MAX_LINE_BYTES = 2_000_000, 4 << 20
_MOST_TITLES = 500  # lines above the samples, and as many below
_MOST_UNTIDY_CELLS = 3_000_000  # that are read one by one, where some are empty or have thousands separators
_SNIFFED_BYTES = 1 << 16
_NUMERIC_BYTES = b"0123456789+-.,;:|eE \t\r\n\"'\0" + bytes(range(128, 256))
_NUMBER = re.compile(r"['(]?[-+]?([.,]?\d[\d.,'’\s]*(e[-+]?\d+)?[-)]?|nan|inf)", re.IGNORECASE)
_LABEL = re.compile(r"(?!nan$|inf$|n/?a$|null$|none$)[^\W\d]\D*", re.IGNORECASE)
_COMMENTS = ("# ", "#\t", "%", "//", "```")
_SPACED_STAMP = re.compile(r'^("?\d{4}-\d\d-\d\d) (?=\d\d:\d\d)', re.MULTILINE)  # one cell, though it holds a space
_WIDEST_LIST = 6  # columns of a table that lists one sample a line
_PLAIN = str.maketrans("−–－．，０１２３４５６７８９", "---.,0123456789")


class _Rows(NamedTuple):
    """The lines of samples, with their numbers in the file, and the cells from `first` to `width` that are numbers."""

    lines: list[str]
    numbers: list[int]
    separator: str
    first: int
    width: int

    def cells(self, row: int) -> list[str]:
        return _cells(self.lines[row], self.separator)


def looks_like_numbers(content: Content) -> bool:
    """Judged from the middle of the file, where title lines are least likely to be."""
    middle = content.bytes_at(max(content.size - _SNIFFED_BYTES, 0) // 2, _SNIFFED_BYTES)
    digits = sum(middle.count(digit) for digit in b"0123456789")
    return digits >= 200 and len(middle.translate(None, _NUMERIC_BYTES)) < digits / 2


def text_matrix(content: Content, options: FileOptions) -> Matrix | None:
    """None if the file is not a matrix of numbers. A first column may hold times, or the channels' names."""
    if content.size > MAX_BYTES:
        raise FileError(TOO_LARGE, f"{content.name} is over the limit of {MAX_BYTES >> 20} MiB for text. Split it.")
    try:
        text = decode_text(content.bytes_at(0, content.size), content.name)
    except InputError:
        return None
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise FileError(TOO_LARGE, f"{content.name} is over the limit of {MAX_LINES:,} lines for text. Split it.")
    text = text if text.isascii() else text.translate(_PLAIN)
    text = _SPACED_STAMP.sub(r"\1T", text.replace("\r\n", "\n").replace("\r", "\n"))
    try:
        return _matrix(content.name, text.split("\n"), options)
    except FileError:
        raise
    except (InputError, csv.Error) as error:
        raise FileError(
            UNREADABLE, str(error) if isinstance(error, InputError) else f"{content.name}: {error}."
        ) from error


def _matrix(name: str, lines: list[str], options: FileOptions) -> Matrix | None:
    if not (rows := _find_rows(name, lines)):
        return None
    titles = [line for line in lines[: rows.numbers[0] - 1] if line.strip(' \t,;|"')][-_MOST_TITLES:]
    values, stated = _values(name, rows), from_titles(titles)
    if values.shape[1] <= _WIDEST_LIST and any(map(_counts_over_again, values.T)):
        raise InputError(f"{name} lists one sample of one channel on each line. Save it with a column a channel.")
    line_a_channel = not rows.first and rows.width > len(rows.lines) and options.time_axis != "rows"
    if line_a_channel and even_step(values[1:, 0]):  # each line begins with its channel's number or position
        values = values[:, 1:]
    matrix = Matrix("text columns", values.shape, lambda down, across: values[down, across], stated)
    if rows.first and readings(rows.cells(0)[rows.first - 1]):
        stamps = tuple(("".join(rows.cells(row)[rows.first - 1 : rows.first]),) for row in range(len(rows.lines)))
        table = Table(name, ("time",), stamps, tuple(rows.numbers), rows.separator)
        matrix = replace(matrix, stated=_with_stamps(stated, table, options), time_axis="rows")
    # The headings lie just above the samples, or above a line of units.
    split = split_headings if rows.separator == " " else partial(_cells, separator=rows.separator)
    candidates = [cells[rows.first : rows.width] for line in titles[-2:] if len(cells := split(line)) >= rows.width]
    if not candidates or rows.width >= len(rows.lines) or options.time_axis == "columns":
        return matrix
    headings = [" ".join(parts) for parts in zip(*candidates, strict=True)]
    columns = max(map(sort_columns, [headings, *candidates]), key=lambda one: (bool(one.names), one.time is not None))
    if columns.time is not None:
        if (step := even_step(values[:, columns.time])) is None:
            raise InputError(f"{name}: its times are not evenly spaced. Save each unbroken stretch as one file.")
        rate_hz = matrix.stated.rate_hz or rate_of_interval(step, columns.time_unit)
        matrix = replace(matrix, stated=replace(matrix.stated, rate_hz=rate_hz))
    kept = values[:, columns.channels]
    return replace(
        matrix,
        shape=kept.shape,
        take=lambda down, across: kept[down, across],
        time_axis="rows",
        names=columns.names,
        notes=(f"These columns are not channels, and are left out: {some(columns.unused)}.",) * bool(columns.unused),
    )


def _counts_over_again(column: np.ndarray) -> bool:
    """Whether it runs through the same rising times, or channel numbers, several times."""
    starts = np.flatnonzero(column == column[0])
    if len(starts) < 2 or len(column) % starts[1] or not even_step(column[: starts[1]]):
        return False
    return bool((column.reshape(-1, starts[1]) == column[: starts[1]]).all())


def _find_rows(name: str, lines: list[str]) -> _Rows | None:
    """What is left between the title lines and any footer. The rows in the middle show what samples look like."""
    rows = [i for i, line in enumerate(lines) if line.strip(' \t,;|"') and not line.lstrip('" ').startswith(_COMMENTS)]
    if not rows:
        return None
    if (longest := max(map(len, lines))) > MAX_LINE_BYTES:
        raise FileError(
            TOO_LARGE, f"{name} has a line of over {MAX_LINE_BYTES >> 20} MiB. Save it with a line a sample."
        )
    typical = [lines[row] for row in rows[len(rows) // 2 :][: min(20, MAX_LINE_BYTES // longest)]]
    separator = _separator(typical)
    if (shape := Counter(_shape(_cells(line, separator)) for line in typical).most_common(1)[0][0]) is None:
        return None
    first, width = shape

    def is_samples(row: int) -> bool:
        """A row with holes, or of the wrong length, still counts: it must not pass for a title."""
        cells = _cells(lines[row], separator)
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        spaced_words = separator == " " and len(cells) - numbers > first + 1
        return numbers > (width - first) / 2 and not spaced_words and not _LABEL.fullmatch("".join(cells[first:][:1]))

    top = next((i for i, row in enumerate(rows[:_MOST_TITLES]) if is_samples(row)), None)
    below = next((i for i, row in enumerate(rows[::-1][:_MOST_TITLES]) if is_samples(row)), None)
    if top is None or below is None:
        return None
    last = _cells(lines[-1], separator)  # there is none, if the last line is ended
    if last and len(last) < width and below <= 1 and _NUMBER.fullmatch("".join(last[first:][:1])):
        raise FileError(CUT_OFF, f"{name} breaks off in the middle of line {len(lines)}.")
    rows = rows[top : len(rows) - below]
    if width < len(rows) and _is_numbering(_cells(lines[rows[0]], separator)[first:]):
        rows = rows[1:]
    return _Rows([lines[row] for row in rows], [row + 1 for row in rows], separator, first, width)


def _separator(lines: list[str]) -> str:
    """Of rows of samples. A space stands for any white space."""
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines]
    for separator in ";|\t":
        if all(separator in line for line in unquoted):
            return separator
    # Commas that only ever stand between digits, in words with one each, are decimal marks.
    words = [word for line in unquoted for word in line.split()[:200]]
    decimal = len(words) > len(lines) and all(re.fullmatch(r"[^,]*|[^,.]*\d,\d[^,.]*", word) for word in words)
    return "," if not decimal and all("," in line for line in unquoted) else " "


def _cells(line: str, separator: str) -> list[str]:
    """Without the empty ones at the end."""
    if separator == " ":
        return line.replace('"', "").split()
    raw = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else line.split(separator)
    cells = [cell.strip() for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _shape(cells: list[str]) -> tuple[int, int] | None:
    """Where a row's numbers begin, after any margin, label or date, and where they end, before any remark."""
    places = [i for i, cell in enumerate(cells) if _NUMBER.fullmatch(cell)]
    if not places or sum(map(bool, cells[: places[0]])) > 1 or len(places) <= (len(cells) - places[0]) / 2:
        return None
    return places[0], places[-1] + 1


def _is_numbering(cells: list[str]) -> bool:
    """Channel numbers or positions, standing as headings. The first may be over a column of times."""
    try:
        return even_step(np.array([float(cell.replace(",", ".")) for cell in cells[1:]])) is not None
    except ValueError:
        return False


def _values(name: str, found: _Rows) -> np.ndarray:
    """(line, column), with NaN for an empty cell."""
    lines, numbers, separator, first, width = found
    sample = [cell for line in lines[:: len(lines) // 50 + 1] for cell in _cells(line, separator)[first:width][:200]]
    whole = separator == "," and all(re.fullmatch(r"-?\d+([eE][-+]?\d+)?", cell) for cell in sample)
    # Decimals that are split off begin with zeros now and then, which whole numbers do only if all are padded.
    if whole and min(map(len, sample), default=0) == 1 and any(re.match(r"0\d", cell) for cell in sample):
        raise InputError(f"{name} seems to use commas both as decimal marks and between columns. Use semicolons.")
    mark = decimal_mark(sample)
    if not first and (mark or not any("," in cell or "." in cell for cell in sample)) and '"' not in lines[0]:
        tidy = (line.rstrip(f"{separator} ") for line in lines)
        try:  # a hundred times quicker than the general way below
            return np.loadtxt(
                (line.replace(".", "?").replace(",", ".") for line in tidy) if mark == "," else tidy,
                delimiter=None if separator == " " else separator,
                comments=None,
                ndmin=2,
            )
        except ValueError:
            pass
    if len(lines) * width > _MOST_UNTIDY_CELLS:
        limit = f"over {_MOST_UNTIDY_CELLS:,} cells, and not all are plain numbers in rows of one length"
        raise FileError(TOO_LARGE, f"{name} has {limit}. Split it, or save it as numbers alone.")
    rows = []
    for number, line in zip(numbers, lines, strict=True):
        cells = _cells(line, separator)
        while len(cells) > width and not _NUMBER.fullmatch(cells[-1]):  # a remark
            cells.pop()
        held = len(cells) if separator == " " or len(cells) > width else min(line.count(separator) + 1, width)
        if held != width:
            raise InputError(f"{name}, line {number}: {held} columns, where the other lines have {width}.")
        rows.append(tuple(cells + [""] * (width - len(cells))))
    table = Table(name, ("",) * width, tuple(rows), tuple(numbers), separator)
    return np.column_stack([table.numbers(column, mark) for column in range(first, width)])


def _with_stamps(stated: Stated, stamps: Table, options: FileOptions) -> Stated:
    """Adds the start and the rate that a column of dates and times gives."""
    times_ns = stamps.times_ns(0, options.date_order)
    step_s = even_step((times_ns - times_ns[0]) / 1e9)
    if step_s is None:
        raise InputError(f"{stamps.name}: its times are not evenly spaced. Save each unbroken stretch as one file.")
    start = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=int(times_ns[0]) // 1000)
    zoned = any(moment.tzinfo for moment in readings(stamps.rows[0][0]).values())
    return replace(stated, rate_hz=rate_of_interval(step_s, "s"), start=start if zoned else start.replace(tzinfo=None))
