"""What has been taken of each file, as kept in the daemon's marks."""

from __future__ import annotations

import hashlib
import os
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from drivers.base import Mark

PREFIX = "file:"
_CHECKED_BYTES = 512
_SAMPLED_BYTES = 2048


class Found(NamedTuple):
    """A file as a listing saw it. `real` has no link or `..` in it, so it is the same however the file was named."""

    path: str
    real: str
    size: int
    modified_ns: int

    @property
    def key(self) -> str:
        """The key of this file's mark."""
        return key_of(self.real)


class Taken(NamedTuple):
    """The value of a file's mark: the file as it was when it was read, and how far it was read."""

    size: int
    modified_ns: int
    end_ns: int = 0  # of its data; 0 if it had none
    resume_byte: int = 0
    checksum: int = 0  # of the bytes just before resume_byte
    refused_with: int = 0  # a digest of the settings, under which alone a refusal stands
    fingerprint: int = 0  # by which a copy of it is known

    @classmethod
    def parse(cls, value: str | None) -> Taken | None:
        """From a mark's value. None if there is none, or if it makes no sense."""
        try:
            return cls(*map(int, value.split())) if value else None
        except (TypeError, ValueError):
            return None

    def mark(self, found: Found, end_ns: int) -> Mark:
        """The mark that records this, to be stored once the samples before `end_ns` are no longer needed."""
        return Mark(found.key, " ".join(map(str, self)), end_ns)

    def covers(self, found: Found, settings: int) -> bool:
        """Whether the file is unchanged and, if it was refused, so is the digest of the `settings`."""
        return self[:2] == (found.size, found.modified_ns) and self.refused_with in (0, settings)

    def resume_at(self, found: Found) -> int:
        """Where the new data begins if the file was appended to, and else 0."""
        appended = self.resume_byte and found.size > self.size
        return self.resume_byte if appended and checksum(found.path, self.resume_byte) == self.checksum else 0


def key_of(real: str) -> str:
    """The key of the mark for the file with this real path."""
    return PREFIX + printable(real)


def checksum(path: str, end_byte: int) -> int:
    """The CRC of the bytes just before `end_byte`, which tells a file that grew from one that was replaced."""
    if not end_byte:
        return 0
    with Path(path).open("rb", buffering=0) as file:
        return zlib.crc32(os.pread(file.fileno(), min(end_byte, _CHECKED_BYTES), max(end_byte - _CHECKED_BYTES, 0)))


def fingerprint(found: Found, channels: Sequence[str], end_ns: int) -> int:
    """The same for a file and its copies, whatever their names and stamps.

    It is a digest of the file's size, its channels, the end of its data, and bytes from its start, middle and end.
    Reading all of it would double the work.
    """
    digest = hashlib.blake2b(printable(f"{found.size} {end_ns} {' '.join(sorted(channels))}").encode(), digest_size=8)
    with Path(found.path).open("rb", buffering=0) as file:
        for first_byte in (0, found.size // 2, max(found.size - _SAMPLED_BYTES, 0)):
            digest.update(os.pread(file.fileno(), min(_SAMPLED_BYTES, found.size - first_byte), first_byte))
    return int.from_bytes(digest.digest())


def printable(text: str) -> str:
    """A file's name may hold bytes that are not UTF-8, which no store or log would take."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()
