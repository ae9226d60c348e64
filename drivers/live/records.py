"""Single miniSEED 2 and 3 records, as they come off a link.

libmseed is called directly, once a record. pymseed's record class makes several calls, each of which gives up the
GIL, and at hundreds of records a second that is most of the daemon's work.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import pymseed
from pymseed import clibmseed, ffi

from drivers.base import Block, Skipped
from drivers.common.geometry.ids import seed_id
from drivers.live.coverage import MOST_STREAMS, Coverage
from drivers.live.reasons import DAMAGED, NOT_SAMPLES, REPEATED
from drivers.live.relay import quoted
from drivers.live.streams import Pattern

_FLAGS = clibmseed.MSF_UNPACKDATA | clibmseed.MSF_VALIDATECRC | clibmseed.MSF_ATENDOFFILE
_TYPES: dict[bytes, np.dtype] = {b"i": np.dtype(np.int32), b"f": np.dtype(np.float32), b"d": np.dtype(np.float64)}
_STEIM = (10, 11)
_BLOCKETTE_1000 = (b"\x03\xe8", b"\xe8\x03")
_RATES_HZ = (1e-3, 1e6)


def record_length(data: bytes, at: int = 0) -> int:
    """As the header at this offset declares it, or 0 if there is none that does."""
    head = data[at : at + 256]
    if len(head) >= 56 and head[48:50] in _BLOCKETTE_1000 and head[6] in b"DRQM":
        return 1 << head[54] if 7 <= head[54] <= 24 else 0
    return max(0, clibmseed.ms3_detect(head, len(head), ffi.new("uint8_t *")))


def split_records(message: bytes) -> Iterator[bytes]:
    """The records of a message that holds one or more. Whatever cannot be split is the last."""
    at = 0
    while True:
        end = at + (record_length(message, at) or len(message))
        yield message[at:end]
        if end >= len(message):
            return
        at = end


class Decoder:
    """Use it in the thread that made it: libmseed keeps its messages by thread."""

    def __init__(self, streams: Sequence[str], origin: str) -> None:
        pymseed.configure_logging()
        self._patterns = [Pattern.parse(text) for text in streams]
        self._origin = origin
        self._record = ffi.gc(ffi.new("MS3Record **"), clibmseed.msr3_free)
        self._names = lru_cache(maxsize=MOST_STREAMS)(self._name)

    def decode(self, data: bytes) -> Block | Skipped | None:
        """None for a channel that was not asked for."""
        status = clibmseed.msr3_parse(data, len(data), self._record, _FLAGS, 0)
        if status:
            said = pymseed.get_error_messages()
            cause = "cut short" if status > 0 else said[-1] if said else "not miniSEED"
            return Skipped(DAMAGED, f"{self._origin}: {quoted(cause)}")
        record = self._record[0]
        names = self._names(ffi.string(record.sid))
        if names is None:
            return None
        channels, origin = names
        count, rate_hz, dtype = record.numsamples, record.samprate, _TYPES.get(record.sampletype)
        if rate_hz < 0:  # miniSEED 3 gives a period so
            rate_hz = -1 / rate_hz
        if count <= 0 or dtype is None or not _RATES_HZ[0] < rate_hz <= _RATES_HZ[1]:
            return Skipped(NOT_SAMPLES, origin)
        samples = np.ndarray((1, count), dtype, ffi.buffer(record.datasamples, count * dtype.itemsize)).copy()
        if record.encoding in _STEIM:
            # The first frame repeats the last sample (SEED manual, appendix B). libmseed only warns of a mismatch.
            at = record.reclen - record.datalength + 8
            big = (sys.byteorder == "little") == bool(record.swapflag & clibmseed.MSSWAP_PAYLOAD)
            if samples.item(-1) != int.from_bytes(data[at : at + 4], "big" if big else "little", signed=True):
                pymseed.clear_error_messages()
                return Skipped(DAMAGED, f"{origin}: the Steim integrity check failed")
        return Block(samples, record.starttime, rate_hz, channels, False, origin)

    def _name(self, source_id: bytes) -> tuple[tuple[str], str] | None:
        name = seed_id(quoted(source_id.decode("ascii", "replace")))
        return ((name,), f"{self._origin} {name}") if any(p.matches(name) for p in self._patterns) else None


class Repeats:
    """Keeps back records that were delivered before.

    On a new connection repeats are expected, until a channel gets past its newest sample. After that they are
    counted, as they may mean that a recorder's clock was set back.
    """

    def __init__(self) -> None:
        self._coverage = Coverage()
        self._past_overlap: set[tuple[str, ...]] = set()

    def reconnected(self) -> None:
        """Call this on each new connection, after which a server may well repeat itself."""
        self._past_overlap.clear()

    def sift(self, block: Block, end_ns: int) -> Block | Skipped | None:
        """The block if any of it is new. A repeat is dropped, and reported unless a reconnection explains it."""
        # By rate too: a record at a wrong, low rate spans minutes, and must not shadow the good ones.
        stream = block.channels, round(block.rate_hz)
        if self._coverage.add(stream, block.start_ns, end_ns, block.rate_hz):
            if self._coverage.end_ns(stream) == end_ns and len(self._past_overlap) < MOST_STREAMS:
                self._past_overlap.add(block.channels)
            return block
        return Skipped(REPEATED, block.origin) if block.channels in self._past_overlap else None
