"""How far the server's data has been read: by packet, and by time for when the packets are renumbered."""

from __future__ import annotations

import json
import logging
import statistics
import time
from collections import deque
from typing import NamedTuple

from drivers.base import Mark
from drivers.seedlink.listing import STATION_ID
from processing.durations import DAY_NS, SECOND_NS

log = logging.getLogger(__name__)

KEY = "seedlink"
BEGINNING_NS = SECOND_NS  # some servers take a time of zero for none
LATE_NS = 120 * SECOND_NS  # how far a record may lag behind its station's newest
DEAD_NS = 2 * DAY_NS  # a station that lags more than this is not asked for all that it lacks
ROLL_CALL_S = 600.0  # with no new station, after which all are taken to have been heard
LEAP_NS = 3600 * SECOND_NS
RECENT = 201  # records whose median says what time the data has reached
MOST_STATIONS = 4096


class Anchor(NamedTuple):
    """A station's last packet. Its time shows whether the number still means the same packet."""

    sequence: int
    start_ns: int


class Cursor:
    """`anchors` is in order of arrival."""

    def __init__(self, stored: str | None, backlog_s: float | None) -> None:
        self.anchors: dict[str, Anchor] = {}
        self._floor_ns: int | None = BEGINNING_NS  # nothing older is wanted; None for only what comes from now on
        if backlog_s is not None:
            self._floor_ns = max(BEGINNING_NS, time.time_ns() - round(backlog_s * 1e9)) if backlog_s else None
        self._reach_ns: dict[str, int] = {}
        self._recent_ns: deque[int] = deque(maxlen=RECENT)
        self._unmarked_ns: list[int] = []
        self._marked_ns = 0
        self._grew_at = time.monotonic()
        if stored is not None:
            self._restore(stored)

    @property
    def stations(self) -> set[str]:
        """Those that have been heard, whether or not their anchors still hold."""
        return set(self._reach_ns)

    def advance(self, station: str, anchor: Anchor, end_ns: int) -> None:
        """Note a station's newest packet, and where its data end."""
        known = self.anchors.pop(station, None) is not None
        if known or STATION_ID.fullmatch(station):
            if len(self._reach_ns) >= MOST_STATIONS and station not in self._reach_ns:
                self._forget(next(iter(self.anchors or self._reach_ns)))
            if station not in self._reach_ns:
                self._grew_at = time.monotonic()
            self.anchors[station] = anchor
            self._reach_ns[station] = end_ns
        if self._floor_ns is None:
            self._floor_ns = max(BEGINNING_NS, min(anchor.start_ns, time.time_ns()))
        self._recent_ns.append(end_ns)
        self._unmarked_ns.append(end_ns)

    def since_ns(self, station: str | None = None) -> int | None:
        """Where a request by time must start to miss nothing of this station, or of any."""
        if self._floor_ns is None:
            return None
        # The median and the clock, so that no wrong stamp makes the request start in the future.
        now_ns = time.time_ns()
        floor_ns = max(BEGINNING_NS, min(self._floor_ns, now_ns))
        if not self._recent_ns:
            return floor_ns
        reached_ns = min(statistics.median_low(self._recent_ns), now_ns)
        if station is not None and station in self._reach_ns:
            slowest_ns = min(reached_ns, self._reach_ns[station])
        elif time.monotonic() > self._grew_at + ROLL_CALL_S:
            slowest_ns = min([reached_ns, *self._reach_ns.values()])
        else:  # a backlog may come station by station
            slowest_ns = floor_ns
        return max(floor_ns, max(slowest_ns, reached_ns - DEAD_NS) - LATE_NS)

    def mark(self) -> Mark | None:
        """None if there is nothing new, or while it is unclear whether a leap in time is real."""
        if not self._unmarked_ns:
            return None
        limit_ns = statistics.median_low(self._recent_ns) + LEAP_NS
        if self._unmarked_ns[-1] > limit_ns and len(self._unmarked_ns) < RECENT:
            return None
        self._marked_ns = max((ns for ns in (self._marked_ns, *self._unmarked_ns) if ns <= limit_ns), default=0)
        self._unmarked_ns.clear()
        value = json.dumps({"since_ns": self.since_ns(), "anchors": self.anchors}, separators=(",", ":"))
        return Mark(KEY, value, self._marked_ns)

    def _forget(self, station: str) -> None:
        self.anchors.pop(station, None)
        del self._reach_ns[station]

    def _restore(self, stored: str) -> None:
        try:
            state = json.loads(stored)
            floor_ns = min(max(BEGINNING_NS, int(state["since_ns"])), time.time_ns())
            anchors = {name: Anchor(*map(int, pair)) for name, pair in state["anchors"].items()}
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
            log.warning("The stored SeedLink cursor cannot be read. Starting as at the first start.")
            return
        self._floor_ns = floor_ns
        self.anchors = {name: anchor for name, anchor in anchors.items() if STATION_ID.fullmatch(name)}
        self._reach_ns = {name: anchor.start_ns for name, anchor in self.anchors.items()}
        self._recent_ns.extend(self._reach_ns.values())
