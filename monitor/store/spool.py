"""Samples that wait on disk for other stations' samples of the same time, in a file for every ten seconds of data.

A file is a run of chunks. A chunk is a CRC-32, two lengths, a JSON list that describes its blocks, and their samples.
The files outlast a restart, for sources that cannot send again. They are not synced, so a damaged chunk is passed over.
"""

from __future__ import annotations

import json
import re
import shutil
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from drivers.base import Block

SPOOL = "backlog"
SLOT_NS = 10 * 10**9
BUFFER_BYTES = 16 << 20
BLOCK_OVERHEAD_BYTES = 500  # what Python takes for a block, beside its samples
NO_ROOM = "no room on the disk to wait for slower stations"
SPOILT = "waiting samples that were damaged on the disk"
_CHUNK = struct.Struct("<III")


class Spool:
    """Blocks by slot, which is their start time in units of SLOT_NS. `spare_bytes` of the disk are left free."""

    def __init__(self, folder: Path, spare_bytes: float, skip: Callable[[str, str], None]) -> None:
        self.full = False  # whether the last write found the disk nearly full
        self._folder = folder
        self._spare_bytes = spare_bytes
        self._skip = skip
        self._buffer: dict[int, list[Block]] = {}
        self._buffered_bytes = 0
        self._unread = {int(path.name) for path in folder.glob("*") if re.fullmatch(r"-?\d+", path.name)}
        self._read_bytes: dict[int, int] = {}  # of the files that were taken, and that a restart may still need
        self.slots = set(self._unread)

    def put(self, block: Block) -> None:
        """Keep a block, in the slot of its start."""
        slot = block.start_ns // SLOT_NS
        self.slots.add(slot)
        self._buffer.setdefault(slot, []).append(block)
        self._buffered_bytes += _size(block)
        if self._buffered_bytes > BUFFER_BYTES:
            self.write()

    def take(self, slot: int) -> list[Block]:
        """The slot's blocks, earliest first."""
        buffered = self._buffer.pop(slot, [])
        self._buffered_bytes -= sum(map(_size, buffered))
        stored = list(self._read(slot)) if slot in self._unread else []
        self._unread.discard(slot)
        self.slots.discard(slot)
        self.full &= bool(self._unread)
        return sorted(stored + buffered, key=lambda block: block.start_ns)

    def discard(self, slot: int, reason: str) -> None:
        """Give up a slot, counting each of its blocks as skipped for this reason."""
        for block in self.take(slot):
            self._skip(reason, block.origin)
        self._delete(slot)

    def forget(self, before_ns: int) -> None:
        """Delete the files that were taken and that end before this time. A block may reach into the next slot."""
        for slot in [slot for slot in self._read_bytes if (slot + 2) * SLOT_NS <= before_ns]:
            if slot not in self._unread:
                self._delete(slot)

    def write(self) -> None:
        """Move what is in memory to the disk. With no room there it stays, and past the memory's limit is counted."""
        if not self._buffer:
            return
        try:
            self._folder.mkdir(exist_ok=True)
            room_bytes = shutil.disk_usage(self._folder).free - self._spare_bytes
            self.full = room_bytes < 8 * BUFFER_BYTES
            if room_bytes > self._buffered_bytes:
                for slot in list(self._buffer):
                    self._append(slot)
        except OSError:
            self.full = True
        while self._buffered_bytes > BUFFER_BYTES * 3 // 4:
            for block in self._buffer.pop(max(self._buffer)):  # the newest, as the oldest are needed soonest
                self._buffered_bytes -= _size(block)
                self._skip(NO_ROOM, block.origin)
        self.slots = self._unread | set(self._buffer)

    def _append(self, slot: int) -> None:
        blocks = self._buffer[slot]
        listed = json.dumps(
            [(b.samples.dtype.str, b.samples.shape, b.start_ns, b.rate_hz, b.channels, b.origin) for b in blocks]
        ).encode()
        body = b"".join([listed, *(block.samples.tobytes() for block in blocks)])
        with (self._folder / str(slot)).open("ab") as file:
            file.write(_CHUNK.pack(zlib.crc32(body), len(listed), len(body)) + body)
        self._unread.add(slot)
        self._buffered_bytes -= sum(map(_size, self._buffer.pop(slot)))

    def _read(self, slot: int) -> Iterator[Block]:
        path = self._folder / str(slot)
        try:
            content = path.read_bytes()
        except OSError as error:
            self._skip(SPOILT, f"{path}: {error.strerror}")
            return
        at, self._read_bytes[slot] = self._read_bytes.get(slot, 0), len(content)
        while 0 <= at <= len(content) - _CHUNK.size:
            checksum, listed_bytes, body_bytes = _CHUNK.unpack_from(content, at)
            body = content[at + _CHUNK.size : at + _CHUNK.size + body_bytes]
            if body and zlib.crc32(body) == checksum:
                yield from _blocks(body, listed_bytes)
                at += _CHUNK.size + body_bytes
            else:  # torn by a kill; the next start appended its chunks after it, and each list opens so
                self._skip(SPOILT, str(path))
                at = content.find(b'[["', at + _CHUNK.size + 1) - _CHUNK.size

    def _delete(self, slot: int) -> None:
        self._read_bytes.pop(slot, None)
        with suppress(OSError):
            (self._folder / str(slot)).unlink()


def _blocks(body: bytes, at: int) -> Iterator[Block]:
    for kind, shape, start_ns, rate_hz, channels, origin in json.loads(body[:at]):
        samples = np.ndarray(shape, kind, body, at)
        at += samples.nbytes
        yield Block(samples, start_ns, rate_hz, tuple(channels), False, origin)


def _size(block: Block) -> int:
    return block.samples.nbytes + BLOCK_OVERHEAD_BYTES
