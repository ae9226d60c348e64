"""Puts files in the order of the times in their headers, and sets aside those that cannot be placed."""

from __future__ import annotations

import bisect
import logging
import statistics
import threading
import time
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress, pairwise, zip_longest
from pathlib import Path

from drivers.base import Mark, Setup, Skipped
from drivers.common.clock import AGREES_NS
from drivers.common.dates import DateOrder, iso
from drivers.common.geometry import Line
from drivers.files.agreement import require_agreement
from drivers.files.eras import CLOCK_IS_SET_NS as CLOCK_IS_SET_NS
from drivers.files.eras import CLOCK_WAS_LOST_NS as CLOCK_WAS_LOST_NS
from drivers.files.eras import ENOUGH_RECORDS, rolled_eras, valid_starts
from drivers.files.eras import YEAR_NS as YEAR_NS
from drivers.files.eras import is_ahead as is_ahead
from drivers.files.formats import open_reader, reading
from drivers.files.header import (
    CONTRADICTS,
    NEEDS_EXTRA,
    NO_TIME,
    TEMPORARY,
    WRONG_TIME,
    AccessError,
    FileError,
    Header,
    Span,
    join_spans,
)
from drivers.files.index import PREFIX, Found, Taken, checksum, printable
from drivers.files.listing import is_temporary, require, walk
from drivers.files.settings import FileOptions
from processing.durations import DAY_NS

log = logging.getLogger(__name__)

TOUCHING_NS = 200_000  # files that overlap by less follow one another

Peek = Callable[[Sequence[Found]], Iterable[Header | None]]
"""Gives `peek_header` of each file in turn, from wherever that is quicker."""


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
class Group:
    """Files that overlap in time, such as one for each channel."""

    files: tuple[PlannedFile, ...]
    start_ns: int
    end_ns: int


@dataclass(frozen=True)
class RefusedFile:
    """With a mark, the file is not looked at again until it or the settings change."""

    skipped: Skipped
    mark: Mark | None = None

    @property
    def lasting_mark(self) -> Mark | None:
        """The one to store. Good data that lacks a clear date, or a site file to match, is tried at each start."""
        return None if self.skipped.reason in (NO_TIME, CONTRADICTS) else self.mark


@dataclass(frozen=True)
class ReadingPlan:
    """Which files to read and in what order, and which are refused."""

    groups: tuple[Group, ...]  # in time order
    refusals: tuple[RefusedFile, ...]
    already_taken: int

    @property
    def files(self) -> list[PlannedFile]:
        """Every file to be read, group by group."""
        return [file for group in self.groups for file in group.files]

    @property
    def skipped(self) -> list[Skipped]:
        """Why each refused file was refused."""
        return [refusal.skipped for refusal in self.refusals]


def plan_files(
    paths: Iterable[Path],
    options: FileOptions,
    marks: Mapping[str, str] | None = None,
    line: Line | None = None,
    stop: threading.Event | None = None,
    peek: Peek = lambda files: (),
) -> ReadingPlan:
    """All under these paths that the marks do not cover. Raises InputError for a path that is not there."""
    paths = require(paths)
    named = {str(path) for path in paths}
    planner = Planner(options, marks or {}, line)
    new, files, refusals, doubtful, already_taken = [], [], [], [], 0
    for found in walk(paths):
        if stop and stop.is_set():
            return ReadingPlan((), (), 0)
        if isinstance(found, Skipped):
            refusals.append(RefusedFile(found))
        elif planner.is_taken(found):
            already_taken += 1
        else:
            new.append(found)
    for found, header in zip_longest(new, peek(new)):
        if stop and stop.is_set():
            return ReadingPlan((), (), 0)
        if isinstance(outcome := planner.index(found, named=found.path in named, header=header), PlannedFile):
            files.append(outcome)
        elif outcome.skipped.reason == NO_TIME:
            doubtful.append(found)
        else:
            refusals.append(outcome)
    # By now another file may have shown the order of day and month.
    for outcome in (planner.index(found, named=True) for found in doubtful):
        if isinstance(outcome, PlannedFile):
            files.append(outcome)
        else:
            refusals.append(outcome)
    files, strays = planner.weed(files)
    return ReadingPlan(tuple(group_files(files)), (*refusals, *strays), already_taken)


def peek_header(found: Found, options: FileOptions) -> Header | None:
    """The whole file's. None if it cannot be had, which leaves it to the planner to say why."""
    path = Path(found.path)
    try:
        with reading(path):
            return open_reader(path, options, 0, found.size).header
    except FileError:
        return None


def group_files(files: Iterable[PlannedFile]) -> list[Group]:
    """Files in time order, with those that overlap in one group."""
    sets: list[list[PlannedFile]] = []
    ends_ns: list[int] = []
    for file in sorted(files, key=lambda file: (file.start_ns, file.found.real)):
        if not sets or file.start_ns > ends_ns[-1] - TOUCHING_NS:
            sets.append([])
            ends_ns.append(file.end_ns)
        sets[-1].append(file)
        ends_ns[-1] = max(ends_ns[-1], file.end_ns)
    return [Group(tuple(one), one[0].start_ns, end_ns) for one, end_ns in zip(sets, ends_ns, strict=True)]


class Planner:
    """Indexes files one by one. It knows what was taken before, and what the dates so far have shown."""

    def __init__(self, options: FileOptions, marks: Mapping[str, str], line: Line | None = None) -> None:
        self._options = FileOptions(**{name: getattr(options, name) for name in FileOptions.model_fields})
        self._settings = zlib.crc32(self._options.model_dump_json().encode()) or 1
        self._marks = {key: value for key, value in marks.items() if key.startswith(PREFIX)}
        self._line = line
        self._began_ns = time.time_ns()
        self._orders: set[DateOrder] = set()
        self._said: set[str] = set()
        self._channels: tuple[str, ...] = ()
        self._setup: Setup | None = None
        self._doubted_ns: list[int] = []  # a new era's first records, which later ones may bear out
        self._clock_borne_out = False  # by a file that was read in this run, as it came
        ends_ns = {taken.end_ns for value in self._marks.values() if (taken := Taken.parse(value)) and taken.end_ns}
        self._history_ns = sorted(ends_ns)[-ENOUGH_RECORDS:]

    def is_taken(self, found: Found) -> bool:
        """Whether this file, as it is now, has already been read or refused."""
        taken = Taken.parse(self._marks.get(found.key))
        return taken is not None and taken.covers(found, self._settings)

    def remember(self, mark: Mark) -> None:
        """Take note of a mark that has been yielded."""
        self._marks[mark.key] = mark.value
        if (taken := Taken.parse(mark.value)) and taken.end_ns:
            self._clock_borne_out = abs(taken.end_ns - time.time_ns()) < AGREES_NS and taken.end_ns > self._began_ns
            self._history_ns = sorted({*self._history_ns, taken.end_ns})[-ENOUGH_RECORDS:]

    def forget(self, key: str) -> None:
        """Drop the mark of a file that has gone."""
        self._marks.pop(key, None)

    def index(self, found: Found, *, named: bool = False, header: Header | None = None) -> PlannedFile | RefusedFile:
        """A file that the user `named` is read even if its name looks temporary. `header` is `peek_header`'s."""
        path = Path(found.path)
        try:
            if not named and is_temporary(path.name):
                raise FileError(TEMPORARY, f"{path} is passed over because of its name.")
            with reading(path):
                return self._index(found, path, header)
        except FileError as error:
            lasting = not isinstance(error, AccessError) and error.reason != NEEDS_EXTRA
            # The place to resume from is kept, as what was appended may be just the start of a record.
            before = Taken.parse(self._marks.get(found.key)) or Taken(0, 0)
            refused = before._replace(size=found.size, modified_ns=found.modified_ns, refused_with=self._settings)
            mark = refused.mark(found, 0)
            skipped = Skipped(error.reason, printable(str(error)), other_setup_ns=error.other_setup_ns)
            return RefusedFile(skipped, mark if lasting else None)

    def _index(self, found: Found, path: Path, header: Header | None) -> PlannedFile:
        before = Taken.parse(self._marks.get(found.key))
        first_byte = before.resume_at(found) if before else 0
        options = self._options
        if header is None or first_byte:
            header = open_reader(path, options, first_byte, found.size).header
        if header.date_order:
            self._orders.add(header.date_order)
        if header.time_problem and options.date_order is None and len(self._orders) == 1:
            options = options.model_copy(update={"date_order": next(iter(self._orders))})
            header = open_reader(path, options, first_byte, found.size).header
            if not header.time_problem:
                self._say_once(path, f"Its date is read {options.date_order}, as other files' dates must be.")
        if header.time_problem:
            raise FileError(NO_TIME, f"{path}: {header.time_problem}")
        if self._line:
            require_agreement(str(path), header, self._line, options)
        for warning in (*header.warnings, *self._spacing_warning(header)):
            self._say_once(path, warning)
        if header.channels != self._channels:  # one tuple then serves a whole archive
            self._channels = header.channels
        # A matrix's positions are not the file's own if the site file gives its spacing.
        stated = options.header_positions == "check" and not (header.time_axis and options.channel_spacing_m)
        if (setup := header.setup if stated else None) != self._setup:
            self._setup = setup
        resume_byte = header.resume_byte
        return PlannedFile(
            found=found,
            options=options,
            spans=header.spans,
            whole=True,
            channels=self._channels,
            early_ends_ns=header.early_ends_ns,
            bytes_per_s=header.bytes_per_s,
            reach_ns=header.reach_ns,
            first_byte=first_byte,
            taken=Taken(found.size, found.modified_ns, header.end_ns, resume_byte, checksum(found.path, resume_byte)),
            losses=header.losses,
            setup=self._setup,
        )

    def _spacing_warning(self, header: Header) -> list[str]:
        if (
            self._line is None
            or self._options.header_positions == "ignore"
            or len(set(header.positions_m.values())) < 2
        ):
            return []
        theirs_m = statistics.median(b - a for a, b in pairwise(sorted(set(header.positions_m.values()))))
        ours_m = statistics.median(b - a for a, b in pairwise(self._line.positions_m))
        if abs(theirs_m / ours_m - 1) < 0.005:
            return []
        return [
            f"Its channels are {theirs_m:.4g} m apart, but velocities are worked out from [array]'s {ours_m:.4g} m."
        ]

    def _say_once(self, path: Path, text: str) -> None:
        if text not in self._said and len(self._said) < 100:
            self._said.add(text)
            log.warning("%s: %s", printable(str(path)), text)

    def weed(self, files: Sequence[PlannedFile]) -> tuple[list[PlannedFile], list[RefusedFile]]:
        """Sets aside data whose time cannot be right. It gets no mark, as the fault may be this computer's clock."""
        if rolled := rolled_eras([span for file in files for span in file.spans], self._history_ns):
            files = [_unrolled(file, rolled) for file in files]
        records = join_spans((span for file in files for span in file.spans), -TOUCHING_NS)
        starts_ns = [start_ns for start_ns, _ in records]
        valid = valid_starts(starts_ns, self._history_ns + self._doubted_ns, time.time_ns())
        early_ns = {ns for ns, is_valid in zip(starts_ns, valid, strict=True) if not is_valid and is_ahead(ns)}
        if early_ns and self._clock_is_behind(files, list(compress(starts_ns, valid)), early_ns):
            valid = [is_valid or start_ns in early_ns for start_ns, is_valid in zip(starts_ns, valid, strict=True)]
        doubted_ns = [start_ns for start_ns, is_valid in zip(starts_ns, valid, strict=True) if not is_valid]
        self._doubted_ns = list(dict.fromkeys(self._doubted_ns + doubted_ns))[1 - ENOUGH_RECORDS :]
        kept, refusals = [], []
        for file in files:
            spans_valid = [valid[bisect.bisect(records, (start_ns, 2**63)) - 1] for start_ns, _ in file.spans]
            if all(spans_valid):
                kept.append(file)
                continue
            stamp = iso(file.spans[spans_valid.index(False)][0])
            what = "has records stamped" if any(spans_valid) else "is stamped"
            detail = (
                f"{file.path} {what} {stamp}, far from the other data or in the future. Check the recorder's clock."
            )
            if is_ahead(file.spans[spans_valid.index(False)][0]):
                detail = (
                    f"{file.path} {what} {stamp}, and this computer's clock says {iso(time.time_ns())}. One of the two "
                    "clocks is wrong. If it is the computer's, the file is read once that is set."
                )
            skipped = Skipped(WRONG_TIME, printable(detail))
            if spans := tuple(span for span, is_valid in zip(file.spans, spans_valid, strict=True) if is_valid):
                taken = file.taken._replace(end_ns=spans[-1][1])
                kept.append(replace(file, spans=spans, whole=False, taken=taken, losses=(*file.losses, skipped)))
            else:
                refusals.append(RefusedFile(skipped))
        return kept, refusals

    def _clock_is_behind(self, files: Sequence[PlannedFile], valid_ns: list[int], early_ns: set[int]) -> bool:
        """Whether stamps ahead of the computer's clock, `early_ns`, are more likely that clock's fault."""
        now_ns, newest_ns = time.time_ns(), max([*valid_ns, *self._history_ns], default=0)
        if newest_ns > now_ns + AGREES_NS:
            return True
        with suppress(OSError):  # the file system may know that it is later
            if max(file.path.stat().st_ctime_ns for file in files if file.end_ns > now_ns) + DAY_NS > max(early_ns):
                return True
        # After a power cut the clock goes on from where the data stopped, and the recorder from the true time.
        agreeing = len(early_ns.union(filter(is_ahead, self._doubted_ns)))
        return agreeing >= ENOUGH_RECORDS and newest_ns > now_ns - 2 * DAY_NS and not self._clock_borne_out


def _unrolled(file: PlannedFile, rolled: Mapping[Span, int]) -> PlannedFile:
    """The file, with each of its times that lies in one of these eras moved on by that era's rollover."""

    def shift_ns(time_ns: int) -> int:
        return next((ns for (first_ns, last_ns), ns in rolled.items() if first_ns <= time_ns <= last_ns), 0)

    if not any(shifts_ns := [shift_ns(start_ns) for start_ns, _ in file.spans]):
        return file
    spans = join_spans((span[0] + ns, span[1] + ns) for span, ns in zip(file.spans, shifts_ns, strict=True))
    # In a file of two eras, the channels that seemed to end first are those that went on.
    early_ends_ns = {name: ns + shift_ns(ns) for name, ns in file.early_ends_ns.items() if len(set(shifts_ns)) == 1}
    taken = file.taken._replace(end_ns=spans[-1][1])
    return replace(
        file, spans=spans, early_ends_ns=early_ends_ns, taken=taken, rollovers_ns=tuple(sorted({*shifts_ns}))
    )
