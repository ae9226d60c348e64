"""Holds back blocks that leap ahead in time, until more data shows whether the leap was real.

Time only moves forward here, so one wrong stamp, once believed, would make all that follows look late.
"""

from __future__ import annotations

import time
from collections.abc import Callable

from drivers.base import Block, Mark

WRONG_TIME = "time stamp far in the future"
SECOND_NS = 10**9
LEAP_NS, LEAP_PROOF_NS = 60 * SECOND_NS, 5 * SECOND_NS  # as between triggered records
YEAR_NS = 365 * 86_400 * SECOND_NS
LONG_LEAP_NS, LONG_LEAP_PROOF_NS = YEAR_NS - 86_400 * SECOND_NS, 120 * SECOND_NS
FUTURE_NS = 86_400 * SECOND_NS
MOST_BYTES = 512 << 20
# A computer that says it is earlier than this has lost its clock, and is no judge of the data's.
CLOCK_IS_SET_NS = 56 * YEAR_NS


class Quarantine:
    def __init__(self, channels: int, newest_ns: int | None, skip: Callable[[str, str], None]) -> None:
        self.newest_ns = newest_ns  # the end of the newest block that was let through
        self._channels = channels
        self._skip = skip
        self._held: list[Block | Mark] = []
        self._first_ns = self._bytes = 0
        self._contradicted = False

    def admit(self, event: Block | Mark) -> list[Block | Mark]:
        """The events that may go on now."""
        if isinstance(event, Mark):
            if not self._held:
                return [event]
            self._held.append(event)
            return []
        if self._impossible(event):
            self._skip(WRONG_TIME, event.origin)
            return []
        leap_ns = 0 if self.newest_ns is None else event.start_ns - self.newest_ns
        # Single channels leap one by one at each triggered record. The assembler judges those, by the others.
        if leap_ns < (LEAP_NS if 2 * len(event.channels) >= self._channels else LONG_LEAP_NS):
            marks = self._reject() if leap_ns > -LEAP_NS else []
            self._contradicted = True
            return [*marks, *self._let_through([event])]
        marks = self._reject() if event.start_ns < self._first_ns - LEAP_NS else []
        if not self._held:
            self._first_ns = event.start_ns
        self._held.append(event)
        self._bytes += event.samples.nbytes
        proof_ns = LEAP_PROOF_NS if leap_ns < LONG_LEAP_NS else LONG_LEAP_PROOF_NS
        if event.end_ns - self._first_ns >= proof_ns or self._bytes > MOST_BYTES:
            return [*marks, *self._let_through(self._take())]
        return marks

    def finish(self) -> list[Block | Mark]:
        """At the end of a finite source: a leap is real if all the data agreed on it, or it is under a year."""
        real = not self._contradicted or self._first_ns - (self.newest_ns or 0) < LONG_LEAP_NS
        return self._let_through(self._take()) if real else self._reject()

    def _impossible(self, block: Block) -> bool:
        now_ns = time.time_ns()
        ahead_ns = block.start_ns - max(now_ns, self.newest_ns or 0)
        # With no data yet to go by, it may be the computer's clock that is behind.
        limit_ns = LONG_LEAP_NS if self.newest_ns is None else FUTURE_NS
        return abs(block.start_ns) > 2**62 or (now_ns > CLOCK_IS_SET_NS and ahead_ns > limit_ns)

    def _take(self) -> list[Block | Mark]:
        held, self._held, self._first_ns, self._bytes = self._held, [], 0, 0
        return held

    def _reject(self) -> list[Block | Mark]:
        held = self._take()
        for event in held:
            if isinstance(event, Block):
                self._skip(WRONG_TIME, event.origin)
        return [event for event in held if isinstance(event, Mark)]

    def _let_through(self, events: list[Block | Mark]) -> list[Block | Mark]:
        for event in events:
            if isinstance(event, Block):
                self.newest_ns = event.end_ns if self.newest_ns is None else max(self.newest_ns, event.end_ns)
        return events
