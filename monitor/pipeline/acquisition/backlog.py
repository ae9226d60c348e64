"""Keeps stations in step: what comes far ahead of the slowest station waits on the disk until that one catches up.

Servers order packets only within a station. SeisComP's seedlink sends a backlog one packet a station in turn, so a
channel that compresses well runs hours ahead, and digitisers that publish by MQTT each empty their buffer on their own.
"""

from __future__ import annotations

import math
import statistics
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from drivers.base import Block, Mark
from monitor.pipeline.acquisition.assembler import STRAY
from monitor.pipeline.acquisition.quarantine import WRONG_TIME
from monitor.store.spool import SLOT_NS, Spool
from processing.durations import DAY_NS, SECOND_NS

NEVER_NS = -(2**63)
STEP_BACK_NS = 3600 * SECOND_NS  # more than packets are ever out of order: the station's clock was put right
MOST_APART_NS = 7 * DAY_NS  # more than a server's ring holds: a station so far out has a wrong clock
GAIN_S = 5.0  # by which a station must have closed on the present to count as catching up
STALL_S = 60.0  # by which it must have fallen behind for its next gain to count from there
LONGEST_TICK_S = 2.0
LONG_WAIT_S = 12 * 3600.0


class Pace:
    """Tells a source that is sending a backlog from one that only keeps up with the present.

    `now_s` counts only the time in which data flows, so neither an outage nor a busy computer uses up any patience.
    """

    def __init__(self) -> None:
        self.now_s = 0.0
        self._gained_s = 0.0
        self._ticked_at = time.monotonic()
        self._delays_s: dict[tuple[str, ...], float] = {}

    @property
    def steady_s(self) -> float:
        """For how long no station has gained on the present."""
        return self.now_s - self._gained_s

    def tick(self) -> None:
        """Move the clock on by the time since the last tick, counting a long stall as a short one."""
        now = time.monotonic()
        self.now_s += min(now - self._ticked_at, LONGEST_TICK_S)
        self._ticked_at = now

    def note(self, block: Block, end_ns: int) -> None:
        """Take note of how far behind the wall clock a block's stream is."""
        delay_s = self._ticked_at - end_ns / 1e9
        before_s = self._delays_s.setdefault(block.channels, delay_s)
        if not before_s - GAIN_S < delay_s < before_s + STALL_S:
            self._delays_s[block.channels] = delay_s
            if delay_s < before_s:
                self._gained_s = self.now_s


@dataclass(slots=True)
class _Channel:
    reach_ns: int  # the end of its newest samples
    heard_s: float = 0.0  # on the pace's clock
    awaited: bool = True
    resumed: bool = False  # whether it has got past what an earlier run had processed


def _give_up(channels: Iterable[_Channel]) -> None:
    for channel in channels:
        channel.awaited = False


class Backlog:
    """Takes blocks as they come, and gives them back with none more than `lead_ns` and a slot ahead of the slowest.

    A channel is waited for as long as it sends, or any other is catching up. Once the source has only kept pace for
    `wait_s`, a silent channel is given up until it is heard again. If the others could measure nothing without it,
    waiting costs no result, and goes on for LONG_WAIT_S. `stopping` cuts a long release short.
    """

    def __init__(self, spool: Spool, wait_s: float, skip: Callable[[str, str], None], stopping: Callable[[], bool]):
        self.pace = Pace()
        self.held = 0  # blocks that were put on the spool
        self._spool = spool
        self._wait_s = wait_s
        self._skip = skip
        self._stopping = stopping
        self._channels: list[_Channel] = []
        self._rows: Callable[[tuple[str, ...]], Sequence[int]] = lambda names: ()
        self._early_ns: dict[tuple[str, ...], int] = {}  # the reach of what was kept before the rows were known
        self._marks: deque[tuple[int, Mark]] = deque()  # each with the last slot that it covers
        self._can_measure: Callable[[Sequence[bool]], bool] = any
        self._lead_ns = 0
        self._resumed_ns = self._open_ns = self._valid_from_ns = NEVER_NS
        self._judged_s = 0.0

    @property
    def waiting(self) -> bool:
        """Whether any data are spooled."""
        return bool(self._spool.slots)

    @property
    def delay_s(self) -> float:
        """How much data is waiting."""
        return len(self._spool.slots) * SLOT_NS / 1e9

    def slow_rows(self) -> list[int]:
        """The channels that the oldest waiting data waits for."""
        due_ns = min(self._spool.slots, default=NEVER_NS) * SLOT_NS - self._lead_ns
        return [row for row, channel in enumerate(self._channels) if channel.awaited and channel.reach_ns < due_ns]

    def start(
        self,
        channels: int,
        can_measure: Callable[[Sequence[bool]], bool],
        rows: Callable[[tuple[str, ...]], Sequence[int]],
        lead_s: float,
        resumed_ns: int | None,
    ) -> None:
        """Begin, once the line's channels are known.

        Args:
            channels: How many rows the line has.
            can_measure: Says whether the rows that are marked are enough for some position.
            rows: Gives the rows of a block's channels.
            lead_s: How far ahead of the slowest channel the ring buffer can take data.
            resumed_ns: The time before which an earlier run has processed everything, if there was one.
        """
        self._rows, self._can_measure, self._lead_ns = rows, can_measure, round(lead_s * 1e9)
        self._resumed_ns = NEVER_NS if resumed_ns is None else resumed_ns
        self._channels = [_Channel(self._resumed_ns) for _ in range(channels)]
        for names, reach_ns in self._early_ns.items():
            for row in rows(names):
                self._channels[row].reach_ns = max(self._channels[row].reach_ns, reach_ns)
                self._channels[row].heard_s = self.pace.now_s
        self._early_ns.clear()

    def keep(self, event: Block | Mark) -> None:
        """Hold an event that comes before `start`."""
        if isinstance(event, Mark):
            self._hold_mark(event)
            return
        self.pace.note(event, event.end_ns)
        self._early_ns[event.channels] = max(self._early_ns.get(event.channels, NEVER_NS), event.end_ns)
        self._hold(event)

    def clear(self, reason: str) -> None:
        """Count all that is held as set aside. Its marks go too, so that the source can give it again."""
        for slot in sorted(self._spool.slots):
            self._spool.discard(slot, reason)
        self._marks.clear()
        self._early_ns.clear()

    def admit(self, event: Block | Mark, processed_ns: int) -> Iterator[Block | Mark]:
        """The events that may go on now. Samples from before `processed_ns` are too late to be used."""
        if isinstance(event, Mark):
            if self.waiting or self._marks:
                self._hold_mark(event)
            else:
                yield event
            return
        end_ns, channels = event.end_ns, [self._channels[row] for row in self._rows(event.channels)]
        if event.complete:
            yield from self._release(end_ns)
            yield event
            for channel in self._channels:
                channel.reach_ns, channel.resumed = end_ns, True
        elif end_ns <= processed_ns:
            if not self._is_sent_again(event, end_ns, channels):
                yield event  # to be counted
        else:
            self.pace.note(event, end_ns)
            for channel in channels:
                if not channel.reach_ns - STEP_BACK_NS < end_ns < channel.reach_ns:
                    channel.reach_ns = end_ns
                channel.heard_s, channel.awaited, channel.resumed = self.pace.now_s, True, True
            if end_ns < self._valid_from_ns and end_ns < self._middle_ns() - MOST_APART_NS:
                self._skip(STRAY, event.origin)
                _give_up(channels)
            elif end_ns <= self._open_ns:
                yield event
            else:
                self._hold(event)

    def due(self) -> Iterator[Block | Mark]:
        """What the slowest station has caught up with. Call it after each batch of events."""
        if self.waiting:
            self._give_up_on_some()
        slowest_ns = min((channel.reach_ns for channel in self._channels if channel.awaited), default=NEVER_NS)
        yield from self._release(slowest_ns + self._lead_ns)

    def lull(self, long: bool) -> Iterator[Block | Mark]:
        """The source has gone quiet: go on without a slow minority, or after a `long` quiet without a slow half."""
        while self.waiting and not self._stopping():
            slow = [self._channels[row] for row in self.slow_rows()]
            others = sum(channel.awaited for channel in self._channels) - len(slow)
            if not slow or others < len(slow) or (others == len(slow) and not long):
                return
            _give_up(slow)
            yield from self.due()

    def finish(self) -> Iterator[Block | Mark]:
        """The source has ended."""
        return self._release(2**63)

    def save(self, needed_from_ns: int) -> None:
        """Put what waits on the disk, and delete what a restart would no longer need."""
        self._spool.write()
        self._spool.forget(needed_from_ns)

    def _is_sent_again(self, block: Block, end_ns: int, channels: list[_Channel]) -> bool:
        """A source resumes from a mark that waited for the slowest station, so it repeats much of the others."""
        if end_ns < self._resumed_ns - MOST_APART_NS or any(channel.resumed for channel in channels):
            return False
        self.pace.note(block, end_ns)
        return self.pace.steady_s < STALL_S  # at the pace of the present, it is a clock that was set back

    def _hold(self, block: Block) -> None:
        self.held += 1
        step = max(1, math.floor(SLOT_NS * block.rate_hz / 1e9))
        if block.samples.shape[1] <= step:
            self._spool.put(block)
            return
        for first in range(0, block.samples.shape[1], step):
            start_ns = block.start_ns + round(first * 1e9 / block.rate_hz)
            self._spool.put(replace(block, samples=block.samples[:, first : first + step].copy(), start_ns=start_ns))

    def _hold_mark(self, mark: Mark) -> None:
        """It may not be stored while any sample that it covers exists only here."""
        last = max(self._spool.slots, default=NEVER_NS // SLOT_NS)
        if self._marks and self._marks[-1][0] == last and self._marks[-1][1].key == mark.key:
            self._marks.pop()
        self._marks.append((last, replace(mark, end_ns=max(mark.end_ns, (last + 2) * SLOT_NS))))

    def _release(self, until_ns: int) -> Iterator[Block | Mark]:
        for slot in sorted(slot for slot in self._spool.slots if slot * SLOT_NS <= until_ns):
            if self._stopping():
                until_ns = NEVER_NS
                break
            yield from self._spool.take(slot)
        self._open_ns = until_ns
        oldest = min(self._spool.slots, default=math.inf)
        while self._marks and self._marks[0][0] < oldest:
            yield self._marks.popleft()[1]

    def _middle_ns(self) -> int:
        """The time that the line has reached, by the median of the channels that have been heard."""
        heard = [c.reach_ns for c in self._channels if c.awaited and c.reach_ns > self._resumed_ns]
        return statistics.median_low(heard or [NEVER_NS])

    def _give_up_on_some(self) -> None:
        now_s = self.pace.now_s
        if self._spool.full:  # the slower half is lost, which leaves more than if the faster half were
            middle_ns = self._middle_ns()
            _give_up(channel for channel in self._channels if channel.reach_ns < middle_ns)
        if self.pace.steady_s < self._wait_s or now_s < self._judged_s + 1:
            return
        self._judged_s = now_s
        sending = [now_s - channel.heard_s < self._wait_s / 2 for channel in self._channels]
        if self.delay_s > LONG_WAIT_S or self._can_measure(sending):
            _give_up(channel for channel in self._channels if now_s - channel.heard_s >= self._wait_s)
        if (middle_ns := self._middle_ns()) == NEVER_NS:
            return
        self._valid_from_ns = middle_ns - MOST_APART_NS
        _give_up(channel for channel in self._channels if channel.reach_ns < self._valid_from_ns)
        # No station stands at such a time any more, or only one whose clock cannot be right.
        newest_ns = min(max(channel.reach_ns for channel in self._channels), middle_ns + MOST_APART_NS)
        for slot in sorted(self._spool.slots):
            if slot * SLOT_NS > newest_ns:
                self._spool.discard(slot, WRONG_TIME)
            elif slot * SLOT_NS < self._valid_from_ns:
                self._spool.discard(slot, STRAY)
