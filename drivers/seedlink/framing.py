"""Cuts the bytes from a SeedLink server into packets, and finds its place again after damage.

Version 4: FDSN SeedLink specification, "Data Transfer". Version 3: "SL", six hexadecimal digits, and one record.
"""

from __future__ import annotations

import re
import struct
from typing import NamedTuple

from drivers.base import Skipped
from drivers.live.reasons import DAMAGED, NOT_SAMPLES, TOO_LARGE
from drivers.live.records import record_length

MAX_RECORD_BYTES = 1 << 20
MAX_INFO_BYTES = 8 << 20
MAX_LINE_BYTES = 1024
USUAL_RECORD_BYTES = 512

_V4_HEADER = struct.Struct("<2xccIQB")
_START = {3: re.compile(rb"SL(?:[0-9A-Fa-f]{6}|INFO..)", re.S), 4: re.compile(rb"SE[0-9A-Z]{2}")}
# Stricter, since these are searched for among samples.
_SURE_START = {
    3: re.compile(rb"SL(?:[0-9A-Fa-f]{6}|INFO[ *]{2})(?:[0-9 \0]{6}[DRQM]|MS\x03)"),
    4: re.compile(rb"SE(?:[23][A-Z]..[\0-\x10]\0.{8}[\x01-\x20][\w-]{0,8}_|J[IE]...\0.{8}\0\s*\{)", re.S),
}
_LONGEST_START = 32


class Packet(NamedTuple):
    """One miniSEED record, with the server's sequence number for it."""

    sequence: int
    record: bytes


class Info(NamedTuple):
    """An answer to INFO. In version 3 it is a part of one, inside a record."""

    content: bytes
    is_last: bool


Frame = Packet | Info | Skipped | str  # a string is a line of text, such as ERROR or END


class Framer:
    """Cuts the bytes of a connection into frames, and finds its place again after junk."""

    def __init__(self, version: int, origin: str) -> None:
        self._version = version
        self._origin = origin
        self._held = b""
        self._lost = False

    @property
    def mid_packet(self) -> bool:
        """Whether a frame has begun and not yet ended."""
        return bool(self._held) and not self._lost

    def feed(self, chunk: bytes) -> list[Frame]:
        """Take the next bytes, and return the frames that they complete."""
        data, at = self._held + chunk, 0
        frames: list[Frame] = []
        starts, cut = _START[self._version].match, self._cut_v4 if self._version == 4 else self._cut_v3
        while at < len(data):
            if self._lost:
                found = _SURE_START[self._version].search(data, at)
                if found is None:
                    at = max(at, len(data) - _LONGEST_START)
                    break
                at, self._lost = found.start(), False
            end = cut(data, at, frames) if starts(data, at) else self._cut_text(data, at, frames)
            if end is None:
                break
            at = end
        self._held = data[at:]
        return frames

    def _cut_v4(self, data: bytes, at: int, frames: list[Frame]) -> int | None:
        if len(data) - at < _V4_HEADER.size:
            return None
        form, _, length, sequence, id_length = _V4_HEADER.unpack_from(data, at)
        if length > (MAX_INFO_BYTES if form == b"J" else MAX_RECORD_BYTES):
            return self._lose(at, frames, TOO_LARGE, f"a packet of {length} bytes")
        start = at + _V4_HEADER.size + id_length
        end = start + length
        if end > len(data):
            return None
        if form in b"23":
            frames.append(Packet(sequence, data[start:end]))
        elif form == b"J":
            frames.append(Info(data[start:end], True))
        else:
            frames.append(Skipped(NOT_SAMPLES, f"{self._origin}: a packet of format {form.decode()}"))
        return end

    def _cut_v3(self, data: bytes, at: int, frames: list[Frame]) -> int | None:
        start = at + 8
        if len(data) - start < 64:
            return None
        length = record_length(data, start) or USUAL_RECORD_BYTES
        if length > MAX_RECORD_BYTES:
            return self._lose(at, frames, TOO_LARGE, f"a record of {length} bytes")
        end = start + length
        # Only the record says how long it is. If it is wrong, it must not swallow the packets behind it.
        if following := _SURE_START[3].search(data, start, end):
            end = following.start()
        elif end > len(data):
            return None
        if data.startswith(b"INFO", at + 2):
            frames.append(Info(data[start:end], data[at + 7] != ord("*")))
        else:
            frames.append(Packet(int(data[at + 2 : start], 16), data[start:end]))
        return end

    def _cut_text(self, data: bytes, at: int, frames: list[Frame]) -> int | None:
        head = data[at : at + 8]
        if head[:1] in b"\r\n":
            return at + 1
        if head.startswith(b"END"):
            frames.append("END")
            return at + 3
        if head.startswith((b"OK", b"ERROR")):
            end = data.find(b"\r\n", at, at + MAX_LINE_BYTES)
            if end >= 0:
                frames.append(data[at:end].decode("utf-8", "replace"))
                return end + 2
            if len(data) - at < MAX_LINE_BYTES:
                return None
        if len(head) < 8:
            return None
        return self._lose(at, frames, DAMAGED, "bytes that are not a SeedLink packet")

    def _lose(self, at: int, frames: list[Frame], reason: str, detail: str) -> int:
        frames.append(Skipped(reason, f"{self._origin}: {detail}"))
        self._lost = True
        return at + 1
