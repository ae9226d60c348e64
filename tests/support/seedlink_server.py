"""A SeedLink server on loopback, with faults to order. It shares no code with the driver.

Version 4 follows the FDSN specification, and version 3 the description in SeisComP's manual.
"""

import json
import select
import socket
import struct
import threading
from collections import Counter, defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from itertools import zip_longest

import pymseed


@dataclass(frozen=True)
class Record:
    """`stream` is LOC_B_S_SS."""

    data: bytes
    station: str
    stream: str
    start_ns: int
    end_ns: int

    @classmethod
    def of(cls, data):
        parsed = pymseed.MS3Record.parse(data)
        network, station, stream = parsed.sourceid.removeprefix("FDSN:").split("_", 2)
        length_ns = round(parsed.samplecnt * 1e9 / parsed.samprate) if parsed.samprate else 1
        return cls(data, f"{network}_{station}", stream, parsed.starttime, parsed.starttime + length_ns)


def pack(channel, samples, start_ns, rate_hz, version=2, length=512):
    """One channel's samples as records: Steim 2 for integers, and text for bytes."""
    record = pymseed.MS3Record(reclen=length)
    record.sourceid = pymseed.nslc2sourceid(*channel.split("."))
    record.formatversion, record.starttime, record.samprate = version, start_ns, rate_hz
    kind = "t" if isinstance(samples, bytes) else samples.dtype.kind
    record.encoding = {"t": 0, "f": 4, "i": 11}[kind]
    return [Record.of(data) for data in record.generate(samples, kind)]


def interleave(channels, samples, start_ns, rate_hz, **options):
    """(channel, time) samples as records, in the order in which a digitiser would finish them."""
    rows = zip(channels, samples, strict=True)
    records = [record for name, row in rows for record in pack(name, row.copy(), start_ns, rate_hz, **options)]
    return sorted(records, key=lambda record: record.end_ns)


class SeedLinkServer:
    """Use as `with SeedLinkServer() as server`.

    `wildcards` (version 3) is "match", "refuse", or "literal" to accept one and match nothing. `info` is "answer",
    "refuse", "ignore", or "early" to list stations only before END. With `shared_numbers`, all stations draw on one
    series of sequence numbers. With `in_turn` it behaves as SeisComP's seedlink was seen to: a backlog goes out one
    packet a station in turn, a lost number gives new packets only, CAT works, and uni-station mode has no data.
    """

    def __init__(
        self,
        versions=(3, 4),
        wildcards="match",
        info="answer",
        time=True,
        shared_numbers=False,
        first_number=1,
        login=None,
        tls=None,
        in_turn=False,
    ):
        self.in_turn = in_turn
        self.versions, self.wildcards, self.info, self.time = versions, wildcards, info, time
        self.shared_numbers, self.first_number = shared_numbers, first_number
        self.login, self.tls = login, tls
        self.refuses_lost_numbers = False
        self.ring = []  # (sequence number, record)
        self.commands = []
        self.connections = self.sent = 0
        self.port = 0
        self.changed = threading.Condition()
        self._counts = Counter()
        self._faults = []
        self._sockets = []
        self._threads = []
        self._listener = None

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    def add(self, records):
        with self.changed:
            for record in records:
                series = "" if self.shared_numbers else record.station
                self.ring.append((self.first_number + self._counts[series], record))
                self._counts[series] += 1
            self.changed.notify_all()

    def wipe(self, first_number=1):
        """Lose the ring and its numbering. Call it while stopped."""
        self.ring, self._counts, self.first_number = [], Counter(), first_number

    def fail(self, how, after_packets=0, after_bytes=0):
        """Once so many more packets and bytes are sent, "cut" the link, or let it "hang". Faults queue up."""
        self._faults.append([how, after_packets, after_bytes])

    def start(self):
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self.port = self._listener.getsockname()[1]
        self._spawn(self._accept, self._listener)
        return self

    def cut(self):
        while self._sockets:
            with suppress(OSError):
                socket.socket.shutdown(self._sockets.pop(), socket.SHUT_RDWR)

    def stop(self):
        if self._listener is not None:
            self._listener.shutdown(socket.SHUT_RDWR)
            self._threads.pop(0).join(30)
            self._listener.close()
            self._listener = None
        self.cut()
        while self._threads:
            self._threads.pop().join(30)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def due_fault(self):
        if self._faults:
            self._faults[0][1] -= 1
            if self._faults[0][1] < 0:
                return self._faults.pop(0)
        return None

    def _spawn(self, work, argument):
        self._threads.append(threading.Thread(target=work, args=(argument,), daemon=True))
        self._threads[-1].start()

    def _accept(self, listener):
        with suppress(OSError):
            while True:
                link = listener.accept()[0]
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if self.tls:
                    link = self.tls.wrap_socket(link, server_side=True, do_handshake_on_connect=False)
                self.connections += 1
                self._sockets.append(link)
                self._spawn(self._serve, link)

    def _serve(self, link):
        with link, suppress(OSError):
            _Client(self, link).serve()


@dataclass
class _Wish:
    stations: str
    selectors: list = field(default_factory=list)
    number: int | None = None  # None for only new packets
    since_ns: int = -(2**63)


class _Client:
    def __init__(self, server, link):
        self.server, self.link = server, link
        self.version = 3
        self.wishes = []
        self.wish = self.whole = _Wish("*")  # with no STATION, version 3 is in uni-station mode
        self.place = self.joined = None  # in the ring, once streaming
        self.allowed = server.login is None
        self.backlog = deque()

    def serve(self):
        held = b""
        while True:
            if self.place is None or select.select([self.link], [], [], 0)[0]:
                if not (data := self.link.recv(65536)):
                    return
                *lines, held = (held + data).replace(b"\r", b"\n").split(b"\n")
                for line in filter(None, lines):
                    self.server.commands.append(line.decode())
                    verb, *arguments = line.decode().split()
                    handler = getattr(self, f"on_{verb.lower()}", None)
                    if reply := handler(*arguments) if handler else self.error("UNSUPPORTED"):
                        self.link.sendall(reply.encode() + b"\r\n")
            if self.place is not None:
                with self.server.changed:
                    self.server.changed.wait_for(lambda: self.backlog or self.place < len(self.server.ring), 0.05)
                self.stream()

    def stream(self):
        due = [self.backlog.popleft() for _ in range(min(200, len(self.backlog)))]
        for number, record in due or self.advance(200):
            if self.version == 4:
                packet = v4_packet(b"3D" if record.data[:2] == b"MS" else b"2D", number, record.station, record.data)
            else:
                packet = b"SL%06X" % (number % 2**24) + record.data
            if fault := self.server.due_fault():
                self.link.sendall(packet[: fault[2]])
                if fault[0] == "cut":
                    socket.socket.shutdown(self.link, socket.SHUT_WR)
                while self.link.recv(4096):
                    pass
                raise ConnectionAbortedError
            self.link.sendall(packet)
            self.server.sent += 1

    def advance(self, count):
        for number, record in self.server.ring[self.place : self.place + count]:
            self.place += 1
            if self.wants(number, record):
                yield number, record

    def wants(self, number, record):
        literal = self.version == 3 and self.server.wildcards == "literal"
        matches = (lambda name, pattern: name == pattern) if literal else fnmatchcase
        wish = next((w for w in self.wishes if w is self.whole or matches(record.station, w.stations)), None)
        if wish is None or record.end_ns <= wish.since_ns:
            return False
        if wish.selectors and not any(fnmatchcase(record.stream, selector) for selector in wish.selectors):
            return False
        return self.place > self.joined or (wish.number is not None and number >= wish.number)

    def error(self, code):
        return f"ERROR {code}" if self.version == 4 else "ERROR"

    def on_hello(self):
        offers = " ".join({3: "SLPROTO:3.1", 4: "SLPROTO:4.0"}[version] for version in self.server.versions)
        return (f"SeedLink v4.0 (tests) :: {offers}" if 4 in self.server.versions else "SeedLink v3.1") + "\r\nTests"

    def on_slproto(self, version):
        if version != "4.0" or 4 not in self.server.versions:
            return self.error("UNSUPPORTED")
        self.version = 4
        return "OK"

    def on_useragent(self, *_):
        return "OK"

    def on_auth(self, kind, *login):
        self.allowed = (kind, login) == ("USERPASS", self.server.login)
        return "OK" if self.allowed else f"ERROR AUTH {' '.join(login)} is wrong"

    def on_station(self, station, network="*"):
        name = station if self.version == 4 else f"{network}_{station}"
        self.wish = _Wish(name)
        if not self.allowed:
            return self.error("UNAUTHORIZED")
        if self.version == 3:
            known = any(record.station == name for _, record in self.server.ring)
            if not (self.server.wildcards != "refuse" if set(name) & set("*?") else known):
                return "ERROR"
        self.wishes.append(self.wish)
        return "OK"

    def on_select(self, *selectors):
        if self.version == 3:
            selectors = ["_".join([s[:-3] or "*", *s[-3:]]) for s in selectors]
        self.wish.selectors += selectors
        return "OK"

    def on_data(self, number=None, start=None):
        if start and not self.server.time:
            return self.error("UNSUPPORTED")
        if number == "ALL":
            if self.version == 3 and not self.server.in_turn:
                return "ERROR"
            self.wish.number = 0
        elif number is not None:
            if self.version == 4 and set(self.wish.stations) & set("*?") and not self.server.shared_numbers:
                return self.error("ARGUMENTS")
            self.wish.number = int(number) if self.version == 4 else self.unwrap(int(number, 16))
            if self.server.refuses_lost_numbers and self.wish.number not in dict(self.server.ring):
                return self.error("ARGUMENTS")
            held = (n for n, record in self.server.ring if record.station == self.wish.stations)
            if self.server.in_turn and self.wish.number < next(held, 0):
                self.wish.number = None
        if start:
            self.wish.since_ns = _time_ns(start)
        return self.agree()

    def unwrap(self, number):
        held = (n for n, record in self.server.ring if fnmatchcase(record.station, self.wish.stations))
        return next((n for n in held if n % 2**24 == number), number)

    def on_time(self, start):
        if self.version == 4 or not self.server.time:
            return self.error("UNSUPPORTED")
        self.wish.number, self.wish.since_ns = 0, _time_ns(start)
        return self.agree()

    def agree(self):
        if self.wish is not self.whole:
            return "OK"
        self.wishes = [] if self.server.in_turn else [self.whole]
        return self.on_end()

    def on_end(self):
        self.place, self.joined = 0, len(self.server.ring)
        if self.server.in_turn:
            stations = defaultdict(list)
            for number, record in self.advance(self.joined):
                stations[record.station].append((number, record))
            self.backlog.extend(packet for turn in zip_longest(*stations.values()) for packet in turn if packet)

    def on_cat(self):
        if not self.server.in_turn:
            return "ERROR"
        stations = sorted({record.station.replace("_", " ") for _, record in self.server.ring})
        return self.link.sendall("".join(f"{name} a geophone\n" for name in stations).encode() + b"END")

    def on_info(self, item, *_):
        if self.server.info == "early":
            if self.place is not None and item != "ID":
                return None
        elif self.server.info != "answer":
            return "ERROR" if self.server.info == "refuse" else None
        stations = sorted({record.station for _, record in self.server.ring}) if item == "STATIONS" else []
        if self.version == 4:
            answer = {"software": "tests", "organization": "Tests"}
            answer |= {"station": [{"id": name} for name in stations]} if item == "STATIONS" else {}
            return self.link.sendall(v4_packet(b"JI", 0, "", json.dumps(answer).encode()))
        rows = "".join('<station network="{}" name="{}"/>'.format(*name.split("_")) for name in stations)
        *parts, last = pack("XX.INFO..LOG", f'<?xml version="1.0"?><seedlink>{rows}</seedlink>'.encode(), 0, 0)
        return self.link.sendall(b"".join(b"SLINFO *" + part.data for part in parts) + b"SLINFO  " + last.data)


def v4_packet(codes, number, station, payload):
    return b"SE" + codes + struct.pack("<IQB", len(payload), number, len(station)) + station.encode() + payload


def _time_ns(text):
    moment = datetime(*map(int, text.split(",")), tzinfo=UTC) if "," in text else datetime.fromisoformat(text)
    return round(moment.timestamp() * 1e6) * 1000
