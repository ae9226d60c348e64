"""Emptying one sink's share of the outbox: when to send, when to wait, and what to say about it."""

from __future__ import annotations

import asyncio
import logging
import math
import random
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from drivers.common.detached import detached
from monitor.sinks.destination import Destination, Refusal, StillSending, Undelivered
from processing.errors import RailmonError

if TYPE_CHECKING:
    from monitor.store import Store
    from monitor.store.outbox import Entry

log = logging.getLogger(__name__)

T = TypeVar("T")

POLL_S = 0.4
GOODBYE_S = 1.0
# The first and the longest pause between tries.
OUTAGE_PAUSE_S = (0.5, 30.0)
SET_UP_PAUSE_S = (10.0, 60.0)
# A command that someone is waiting for stops after this many failures in a row, or at a longer pause.
FEW_TRIES, SHORT_PAUSE_S = 3, 30.0


def pause_s(failure: Undelivered, failures: int) -> float:
    """Doubling, with jitter so that many sites do not return to a restarted server in step."""
    first_s, longest_s = SET_UP_PAUSE_S if failure.set_up else OUTAGE_PAUSE_S
    return max(failure.retry_after_s, min(first_s * 2.0 ** min(failures - 1, 20), longest_s) * random.uniform(0.75, 1))


def worth_waiting(failure: Undelivered, failures: int) -> bool:
    """Whether a failure, after so many in a row, is likely to pass within moments."""
    return not (failure.set_up or failure.slow or failures >= FEW_TRIES or failure.retry_after_s > SHORT_PAUSE_S)


class Sink:
    """`trouble` is empty when all is well, and `needs_fixing` says that waiting will not end it."""

    def __init__(self, destination: Destination, store: Store) -> None:
        self.name = destination.name
        self.trouble = ""
        self.needs_fixing = False
        self.refusing = False  # whether the server refused rows of the last batch
        self._destination = destination
        self._store = store
        self._failures = 0
        self._newest_tried = 0  # the id of an entry
        self._users = 0
        self._turn = asyncio.Lock()
        # It outlives a cancelled `run`, so that `drain` waits for the same request instead of repeating it.
        self._flight: tuple[list[Entry], Future[list[Refusal]]] | None = None

    @property
    def mute(self) -> bool:
        """As `Destination.mute`."""
        return self._destination.mute

    async def run(self) -> None:
        """Deliver for ever, until cancelled."""
        self._users += 1
        try:
            while True:
                try:
                    if not await self._step(stay_connected=True):
                        await asyncio.sleep(POLL_S)
                except StillSending:
                    continue
                except Undelivered as failure:
                    await self._pause(pause_s(failure, self._failures))
        finally:
            await self._leave()

    async def drain(self, timeout_s: float) -> bool:
        """Deliver what is waiting. False, soon if the server is down, when some is left for the next run."""
        self._users += 1
        failures = 0
        try:
            async with asyncio.timeout(timeout_s):
                while True:
                    try:
                        if not await self._step(stay_connected=False):
                            return True
                        failures = 0
                    except StillSending:
                        continue
                    except Undelivered as failure:
                        failures += 1
                        if not worth_waiting(failure, failures):
                            return False
                        await asyncio.sleep(pause_s(failure, failures))
        except TimeoutError:
            return False
        finally:
            await self._leave()

    async def _pause(self, seconds: float) -> None:
        if self._destination.keeps_order:
            return await asyncio.sleep(seconds)
        for _ in range(looks := math.ceil(seconds / POLL_S)):
            await asyncio.sleep(seconds / looks)
            if await asyncio.to_thread(self._store.outbox.newest, self.name) > self._newest_tried:
                return

    async def _step(self, stay_connected: bool) -> bool:
        """Send one batch. False if there was nothing to do."""
        async with self._turn:
            try:
                return await self._send_next(stay_connected)
            except RailmonError as error:  # the store's own too: a full disk is waited out like a dead link
                failure = error if isinstance(error, Undelivered) else Undelivered(str(error), set_up=True)
                self._failures += not isinstance(failure, StillSending)
                self._report(str(failure), failure.set_up)
                raise failure from None

    async def _send_next(self, stay_connected: bool) -> bool:
        destination = self._destination
        if self._flight is None or not (self._flight[0] or stay_connected):
            entries = await asyncio.to_thread(self._store.outbox.peek, self.name, destination.batch_rows)
            if not entries and not (stay_connected and destination.wants_connection):
                return False
            self._newest_tried = entries[-1].id if entries else 0
            self._flight = entries, detached(partial(destination.send, entries), "sink")
        entries, sending = self._flight
        try:
            refusals = await asyncio.wrap_future(sending)
        except Exception:
            self._flight = None
            raise
        if entries:
            await asyncio.to_thread(self._settle, entries, refusals)
        self._flight, self._failures, self.refusing = None, 0, bool(refusals)
        if refusals:
            log.warning("%s refused %d rows, now set aside: %s", self.name, len(refusals), refusals[0].reason)
        if refusals and destination.refusal_is_trouble:
            self._report(f"{self.name} refused an alert: {refusals[0].reason}", True)
        else:
            self._report("", False)
        return True

    def _settle(self, entries: list[Entry], refusals: list[Refusal]) -> None:
        with self._store.transaction():
            for refusal in refusals:
                self._store.outbox.refuse(self.name, refusal.payload, refusal.reason)
            self._store.outbox.done(entry.id for entry in entries)

    def _report(self, trouble: str, needs_fixing: bool) -> None:
        """Logged when it starts and when it ends, not at each try."""
        if trouble and (not self.trouble or needs_fixing != self.needs_fixing):
            log.log(logging.ERROR if needs_fixing else logging.WARNING, "%s", trouble)
        elif self.trouble and not trouble:
            log.info("Delivery to %s works again.", self.name)
        self.trouble, self.needs_fixing = trouble, needs_fixing

    async def _leave(self) -> None:
        self._users -= 1
        if not self._users:
            with suppress(TimeoutError):
                await asyncio.wait_for(asyncio.wrap_future(detached(self._destination.close, "sink")), GOODBYE_S)
