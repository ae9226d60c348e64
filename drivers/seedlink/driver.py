"""The SeedLink driver.

It speaks to the socket itself, where seedlink-client's own loop would block mid-packet past any stop, give no sign
while a link is quiet, and start again from the same place for ever at one damaged version 3 record.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from contextlib import closing
from functools import cache

from drivers.base import Event
from drivers.live.records import Decoder
from drivers.live.relay import Relay
from drivers.live.streams import Pattern
from drivers.seedlink.cursor import KEY, Cursor
from drivers.seedlink.handshake import AskAgain, Handshake, greet
from drivers.seedlink.session import Memory, Session
from drivers.seedlink.settings import SeedLinkSource
from drivers.seedlink.wire import Wire


class SeedLinkDriver:
    """The driver of a SeedLink server. Without `retry`, it gives up at the first trouble."""

    def __init__(self, source: SeedLinkSource, retry: bool = True) -> None:
        self.name = f"SeedLink server {source.address}"
        self._source = source
        self._retry = retry

    def read(self, marks: Mapping[str, str], stop: threading.Event) -> Iterator[Event]:
        """Yield the server's records from where `marks` left off, until stopped."""
        source = self._source

        @cache
        def memory() -> Memory:  # made in the link's thread, which the decoder belongs to
            patterns = [Pattern.parse(text) for text in source.streams]
            return Memory(patterns, Cursor(marks.get(KEY), source.backlog_s), Decoder(source.streams, self.name))

        return Relay(self.name, stop).run(lambda relay: self._connect(relay, memory()), self._retry)

    def _connect(self, relay: Relay, memory: Memory) -> None:
        source, server = self._source, memory.server
        try:
            with closing(Wire(source)) as wire:
                handshake = Handshake(wire, greet(wire, source), memory.patterns, memory.cursor, server)
                Session(wire, handshake.start(source.timeout_s), memory, relay, source.timeout_s).stream()
        except AskAgain:
            relay.trouble = relay.trouble or "connecting"
        except Exception:
            # The next to answer may be another server, or this one put right.
            server.refuses_time = server.refuses_all = server.single_station = False
            raise
