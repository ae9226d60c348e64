"""Zip and tar archives. Members are unpacked into temporary files, and their own paths are never written to."""

from __future__ import annotations

import tarfile
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import IO

from drivers.base import Block, Skipped
from drivers.common.sampling import main_rate, same_rate
from drivers.files.blocks import id_order, merge
from drivers.files.content import Content
from drivers.files.header import (
    MUST_CONVERT,
    NO_TIME,
    NOT_DATA,
    TOO_LARGE,
    FileError,
    FormatReader,
    Header,
    Span,
    early,
    join_spans,
    library_errors,
)
from drivers.files.listing import is_temporary

MAX_MEMBERS = 5000
MAX_UNPACKED_BYTES = 1 << 30  # of all members together
_PIECE_BYTES = 1 << 20
_Member = tuple[str, int, Callable[[], IO[bytes] | None]]  # name, size, and how to open it


def recognise(head: bytes) -> bool:
    """Old tar archives have no signature, but their first header has a checksum."""
    try:
        return head.startswith(b"PK\x03\x04") or bool(tarfile.TarInfo.frombuf(head[:512], "utf-8", "replace").name)
    except tarfile.HeaderError:
        return False


class Bundle:
    """The recordings in an archive, as one. `members` are their readers, by name, and `refusals` the other files."""

    def __init__(self, content: Content, open_member: Callable[[Content], FormatReader]) -> None:
        self.members: dict[str, FormatReader] = {}
        self.refusals: list[Skipped] = []
        for member in _unpack(content, self.refusals):
            try:
                if recognise(member.head) and not member.name.endswith(".npz"):
                    raise FileError(MUST_CONVERT, f"{member.name} is an archive in an archive. Unpack the outer one.")
                reader = open_member(member)
                if reader.header.channels:  # reading the header shows whether it is sound
                    self.members[member.name] = reader
            except FileError as error:
                self.refusals.append(Skipped(error.reason, str(error)))
        if not self.members:
            # One that might have been a recording says more than the notes beside it do.
            if first := min(self.refusals, key=lambda refusal: refusal.reason == NOT_DATA, default=None):
                raise FileError(first.reason, first.detail)
            raise FileError(NOT_DATA, f"{content.name} is an archive with no files in it.")
        self.header = self._describe("zip" if content.head.startswith(b"PK") else "tar")

    @property
    def overlaps(self) -> bool:
        """Whether two members claim one channel at one time, as records with no date do."""
        starts = Counter((name, reader.header.start_ns) for reader in self._used for name in reader.header.channels)
        return max(starts.values()) > 1

    def read(self, window: Span | None) -> list[Block | Skipped]:
        events = [
            replace(event, setup=reader.header.setup) if isinstance(event, Block) else event
            for reader in self._used
            if window is None or (reader.header.start_ns < window[1] and reader.header.end_ns > window[0])
            for event in reader.read(window)
        ]
        plain = merge(event for event in events if type(event) is Block)
        return [*plain, *(event for event in events if type(event) is not Block)]

    def _describe(self, packing: str) -> Header:
        """Members with no clear time cannot be placed among the others, so they are set aside."""
        dated = [reader for reader in self.members.values() if not reader.header.time_problem]
        undated = [
            Skipped(NO_TIME, f"{name}: {reader.header.time_problem}")
            for name, reader in self.members.items()
            if dated and reader.header.time_problem
        ]
        self._used = dated or list(self.members.values())
        headers = [reader.header for reader in self._used]
        by_rate: Counter[float] = Counter()
        for header in headers:
            by_rate[header.rate_hz] += header.samples * len(header.channels)
        rate_hz = main_rate(by_rate)
        main = sorted((header for header in headers if same_rate(header.rate_hz, rate_hz)), key=lambda h: h.end_ns)
        samples: Counter[str] = Counter()
        ends_ns: dict[str, int] = {}
        for header in main:
            samples.update(dict.fromkeys(header.channels, header.samples))
            ends_ns |= {name: header.early_ends_ns.get(name, header.end_ns) for name in header.channels}
        first = min(main, key=lambda header: header.start_ns)
        warnings = [warning for header in headers for warning in header.warnings]
        if len(main) < len(headers):
            warnings.append(f"{len(headers) - len(main)} of its files are not at {rate_hz:g} Hz.")
        return replace(
            first,
            format=f"{first.format} in a {packing} archive",
            channels=tuple(sorted(samples, key=id_order)),
            rate_hz=rate_hz,
            samples=max(samples.values()),
            spans=join_spans(span for header in headers for span in header.spans),
            bytes_per_s=sum({(header.channels, header.rate_hz): header.bytes_per_s for header in headers}.values()),
            early_ends_ns=early(ends_ns),
            losses=(*self.refusals, *undated, *(loss for header in headers for loss in header.losses)),
            resume_byte=0,
            warnings=tuple(dict.fromkeys(warnings)),
        )


def _unpack(content: Content, refusals: list[Skipped]) -> list[Content]:
    """Raises FileError past a limit. A member that cannot be had is added to `refusals`."""
    unpacked: list[Content] = []
    left = MAX_UNPACKED_BYTES
    too_large = FileError(
        TOO_LARGE,
        f"{content.name} is over the limit of {MAX_MEMBERS:,} files or {MAX_UNPACKED_BYTES / 2**30:g} GiB "
        "for an archive. Unpack it first.",
    )
    if content.size > 2 * MAX_UNPACKED_BYTES:
        raise too_large
    with library_errors(content.name):
        for count, (name, size, open_stream) in enumerate(_members(content)):
            if count >= MAX_MEMBERS or size > left:
                raise too_large
            left -= size
            parts = [part for part in name.replace("\\", "/").split("/") if part not in ("", ".", "..")]
            if not parts or not size or "__MACOSX" in parts or is_temporary(parts[-1]):
                continue
            full_name = "/".join([content.name, *parts])
            try:
                with library_errors(full_name), Content.temporary(full_name) as member:
                    if not (stream := open_stream()):
                        continue
                    with stream, member.path.open("wb") as file:
                        while piece := stream.read(_PIECE_BYTES):  # neither library gives more than `size`
                            file.write(piece)
                member.unpack()
            except FileError as error:
                refusals.append(Skipped(error.reason, str(error)))
                continue
            left -= max(member.size - size, 0)
            if left < 0:
                raise too_large
            unpacked.append(member)
    return unpacked


def require_plain_zip(zipped: zipfile.ZipFile, name: str) -> None:
    """Python unpacks zip's rarer compressions without a bound on memory, or not at all."""
    for info in zipped.infolist():
        if info.flag_bits & 1:
            raise FileError(MUST_CONVERT, f"{name} needs a password. Unpack it first.")
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise FileError(MUST_CONVERT, f"{name} is a zip archive compressed other than by Deflate. Unpack it first.")


def _members(content: Content) -> Iterator[_Member]:
    if content.head.startswith(b"PK"):
        with zipfile.ZipFile(content.on_disk()) as zipped:
            require_plain_zip(zipped, content.name)
            yield from ((info.filename, info.file_size, partial(zipped.open, info)) for info in zipped.infolist())
        return
    with tarfile.open(content.on_disk(), "r:") as tar:
        # Links and devices are given no size, and so are passed over.
        yield from ((one.name, one.size * one.isreg(), partial(tar.extractfile, one)) for one in tar)
