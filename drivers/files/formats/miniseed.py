"""miniSEED 2 and 3. A long file is indexed by stretches of records, and only those in a window are read."""

from __future__ import annotations

import re
import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drivers.base import Block, Skipped
from drivers.common.dates import YEARS
from drivers.common.geometry.ids import seed_id
from drivers.common.sampling import main_rate, same_rate
from drivers.files.blocks import aligned_sets, id_order
from drivers.files.content import Content
from drivers.files.formats.rates import HIGHEST_HZ, LOWEST_HZ, usual_rate
from drivers.files.header import (
    CUT_OFF,
    DAMAGED,
    NOT_DATA,
    SPAN_GAP_NS,
    TOO_LARGE,
    UNREADABLE,
    FileError,
    Header,
    Span,
    Wanted,
    early,
    join_spans,
)

PIECE_BYTES = 16 << 20  # more than the longest record
STRETCH_RECORDS = 64
MOST_PADDING_BYTES = 1 << 30  # after a piece of zeros, as in a file that a recorder made at its full size
MOST_JUNK_BYTES = 64 << 20
MOST_READ_BYTES = 256 << 20  # for one window of time
# A record's sequence number and quality, any codes, a year and day in either byte order, and a time of day.
_START = re.compile(
    rb"MS\x03|[\d \0]{6}[DRQM][ \0].{12}([\x07\x08].[\0\x01].|.[\x07\x08].[\0\x01])[\0-\x17][\0-\x3c]{2}", re.DOTALL
)
_STREAMS: dict[int, tuple[str, float]] = {}  # by a record's key
_MOST_STREAMS = 200_000
_VOLUME = re.compile(rb"\d{6}V 0(05|08|10|11)")
_SHORTEST_RECORD_BYTES = 128


def recognise(head: bytes) -> bool:
    """Also where the first record is damaged, or is a full SEED volume's header."""
    return bool(_VOLUME.match(head)) or any(_START.match(head, at) for at in (0, 256, 512, 1024, 4096))


def is_self_describing(content: Content) -> bool:
    """Whether records state their own length and encoding. Before SEED 2.3 they lack blockette 1000, which does."""
    if content.head.startswith(b"MS\x03"):
        return True
    data = content.bytes_at(0, PIECE_BYTES) if _VOLUME.match(content.head) else content.head
    places = range(0, len(data) - _SHORTEST_RECORD_BYTES + 1, _SHORTEST_RECORD_BYTES)
    if (first := next((at for at in places if _START.match(data, at)), None)) is None:
        return True
    order = ">" if struct.unpack_from(">H", data, first + 20)[0] in YEARS else "<"
    return any(struct.unpack_from(f"{order}H", data, first + at)[0] == 1000 for at in range(48, 126, 2)) or bool(
        len(_scan(content.read(first, PIECE_BYTES), final=True).table)
    )


@dataclass(frozen=True)
class _Records:
    """The records of some bytes that hold samples. `stream` indexes `streams`, which are (id, rate)."""

    data: np.ndarray
    table: np.ndarray
    stream: np.ndarray
    streams: list[tuple[str, float]]
    rates_hz: np.ndarray
    end_byte: int
    junk_bytes: int


class MiniSeedFile:
    """A miniSEED file, from `first_byte` on, so that one which has grown is not read again from its start."""

    def __init__(self, content: Content, first_byte: int = 0) -> None:
        self._content = content
        self._first_byte = first_byte

    @property
    def header(self) -> Header:
        """What the file holds."""
        return self._index[0]

    def read(self, window: Span | None) -> list[Block | Skipped]:
        """The samples taken in the window, or all."""
        return self.read_part(window, None)

    def read_part(self, window: Span | None, wanted: Wanted | None) -> list[Block | Skipped]:
        """The same, without decoding the records of channels that are not wanted."""
        if window is None and self._content.size - self._first_byte <= MOST_JUNK_BYTES:
            data = self._content.read(self._first_byte, self._content.size)
        else:
            begin, end, starts_ns, ends_ns = self._index[1].T
            margin_ns = 10**9 / self.header.rate_hz
            first_ns, last_ns = window or (-(2**62), 2**62)
            needed = (starts_ns < last_ns) & (ends_ns + margin_ns > first_ns)
            ranges = join_spans(zip(begin[needed].tolist(), end[needed].tolist(), strict=True), 1)
            if not ranges:
                return []
            if sum(stop - first for first, stop in ranges) > MOST_READ_BYTES:
                limit = f"{MOST_READ_BYTES >> 20} MiB of records for the same two minutes"
                raise FileError(TOO_LARGE, f"{self._content.name} has over {limit}. Split it by station.")
            data = np.concatenate([self._content.read(first, stop - first) for first, stop in ranges])
        return _decode(_scan(data, final=True), window, self._content.name, wanted)

    def _runs_on(self, byte: int) -> FileError:
        name, size_gb = self._content.name, self._content.size / 1e9
        why = f"{name} is {size_gb:.2g} GB long, and by byte {byte:,} runs on with what is not miniSEED. Cut that off."
        return FileError(TOO_LARGE, why)

    def _pieces(self) -> Iterator[tuple[int, _Records]]:
        from drivers.files.formats.records import MAX_RECORD_BYTES

        at, final, barren_bytes = self._first_byte, False, 0
        # The usual case is seen at once, before the scanner is loaded.
        second = at + PIECE_BYTES
        if self._content.size - second > MOST_PADDING_BYTES and not self._content.read(second, PIECE_BYTES).any():
            raise self._runs_on(second)
        while not final:
            final = at + PIECE_BYTES >= self._content.size
            data = self._content.read(at, PIECE_BYTES)
            blank = not data[:4096].any() and not data.any()
            records = _scan(data[:0] if blank else data, final)
            barren_bytes += 0 if blank or records.end_byte else data.size
            if barren_bytes > MOST_JUNK_BYTES or (blank and self._content.size - at > MOST_PADDING_BYTES):
                raise self._runs_on(at)
            yield at, records
            at += records.end_byte or max(PIECE_BYTES - MAX_RECORD_BYTES, 1)

    @cached_property
    def _index(self) -> tuple[Header, np.ndarray]:
        """The header, and for each stretch of records its first byte, end byte, start and end."""
        from drivers.files.formats.records import COUNT, LENGTH, OFFSET, START, VERSION

        content = self._content
        stretches, spans, versions = [], [], set()
        totals: Counter[tuple[str, float]] = Counter()
        last_ns: dict[tuple[str, float], int] = {}
        end_byte, junk_bytes = self._first_byte, 0
        for at, records in self._pieces():
            table = records.table
            end_byte = at + records.end_byte if records.end_byte else end_byte
            junk_bytes += records.junk_bytes
            if not len(table):
                continue
            versions.add(int(table[0, VERSION]))
            starts_ns = table[:, START]
            ends_ns = starts_ns + np.rint(table[:, COUNT] * 1e9 / records.rates_hz).astype(np.int64)
            firsts = np.arange(0, len(table), STRETCH_RECORDS)
            lows = [np.minimum.reduceat(values, firsts) for values in (at + table[:, OFFSET], starts_ns)]
            highs = [np.maximum.reduceat(v, firsts) for v in (at + table[:, OFFSET] + table[:, LENGTH], ends_ns)]
            stretches.append(np.column_stack([lows[0], highs[0], lows[1], highs[1]]))
            spans += _spans(starts_ns, ends_ns)
            latest_ns = np.full(len(records.streams), np.iinfo(np.int64).min)
            np.maximum.at(latest_ns, records.stream, ends_ns)
            counts = np.bincount(records.stream, table[:, COUNT], len(records.streams))
            for stream, count, end_ns in zip(records.streams, counts.tolist(), latest_ns.tolist(), strict=True):
                if count:
                    totals[stream] += int(count)
                    last_ns[stream] = max(last_ns.get(stream, end_ns), end_ns)
        cut_off = content.cut_off or bool(content.bytes_at(end_byte, 4096).strip(b"\0 "))
        if not totals:
            if _VOLUME.match(content.head) and not end_byte:
                raise FileError(NOT_DATA, f"{content.name} is a dataless SEED volume, which only describes stations.")
            why = "breaks off before its first samples" if cut_off else "holds no samples, only text or empty records"
            raise FileError(CUT_OFF if cut_off else UNREADABLE, f"{content.name} {why}.")
        losses = [Skipped(CUT_OFF, f"{content.name} breaks off after byte {end_byte:,}; the rest was read.")] * cut_off
        if junk_bytes and not _VOLUME.match(content.head):
            losses.append(Skipped(DAMAGED, f"{content.name} has bytes between its records that are not miniSEED."))
        by_rate: Counter[float] = Counter()
        for (_, rate_hz), count in totals.items():
            by_rate[rate_hz] += count
        rate_hz = main_rate(by_rate)
        main = [stream for stream in totals if same_rate(stream[1], rate_hz)]
        header = Header(
            format=f"miniSEED {max(versions)}",
            channels=tuple(sorted({name for name, _ in main}, key=id_order)),
            rate_hz=rate_hz,
            samples=max(totals[stream] for stream in main),
            spans=join_spans(spans),
            early_ends_ns=early({stream[0]: last_ns[stream] for stream in sorted(main, key=last_ns.__getitem__)}),
            bytes_per_s=4 * sum(dict(sorted(totals)).values()),
            losses=tuple(losses),
            resume_byte=0 if content.gzipped else end_byte,
            warnings=(f"{len(totals) - len(main)} more channel(s) are not at {rate_hz:g} Hz.",)
            * (len(main) < len(totals)),
        )
        return header, np.concatenate(stretches)


def _spans(starts_ns: np.ndarray, ends_ns: np.ndarray) -> list[Span]:
    if starts_ns.max() - ends_ns.min() < SPAN_GAP_NS:
        return [(int(starts_ns.min()), int(ends_ns.max()))]
    starts_ns, ends_ns = np.sort(starts_ns), np.sort(ends_ns)
    gaps = np.flatnonzero(starts_ns[1:] - ends_ns[:-1] >= SPAN_GAP_NS)
    return list(zip(starts_ns[np.r_[0, gaps + 1]].tolist(), ends_ns[np.r_[gaps, -1]].tolist(), strict=True))


def _scan(data: np.ndarray, final: bool) -> _Records:
    from drivers.files.formats.records import COLUMNS, COUNT, ENCODING, KEY, OFFSET, RATE_AT, START, number_keys, scan

    for record_bytes in (256, 40):
        table = np.empty((len(data) // record_bytes + 1, COLUMNS), np.int64)
        rows, end_byte, junk_bytes = scan(data, final, table)
        if rows < len(table):
            break
    table = table[:rows]
    by_key, examples = np.empty((2, rows), np.int64)
    examples = examples[: number_keys(table, by_key, examples)]
    if len(_STREAMS) > _MOST_STREAMS:
        _STREAMS.clear()
    found = [
        _STREAMS.get(key) or _STREAMS.setdefault(key, _stream(data.data, at, rate_at))
        for key, at, rate_at in table[examples][:, [KEY, OFFSET, RATE_AT]].tolist()
    ]
    numbers = {stream: number for number, stream in enumerate(dict.fromkeys(found))}
    stream = np.array([numbers[one] for one in found], np.int64)[by_key]
    rates_hz = np.array([rate_hz for _, rate_hz in numbers], float)[stream]
    # Log and other text records have no rate, or the encoding 0.
    useful = (rates_hz > 0) & (table[:, COUNT] > 0) & (table[:, ENCODING] != 0)
    useful &= table[:, COUNT] < rates_hz * (9e9 - table[:, START] / 1e9)  # or its end would overflow
    if not useful.all():
        table, stream, rates_hz = table[useful], stream[useful], rates_hz[useful]
    return _Records(data, table, stream, list(numbers), rates_hz, end_byte, junk_bytes)


def _possible(rate_hz: float) -> float:
    return usual_rate(rate_hz) if LOWEST_HZ <= rate_hz <= HIGHEST_HZ else 0.0


def _stream(data: memoryview, at: int, rate_at: int) -> tuple[str, float]:
    """The id and rate of the record at `at`."""
    if data[at : at + 3] == b"MS\x03":
        value = struct.unpack_from("<d", data, rate_at)[0]  # a period, if negative
        name = bytes(data[at + 40 : at + 40 + data[at + 33]]).decode(errors="replace")
        return seed_id(name), _possible(-1 / value if value < 0 else value)
    year, day = struct.unpack_from(">HH", data, at + 20)
    order = ">" if 1900 <= year <= 2200 and 1 <= day <= 366 else "<"
    text = bytes(data[at + 8 : at + 20]).decode("latin-1")
    codes = [re.sub(r"[^!-~]", "", code) for code in (text[10:12], text[:5], text[5:7].replace("--", ""), text[7:10])]
    factor, multiplier = (n if n >= 0 else -1 / n for n in struct.unpack_from(f"{order}hh", data, at + 32))
    exact_hz = struct.unpack_from(f"{order}f", data, rate_at)[0] if rate_at else 0.0
    return ".".join(codes), _possible(exact_hz or factor * (multiplier or 1))


def _decode(records: _Records, window: Span | None, origin: str, wanted: Wanted | None) -> list[Block | Skipped]:
    from drivers.files.formats.records import COUNT, START

    table = records.table
    first, stop = np.zeros(len(table), np.int64), table[:, COUNT]
    if window is not None:  # by each record's own stamp, as blocks.samples_in does
        edges = [np.ceil((edge_ns - table[:, START]) * records.rates_hz / 1e9 - 0.13) for edge_ns in window]
        first, stop = (np.clip(edge, 0, table[:, COUNT]).astype(np.int64) for edge in edges)
    rows = _in_order(records.stream, table[:, START])
    rows = rows[(stop > first)[rows]]
    lost = 0
    while True:  # again without the records that turn out corrupt, which leave gaps
        blocks, corrupt = _assemble(records, rows, first, stop - first, origin, wanted)
        if not len(corrupt):
            detail = f"{origin}: {lost} record(s) failed their integrity check and were left out."
            return [*blocks, *[Skipped(DAMAGED, detail)] * bool(lost)]
        lost += len(corrupt)
        rows = rows[~np.isin(rows, corrupt)]


def _in_order(streams: np.ndarray, starts_ns: np.ndarray) -> np.ndarray:
    """Rows by stream and then time. Each stream's are nearly always in time order already, which spares a slow sort."""
    rows = np.argsort(streams.astype(np.min_scalar_type(streams.max(initial=0))), kind="stable")
    if ((np.diff(starts_ns[rows]) < 0) & (np.diff(streams[rows]) == 0)).any():
        return np.lexsort((starts_ns, streams))
    return rows


def _assemble(
    records: _Records, rows: np.ndarray, first: np.ndarray, taken: np.ndarray, origin: str, wanted: Wanted | None
) -> tuple[list[Block], np.ndarray]:
    """Lays runs that line up side by side in one array, so that each record is decoded into its final place."""
    from drivers.files.formats.payloads import CORRUPT, OTHER_ENCODING, decode
    from drivers.files.formats.records import START, run_starts

    if not len(rows):
        return [], rows
    repeated = np.diff(records.stream[rows]) | np.diff(records.table[rows, START]) | np.diff(taken[rows]) == 0
    rows = rows[np.r_[True, ~repeated]]
    stream, rates_hz, first, taken = records.stream[rows], records.rates_hz[rows], first[rows], taken[rows]
    starts_ns = records.table[rows, START] + np.rint(first * 1e9 / rates_hz).astype(np.int64)
    fresh = run_starts(stream, starts_ns, taken, rates_hz)
    heads = np.flatnonzero(fresh)
    runs = zip(stream[heads].tolist(), np.add.reduceat(taken, heads).tolist(), starts_ns[heads].tolist(), strict=True)
    shapes = [(records.streams[s][1], length, start_ns, records.streams[s][:1]) for s, length, start_ns in runs]

    out = (np.empty if wanted is None else np.zeros)(int(taken.sum()), np.float32)
    places, blocks, at = np.empty(len(heads), np.int64), [], 0
    for members in aligned_sets(shapes):
        rate_hz, length, start_ns, _ = shapes[members[0]]
        places[members] = at + length * np.arange(len(members))
        samples = out[at : at + length * len(members)].reshape(len(members), length)
        blocks.append(Block(samples, start_ns, rate_hz, tuple(shapes[i][3][0] for i in members), origin=origin))
        at += samples.size
    before = np.cumsum(taken) - taken
    jobs = np.column_stack([rows, first, taken, before + (places - before[heads])[np.cumsum(fresh) - 1]])
    if wanted is not None:
        jobs = jobs[np.array([wanted(name) for name, _ in records.streams])[stream]]
    outcomes = decode(records.data, records.table, jobs, out)
    for job in np.flatnonzero(outcomes == OTHER_ENCODING):
        if not _decode_legacy(records, jobs[job], out):
            outcomes[job] = CORRUPT
    return sorted(blocks, key=lambda block: block.start_ns), jobs[outcomes == CORRUPT, 0]


def _decode_legacy(records: _Records, job: np.ndarray, out: np.ndarray) -> bool:
    """The gain-ranged encodings of old networks are left to libmseed."""
    from pymseed import MS3Record, PymseedError

    from drivers.files.formats.records import LENGTH, OFFSET

    row, first, taken, place = job.tolist()
    at, length = records.table[row, [OFFSET, LENGTH]].tolist()
    try:
        record = MS3Record.parse(records.data[at : at + length].tobytes(), unpack_data=True)
        out[place : place + taken] = record.np_datasamples[first : first + taken]
    except (PymseedError, ValueError):
        return False
    return True
