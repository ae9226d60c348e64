"""A file that is to be read, and one that is refused."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from drivers.base import Mark, Setup, Skipped
from drivers.files.header import CONTRADICTS, NO_TIME, Span
from drivers.files.index import Found, Taken
from drivers.files.settings import FileOptions

COPY = "a copy of a file that was already read"
TOUCHING_NS = 200_000  # files that overlap by less follow one another


@dataclass(frozen=True, slots=True)
class PlannedFile:
    """A file that is to be read, with what its header says."""

    found: Found
    options: FileOptions
    spans: tuple[Span, ...]
    whole: bool  # no span was set aside
    channels: tuple[str, ...]
    early_ends_ns: Mapping[str, int]
    bytes_per_s: float
    reach_ns: int  # of the decimation filter, into the next file
    first_byte: int
    taken: Taken
    losses: tuple[Skipped, ...]
    setup: Setup | None = None
    rollovers_ns: tuple[int, ...] = (0,)  # what has been added to its records' stamps, to give the times above

    @property
    def path(self) -> Path:
        """The path as it was found."""
        return Path(self.found.path)

    @property
    def start_ns(self) -> int:
        """The time of the first sample to be read."""
        return self.spans[0][0]

    @property
    def end_ns(self) -> int:
        """Where the data to be read end."""
        return self.spans[-1][1]


@dataclass(frozen=True)
class RefusedFile:
    """With a mark, the file is not looked at again until it or the settings change."""

    skipped: Skipped
    mark: Mark | None = None

    @property
    def lasting_mark(self) -> Mark | None:
        """The one to store. Good data that lacks a clear date, or a site file to match, is tried at each start."""
        return None if self.skipped.reason in (NO_TIME, CONTRADICTS) else self.mark
