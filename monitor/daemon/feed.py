"""Runs a driver in its own thread, and hands its events over through a queue that is bounded in count and bytes."""

from __future__ import annotations

import threading
import time
from collections.abc import Mapping

from drivers.base import Block, Driver, Event, Idle

MOST_EVENTS = 20_000
MOST_BYTES = 32 << 20
# Waking the pipeline for each small packet would cost more than the packets do.
BATCH_S, BATCH_BYTES = 0.2, 1 << 20


class Feed:
    """Runs a driver in a thread of its own, and queues its events for the pipeline."""

    def __init__(self, driver: Driver, marks: Mapping[str, str], stop: threading.Event) -> None:
        self.trouble = ""  # what the driver last said was wrong
        self.heard_at = time.monotonic()  # when the driver last showed that it is alive
        self._driver = driver
        self._marks = marks
        self._stop = stop
        self._events: list[Event] = []
        self._bytes = 0
        self._ended = False
        self._error: BaseException | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._read, name="driver", daemon=True)

    def __len__(self) -> int:
        return len(self._events)

    def start(self) -> None:
        """Start reading the source."""
        self._thread.start()

    def join(self, timeout_s: float) -> None:
        """Wait so long, at the most, for the driver's thread to end."""
        self._thread.join(timeout_s)

    def take(self) -> list[Event] | None:
        """What has come, after a short wait. None once the driver has ended; its error, if it died."""
        with self._changed:
            self._changed.wait_for(lambda: self._ended or self._worth_taking(), BATCH_S)
            events, self._events, self._bytes = self._events, [], 0
            self._changed.notify()
            if events or not self._ended:
                return events
        if self._error is not None:
            raise self._error
        return None

    def _worth_taking(self) -> bool:
        return self._bytes >= BATCH_BYTES or len(self._events) >= MOST_EVENTS // 10

    def _read(self) -> None:
        try:
            for event in self._driver.read(self._marks, self._stop):
                self.heard_at = time.monotonic()
                if isinstance(event, Block | Idle):
                    self.trouble = event.trouble if isinstance(event, Idle) else ""
                self._put(event)
                if self._stop.is_set():
                    break
        except BaseException as error:
            self._error = error
        with self._changed:
            self._ended = True
            self._changed.notify()

    def _put(self, event: Event) -> None:
        with self._changed:
            self._events.append(event)
            self._bytes += event.samples.nbytes if isinstance(event, Block) else 0
            if self._worth_taking():
                self._changed.notify()
            while (self._bytes > MOST_BYTES or len(self._events) > MOST_EVENTS) and not self._stop.is_set():
                self._changed.wait(0.5)
                self.heard_at = time.monotonic()
