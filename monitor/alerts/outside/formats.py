"""A logger's or a weather service's file as a table, whether it is delimited text, JSON or Solinst's XML."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from drivers.common.markup import parse_json, xml_elements
from drivers.common.tables import MAX_BYTES, Table, column_key, parse_table
from drivers.common.text import decode_text, unpacked
from monitor.alerts.outside.time_columns import TIME_HEADINGS
from processing.errors import InputError

_OFFSET = "utc_offset_seconds"  # Open-Meteo's, which holds for the whole reply, whatever summer time does
_HAS_TIME_HEADING = re.compile(r'(^|[,;|\t])\s*"?(current_\w*)?time"?\s*([,;|\t]|$)', re.IGNORECASE)
_DATED = re.compile(r"(?<!\d)(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|(19|20)\d\d[01]\d[0-3]\d(\d\d){0,2})(?!\d)(?![^(]*\))")
_HEAD_LINES = 3  # from a header to the first reading, at most: Campbell's have two lines between
_DEEPEST = 6  # of the levels of a JSON document that are searched for a table
_MOST_COLUMNS = 200
_DAY_S = 86_400


def parse_tables(content: bytes, name: str, known: Sequence[str]) -> list[Table]:
    """All the tables that a file holds, of which Open-Meteo sends one for days and one for hours.

    `known` are headings to expect beside those of times.
    """
    text = decode_text(unpacked(content, name, MAX_BYTES), name)
    start = text.lstrip()[:200]
    if re.match(r"<[?!\w][^\n>]*>\s*<|<\?xml|<!", start):
        return [_solinst(text, name)]
    if re.match(r'\{\s*["}]|\[\s*[\[{\]]', start):
        return _from_json(parse_json(text, name), name)
    known = [*TIME_HEADINGS, *known]
    if _OFFSET in column_key(text[:1000]):
        return _open_meteo_csv(text, name, known)
    return [parse_table(_with_one_head(text, name), name, known)]


def _with_one_head(text: str, name: str) -> str:
    """Downloads that were joined end to end repeat their head, which is blanked. One with other columns is an error."""
    lines = re.split(r"\r*\n|\r", text)
    dated = [bool(_DATED.search(line[:2000])) for line in lines]
    headers: dict[str, int] = {}  # by its first cell, where a header first stood
    for number, line in enumerate(lines):
        if dated[number] or not any(dated[number + 1 : number + 1 + _HEAD_LINES]):
            continue
        keys = _keys(line)
        if len(keys) < 2 or not any(key.partition("_")[0] in TIME_HEADINGS for key in keys):
            continue
        first = headers.setdefault(keys[0], number)
        if not any(dated[first:number]):
            headers[keys[0]] = number
        elif keys != _keys(lines[first]):
            raise InputError(
                f"{name} has other headings on line {number + 1} than on line {first + 1}, as after a change of the "
                "logger's program or zone. Keep only the rows under one of them. Stored values stay."
            )
        else:
            head = lines[: dated.index(True, first)]
            for near in range(max(number - first, len(head)), min(number + len(head) - first, len(lines))):
                if lines[near] in head or lines[near].startswith('"TOA5"'):
                    lines[near] = ""
    return "\n".join(lines)


def _keys(line: str) -> list[str]:
    """Of the cells of a heading. The sign of an offset from UTC counts."""
    return [column_key(cell.replace("+", "p")) for cell in re.split(r"[,;|\t]", line[:2000].rstrip(",;|\t "))]


def find_column(table: Table, name: str) -> int | None:
    """By its heading, which may go on with a unit or a serial number, as in `Temp, °C (LGR S/N: 1075)`."""
    if (found := table.find(name)) is not None:
        return found
    for rest in (r"\s*[(\[（].*", r"\s*[(\[（,].*"):
        shortened = replace(table, header=tuple(re.sub(rest, "", heading) for heading in table.header))
        if (found := shortened.find(name)) is not None:
            return found
    return None


def _numbered(name: str, header: Sequence[str], rows: Sequence[tuple[str, ...]]) -> Table:
    return Table(name, tuple(header), tuple(rows), tuple(range(1, len(rows) + 1)), ",", row_word="reading")


def _solinst(text: str, name: str) -> Table:
    """A Levelogger's .xle file has a header for each channel, and then a `Log` for each reading."""
    headings, logs = {"Date": "Date", "Time": "Time"}, []
    for element in xml_elements(text, name):
        if channel := re.fullmatch(r"Ch(\d)_data_header", element.tag):
            what, unit = (element.findtext(tag, "").strip() for tag in ("Identification", "Unit"))
            headings[f"ch{channel[1]}"] = f"{what} ({unit})" if unit else what
        elif element.tag == "Log":
            logs.append(tuple(element.findtext(tag, "").strip() for tag in headings))
            element.clear()
    if not logs or len(logs[0]) != len(headings):
        raise InputError(f"{name} is XML or a web page, and holds no readings of a Solinst .xle file.")
    return _numbered(name, list(headings.values()), logs)


def _from_json(document: Any, name: str) -> list[Table]:
    tables = [_numbered(name, header, rows) for header, rows in _json_tables(document, _DEEPEST)]
    facts = document if isinstance(document, dict) else {}
    if not tables:
        reason = f" It says: {str(facts['reason'])[:200]!r}." if "reason" in facts else ""
        raise InputError(f"{name} holds neither a list of readings nor lists of times and values.{reason}")
    return [_with_offset(table, _cell(facts[_OFFSET])) for table in tables] if _OFFSET in facts else tables


def _json_tables(node: Any, depth: int) -> Iterator[tuple[list[str], list[tuple[str, ...]]]]:
    """Lists of equal length side by side in an object, and lists of objects."""
    if isinstance(node, dict):
        lists = {key: item for key, item in node.items() if isinstance(item, list) and item and _is_plain(item[0])}
        if len(lists) > 1 and len({len(item) for item in lists.values()}) == 1:
            yield list(lists), [tuple(map(_cell, row)) for row in zip(*lists.values(), strict=True)]
        inner = list(node.values())
    elif isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        records = [_flat(item) for item in node]
        if header := list(dict.fromkeys(key for record in records for key in record))[:_MOST_COLUMNS]:
            yield header, [tuple(_cell(record.get(key)) for key in header) for record in records]
        inner = node[:2]  # which shows whether several places were asked for
    else:
        return
    for item in inner if depth else ():
        yield from _json_tables(item, depth - 1)


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """With the values of the objects in it, such as a GeoJSON feature's `properties`, as `properties.value`."""
    flat = {key: item for key, item in record.items() if _is_plain(item)}
    for outer, item in record.items():
        if isinstance(item, dict):
            prefix = "" if outer == "properties" else f"{outer}."
            flat |= {prefix + key: value for key, value in item.items() if _is_plain(value)}
    return flat


def _is_plain(item: Any) -> bool:
    return not isinstance(item, dict | list)


def _cell(item: Any) -> str:
    return "" if item is None else str(item).strip()


def _open_meteo_csv(text: str, name: str, known: Sequence[str]) -> list[Table]:
    """Two lines about the place, and then each table under its own header."""
    lines = re.split(r"\r*\n|\r", text)
    starts = [number for number, line in enumerate(lines) if _HAS_TIME_HEADING.search(line[:1000])][:9]
    if not starts or _OFFSET not in column_key(" ".join(lines[: starts[0]])):
        return [parse_table(text, name, known)]
    place = parse_table("\n".join(lines[: starts[0]]), name, [_OFFSET])
    parts = (
        "\n" * start + "\n".join(lines[start:stop]) for start, stop in zip(starts, [*starts[1:], None], strict=True)
    )
    return [_with_offset(parse_table(part, name, known), place.rows[0][place.column(_OFFSET)]) for part in parts]


def _with_offset(table: Table, offset: str) -> Table:
    """Times of day get the reply's offset. A day's value stays on its date, also where that comes as a Unix time."""
    column = next((number for number, heading in enumerate(table.header) if column_key(heading) == "time"), None)
    if column is None or not re.fullmatch(r"-?\d{1,5}", offset):
        return table
    offset_s, cells = int(offset), table.texts(column)
    if all(re.fullmatch(r"\d{9,10}", cell) and (int(cell) + offset_s) % _DAY_S == 0 for cell in cells):
        cells = [f"{datetime.fromtimestamp(int(cell) + offset_s, UTC):%Y-%m-%d}" for cell in cells]
    zone = f"{'-' if offset_s < 0 else '+'}{abs(offset_s) // 3600:02}:{abs(offset_s) // 60 % 60:02}"
    cells = [f"{cell} {zone}" if ":" in cell else cell for cell in cells]
    rows = ((*row[:column], cell, *row[column + 1 :]) for row, cell in zip(table.rows, cells, strict=True))
    return replace(table, rows=tuple(rows))
