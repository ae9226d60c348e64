"""What every format's reader gives."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from drivers.base import Block, Setup, Skipped
from drivers.common.dates import DateOrder
from processing.errors import InputError

NOT_DATA = "file that is not seismic data"
UNREADABLE = "unreadable file"
TOO_LARGE = "file past the size limit"
NEEDS_EXTRA = "file that needs the das extra"
NEEDS_SETTING = "matrix whose layout must be given"
MUST_CONVERT = "file in a format that must be converted"
CONTRADICTS = "file whose positions contradict the site file"
NO_VIBRATION = "fibre file that holds no vibration"
CUT_OFF = "file that breaks off"
DAMAGED = "damaged records in a file"
NO_TIME = "file with no clear date"
WRONG_TIME = "file stamped far from the others or in the future"
TEMPORARY = "hidden or temporary file"

SPAN_GAP_NS = 60 * 10**9
Span = tuple[int, int]  # start and end, in ns
Wanted = Callable[[str], bool]  # by a channel's id


class FileError(InputError):
    """`reason` is the phrase under which the file is counted when it is one among many.

    `other_setup_ns` is the time of a sound file that is refused for the places of its channels.
    """

    def __init__(self, reason: str, message: str, other_setup_ns: Span | None = None) -> None:
        super().__init__(message)
        self.reason = reason
        self.other_setup_ns = other_setup_ns

    def __reduce__(self) -> tuple[type[FileError], tuple[str, str, Span | None]]:
        return FileError, (self.reason, str(self), self.other_setup_ns)


class AccessError(FileError):
    """The system would not give the file's bytes, which may well pass."""


@contextmanager
def library_errors(name: str) -> Iterator[None]:
    """Around a library's reader, since each fails in its own way on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except FileError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise FileError(CUT_OFF, f"{name} is half written or damaged ({cause}).") from error


@dataclass(frozen=True, kw_only=True)
class Header:
    """What a file holds. Of several sampling rates, `channels` to `samples` describe the one with the most samples."""

    format: str
    channels: tuple[str, ...]  # in natural order
    rate_hz: float
    samples: int  # of the longest channel
    spans: tuple[Span, ...]  # when there is data, passing over gaps of under a minute
    bytes_per_s: float  # once decoded
    early_ends_ns: Mapping[str, int] = field(default_factory=dict)  # of the channels that end before the file does
    losses: tuple[Skipped, ...] = ()
    resume_byte: int = 0  # where data that is appended later will begin, in a format that allows it
    time_problem: str = ""  # why the times cannot be relied on
    date_order: DateOrder | None = None  # as a date in figures proves it
    positions_m: Mapping[str, float] = field(default_factory=dict)  # by id; empty if the headers have none
    source_m: float | None = None
    delay_s: float = 0.0  # from the trigger to the first sample, as the header has it; included in the times
    stack: int = 1
    fibre: bool = False
    reach_ns: int = 0  # of a fibre's decimation filter
    gauge_length_m: float | None = None
    quantity: str = ""  # what a fibre's samples measure, and in what unit, as far as the header says
    time_axis: str | None = None  # of a bare matrix: "rows" or "columns"
    warnings: tuple[str, ...] = ()
    first_m: float = 0.0  # of a bare matrix: the distance that its file states for the place 0 of `positions_m`

    @property
    def setup(self) -> Setup | None:
        """What must stay the same from file to file. None if the header says nothing of it."""
        places_m = {name: round(self.first_m + place_m, 6) for name, place_m in self.positions_m.items()}
        places_m = places_m if len(set(places_m.values())) > 1 else {}
        quantity = self.quantity.partition(" in ")[0]
        return Setup(places_m, self.fibre, self.gauge_length_m, quantity) if places_m or self.fibre else None

    @property
    def start_ns(self) -> int:
        """The time of the file's first sample."""
        return self.spans[0][0]

    @property
    def end_ns(self) -> int:
        """Where the file's data end."""
        return self.spans[-1][1]


class FormatReader(Protocol):
    """An open file of any format."""

    @property
    def header(self) -> Header: ...

    def read(self, window: Span | None) -> list[Block | Skipped]:
        """The samples taken in the window, or all. Windows that touch share no sample and miss none."""


@runtime_checkable
class PartReader(Protocol):
    """A reader that can pass over channels, for a worker that has one stretch of a fibre."""

    def read_part(self, window: Span | None, wanted: Wanted) -> list[Block | Skipped]:
        """The blocks that `read` gives, but channels that are not wanted may be left at zero, which costs nothing."""


def early(ends_ns: Mapping[str, int]) -> dict[str, int]:
    """Of the channels' ends, those that come before the last."""
    last_ns = max(ends_ns.values())
    return {name: end_ns for name, end_ns in ends_ns.items() if end_ns < last_ns}


def join_spans(spans: Iterable[Span], gap_ns: int = SPAN_GAP_NS) -> tuple[Span, ...]:
    """The spans in time order, with those that overlap or lie less than `gap_ns` apart made one."""
    joined: list[Span] = []
    for start_ns, end_ns in sorted(spans):
        if joined and start_ns - joined[-1][1] < gap_ns:
            joined[-1] = (joined[-1][0], max(joined[-1][1], end_ns))
        else:
            joined.append((start_ns, end_ns))
    return tuple(joined)
