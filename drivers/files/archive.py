"""The driver behind `railmon replay`."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from drivers.base import Event, Mark
from drivers.common.geometry import Line
from drivers.files.listing import require
from drivers.files.plan import plan_files
from drivers.files.settings import FileOptions
from drivers.files.sweep import Fibres, sweep


class FilesDriver:
    """`total` and `done` count new files, and `already_taken` the others. All are 0 until the headers are read."""

    def __init__(self, paths: Iterable[Path], options: FileOptions, line: Line | None = None) -> None:
        self.paths = require(paths)
        self.total = self.done = self.already_taken = 0
        self._options = options
        self._line = line

    def read(self, marks: Mapping[str, str], stop: threading.Event) -> Iterator[Event]:
        """Yield the files that `marks` do not cover, in time order, and then end."""
        plan = plan_files(self.paths, self._options, marks, self._line, stop)
        self.total, self.done = len(plan.files) + len(plan.refusals), 0
        self.already_taken = plan.already_taken
        for refusal in plan.refusals:
            self.done += 1
            yield refusal.skipped
        for event in sweep(plan.files, Fibres(self._options), stop):
            self.done += isinstance(event, Mark)
            yield event
        if not stop.is_set():
            self.done = self.total
            # Last, since the daemon keeps no mark that comes before its first data.
            yield from filter(None, (refusal.lasting_mark for refusal in plan.refusals))
