"""Columns of samples as text, under any title lines, as instruments, scripts and spreadsheets save them."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from drivers.common.dates import readings
from drivers.common.tables import Table, column_key, decimal_mark
from drivers.common.text import decode_text
from drivers.files.content import Content
from drivers.files.formats.matrices.reader import Matrix, even_step
from drivers.files.formats.matrices.stated import Stated, from_titles, rate_of_interval
from drivers.files.header import CUT_OFF, TOO_LARGE, UNREADABLE, FileError
from drivers.files.settings import FileOptions, TimeAxis
from processing.errors import InputError

MAX_BYTES = 128 << 20
MAX_LINES = 2_000_000
_MOST_TITLES = 500  # lines above the samples, and as many below
_MOST_UNTIDY_CELLS = 3_000_000  # that are read one by one, where some are empty or have thousands separators
_SNIFFED_BYTES = 1 << 16
_NUMERIC_BYTES = b"0123456789+-.,;:|eE \t\r\n\"'\0"
_NUMBER = re.compile(r"'?[-+−]?([.,]?\d[\d.,'’\s]*(e[-+−]?\d+)?|nan)", re.IGNORECASE)
_COMMENTS = ("#", "%", "//", "```")


def looks_like_numbers(content: Content) -> bool:
    """Judged from the middle of the file, where title lines are least likely to be."""
    middle = content.bytes_at(max(content.size - _SNIFFED_BYTES, 0) // 2, _SNIFFED_BYTES)
    digits = sum(middle.count(digit) for digit in b"0123456789")
    return digits >= 200 and len(middle.translate(None, _NUMERIC_BYTES)) < digits / 4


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
    try:
        return _matrix(content.name, text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), options)
    except FileError:
        raise
    except (InputError, csv.Error) as error:
        raise FileError(
            UNREADABLE, str(error) if isinstance(error, InputError) else f"{content.name}: {error}."
        ) from error


def _matrix(name: str, lines: list[str], options: FileOptions) -> Matrix | None:
    filled = [number for number, line in enumerate(lines) if line.strip(' \t,;|"')]
    rows = [number for number in filled if not lines[number].lstrip('" ').startswith(_COMMENTS)]
    typical = [lines[number] for number in rows[len(rows) // 2 :][:20]]
    if not typical:
        return None
    separator = _separator(typical)
    shapes = Counter(_shape(_cells(line, separator)) for line in typical)
    if (shape := shapes.most_common(1)[0][0]) is None:
        return None
    first_number, width = shape

    def is_samples(number: int) -> bool:
        """A row with holes, or of the wrong length, still counts: it must not pass for a title."""
        cells = _cells(lines[number], separator)
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        starts_alike = len(cells) > first_number and (not cells[first_number] or _NUMBER.fullmatch(cells[first_number]))
        return bool(starts_alike) and numbers > (width - first_number) / 2

    top = next((i for i, number in enumerate(rows[:_MOST_TITLES]) if is_samples(number)), None)
    below = next((i for i, number in enumerate(rows[::-1][:_MOST_TITLES]) if is_samples(number)), None)
    if top is None or below is None:
        return None
    rows = rows[top : len(rows) - below]
    if len(rows) > 1 and len(_cells(lines[rows[-1]], separator)) < width and rows[-1] == len(lines) - 1:
        raise FileError(CUT_OFF, f"{name} breaks off in the middle of line {rows[-1] + 1}.")
    first_row = _cells(lines[rows[0]], separator)
    numbered = _is_numbering(first_row[first_number:]) and width < len(rows)
    titles = [lines[number] for number in filled if number < rows[0] + numbered][:_MOST_TITLES]
    rows = rows[numbered:]

    values = _values(name, [lines[number] for number in rows], [number + 1 for number in rows], separator, shape)
    stated = from_titles(titles)
    headings = next((cells for line in titles[::-1] if len(cells := _cells(line, separator)) >= width), [])
    axis: TimeAxis | None = "rows" if headings and width < len(rows) else None
    if first_number and readings(_cells(lines[rows[0]], separator)[first_number - 1]):
        stamps = [(_cells(lines[number], separator)[first_number - 1],) for number in rows]
        table = Table(name, ("time",), tuple(stamps), tuple(number + 1 for number in rows), separator)
        stated, axis = _with_stamps(stated, table, options), "rows"
    heading = column_key(" ".join(titles[-1].split()[:3]) if separator == " " and titles else "".join(headings[:1]))
    return Matrix("text columns", values.shape, lambda down, across: values[down, across], stated, axis, heading)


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
    """Where a row's numbers begin, after any margin and one label, and where they end."""
    first = next((i for i, cell in enumerate(cells) if _NUMBER.fullmatch(cell)), len(cells))
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return (first, len(cells)) if sum(map(bool, cells[:first])) <= 1 and numbers > (len(cells) - first) / 2 else None


def _is_numbering(cells: list[str]) -> bool:
    """Channel numbers or positions, standing as headings. The first may be over a column of times."""
    try:
        return even_step(np.array([float(cell.replace(",", ".")) for cell in cells[1:]])) is not None
    except ValueError:
        return False


def _values(name: str, lines: list[str], numbers: list[int], separator: str, shape: tuple[int, int]) -> np.ndarray:
    first, width = shape
    sample = [cell for line in lines[:: len(lines) // 50 + 1] for cell in _cells(line, separator)[first:][:200]]
    if separator == "," and all(re.fullmatch(r"-?\d+([eE][-+]?\d+)?", cell) for cell in sample):
        unpadded = not all(re.match(r"-?0\d", cell) for cell in sample if len(cell) < 2)
        if unpadded and any(re.match(r"0\d", cell) for cell in sample[1::2]):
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
