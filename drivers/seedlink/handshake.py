"""From HELLO to the first packet: which stations are asked for, and from where."""

from __future__ import annotations

import re
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from seedlink_client.protocol import parse_hello

from drivers.live.relay import POLL_S, LinkError, quoted
from drivers.live.streams import Pattern
from drivers.seedlink.cursor import MOST_STATIONS, Anchor, Cursor
from drivers.seedlink.framing import MAX_INFO_BYTES, MAX_LINE_BYTES, Framer, Info
from drivers.seedlink.listing import STATION_ID, Listing
from drivers.seedlink.settings import SeedLinkSource
from drivers.seedlink.wire import NOT_SEEDLINK, Wire

SEQUENCES = {3: 1 << 24, 4: 1 << 64}
PIPELINED = 100  # commands sent ahead of their replies


class AskAgain(Exception):
    """This way of asking will not do. What was learnt is noted, for a new connection to use."""


@dataclass
class Server:
    """What has been learnt about the server, and outlasts a connection."""

    stations: set[str] = field(default_factory=set)  # those it listed that are wanted
    refuses_time: bool = False
    single_station: bool = False  # it can neither match nor list stations, so it is asked for whatever it has
    answers_pings: bool = False
    refuses_all: bool = False  # DATA ALL is SeisComP's addition to version 3

    def ask_more_plainly(self) -> bool:
        """After a refused request for a backlog, settle for the next way of asking. False if there is none."""
        if self.refuses_time and self.refuses_all:
            return False
        self.refuses_time, self.refuses_all = True, self.refuses_time
        return True


@dataclass
class Subscription:
    """What the server agreed to."""

    version: int
    named: set[str] = field(default_factory=set)
    refused: list[str] = field(default_factory=list)
    anchors: dict[str, Anchor] = field(default_factory=dict)  # the packets that were asked for again
    wildcards: bool = False
    listing: bool = False  # whether the stream starts with an answer to INFO STATIONS


def greet(wire: Wire, source: SeedLinkSource) -> int:
    """Returns the version of the protocol that was agreed on."""
    hello = wire.ask("HELLO")
    if "seedlink" not in hello.lower():
        raise LinkError(NOT_SEEDLINK)
    offered = parse_hello(hello, wire.line())[3]
    version = source.protocol or (4 if "4" in offered else 3)
    if version == 4 and not _ok(wire.ask("SLPROTO 4.0")):
        if source.protocol == 4:
            raise LinkError("it does not speak SeedLink 4. Remove protocol from [source]")
        version = 3
    if source.username is not None:
        password = source.secret("password") or ""
        if version == 3 or " " in password:
            raise LinkError("a login needs SeedLink 4, and a password with no space in it")
        if not _ok(wire.ask(f"AUTH USERPASS {source.username} {password}")):  # the reply may repeat the password
            raise LinkError("it refused the login. Check username and the password")
    return version


class Handshake:
    """Asks a server for the wanted streams, each from its station's last packet."""

    def __init__(self, wire: Wire, version: int, patterns: Sequence[Pattern], cursor: Cursor, server: Server) -> None:
        self._wire = wire
        self._patterns = patterns
        self._cursor = cursor
        self._anchors = {name: at for name, at in cursor.anchors.items() if any(p.covers(name) for p in patterns)}
        self._since_ns = cursor.since_ns()
        self._server = server
        self._request = Subscription(version)

    def start(self, timeout_s: float) -> Subscription:
        """Negotiate, and set the data flowing."""
        request, server = self._request, self._server
        if server.single_station:
            station = next(reversed(self._anchors), "")
            self._note_anchor(station)
            self._wire.send(self._position(station))
            return request
        # By name first, since a station takes the first request that it matches.
        literal = {p.station_id for p in self._patterns if not p.is_wild}
        self._ask_by_name(literal | wanted(self._patterns, self._cursor.stations) | server.stations)
        wild = sorted({p.station_id for p in self._patterns if p.is_wild})
        request.wildcards = len(self._ask_for(wild)) == len(wild)
        if not request.wildcards:
            listed = self._list_stations(timeout_s) or self._catalogue(timeout_s)
            if listed is None and not request.named and request.version == 3:
                server.single_station = True
                raise AskAgain
            server.stations |= wanted(self._patterns, listed or ())
            self._ask_by_name(server.stations - request.named - set(request.refused))
        if not request.named and not (wild and request.wildcards):
            raise LinkError(f"it has no station {quoted(', '.join(request.refused + wild))}. Check streams")
        # Most servers accept any name. Asked once the stream runs, ringserver's version 3 would not list its stations.
        request.listing = request.wildcards and any(p.station_id != "*_*" for p in self._patterns)
        self._wire.send(*["INFO STATIONS"] * request.listing, "END")
        return request

    def _ask_by_name(self, stations: set[str]) -> None:
        accepted = self._ask_for(sorted(stations))
        self._request.named.update(accepted)
        self._request.refused += sorted(stations.difference(accepted))

    def _ask_for(self, stations: Sequence[str]) -> list[str]:
        """Returns those that were accepted."""
        answers: Iterable[tuple[str, bool, str]]
        answers = self._ask_v4(stations) if self._request.version == 4 else map(self._ask_v3, stations)
        accepted = []
        for station, known, reply in answers:
            if known and not _ok(reply):
                if station in self._anchors:
                    self._cursor.anchors.clear()
                elif self._since_ns is None or not self._server.ask_more_plainly():
                    raise LinkError(f"it refused the request for {station}: {quoted(reply)}")
                raise AskAgain
            if known:
                accepted.append(station)
                self._note_anchor(station)
        return accepted

    def _ask_v3(self, station: str) -> tuple[str, bool, str]:
        network, _, name = station.partition("_")
        if not _ok(self._wire.ask(f"STATION {name} {network}".strip())):
            return station, False, ""
        for selector in self._selectors(station):
            self._wire.ask(f"SELECT {selector}")
        return station, True, self._wire.ask(self._position(station))

    def _ask_v4(self, stations: Sequence[str]) -> Iterable[tuple[str, bool, str]]:
        """Many commands at once, as a round trip for each would take half a minute on a mobile link."""
        for first in range(0, len(stations), PIPELINED):
            commands = {
                station: [f"STATION {station}", *(f"SELECT {s}" for s in self._selectors(station))]
                for station in stations[first : first + PIPELINED]
            }
            self._wire.send(*(c for name, lines in commands.items() for c in (*lines, self._position(name))))
            for station, lines in commands.items():
                replies = [self._wire.line() for _ in range(len(lines) + 1)]
                yield station, _ok(replies[0]), replies[-1]

    def _note_anchor(self, station: str) -> None:
        if station in self._anchors:
            self._request.anchors[station] = self._anchors[station]

    def _position(self, station: str) -> str:
        """From the last packet that was read, not the next: getting it again proves that the ring is the same."""
        v4 = self._request.version == 4
        if station in self._anchors:
            sequence = self._anchors[station].sequence % SEQUENCES[self._request.version]
            return f"DATA {sequence}" if v4 else f"DATA {sequence:06X}"
        if self._since_ns is None:
            return "DATA"
        if self._server.refuses_time:
            # SeisComP answers a number that is long gone with new packets only.
            return "DATA ALL" if v4 or not self._server.refuses_all else "DATA 000000"
        since = datetime.fromtimestamp((self._cursor.since_ns(station) or self._since_ns) // 10**9, UTC)
        return f"DATA ALL {since:%Y-%m-%dT%H:%M:%SZ}" if v4 else f"TIME {since:%Y,%m,%d,%H,%M,%S}"

    def _selectors(self, station: str) -> list[str]:
        """They only spare the link. The decoder does the exact choosing, so they may let more through."""
        wild = "*" in station or "?" in station
        patterns = [p for p in self._patterns if (p.is_wild if wild else p.covers(station))]
        selectors = {_selector(pattern, self._request.version) for pattern in patterns}
        return [] if "" in selectors else sorted(selectors)

    def _list_stations(self, timeout_s: float) -> set[str] | None:
        framer, listing = Framer(self._request.version, ""), Listing(self._request.version)
        self._wire.send("INFO STATIONS")
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline:
            for frame in framer.feed(self._wire.read(POLL_S)):
                if not isinstance(frame, Info):
                    return None
                stations = listing.add(frame)
                if frame.is_last:
                    return stations
        return None

    def _catalogue(self, timeout_s: float) -> set[str] | None:
        """Version 3's older list, a line a station, which SeisComP gives even to those whom it refuses INFO."""
        if self._request.version != 3:
            return None
        self._wire.send("CAT")
        text, deadline = b"", time.monotonic() + timeout_s
        while not re.search(rb"(\A|\n)(END|ERROR.*\n)\s*\Z", text[-MAX_LINE_BYTES:]):
            if time.monotonic() > deadline or len(text) > MAX_INFO_BYTES:
                return None
            text += self._wire.read(POLL_S)
        names = ("_".join(line.split()[:2]) for line in text.decode("ascii", "replace").splitlines())
        return {name for name in names if STATION_ID.fullmatch(name) and not name.startswith("ERROR")} or None


def wanted(patterns: Sequence[Pattern], stations: Iterable[str]) -> set[str]:
    """Those of a server's stations that the patterns cover, up to the limit on their number."""
    return set(sorted(name for name in stations if any(p.covers(name) for p in patterns))[:MOST_STATIONS])


def _selector(pattern: Pattern, version: int) -> str:
    """Empty for every channel."""
    channel = pattern.channel
    if channel.count("*") == 1:
        channel = channel.replace("*", "?" * (4 - len(channel)))
    if not re.fullmatch(r"[A-Z0-9?]{3}", channel) or (channel, pattern.location) == ("???", "*"):
        return ""
    if version == 4:
        return "_".join([pattern.location, *channel])
    return (pattern.location if re.fullmatch(r"[A-Z0-9]{2}", pattern.location) else "") + channel


def _ok(reply: str) -> bool:
    return reply.startswith("OK")
