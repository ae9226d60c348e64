"""The watched folder: decides when a file is ready, and when the files of one time are all there."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from drivers.base import Event, Idle, Mark, Skipped
from drivers.common.geometry import Line
from drivers.files.header import CUT_OFF, NO_TIME, TEMPORARY
from drivers.files.index import Found, key_of, printable
from drivers.files.listing import is_locked
from drivers.files.plan import TOUCHING_NS, Group, PlannedFile, Planner, RefusedFile, group_files, is_ahead
from drivers.files.sets import SetCoverage
from drivers.files.settings import FolderSource
from drivers.files.sweep import NEVER_NS, Fibres, sweep
from drivers.files.watch import Gone, Watcher

POLL_S, IDLE_S = 0.25, 1.0
RETRY_S = 30.0  # for a file that could not be opened
EARLY_RETRY_S = 5.0
MOST_WAITS = 20  # a set whose files never stop changing is read after this many times wait_s
RECENT_FILES = 64


class FolderDriver:
    """The driver of a watched folder."""

    def __init__(self, source: FolderSource, line: Line) -> None:
        self._source = source
        self._line = line

    def read(self, marks: Mapping[str, str], stop: threading.Event) -> Iterator[Event]:
        """Yield the folder's files as they arrive, until stopped."""
        inbox = Inbox(self._source, self._line, marks, stop)
        spoke_s = time.monotonic()
        while not stop.is_set():
            for event in inbox.poll():
                if event is not None or time.monotonic() - spoke_s >= IDLE_S:
                    yield event or Idle(inbox.trouble)
                    spoke_s = time.monotonic()
                if stop.is_set():
                    return
            stop.wait(POLL_S)


@dataclass(eq=False)
class _Arrival:
    found: Found
    first_s: float  # when it was first seen
    changed_s: float
    age_s: float = 0.0  # for how long it had lain unchanged when the daemon started
    outcome: PlannedFile | RefusedFile | None = None
    retry_s: float = 0.0


class Inbox:
    """The files that have been seen and not yet read."""

    def __init__(
        self,
        source: FolderSource,
        line: Line,
        marks: Mapping[str, str],
        stop: threading.Event,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.trouble = ""
        self._source = source
        self._stop = stop
        self._clock = clock
        self._watcher = Watcher(source.path, RECENT_FILES + (line.channels if line.sensor == "geophone" else 0), clock)
        self._planner = Planner(source, marks, line)
        self._coverage = SetCoverage(line)
        self._fibres = Fibres(source)
        self._arrivals: dict[str, _Arrival] = {}  # by real path
        self._reported: dict[str, str] = {}
        self._early: dict[str, _Arrival] = {}  # stamped ahead of a clock that may yet be put right
        self._early_due_s = 0.0
        self._listed = False
        self._growing_due_s = clock() + source.wait_s
        self._read_to_ns = -NEVER_NS

    def poll(self) -> Iterator[Event | None]:
        """None is a sign of life, during long work and at the end."""
        try:
            yield from self._notice()
            self.trouble = ""
        except OSError as error:
            self.trouble = printable(f"the folder {self._source.path} cannot be read: {error.strerror}")
        else:
            now_s = self._clock()  # the time of the listing: whatever follows may take long
            yield from self._index(now_s)
            yield from self._refuse(now_s)
            for files, horizon_ns in self._ready(now_s):
                for event in sweep(files, self._fibres, self._stop, horizon_ns):
                    if isinstance(event, Mark):
                        self._planner.remember(event)
                    yield event
                for file in files:
                    self._retire(file.found, now_s)
        yield None

    def _notice(self) -> Iterator[Skipped | None]:
        gone = []
        for change in self._watcher.poll([arrival.found.path for arrival in self._arrivals.values()]):
            if isinstance(change, Gone):
                gone.append(change.real)
            elif isinstance(change, Found) and not self._planner.is_taken(change):
                now_s, before = self._clock(), self._arrivals.get(change.real)
                age_s = 0.0 if self._listed else max(time.time() - change.modified_ns / 1e9, 0.0)
                self._arrivals[change.real] = _Arrival(change, before.first_s if before else now_s, now_s, age_s)
            yield change if isinstance(change, Skipped) else None
        self._listed = True
        for real in gone:
            self._arrivals.pop(real, None)
            self._early.pop(real, None)
            self._reported.pop(real, None)
            # Many that go at once are more likely on a share that has dropped out, and will be back.
            if len(gone) <= self._watcher.files:
                self._planner.forget(key_of(real))

    def _index(self, now_s: float) -> Iterator[Skipped | None]:
        """A miniSEED file that never rests is read as it grows, once every wait_s."""
        if growing_due := now_s >= self._growing_due_s:
            self._growing_due_s = now_s + self._source.wait_s
        indexed = []
        for arrival in self._arrivals.values():
            settled = now_s - arrival.changed_s >= self._source.settle_s
            overdue = growing_due and now_s - arrival.first_s >= self._source.wait_s
            if arrival.outcome is None and (settled or overdue) and now_s >= arrival.retry_s:
                # An HDF5 file may have its full size, and only zeros, long before its writer lets go of it.
                if settled and not self._given_up(arrival, now_s) and is_locked(arrival.found.path):
                    continue
                outcome = self._planner.index(arrival.found)
                if settled:
                    arrival.outcome = outcome
                elif isinstance(outcome, PlannedFile) and outcome.taken.resume_byte:
                    arrival.outcome = _without_cut(outcome)
                indexed.append(arrival)
                yield None
        for arrival in indexed:  # by now another file may have shown the order of day and month
            if isinstance(arrival.outcome, RefusedFile) and arrival.outcome.skipped.reason == NO_TIME:
                arrival.outcome = self._planner.index(arrival.found)
                yield None
        if indexed or (self._early and now_s >= self._early_due_s):
            self._arrivals, self._early, self._early_due_s = self._early | self._arrivals, {}, now_s + EARLY_RETRY_S
            files = self._planned()
            kept, strays = self._planner.weed(files)
            for file in kept:
                self._arrivals[file.found.real].outcome = file
            sound = {file.found.real for file in kept}
            for real, stray in zip((f.found.real for f in files if f.found.real not in sound), strays, strict=True):
                arrival = self._arrivals.pop(real)
                if isinstance(arrival.outcome, PlannedFile) and is_ahead(arrival.outcome.start_ns):
                    self._early[real] = arrival
                if self._is_unreported(real, stray):
                    yield stray.skipped

    def _refuse(self, now_s: float) -> Iterator[Event]:
        for real, arrival in list(self._arrivals.items()):
            if not isinstance(refusal := arrival.outcome, RefusedFile):
                continue
            if refusal.skipped.reason in (CUT_OFF, TEMPORARY) and not self._given_up(arrival, now_s):
                continue
            if self._is_unreported(real, refusal):
                yield from filter(None, [refusal.skipped, refusal.lasting_mark])
            if refusal.mark:
                self._planner.remember(refusal.mark)
            self._retire(arrival.found, now_s)

    def _is_unreported(self, real: str, refusal: RefusedFile) -> bool:
        """A file is reported once, even a log that changes for ever."""
        before, self._reported[real] = self._reported.get(real), refusal.skipped.reason
        return before != refusal.skipped.reason

    def _retire(self, found: Found, now_s: float) -> None:
        if self._planner.is_taken(found):
            del self._arrivals[found.real]
        else:
            arrival = self._arrivals[found.real]
            arrival.outcome, arrival.retry_s = None, now_s + RETRY_S

    def _planned(self) -> list[PlannedFile]:
        return [arrival.outcome for arrival in self._arrivals.values() if isinstance(arrival.outcome, PlannedFile)]

    def _given_up(self, arrival: _Arrival, now_s: float) -> bool:
        return now_s - arrival.changed_s + arrival.age_s >= self._source.wait_s

    def _ready(self, now_s: float) -> list[tuple[list[PlannedFile], int]]:
        """Sets to read now, in time order, each with the time before which no other file will bring samples."""
        ready = []
        unknown = any(self._may_come_first(arrival, now_s) for arrival in self._arrivals.values())
        for group in group_files(self._planned()):
            files, horizon_ns = self._release(group, unknown, now_s)
            if files:
                ready.append((files, horizon_ns))
                self._read_to_ns = max(self._read_to_ns, *(file.end_ns for file in files))
            if len(files) < len(group.files):
                break
        return ready

    def _may_come_first(self, arrival: _Arrival, now_s: float) -> bool:
        """A new file whose time is not yet known: files that are copied in come in any order."""
        outcome = arrival.outcome
        unread = outcome is None or (isinstance(outcome, RefusedFile) and outcome.skipped.reason == CUT_OFF)
        new = not arrival.retry_s and arrival.found.real not in self._reported
        return unread and new and now_s - arrival.first_s < max(self._source.wait_s, self._source.settle_s)

    def _release(self, group: Group, unknown: bool, now_s: float) -> tuple[list[PlannedFile], int]:
        arrivals = [self._arrivals[file.found.real] for file in group.files]
        quiet = all(self._given_up(arrival, now_s) for arrival in arrivals)
        overdue = now_s - min(arrival.first_s for arrival in arrivals) >= MOST_WAITS * self._source.wait_s
        if unknown and not overdue and group.start_ns > self._read_to_ns + TOUCHING_NS:
            return [], 0
        # A cut-off file is most likely still being written.
        sound = [
            file
            for file, arrival in zip(group.files, arrivals, strict=True)
            if self._given_up(arrival, now_s) or all(loss.reason != CUT_OFF for loss in file.losses)
        ]
        frontier_ns, whole = self._coverage.frontier_ns(sound)
        files = [file for file in sound if (file.start_ns + file.end_ns) // 2 <= frontier_ns]
        in_vain = len(files) < len(group.files) and (quiet or (overdue and not files))
        if in_vain:
            files = list(group.files)
        if files:
            self._coverage.add(files, in_vain)
        taken = {file.found.real for file in files}
        held_ns = [file.start_ns for file in group.files if file.found.real not in taken]
        return files, min([frontier_ns, *held_ns]) if whole else -NEVER_NS


def _without_cut(file: PlannedFile) -> PlannedFile:
    """A growing file's last record is often half there. It is read with the next part."""
    return replace(file, losses=tuple(loss for loss in file.losses if loss.reason != CUT_OFF))
