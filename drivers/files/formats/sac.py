"""Binary SAC, header versions 6 and 7, in either byte order."""

from __future__ import annotations

import math
import struct
from datetime import UTC, datetime, timedelta

from drivers.common.dates import YEARS, to_ns
from drivers.files.content import Content
from drivers.files.formats.rates import HIGHEST_HZ, LOWEST_HZ, usual_rate
from drivers.files.formats.traces import Trace, TraceFile
from drivers.files.header import UNREADABLE, FileError
from drivers.files.settings import FileOptions

_HEADER_BYTES, _UNSET = 632, -12345
_NAMES_AT = (608, 440, 464, 600)  # network, station, location, channel


def open_sac(content: Content, options: FileOptions) -> TraceFile | None:
    """A reader for a SAC file, or None if the content is something else."""
    head = content.head
    for order in "<>" if len(head) >= _HEADER_BYTES else "":
        interval_s, begin_s = struct.unpack_from(f"{order}f16xf", head)
        *clock, version, length, kind, even = struct.unpack_from(f"{order}7i8xi20xi76xi", head, 280)
        if version in (6, 7) and length >= 0 and 1 / HIGHEST_HZ <= interval_s <= 1 / LOWEST_HZ:
            break
    else:
        return None
    if kind not in (1, _UNSET) or not even:
        raise FileError(UNREADABLE, f"{content.name} is SAC, but not an evenly sampled time series.")
    interval_s = float(f"{interval_s:.7g}")
    if version == 7 and len(footer := content.bytes_at(_HEADER_BYTES + 4 * length, 16)) == 16:
        begin_s = struct.unpack(f"{order}8xd", footer)[0]  # in double precision
    reference_ns = _reference_ns(*clock)
    start_ns = (reference_ns or 0) + (
        round(begin_s * 1e6) * 1000 if math.isfinite(begin_s * 1e6) and begin_s != _UNSET else 0
    )
    network, station, location, channel = (_name(head[at : at + 8]) for at in _NAMES_AT)
    # With no station code, the file's name is all that tells the channels apart.
    station = station or content.name.rpartition("/")[2].partition(".")[0]
    name = ".".join([network, station, "" if location == "--" else location, channel])
    trace = Trace(name, start_ns, usual_rate(1 / interval_s), length, _HEADER_BYTES, f"{order}f4")
    problem = "The header has no date or time." if reference_ns is None else ""
    return TraceFile(content, [trace], False, [], format="SAC", time_problem=problem)


def _name(field: bytes) -> str:
    text = field.split(b"\0")[0].decode("latin-1").strip()
    return "" if text == str(_UNSET) else text.replace(".", "_")


def _reference_ns(year: int, day: int, hour: int, minute: int, second: int, millisecond: int) -> int | None:
    year += 1900 if 0 <= year < 100 else 0
    if year not in YEARS or not (1 <= day <= 366 and 0 <= hour <= 24 and 0 <= minute < 60 and 0 <= second <= 60):
        return None
    since = timedelta(days=day - 1, hours=hour, minutes=minute, seconds=second, milliseconds=max(millisecond, 0))
    return to_ns(datetime(year, 1, 1, tzinfo=UTC) + since)
