"""Puts files in the order of the times in their headers, and refuses those that cannot be read or placed."""

from __future__ import annotations

import logging
import statistics
import threading
import zlib
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path

from drivers.base import Mark, Setup, Skipped
from drivers.common.dates import DateOrder
from drivers.common.geometry import Line
from drivers.files.agreement import require_agreement
from drivers.files.eras import CLOCK_IS_SET_NS as CLOCK_IS_SET_NS
from drivers.files.eras import CLOCK_WAS_LOST_NS as CLOCK_WAS_LOST_NS
from drivers.files.eras import ENOUGH_RECORDS as ENOUGH_RECORDS
from drivers.files.eras import YEAR_NS as YEAR_NS
from drivers.files.eras import is_ahead as is_ahead
from drivers.files.formats import open_reader, reading
from drivers.files.header import (
    NEEDS_EXTRA,
    NO_TIME,
    TEMPORARY,
    AccessError,
    FileError,
    Header,
)
from drivers.files.index import PREFIX, Found, Taken, checksum, fingerprint, printable
from drivers.files.listing import is_temporary, require, walk
from drivers.files.planned import COPY
from drivers.files.planned import TOUCHING_NS as TOUCHING_NS
from drivers.files.planned import PlannedFile as PlannedFile
from drivers.files.planned import RefusedFile as RefusedFile
from drivers.files.settings import FileOptions
from drivers.files.weeding import Weeder
from processing.durations import DAY_NS as DAY_NS

log = logging.getLogger(__name__)

_MOST_GONE = 20_000  # files that have left the folder, and whose copies would still be known

Peek = Callable[[Sequence[Found]], Iterable[Header | None]]
"""Gives `peek_header` of each file in turn, from wherever that is quicker."""


@dataclass(frozen=True)
class Group:
    """Files that overlap in time, such as one for each channel."""

    files: tuple[PlannedFile, ...]
    start_ns: int
    end_ns: int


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
    already_taken += sum(refusal.skipped.reason == COPY for refusal in refusals)
    refusals = [refusal for refusal in refusals if refusal.skipped.reason != COPY]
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
        self._orders: set[DateOrder] = set()
        self._said: set[str] = set()
        self._channels: tuple[str, ...] = ()
        self._setup: Setup | None = None
        read = [taken for taken in map(Taken.parse, self._marks.values()) if taken and taken.end_ns]
        self._weeder = Weeder(taken.end_ns for taken in read)
        self._fingerprints = OrderedDict.fromkeys(taken.fingerprint for taken in read if not taken.refused_with)

    def is_taken(self, found: Found) -> bool:
        """Whether this file, as it is now, has already been read or refused."""
        taken = Taken.parse(self._marks.get(found.key))
        return taken is not None and taken.covers(found, self._settings)

    def remember(self, mark: Mark) -> None:
        """Take note of a mark that has been yielded."""
        self._marks[mark.key] = mark.value
        if (taken := Taken.parse(mark.value)) and taken.end_ns:
            self._weeder.remember(taken.end_ns)
            if not taken.refused_with:
                self._fingerprints[taken.fingerprint] = None
            if len(self._fingerprints) > len(self._marks) + _MOST_GONE:
                self._fingerprints.popitem(last=False)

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
                file = self._index(found, path, header)
        except FileError as error:
            lasting = not isinstance(error, AccessError) and error.reason != NEEDS_EXTRA
            # The place to resume from is kept, as what was appended may be just the start of a record.
            before = Taken.parse(self._marks.get(found.key)) or Taken(0, 0)
            refused = before._replace(size=found.size, modified_ns=found.modified_ns, refused_with=self._settings)
            mark = refused.mark(found, 0)
            skipped = Skipped(error.reason, printable(str(error)), other_setup_ns=error.other_setup_ns)
            return RefusedFile(skipped, mark if lasting else None)
        if file.taken.fingerprint in self._fingerprints:  # read again, its samples would count as late, and so as lost
            return RefusedFile(Skipped(COPY, printable(str(path))), file.taken.mark(found, file.end_ns + file.reach_ns))
        return file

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
        taken = Taken(
            *(found.size, found.modified_ns, header.end_ns, header.resume_byte),
            checksum=checksum(found.path, header.resume_byte),
            fingerprint=fingerprint(found, header.channels, header.end_ns),
        )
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
            taken=taken,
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
        """The files to read, and those whose time cannot be right, as a `Weeder` judges them."""
        return self._weeder.weed(files)
