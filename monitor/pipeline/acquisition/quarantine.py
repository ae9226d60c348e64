"""Holds back blocks that leap ahead in time, until more data shows whether the leap was real.

Time only moves forward here, so one wrong stamp, once believed, would make all that follows look late.
"""

from __future__ import annotations

import time
from collections.abc import Callable

from drivers.base import Block, Mark
from drivers.common.clock import AGREES_NS, MOST_SLOW_NS
from processing.durations import DAY_NS, SECOND_NS

WRONG_TIME = "time stamp far in the future"
LEAP_NS, LEAP_PROOF_NS = 60 * SECOND_NS, 5 * SECOND_NS  # as between triggered records
YEAR_NS = 365 * DAY_NS
LONG_LEAP_NS, LONG_LEAP_PROOF_NS = YEAR_NS - DAY_NS, 120 * SECOND_NS
FUTURE_NS = DAY_NS
MOST_BYTES = 512 << 20
# A computer that says it is earlier than this has lost its clock, and is no judge of the data's.
CLOCK_IS_SET_NS = 56 * YEAR_NS


class Quarantine:
    """The computer's clock may veto a leap into its future, but only once this run's data has borne that clock out.

    After a power cut it is as likely to be the computer that is behind. With `dated`, the source has judged its own
    stamps against the clock, as those of files are, and only absurd ones are vetoed here.
    """

    def __init__(
        self, channels: int, newest_ns: int | None, skip: Callable[[str, str], None], dated: bool = False
    ) -> None:
        self.newest_ns = newest_ns  # the end of the newest block that was let through
        self._channels = channels
        self._skip = skip
        self._held: list[Block | Mark] = []
        self._first_ns = self._bytes = 0
        self._contradicted = False
        self._dated = dated
        self._began_ns = newest_ns  # where this run's data began

    def admit(self, event: Block | Mark) -> list[Block | Mark]:
        """The events that may go on now."""
        if isinstance(event, Mark):
            if not self._held:
                return [event]
            self._held.append(event)
            return []
        if self._impossible(event):
            self._skip(WRONG_TIME, f"{event.origin}: check the recorder's clock, and this computer's")
            return []
        leap_ns = 0 if self.newest_ns is None else event.start_ns - self.newest_ns
        # Single channels leap one by one at each triggered record. The assembler judges those, by the others.
        least_ns = LEAP_NS if 2 * len(event.channels) >= self._channels or self._in_future(event) else LONG_LEAP_NS
        if leap_ns < least_ns:
            marks = self._reject() if self._held and leap_ns > -LEAP_NS else []
            self._contradicted = True
            return [*marks, *self._let_through([event])]
        marks = self._reject() if event.start_ns < self._first_ns - LEAP_NS else []
        if not self._held:
            self._first_ns = event.start_ns
        self._held.append(event)
        self._bytes += event.samples.nbytes
        proof_ns = LONG_LEAP_PROOF_NS if leap_ns >= LONG_LEAP_NS or self._in_future(event) else LEAP_PROOF_NS
        if event.end_ns - self._first_ns >= proof_ns or self._bytes > MOST_BYTES:
            return [*marks, *self._let_through(self._take())]
        return marks

    def finish(self) -> list[Block | Mark]:
        """At the end of a finite source: a leap is real if all the data agreed on it, or it is under a year."""
        real = not self._contradicted or self._first_ns - (self.newest_ns or 0) < LONG_LEAP_NS
        return self._let_through(self._take()) if real else self._reject()

    def is_absurd(self, block: Block) -> bool:
        """Whether no later data could make the block's time believable, so that it is not worth keeping."""
        return block.start_ns - max(time.time_ns(), self.newest_ns or 0) > LONG_LEAP_NS and self._impossible(block)

    def _in_future(self, block: Block) -> bool:
        return not self._dated and block.start_ns - max(time.time_ns(), self.newest_ns or 0) > FUTURE_NS

    def _impossible(self, block: Block) -> bool:
        now_ns = time.time_ns()
        ahead_ns = block.start_ns - max(now_ns, self.newest_ns or 0)
        if ahead_ns <= FUTURE_NS or now_ns <= CLOCK_IS_SET_NS:
            return abs(block.start_ns) > 2**62
        if self.newest_ns is None or self._began_ns is None or self._dated:
            return ahead_ns > LONG_LEAP_NS
        borne_out = self._began_ns + LONG_LEAP_PROOF_NS < self.newest_ns < now_ns + AGREES_NS
        return borne_out or ahead_ns > MOST_SLOW_NS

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
                self._began_ns = self._began_ns or event.start_ns
                self.newest_ns = event.end_ns if self.newest_ns is None else max(self.newest_ns, event.end_ns)
        return events
