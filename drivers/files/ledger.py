"""What has been taken of each file, as kept in the daemon's marks."""

from __future__ import annotations

import os
import zlib
from pathlib import Path
from typing import NamedTuple

from drivers.base import Mark

PREFIX = "file:"
_CHECKED_BYTES = 512


class Found(NamedTuple):
    """A file as a listing saw it. `real` has no link or `..` in it, so it is the same however the file was named."""

    path: str
    real: str
    size: int
    modified_ns: int

    @property
    def key(self) -> str:
        return key_of(self.real)


class Taken(NamedTuple):
    size: int
    modified_ns: int
    end_ns: int = 0  # of its data; 0 if it had none
    resume_byte: int = 0
    checksum: int = 0  # of the bytes just before resume_byte
    refused_with: int = 0  # a digest of the settings, under which alone a refusal stands

    @classmethod
    def parse(cls, value: str | None) -> Taken | None:
        try:
            return cls(*map(int, value.split())) if value else None
        except (TypeError, ValueError):
            return None

    def mark(self, found: Found, end_ns: int) -> Mark:
        return Mark(found.key, " ".join(map(str, self)), end_ns)

    def covers(self, found: Found, settings: int) -> bool:
        return self[:2] == (found.size, found.modified_ns) and self.refused_with in (0, settings)

    def resume_at(self, found: Found) -> int:
        """Where the new data begins if the file was appended to, and else 0."""
        appended = self.resume_byte and found.size > self.size
        return self.resume_byte if appended and checksum(found.path, self.resume_byte) == self.checksum else 0


def key_of(real: str) -> str:
    return PREFIX + printable(real)


def checksum(path: str, end_byte: int) -> int:
    if not end_byte:
        return 0
    with Path(path).open("rb", buffering=0) as file:
        return zlib.crc32(os.pread(file.fileno(), min(end_byte, _CHECKED_BYTES), max(end_byte - _CHECKED_BYTES, 0)))


def printable(text: str) -> str:
    """A file's name may hold bytes that are not UTF-8, which no store or log would take."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()
