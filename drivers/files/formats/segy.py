"""SEG-Y, revisions 0 to 2, and Seismic Unix, which is SEG-Y's traces without its file header."""

from __future__ import annotations

import struct
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from drivers.common.dates import YEARS
from drivers.files.content import Content
from drivers.files.formats.rates import HIGHEST_HZ, LOWEST_HZ, rate_from_interval, usual_rate
from drivers.files.formats.traces import IBM, Trace, TraceFile, along_line, local_time_ns, packing
from drivers.files.header import TOO_LARGE, UNREADABLE, FileError
from drivers.files.settings import FileOptions

MAX_TRACES = 200_000
_CODINGS = {1: IBM, 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}
_AUXILIARY = range(4, 11)  # time break, uphole, sweep and the like
_LAYOUT = "8xii12xhh4xi30xh4ih18xh4xHH38x6h46xh24x"


class _TraceHeader(NamedTuple):
    record: int
    number: int
    kind: int
    stack: int
    offset: int
    scalar: int
    source_x: int
    source_y: int
    x: int
    y: int
    coordinate_units: int
    delay_ms: float
    length: int
    interval_us: int
    year: int
    day: int
    hour: int
    minute: int
    second: int
    time_basis: int
    time_scalar: int

    @property
    def moment(self) -> datetime | None:
        year = self.year + (0 if self.year >= 100 else 2000 if self.year < 70 else 1900)
        if year not in YEARS or not 1 <= self.day <= 366 or not (0 <= self.hour <= 24 and 0 <= self.minute < 60):
            return None
        since = timedelta(days=self.day - 1, hours=self.hour, minutes=self.minute, seconds=self.second)
        return datetime(year, 1, 1, tzinfo=UTC if self.time_basis in (2, 4) else None) + since


class _Layout(NamedTuple):
    """What the file header says, or what stands in for it."""

    format: str
    coding: str
    first_byte: int = 0
    length: int = 0
    rate_hz: float = 0.0
    fixed: bool = False  # the file header's length and rate overrule the traces'
    revision: int = 0
    unit_m: float = 1.0


def open_segy(content: Content, options: FileOptions) -> TraceFile | None:
    head = content.head
    for order in "><" if len(head) >= 3600 else "":
        interval_us, length, code, units = struct.unpack_from(f"{order}H2xH2xH28xH", head, 3216)
        first = _trace_header(head[3600:3840].ljust(240, b"\0"), order)
        if code in _CODINGS and (length or first.length) and head[3200:3600].count(0) > 150 and _is_text(head[:3200]):
            break
    else:
        return None
    revision = max(head[3500:3502]) if max(head[3500:3502]) <= 2 else 0
    fixed, extra_texts = struct.unpack_from(f"{order}Hh", head, 3502) if revision else (0, 0)
    rate_hz = _rate_hz(interval_us)
    if revision == 2:
        long_length, fine_interval_us = struct.unpack_from(f"{order}Id", head, 3268)
        length = long_length or length
        if 1e6 / HIGHEST_HZ <= fine_interval_us <= 1e6 / LOWEST_HZ:
            rate_hz, fixed = usual_rate(1e6 / fine_interval_us), 1
        if any(head[3506:3510]):
            raise FileError(UNREADABLE, f"{content.name} has extended trace headers. Save it as SEG-Y revision 1.")
    if extra_texts < 0:
        raise FileError(UNREADABLE, f"{content.name} does not count its text headers. Save it with a fixed number.")
    first_byte, unit_m = 3600 + 3200 * extra_texts, 0.3048 if units == 2 else 1.0
    layout = _Layout("SEG-Y", order + _CODINGS[code], first_byte, length, rate_hz, bool(fixed), revision, unit_m)
    return _open(content, options, layout)


def open_su(content: Content, options: FileOptions) -> TraceFile | None:
    """SU has no signature: the first header's length must lead to the file's end, or to a header like it."""
    if len(content.head) < 240 or content.head[:240].count(0) < 80:
        return None
    scores = {}
    for order in "<>":
        first = _trace_header(content.head[:240], order)
        stride = 240 + 4 * first.length
        following = content.bytes_at(stride + 114, 4)
        if first.length and first.interval_us and (stride == content.size or following == content.head[114:118]):
            scores[order] = (first.moment is not None) + (0 < first.kind < 256) + (first.interval_us % 25 == 0)
    return _open(content, options, _Layout("SU", max(scores, key=scores.__getitem__) + "f4")) if scores else None


def _is_text(data: bytes) -> bool:
    """ASCII, EBCDIC or left blank: hardly any control codes, which samples would be full of."""
    return sum(data.count(code) for code in range(1, 9)) < 16


def _trace_header(data: bytes, order: str) -> _TraceHeader:
    return _TraceHeader._make(struct.unpack(order + _LAYOUT, data))


def _rate_hz(interval_us: int) -> float:
    return rate_from_interval(interval_us * 1e-6, 1e-6) if interval_us else 0.0


def _scaled(value: float, scalar: int) -> float:
    return value / -scalar if scalar < 0 else value * (scalar or 1)


def _open(content: Content, options: FileOptions, layout: _Layout) -> TraceFile:
    warnings: list[str] = []
    headers: list[_TraceHeader] = []
    traces: list[Trace] = []
    at = layout.first_byte
    for count in range(MAX_TRACES + 1):
        if at + 240 > content.size:
            break
        if count == MAX_TRACES:
            raise FileError(TOO_LARGE, f"{content.name} has over {MAX_TRACES:,} traces. Split it.")
        header = _trace_header(content.bytes_at(at, 240), layout.coding[0])
        own_hz = _rate_hz(header.interval_us)
        length = (layout.length or header.length) if layout.fixed else (header.length or layout.length)
        rate_hz = (layout.rate_hz or own_hz) if layout.fixed else (own_hz or layout.rate_hz)
        if not length or not rate_hz:
            if traces:  # padding, or space set aside and never written
                break
            raise FileError(UNREADABLE, f"{content.name}: its headers give no sample count or interval.")
        if header.kind in _AUXILIARY:
            warnings.append("Auxiliary traces, such as a time break, are left out.")
        else:
            delay_ms = _scaled(header.delay_ms, header.time_scalar if layout.revision else 1)
            trigger_ns = local_time_ns(moment, options, warnings) if (moment := header.moment) else 0
            traces.append(Trace("", trigger_ns + round(delay_ms * 1e6), rate_hz, length, at + 240, layout.coding))
            headers.append(header._replace(delay_ms=delay_ms))
        at += 240 + length * packing(layout.coding)[1]
    names = _names(headers)
    traces = [trace._replace(name=name) for trace, name in zip(traces, names, strict=True)]
    details = _survey(dict(zip(names[::-1], headers[::-1], strict=True)), layout.unit_m) if headers else {}
    if not any(header.moment for header in headers):
        details["time_problem"] = "The headers have no date or time."
    return TraceFile(content, traces, at != content.size, warnings, format=layout.format, **details)


def _names(headers: list[_TraceHeader]) -> list[str]:
    """A trace's number within its field record, or its place there if the numbers are unset or run on."""
    numbered = len({header.record for header in headers}) <= len(headers) / 2
    records: dict[object, list[int]] = defaultdict(list)
    places = []
    for header in headers:
        record = records[header.record * numbered, header.moment]
        record.append(header.number)
        places.append(len(record))
    sound = all(min(numbers) > 0 and len(set(numbers)) == len(numbers) for numbers in records.values())
    run_on = 1 < len(records) < len(headers) == len({header.number for header in headers})
    return [
        str(header.number if sound and not run_on else place) for header, place in zip(headers, places, strict=True)
    ]


def _survey(latest_first: dict[str, _TraceHeader], unit_m: float) -> dict[str, Any]:
    """Of the first field record."""
    headers = {name: latest_first[name] for name in sorted(latest_first, key=int)}
    first = next(iter(headers.values()))
    positions_m: dict[str, float] = {}
    source_m = None
    if first.coordinate_units <= 1:  # lengths, not degrees
        positions_m, source_m = along_line(
            {name: [_scaled(h.x, h.scalar), _scaled(h.y, h.scalar)] for name, h in headers.items()},
            [_scaled(first.source_x, first.scalar), _scaled(first.source_y, first.scalar)],
            unit_m,
        )
    if not positions_m and len({header.offset for header in headers.values()}) == len(headers):
        positions_m, source_m = along_line({name: [h.offset] for name, h in headers.items()}, [0.0], unit_m)
    stack = max(first.stack, 1)
    return {"positions_m": positions_m, "source_m": source_m, "delay_s": first.delay_ms / 1000, "stack": stack}
