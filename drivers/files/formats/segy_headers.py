"""Where a SEG-Y file's traces lie, and what their headers say. Byte numbers follow SEG-Y revision 2.1 (SEG, 2023)."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from drivers.common.dates import YEARS
from drivers.files.content import Content
from drivers.files.formats.rates import HIGHEST_HZ, LOWEST_HZ, rate_from_interval, usual_rate
from drivers.files.formats.traces import IBM, INT24, UINT24, packing
from drivers.files.header import MUST_CONVERT, UNREADABLE, FileError

HEADER_BYTES, TEXT_BYTES, FILE_HEADER_BYTES = 240, 3200, 3600
_CODINGS = {
    **{1: IBM, 2: "i4", 3: "i2", 5: "f4", 6: "f8", 7: INT24, 8: "i1", 9: "i8"},
    **{10: "u4", 11: "u2", 12: "u8", 15: UINT24, 16: "u1"},
}
_FIXED_POINT = 4  # a sample format that revision 1 made obsolete
_FIELDS = "8xii12xhh4xi30xh4ih18xh4xHH38x6h46xh24x"
_EXTENSION_FIELDS = "96x5dIid4xH82x"  # of Trace Header Extension 1
_EXTENSION_NAME = "SEG00001"
_END_TEXT = "((seg:endtext))"
_MOST_TEXTS = 10_000
_TAPE_LABEL_BYTES = 128

_GMT, _UTC, _GPS = 2, 4, 5  # time basis codes
# From each date, GPS time is so many seconds ahead of UTC (IERS Bulletin C).
_GPS_LEADS_S = {(1999, 1): 13, (2006, 1): 14, (2009, 1): 15, (2012, 7): 16, (2015, 7): 17, (2017, 1): 18}

_SHORT_COUNTS = 1 << 16  # the sample count's field wraps round at this
_STAND_INS = (0, 32_767, 65_535)  # and writers put these in it for a count that does not fit
_LONGEST_TRACE_BYTES, _PIECE_BYTES = 1 << 28, 1 << 22


class TraceHeader(NamedTuple):
    """The standard header's fields, in its order. An extension header's finer values replace them."""

    record: int
    number: int
    kind: int
    stack: int
    offset: float
    scalar: int
    source_x: float
    source_y: float
    x: float
    y: float
    coordinate_units: int
    delay_ms: float
    length: int
    interval_us: float
    year: int
    day: int
    hour: int
    minute: int
    second: int
    time_basis: int
    time_scalar: int
    nanosecond: int = 0
    extensions: int = 0  # how many more headers of 240 bytes lie before the samples

    @property
    def moment(self) -> datetime | None:
        """To the second. It has a zone only if the time basis gives one."""
        year = self.year + (0 if self.year >= 100 else 2000 if self.year < 70 else 1900)
        if year not in YEARS or not 1 <= self.day <= 366 or not (0 <= self.hour <= 24 and 0 <= self.minute < 60):
            return None
        since = timedelta(days=self.day - 1, hours=self.hour, minutes=self.minute, seconds=self.second)
        moment = datetime(year, 1, 1, tzinfo=UTC if self.time_basis in (_GMT, _UTC, _GPS) else None) + since
        if self.time_basis == _GPS:
            leads_s = (lead_s for month, lead_s in _GPS_LEADS_S.items() if (moment.year, moment.month) >= month)
            moment -= timedelta(seconds=max(leads_s, default=0))
        return moment

    def resembles(self, other: TraceHeader) -> bool:
        """Whether both look like headers of one file, which samples hardly ever do."""
        same_clock = self.interval_us == other.interval_us and abs(self.year - other.year) <= 1
        same_day = self.year != 0 and (self.year, self.day) == (other.year, other.day)
        return (same_clock and (self.interval_us > 0 or self.length == other.length > 0)) or same_day


class FileLayout(NamedTuple):
    """What the file header says, or what stands in for it."""

    format: str
    coding: str
    end_byte: int  # before any trailer
    first_byte: int = 0
    length: int = 0
    rate_hz: float = 0.0
    fixed: bool = False  # the file header's length and rate overrule the traces'
    revision: int = 0
    unit_m: float = 1.0
    extensions: int = 0  # at most, after each trace header
    time_basis: int = 0
    traces: int = 0  # 0 if not stated
    open_trailer: bool = False  # text of unknown length may follow the traces


class Located(NamedTuple):
    """A trace's header, and where its samples lie in the file."""

    header: TraceHeader
    first_byte: int  # of its samples
    end_byte: int
    length: int
    rate_hz: float


def trace_header(data: bytes, order: str) -> TraceHeader:
    """From its 240 bytes. `order` is "<" or ">"."""
    return TraceHeader(*struct.unpack(order + _FIELDS, data))


def scaled(value: float, scalar: int) -> float:
    """A negative scalar divides, and a positive one multiplies."""
    return value / -scalar if scalar < 0 else value * (scalar or 1)


def file_layout(content: Content) -> FileLayout | None:
    """None if the file is not SEG-Y."""
    label = _TAPE_LABEL_BYTES if content.head[4:6] == b"SY" and b"RECORD" in content.head[9:15] else 0
    head = content.head[label:]
    for order in "><" if len(head) >= FILE_HEADER_BYTES else "":
        interval_us, length, code, units = struct.unpack_from(f"{order}H2xH2xH28xH", head, 3216)
        first = trace_header(head[3600:3840].ljust(HEADER_BYTES, b"\0"), order)
        counted = length or first.length or interval_us
        if code in (*_CODINGS, _FIXED_POINT) and counted and head[3200:3600].count(0) > 150 and _is_text(head[:3200]):
            break
    else:
        return None
    if code == _FIXED_POINT:
        raise FileError(MUST_CONVERT, f"{content.name} is SEG-Y in the obsolete fixed-point format. Save it as floats.")
    # Some writers store the revision as one little-endian number, which swaps its two bytes.
    revision = (head[3500] or head[3501]) if max(head[3500:3502]) <= 2 else 0
    fixed, texts = struct.unpack_from(f"{order}Hh", head, 3502)
    # In revision 0 these bytes may hold anything, but writers also use later features and leave the revision unset.
    stride = HEADER_BYTES + length * packing(order + _CODINGS[code])[1]
    rest = content.size - label - FILE_HEADER_BYTES
    adds_up = rest % stride != 0 and 0 < TEXT_BYTES * texts < rest and (rest - TEXT_BYTES * texts) % stride == 0
    if not (revision or adds_up or _starts_stanza(content, label + FILE_HEADER_BYTES)):
        texts = 0
    texts = _count_texts(content, label + FILE_HEADER_BYTES) if texts < 0 else texts
    first_byte = label + FILE_HEADER_BYTES + TEXT_BYTES * texts
    revision = 2 if _is_extension(content, first_byte + HEADER_BYTES) else revision
    layout = FileLayout(
        "SEG-Y",
        order + _CODINGS[code],
        end_byte=content.size,
        first_byte=first_byte,
        length=length,
        rate_hz=_rate_hz(interval_us),
        fixed=bool(fixed and revision),
        revision=revision,
        unit_m=0.3048 if units == 2 else 1.0,
    )
    if revision == 2:
        layout = _with_revision_2(layout, head, order)
    if revision == 2 and not layout.extensions and _is_extension(content, layout.first_byte + HEADER_BYTES):
        # Revision 2.0 counts the extensions in four bytes, of which 2.1 gave the last two to the survey type.
        layout = layout._replace(extensions=struct.unpack_from(f"{order}H", head, 3508)[0] or 1)
    return layout


def _with_revision_2(layout: FileLayout, head: bytes, order: str) -> FileLayout:
    length, interval_us = struct.unpack_from(f"{order}Id", head, 3268)
    extensions, time_basis, traces, first_byte, trailers = struct.unpack_from(f"{order}H2xHQQi", head, 3506)
    if 1e6 / HIGHEST_HZ <= interval_us <= 1e6 / LOWEST_HZ:
        layout = layout._replace(rate_hz=usual_rate(1e6 / interval_us), fixed=True)
    return layout._replace(
        length=length or layout.length,
        extensions=extensions,
        time_basis=time_basis,
        traces=traces,
        first_byte=first_byte if FILE_HEADER_BYTES <= first_byte <= layout.end_byte else layout.first_byte,
        end_byte=layout.end_byte - TEXT_BYTES * max(trailers, 0),
        open_trailer=trailers < 0,
    )


def _is_text(data: bytes) -> bool:
    """ASCII, EBCDIC or left blank: hardly any control codes, which samples would be full of."""
    return sum(data.count(code) for code in range(1, 9)) < 16


def _spellings(data: bytes) -> tuple[str, str]:
    return data.decode("latin-1"), data.decode("cp037")


def _is_extension(content: Content, at: int) -> bool:
    return _EXTENSION_NAME in _spellings(content.bytes_at(at + HEADER_BYTES - 8, 8))


def _count_texts(content: Content, at: int) -> int:
    """Where the file header does not count the extended text headers, the last of them says that it is."""
    for count in range(min(_MOST_TEXTS, content.size // TEXT_BYTES)):
        texts = _spellings(content.bytes_at(at + TEXT_BYTES * count, TEXT_BYTES))
        if any(_END_TEXT in text.replace(" ", "").lower() for text in texts):
            return count + 1
    raise FileError(UNREADABLE, f"{content.name} neither counts its text headers nor ends them with an EndText stanza.")


def _rate_hz(interval_us: float) -> float:
    if not 1e6 / HIGHEST_HZ <= interval_us <= 1e6 / LOWEST_HZ:
        return 0.0
    return rate_from_interval(interval_us * 1e-6, 1e-6 if interval_us % 1 == 0 else 0.0)


def locate_traces(content: Content, layout: FileLayout) -> Iterator[Located]:
    """Each trace in turn, as far as the headers make sense. The last one may run past the file's end."""
    at, sample_bytes = layout.first_byte, packing(layout.coding)[1]
    first = trace_header(content.bytes_at(at, HEADER_BYTES).ljust(HEADER_BYTES, b"\0"), layout.coding[0])
    true_lengths: dict[int, int] = {}  # by the length that the headers state
    while at + HEADER_BYTES <= layout.end_byte and not (layout.open_trailer and _starts_stanza(content, at)):
        header = trace_header(content.bytes_at(at, HEADER_BYTES), layout.coding[0])
        if not header.resembles(first) and header.interval_us and header.year != first.year:
            return  # samples, where a header should be
        fine = _extended(content, at, header, layout)
        length = fine.length or ((layout.length or header.length) if layout.fixed else (header.length or layout.length))
        if not fine.length and layout.length >= _SHORT_COUNTS and _may_stand_for(header.length, layout.length):
            length = layout.length
        own_hz = _rate_hz(header.interval_us)
        rate_hz = _rate_hz(fine.interval_us) or (layout.fixed and layout.rate_hz) or own_hz or layout.rate_hz
        start = at + HEADER_BYTES * (1 + fine.extensions)
        if not true_lengths:
            true_lengths[length] = _true_length(content, layout, first, start, length)
        length = true_lengths.get(length, length)
        if not length or not rate_hz:  # padding, or space set aside and never written
            return
        at = start + length * sample_bytes
        yield Located(fine._replace(time_basis=header.time_basis or layout.time_basis), start, at, length, rate_hz)


def _starts_stanza(content: Content, at: int) -> bool:
    return "((" in _spellings(content.bytes_at(at, 2))


def _extended(content: Content, at: int, header: TraceHeader, layout: FileLayout) -> TraceHeader:
    """The header with what its first extension adds. Its length and interval are the extension's alone, or 0."""
    header = header._replace(length=0, interval_us=0, extensions=layout.extensions)
    if not layout.extensions or not _is_extension(content, at + HEADER_BYTES):
        return header
    data = content.bytes_at(at + HEADER_BYTES, HEADER_BYTES)
    *places, length, nanosecond, interval_us, count = struct.unpack(layout.coding[0] + _EXTENSION_FIELDS, data)
    fine = dict(zip(("source_x", "source_y", "x", "y", "offset"), places, strict=True))
    coarse = {key: scaled(getattr(header, key), 1 if key == "offset" else header.scalar) for key in fine}
    best: dict[str, Any] = {
        key: value if value and math.isfinite(value) else coarse[key] for key, value in fine.items()
    }
    return header._replace(
        **best,
        scalar=1,
        length=length,
        interval_us=interval_us,
        nanosecond=nanosecond,
        extensions=count if 0 < count < layout.extensions else layout.extensions,
    )


def _may_stand_for(stated: int, length: int) -> bool:
    return stated in _STAND_INS or length % _SHORT_COUNTS == stated


def _true_length(content: Content, layout: FileLayout, first: TraceHeader, start: int, stated: int) -> int:
    """Of the first trace, whose samples begin at `start`. Before revision 2 a long trace's count does not fit.

    The place of the next header then gives it, or else the end of the file.
    """
    order, size = layout.coding[0], packing(layout.coding)[1]

    def is_header(at: int) -> bool:
        data = content.bytes_at(at, HEADER_BYTES)
        return len(data) == HEADER_BYTES and trace_header(data, order).resembles(first)

    def could_be(end: int) -> bool:
        length, rest = divmod(end - start, size)
        return not rest and length > max(stated, _STAND_INS[1]) and _may_stand_for(stated, length)

    if (
        stated >= _SHORT_COUNTS
        or start + stated * size + HEADER_BYTES > layout.end_byte
        or is_header(start + stated * size)
    ):
        return stated
    count_at = 114  # the sample count and interval, which every header repeats
    counts = content.bytes_at(layout.first_byte + count_at, 4)
    for piece_at in (
        range(start, min(layout.end_byte, start + _LONGEST_TRACE_BYTES), _PIECE_BYTES) if any(counts) else ()
    ):
        piece, found = content.bytes_at(piece_at, _PIECE_BYTES + len(counts)), -1
        for _ in range(_PIECE_BYTES // HEADER_BYTES):
            if (found := piece.find(counts, found + 1)) < 0:
                break
            if could_be(end := piece_at + found - count_at) and is_header(end):
                return (end - start) // size
    return (layout.end_byte - start) // size if could_be(layout.end_byte) else stated
