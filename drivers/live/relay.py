"""Keeps a link up in a thread of its own, so that no name look-up or dead socket can hold up `Idle` or a stop."""

from __future__ import annotations

import logging
import random
import ssl
import threading
import time
from collections.abc import Callable, Iterator

from drivers.base import Block, Event, Idle
from drivers.common.printable import printable
from processing.errors import RailmonError

log = logging.getLogger(__name__)

POLL_S = 0.2
IDLE_S = 1.0
FIRST_RETRY_S, LAST_RETRY_S = 0.1, 10.0
SOUND_AFTER_S = 30.0  # a connection that lasted this long is no reason to back off
MOST_EVENTS, MOST_BYTES = 5000, 32 << 20


class LinkError(RailmonError):
    """A connection has failed, and another may do better. The message follows the server's name."""


def quoted(text: object) -> str:
    """A server's words, fit for a message."""
    return printable(str(text)[:120]).strip()


class Relay:
    """Hands events from the link's thread to the driver's. `trouble` is for the session to keep up to date."""

    def __init__(self, name: str, stop: threading.Event) -> None:
        self.name = name
        self.trouble = "connecting"
        self._stop = stop
        self._closed = threading.Event()
        self._changed = threading.Condition()
        self._events: list[Event] = []
        self._bytes = 0
        self._flowed = False  # whether this connection has brought samples
        self._logged = ""
        self._error: BaseException | None = None

    @property
    def is_open(self) -> bool:
        """Whether events are still wanted. The link's thread ends once they are not."""
        return not (self._closed.is_set() or self._stop.is_set())

    def pause(self, seconds: float) -> None:
        """Wait so long, or until the relay is closed."""
        self._closed.wait(seconds)

    def send(self, events: list[Event]) -> None:
        """Waits while the daemon is behind, which leaves the backlog with the server."""
        if not events:
            return
        size = sum(event.samples.nbytes for event in events if isinstance(event, Block))
        if size and self._logged:
            log.info("%s delivers again.", self.name)
            self._logged = ""
        self._flowed |= size > 0
        with self._changed:
            while (self._bytes > MOST_BYTES or len(self._events) > MOST_EVENTS) and self.is_open:
                self._changed.wait(POLL_S)
            self._events += events
            self._bytes += size
            self._changed.notify()

    def run(self, session: Callable[[Relay], None], retry: bool = True) -> Iterator[Event]:
        """Call `session`, which serves one connection, again and again. Without `retry`, its failure is raised."""
        thread = threading.Thread(target=self._keep_up, args=(session, retry), name="link", daemon=True)
        thread.start()
        try:
            idle_at = time.monotonic() + IDLE_S
            while not self._stop.is_set():
                with self._changed:
                    if not self._events and self._error is None:
                        self._changed.wait(min(2 * POLL_S, idle_at - time.monotonic()))
                    events, self._events, self._bytes, error = self._events, [], 0, self._error
                    self._changed.notify()
                for event in events:
                    if self._stop.is_set():
                        return
                    yield event
                if error is not None:
                    raise error
                if any(isinstance(event, Block) for event in events):
                    idle_at = time.monotonic() + IDLE_S
                elif time.monotonic() >= idle_at:
                    trouble = self.trouble
                    yield Idle(trouble and f"{self.name}: {trouble}")
                    idle_at = time.monotonic() + IDLE_S
        finally:
            self._closed.set()
            thread.join(3 * POLL_S)

    def _keep_up(self, session: Callable[[Relay], None], retry: bool) -> None:
        delay_s = FIRST_RETRY_S
        try:
            while self.is_open:
                began, self._flowed = time.monotonic(), False
                try:
                    session(self)
                    delay_s = FIRST_RETRY_S
                except (OSError, RailmonError) as error:
                    self.trouble = _explain(error)
                    if not retry:
                        raise RailmonError(f"{self.name}: {self.trouble}.") from None
                    if self.trouble != self._logged and self.is_open:
                        self._logged = self.trouble
                        log.warning("%s: %s. Trying again.", self.name, self.trouble)
                    sound = self._flowed or time.monotonic() - began > SOUND_AFTER_S
                    delay_s = FIRST_RETRY_S if sound else min(2 * delay_s, LAST_RETRY_S)
                # Uneven, so that the sites which one outage cut off do not all come back at once.
                self.pause(delay_s * random.uniform(0.5, 1))
        except BaseException as error:
            with self._changed:
                self._error = error
                self._changed.notify()


def _explain(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}). Check ca_file and the host name"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason or 'no reason given'}). Check the port, tls and cert_file"
    if isinstance(error, TimeoutError):
        return "no answer in time. Check the address and the link"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused. Check the address, and that the server is running"
    return (isinstance(error, OSError) and error.strerror) or str(error).rstrip(".")
