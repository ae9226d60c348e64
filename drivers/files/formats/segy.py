"""SEG-Y, revisions 0 to 2.1, and Seismic Unix, which is SEG-Y's traces without its file header."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from drivers.files.content import Content
from drivers.files.formats.segy_headers import (
    FileLayout,
    Located,
    TraceHeader,
    file_layout,
    locate_traces,
    scaled,
    trace_header,
)
from drivers.files.formats.traces import Trace, TraceFile, along_line, local_time_ns
from drivers.files.header import TOO_LARGE, UNREADABLE, FileError
from drivers.files.settings import FileOptions

MAX_TRACES = 200_000

# Trace identification codes.
_AUXILIARY = {*range(4, 11), *range(18, 22)}  # time break, uphole, sweep, a vibrator's signals and the like
_VERTICAL = {12, 15}
_OTHER_SENSORS = {11, 13, 14, 16, 17}  # pressure, cross-line, in-line, transverse and radial


class SegyFile(TraceFile):
    """`field_records` open each record alone, by its number, if the file has several on the same channels."""

    field_records: dict[str, Callable[[], TraceFile]]


def open_segy(content: Content, options: FileOptions) -> TraceFile | None:
    """None if the file is not SEG-Y. Of several components, the vertical is read."""
    layout = file_layout(content)
    return _open(content, options, layout) if layout else None


def open_su(content: Content, options: FileOptions) -> TraceFile | None:
    """SU has no signature: the first header's length must lead to the file's end, or to a header like it."""
    if len(content.head) < 240 or content.head[:240].count(0) < 80:
        return None
    scores = {}
    for order in "<>":
        first = trace_header(content.head[:240], order)
        stride = 240 + 4 * first.length
        following = content.bytes_at(stride + 114, 4)
        if first.length and first.interval_us and (stride == content.size or following == content.head[114:118]):
            scores[order] = (first.moment is not None) + (0 < first.kind < 256) + (first.interval_us % 25 == 0)
    return (
        _open(content, options, FileLayout("SU", max(scores, key=scores.__getitem__) + "f4", content.size))
        if scores
        else None
    )


def _open(content: Content, options: FileOptions, layout: FileLayout) -> TraceFile:
    located = list(islice(locate_traces(content, layout), min(layout.traces or MAX_TRACES + 1, MAX_TRACES + 1)))
    if len(located) > MAX_TRACES:
        raise FileError(TOO_LARGE, f"{content.name} has over {MAX_TRACES:,} traces. Split it.")
    if not located and layout.first_byte + 240 <= layout.end_byte:
        raise FileError(UNREADABLE, f"{content.name}: its headers give no sample count or interval.")
    end_byte = located[-1].end_byte if located else layout.first_byte
    whole = len(located) == layout.traces if layout.traces else end_byte == layout.end_byte or layout.open_trailer
    if len(located) == 1 and not whole and np.count_nonzero(content.read(end_byte, 480)) > 240:
        raise FileError(UNREADABLE, f"{content.name}: its first trace's sample count leads to no second header.")
    file = _from_traces(content, options, layout, located, whole)
    file.field_records = {
        label: partial(_from_traces, content, options, layout, record, whole or record[-1] is not located[-1])
        for label, record in _field_records(located).items()
    }
    return file


def _field_records(located: list[Located]) -> dict[str, list[Located]]:
    """Empty unless channels come again, as they do where a survey's blows are saved in one file."""
    records: dict[object, list[Located]] = defaultdict(list)
    headers = [one.header for one in located]
    for key, one in zip(_record_keys(headers), located, strict=True):
        records[key].append(one)
    if not 1 < len(records) <= len(located) / 2 or len(set(_names(headers))) == len(headers):
        return {}
    numbers = [record[0].header.record for record in records.values()]
    labels = numbers if len(set(numbers)) == len(numbers) else range(1, len(numbers) + 1)
    return dict(zip(map(str, labels), records.values(), strict=True))


def _record_keys(headers: list[TraceHeader]) -> list[object]:
    """Equal for the traces of one field record. Some writers count traces in the field for the record's number."""
    numbered = len({header.record for header in headers}) <= len(headers) / 2
    return [(header.record * numbered, header.moment) for header in headers]


def _from_traces(
    content: Content, options: FileOptions, layout: FileLayout, located: list[Located], whole: bool
) -> SegyFile:
    warnings: list[str] = []
    seismic = [one for one in located if one.header.kind not in _AUXILIARY]
    if len(seismic) < len(located):
        warnings.append("Auxiliary traces, such as a time break, are left out.")
    kinds = _kinds_to_read({one.header.kind for one in seismic}, content.name)
    headers: dict[str, TraceHeader] = {}  # each channel's first
    traces = []
    for name, (header, first_byte, _, length, rate_hz) in zip(
        _names([one.header for one in seismic]), seismic, strict=True
    ):
        if header.kind not in kinds:
            continue
        delay_ms = scaled(header.delay_ms, header.time_scalar if layout.revision else 1)
        trigger_ns = local_time_ns(moment, options, warnings) + header.nanosecond if (moment := header.moment) else 0
        traces.append(Trace(name, trigger_ns + round(delay_ms * 1e6), rate_hz, length, first_byte, layout.coding))
        headers.setdefault(name, header._replace(delay_ms=delay_ms))
    if len(traces) < len(seismic):
        warnings.append(f"It has several components. The {len(traces)} vertical traces of {len(seismic)} are read.")
    details = _survey(headers, layout.unit_m) if headers else {}
    if not any(one.header.moment for one in seismic):
        details["time_problem"] = "The headers have no date or time."
    return SegyFile(content, traces, not whole, warnings, format=layout.format, **details)


def _kinds_to_read(kinds: set[int], name: str) -> set[int]:
    """All, unless the codes show several components, which would pass for as many times the channels."""
    others = kinds & _OTHER_SENSORS
    verticals = kinds & _VERTICAL or kinds & {0, 1}
    if others and verticals:
        return verticals
    if len(others) > 1:
        raise FileError(UNREADABLE, f"{name} has several components and no vertical one. Save one component alone.")
    return kinds


def _names(headers: list[TraceHeader]) -> list[str]:
    """A trace's number within its field record, or its place there if the numbers are unset or run on."""
    records: dict[object, list[int]] = defaultdict(list)
    places = []
    for key, header in zip(_record_keys(headers), headers, strict=True):
        record = records[key]
        record.append(header.number)
        places.append(len(record))
    sound = all(min(numbers) > 0 and len(set(numbers)) == len(numbers) for numbers in records.values())
    run_on = 1 < len(records) < len(headers) == len({header.number for header in headers})
    # Nodes that each stamp their own start make one field record, if no two stand in one place.
    if len({header.record for header in headers}) == 1 and len({(h.x, h.y) for h in headers}) == len(headers):
        run_on = False
    return [
        str(header.number if sound and not run_on else place) for header, place in zip(headers, places, strict=True)
    ]


def _survey(by_name: dict[str, TraceHeader], unit_m: float) -> dict[str, Any]:
    """Of the first field record."""
    headers = {name: by_name[name] for name in sorted(by_name, key=int)}
    first = next(iter(headers.values()))
    positions_m: dict[str, float] = {}
    source_m = None
    if first.coordinate_units <= 1:  # lengths, not degrees
        positions_m, source_m = along_line(
            {name: [scaled(h.x, h.scalar), scaled(h.y, h.scalar)] for name, h in headers.items()},
            [scaled(first.source_x, first.scalar), scaled(first.source_y, first.scalar)],
            unit_m,
        )
    if not positions_m and len({header.offset for header in headers.values()}) == len(headers):
        positions_m, source_m = along_line({name: [h.offset] for name, h in headers.items()}, [0.0], unit_m)
    stack = max(first.stack, 1)
    return {"positions_m": positions_m, "source_m": source_m, "delay_s": first.delay_ms / 1000, "stack": stack}
