"""One connection's data phase: packets in, blocks and marks out, and an eye on the link."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from drivers.base import Block, Event, Skipped
from drivers.common.geometry.ids import some
from drivers.live.heartbeat import Heartbeat
from drivers.live.reasons import UNKNOWN_STATION
from drivers.live.records import Decoder, Repeats
from drivers.live.relay import POLL_S, LinkError, Relay, quoted
from drivers.live.streams import Pattern
from drivers.seedlink.cursor import LATE_NS, Anchor, Cursor
from drivers.seedlink.framing import Framer, Info, Packet
from drivers.seedlink.handshake import SEQUENCES, AskAgain, Server, Subscription, wanted
from drivers.seedlink.listing import Listing
from drivers.seedlink.wire import Wire

log = logging.getLogger(__name__)

# Waking costs more than a record does, so records are left to gather, unless so much has come that it is a backlog.
GATHER_S, BACKLOG_BYTES = 0.2, 60_000
MARK_S = 1.0
OVERLAP_S = 1.0  # after a repeat, for which the driver does not count as caught up
ANCHOR_S = 3.0  # how long a live server may take to send a packet that it holds
LISTING_S = 60.0


@dataclass
class Memory:
    """All that outlasts a connection."""

    patterns: Sequence[Pattern]
    cursor: Cursor
    decoder: Decoder
    repeats: Repeats = field(default_factory=Repeats)
    server: Server = field(default_factory=Server)
    reported: set[str] = field(default_factory=set)  # unknown stations


class Session:
    """One connection, from the end of its handshake on."""

    def __init__(self, wire: Wire, request: Subscription, memory: Memory, relay: Relay, timeout_s: float) -> None:
        self._wire = wire
        self._request = request
        self._memory = memory
        self._relay = relay
        self._timeout_s = timeout_s
        self._framer = Framer(request.version, relay.name)
        self._listing = Listing(request.version)
        self._heartbeat = Heartbeat()
        self._events: list[Event] = []
        self._awaited = dict(request.anchors)  # of the stations that have sent nothing yet
        self._same_ring = not request.anchors
        # Numbers that come from one ring rise in order of arrival, but for one step back where they wrap.
        numbers = [anchor.sequence for anchor in memory.cursor.anchors.values()]
        self._ring_each = sum(later <= earlier for earlier, later in pairwise(numbers)) > 1
        self._began = self._mark_at = time.monotonic()
        self._ping_at = self._began + request.listing
        self._list_at = 0.0
        self._overlap_at = -math.inf  # when the server last sent what an earlier connection had brought
        self._unanswered = int(request.listing)  # INFO commands
        self._pinged = False
        self._packets = 0
        self._missing = ""  # the stations asked for, if the server has none of them
        self._unnamed: set[str] = set()  # wanted stations that the server lists, and only a wildcard asked for

    def stream(self) -> None:
        """Pass packets on to the relay, until that closes or the link fails."""
        self._memory.repeats.reconnected()
        self._report_unknown(self._request.refused)
        while self._relay.is_open:
            data = self._wire.read(POLL_S)
            try:
                self._take(data)
            finally:
                self._hand_over()
            if data:
                self._heartbeat.heard()
            self._watch(bool(data))
            if 0 < len(data) < BACKLOG_BYTES:
                self._relay.pause(GATHER_S)

    def _take(self, data: bytes) -> None:
        for frame in self._framer.feed(data):
            if isinstance(frame, Packet):
                self._take_packet(frame)
            elif isinstance(frame, Skipped):
                self._events.append(frame)
            elif isinstance(frame, Info):
                self._take_info(frame)
            elif not frame.startswith("OK"):
                self._take_refusal(frame)

    def _take_packet(self, packet: Packet) -> None:
        memory = self._memory
        self._packets += 1
        block = memory.decoder.decode(packet.record)
        if not isinstance(block, Block):
            self._events += [block] if block else []
            return
        station = "_".join(block.channels[0].split(".")[:2])
        anchor, end_ns = Anchor(packet.sequence, block.start_ns), block.end_ns
        if station in self._awaited and self._is_resent(self._awaited.pop(station), anchor):
            return
        if self._same_ring:
            memory.cursor.advance(station, anchor, end_ns)
        if event := memory.repeats.sift(block, end_ns):
            self._events.append(event)
        else:
            self._overlap_at = time.monotonic()

    def _is_resent(self, asked: Anchor, got: Anchor) -> bool:
        """Judges a station's first packet. A server with one ring for all stations sends only the newest anchor."""
        sequences = SEQUENCES[self._request.version]
        ahead = (got.sequence - asked.sequence) % sequences
        if ahead == 0 and got.start_ns == asked.start_ns:
            self._same_ring = True
            return True
        # A server with a ring for each station may answer one that has lost the anchor with new packets only.
        skipped = self._ring_each and got.start_ns - asked.start_ns > LATE_NS
        if not self._same_ring or skipped or not 0 < ahead < sequences // 2:
            self._fall_back()
        return False

    def _fall_back(self) -> None:
        log.info("%s no longer holds the last packet that was read. Asking by time.", self._relay.name)
        self._memory.cursor.anchors.clear()
        raise AskAgain

    def _take_info(self, info: Info) -> None:
        listed = self._listing.add(info)
        if info.is_last:
            self._answered()
        if listed is None:
            return
        patterns = self._memory.patterns
        unknown = sorted({p.station_id for p in patterns if not any(map(p.covers, listed))})
        self._report_unknown(unknown)
        self._missing = some(unknown) if len(unknown) == len({p.station_id for p in patterns}) else ""
        if not self._memory.server.single_station:
            self._unnamed = wanted(patterns, listed) - self._request.named - self._memory.server.stations

    def _take_refusal(self, line: str) -> None:
        server = self._memory.server
        if self._unanswered and line != "END":  # a server without INFO has still shown that it is there
            self._answered()
            return
        if server.single_station and not self._packets and server.ask_more_plainly():
            raise AskAgain
        raise LinkError(f"it ended the stream with {quoted(line)}")

    def _answered(self) -> None:
        self._unanswered = max(0, self._unanswered - 1)
        if not self._pinged:
            return
        self._memory.server.answers_pings = True
        if time.monotonic() >= self._list_at and (self._misses_new_stations() or not self._packets):
            self._list_at = time.monotonic() + LISTING_S
            self._ask("INFO STATIONS")

    def _misses_new_stations(self) -> bool:
        """Whether a station that appears now has to be asked for by name."""
        return not self._request.wildcards or bool(self._request.refused or self._memory.server.stations)

    def _report_unknown(self, stations: Sequence[str]) -> None:
        if new := [station for station in stations if station not in self._memory.reported]:
            self._memory.reported.update(new)
            self._events.append(Skipped(UNKNOWN_STATION, f"{self._relay.name}: {some(new)}. Check streams"))

    def _hand_over(self) -> None:
        if time.monotonic() >= self._mark_at and (mark := self._memory.cursor.mark()):
            self._mark_at = time.monotonic() + MARK_S
            self._events.append(mark)
        events, self._events = self._events, []
        self._relay.send(events)

    def _watch(self, flowing: bool) -> None:
        """Ask what is due, say how the link is, and end the connection if it has to be made anew."""
        now, server, heartbeat = time.monotonic(), self._memory.server, self._heartbeat
        if heartbeat.should_ask() or (flowing and now >= self._ping_at):
            self._pinged, self._ping_at = True, now + LISTING_S
            self._ask("INFO ID")
        # Of a server that never answers INFO, silence proves nothing. Only a new connection can test the link.
        hung = self._framer.mid_packet or (server.answers_pings and heartbeat.overdue)
        if heartbeat.silent_s > self._timeout_s and (self._framer.mid_packet or heartbeat.overdue):
            if self._framer.mid_packet or server.answers_pings:
                raise LinkError("the link went silent" + " in the middle of a packet" * self._framer.mid_packet)
            if self._same_ring:
                raise AskAgain
            self._fall_back()
        waited = now - self._began > ANCHOR_S and not hung
        if waited and not self._same_ring:
            self._fall_back()
        # Some version 3 servers accept a wildcard, and then take it for a name.
        if self._unnamed and (self._misses_new_stations() or (waited and not self._packets)):
            server.stations |= self._unnamed
            raise AskAgain
        if hung or not self._same_ring or now - self._overlap_at < OVERLAP_S:
            self._relay.trouble = "the link has gone silent" if hung else "resuming"
        elif self._missing and not self._packets:
            self._relay.trouble = f"it has no station {self._missing}. Check streams"
        elif server.single_station and waited and not self._packets:
            self._relay.trouble = "it will not list its stations, and sends nothing unasked. Name them in streams"
        else:
            self._relay.trouble = ""

    def _ask(self, command: str) -> None:
        self._unanswered += 1
        self._wire.send(command)
