"""SEG-2 (Pullan 1990, Geophysics 55), as engineering seismographs write it."""

from __future__ import annotations

import math
import struct
from decimal import Decimal
from typing import Any

from drivers.common.dates import readings, to_ns
from drivers.files.content import Content
from drivers.files.formats.rates import HIGHEST_HZ, LOWEST_HZ, rate_from_interval
from drivers.files.formats.traces import PACKED, Trace, TraceFile, along_line, local_time_ns
from drivers.files.header import UNREADABLE, FileError
from drivers.files.settings import FileOptions

_CODINGS = {1: "i2", 2: "i4", 3: PACKED, 4: "f4", 5: "f8"}
_UNITS_M = {"FEET": 0.3048, "INCHES": 0.0254, "CENTIMETERS": 0.01}
_Strings = dict[str, str]


def open_seg2(content: Content, options: FileOptions) -> TraceFile | None:
    """A reader for a SEG-2 file, or None if the content is something else."""
    order = {b"\x55\x3a": "<", b"\x3a\x55": ">"}.get(content.head[:2])
    if order is None or b"\0" not in content.head[:32]:
        return None
    table_bytes, count, terminator_bytes = struct.unpack(f"{order}4xHHB", content.head[:9])
    terminator = content.head[9 : 9 + min(terminator_bytes, 2)] or b"\0"
    pointers = struct.unpack(f"{order}{count}I", content.bytes_at(32, 4 * count))
    first = min(filter(None, pointers), default=0)
    shared = _strings(
        content.bytes_at(32 + table_bytes, min(max(first - 32 - table_bytes, 0), 1 << 16)), order, terminator
    )
    warnings: list[str] = []
    trigger_ns, details = _trigger_time(shared, options, warnings)

    traces, headers, used_bytes = [], [], 0
    for number, pointer in enumerate(pointers, 1):
        fixed = content.bytes_at(pointer, 32)
        if len(fixed) < 32 or not pointer or not any(fixed):
            continue
        mark, size, _, length, code = struct.unpack(f"{order}HHIIB19x", fixed)
        if mark != 0x4422 or size < 32 or code not in _CODINGS or used_bytes > content.size:
            raise FileError(UNREADABLE, f"{content.name}: the header of trace {number} is damaged.")
        if pointer + size > content.size:
            continue
        used_bytes += size + min(length, content.size - pointer - size)  # traces cannot share their bytes
        strings = shared | _strings(content.bytes_at(pointer + 32, size - 32), order, terminator)
        start_ns = trigger_ns + round(_number(strings, "DELAY", 0.0) * 1e9)
        scale = _number(strings, "DESCALING_FACTOR", 1.0) or 1.0
        rate_hz = _rate_hz(strings, f"{content.name}, trace {number}")
        traces.append(Trace(str(number), start_ns, rate_hz, length, pointer + size, order + _CODINGS[code], scale))
        headers.append(strings)

    numbers = [int(_number(strings, "CHANNEL_NUMBER", -1)) for strings in headers]
    if len(set(numbers)) == len(numbers) and min(numbers, default=0) >= 0:
        traces = [trace._replace(name=str(number)) for trace, number in zip(traces, numbers, strict=True)]
    if traces:
        details |= _survey({trace.name: strings for trace, strings in zip(traces, headers, strict=True)}, warnings)
    return TraceFile(content, traces, len(traces) < count, warnings, format="SEG-2", **details)


def _strings(data: bytes, order: str, terminator: bytes) -> _Strings:
    """Each is its own length, a keyword, white space and a value."""
    strings, at = {}, 0
    while at + 2 <= len(data) and (size := struct.unpack_from(f"{order}H", data, at)[0]) >= 2:
        words = data[at + 2 : at + size].split(terminator)[0].split(b"\0")[0].decode("latin-1").split(None, 1)
        if len(words) == 2:
            strings[words[0].upper()] = words[1].strip()
        at += size
    return strings


def _numbers(strings: _Strings, key: str) -> list[float]:
    text = strings.get(key, "")
    try:  # some software writes with the computer's decimal comma
        values = [float(word) for word in text.replace(",", " " if "." in text else ".").split()]
    except ValueError:
        return []
    return values if all(math.isfinite(value) and abs(value) < 1e15 for value in values) else []


def _number(strings: _Strings, key: str, default: float) -> float:
    return next(iter(_numbers(strings, key)), default)


def _rate_hz(strings: _Strings, where: str) -> float:
    interval_s = _number(strings, "SAMPLE_INTERVAL", 0.0)
    if not 1 / HIGHEST_HZ <= interval_s <= 1 / LOWEST_HZ:
        raise FileError(UNREADABLE, f"{where}: SAMPLE_INTERVAL is missing or impossible.")
    return rate_from_interval(interval_s, 10.0 ** int(Decimal(repr(interval_s)).as_tuple().exponent))


def _trigger_time(strings: _Strings, options: FileOptions, warnings: list[str]) -> tuple[int, dict[str, Any]]:
    suffix = "_UTC" if "ACQUISITION_DATE_UTC" in strings and "ACQUISITION_TIME_UTC" in strings else ""
    date, clock = (strings.get(f"ACQUISITION_{part}{suffix}", "") for part in ("DATE", "TIME"))
    meanings = readings(f"{date} {clock}") if clock else {}
    if not meanings:
        stamp = f"{date} {clock}".strip()
        problem = f"The header's time, {stamp[:60]!r}, cannot be read." if stamp else "The header has no date or time."
        return 0, {"time_problem": problem}
    details: dict[str, Any] = {}
    moment = meanings.get(options.date_order) or next(iter(meanings.values()))
    if len(meanings) == 1 and None not in meanings:
        details["date_order"] = next(iter(meanings))
        if options.date_order not in (None, *meanings):
            warnings.append(f"The date {date} can only be {details['date_order']}, against [source] date_order.")
    elif options.date_order not in meanings and len(set(meanings.values())) > 1:
        choices = " or ".join(f"{one.day} {one:%B %Y} ({order})" for order, one in meanings.items())
        settings = " or ".join(f'"{order}"' for order in meanings)
        details["time_problem"] = f"The date {date} is ambiguous: {choices}. Set [source] date_order to {settings}."
    fraction_ns = round(_number(strings, f"ACQUISITION_TIME_MICROSECONDS{suffix}", 0.0) * 1000)
    fraction_ns = fraction_ns or round(_number(strings, "ACQUISITION_SECOND_FRACTION", 0.0) * 1e9)
    whole_ns = to_ns(moment) if suffix else local_time_ns(moment, options, warnings)
    return whole_ns + (fraction_ns if 0 < fraction_ns < 10**9 and not moment.microsecond else 0), details


def _survey(headers: dict[str, _Strings], warnings: list[str]) -> dict[str, Any]:
    first = next(iter(headers.values()))
    receivers = {name: _numbers(strings, "RECEIVER_LOCATION") for name, strings in headers.items()}
    positions_m, source_m = along_line(
        {name: point for name, point in receivers.items() if all(receivers.values())},
        _numbers(first, "SOURCE_LOCATION") or None,
        _UNITS_M.get(first.get("UNITS", "").upper(), 1.0),
    )
    if (delay_s := _number(first, "DELAY", 0.0)) > 0:
        warnings.append(f"DELAY is +{delay_s:g} s, read as a start after the trigger; some makers mean a pre-trigger.")
    stack = max(1, int(_number(first, "STACK", 1)))
    return {"positions_m": positions_m, "source_m": source_m, "delay_s": delay_s, "stack": stack}
