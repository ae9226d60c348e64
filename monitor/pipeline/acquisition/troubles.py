"""What the intake has found amiss with the recorder, until the engine makes equipment alerts of it."""

from __future__ import annotations

import time
from collections.abc import Iterable
from typing import NamedTuple

from processing.durations import DAY_NS

_SAME_RUN_NS = 60 * 10**9  # no passage fits in a shorter pause, so no alert could clear in it


class Trouble(NamedTuple):
    """The subject and text of an equipment alert, and the time of the data that showed it.

    The subject "starting" has no text and raises no alert. It is the time in which the channels were switched on.
    """

    subject: str
    text: str
    start_ns: int
    end_ns: int


class Troubles:
    """`found` has one entry for each run of blocks with the same trouble."""

    def __init__(self) -> None:
        self.found: list[Trouble] = []

    def add(self, trouble: Trouble) -> None:
        """Take note of one block's trouble."""
        for index in range(len(self.found))[-2:]:  # two subjects may take turns
            known = self.found[index]
            if known[:2] == trouble[:2] and known.start_ns <= trouble.start_ns <= known.end_ns + _SAME_RUN_NS:
                self.found[index] = known._replace(end_ns=max(known.end_ns, trouble.end_ns))
                return
        self.found.append(trouble)

    def note(self, trouble: Trouble, newest_ns: int | None) -> None:
        """As `add`, given where the accepted data end. A stamp far in the future would keep its alert from clearing."""
        if trouble.end_ns > (latest_ns := max(time.time_ns(), newest_ns or 0)) + DAY_NS:
            trouble = trouble._replace(start_ns=latest_ns, end_ns=latest_ns)
        self.add(trouble)

    def until(self, time_ns: int | None) -> list[Trouble]:
        """Those that began by this time, or all, in time order."""
        due = [trouble for trouble in self.found if time_ns is None or trouble.start_ns <= time_ns]
        return sorted(due, key=lambda trouble: trouble.start_ns)

    def forget(self, stored: Iterable[Trouble]) -> None:
        """These have been committed."""
        gone = set(stored)
        self.found = [trouble for trouble in self.found if trouble not in gone]
