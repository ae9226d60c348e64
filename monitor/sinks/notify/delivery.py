"""Delivering notices from the outbox. Each address has a courier of its own, so none holds up or repeats another's."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from monitor.alerts.incidents.links import make_token
from monitor.alerts.incidents.notices import SINK
from monitor.sinks.destination import Destination, Refusal, StillSending, Undelivered
from monitor.sinks.notify.addresses import Address, read_addresses, read_usable_addresses
from monitor.sinks.notify.courier import Courier, Errand, is_critical
from monitor.sinks.notify.direct import send_test
from monitor.sinks.notify.message import Letter, ack_link, page_link
from monitor.site.notation import Notation
from monitor.store.database import DiskFull
from monitor.store.incidents import find_incident
from processing.durations import DAY_NS, HOUR_NS, MINUTE_NS
from processing.errors import InputError, RailmonError

if TYPE_CHECKING:
    from monitor.site import Site
    from monitor.site.notify import NotifySettings
    from monitor.store import Store
    from monitor.store.outbox import Entry
    from monitor.store.tables import Row

log = logging.getLogger(__name__)

# A message that has been failing for long is tried less often: after this share of that time, up to an hour.
PAUSE_SHARE, LONGEST_PAUSE_S = 0.1, 3600.0
_LONGEST_CRITICAL_PAUSE_S = 120.0
# The sink paces the tries, but not while some other address keeps it waiting.
_LEAST_PAUSE_S = 10.0
# A message that others have had is given up for an address that has not taken it in this time.
GIVE_UP_NS = 7 * DAY_NS
_LATE_NS = 15 * MINUTE_NS
_MUTE_AFTER_S = 300.0
# How long `send` waits for slow addresses before it looks for new messages for the others.
_TURN_S = 1.0
_ERRANDS = "notices by address"  # in `meta`: [address, entry, done, copies]
_DELIVERED = "notices delivered"  # in format 2: by address, the newest entry that it had


class Notifier(Destination):
    """`store` is None only for `check`."""

    name = SINK
    batch_rows = 100_000  # all of them, or messages that one address cannot take would hide newer ones from the rest
    refusal_is_trouble = True
    keeps_order = False

    def __init__(self, settings: NotifySettings, site: Site, store: Store | None = None) -> None:
        if settings.url_file is None:
            raise InputError("[notify] has no url_file, so there is nobody to send a message to.")
        self._file, self._timeout_s = settings.url_file, settings.timeout_s
        self._site = site
        self._store = store
        self._addresses = read_addresses(self._file, self._timeout_s)
        self._escalates = settings.escalate_after_min is not None
        if faults := self._never_told():
            raise InputError(faults[0])
        self._faults: list[str] = []  # of the file, as it has been edited since
        self._changed, self._drawing = threading.Condition(), threading.Lock()
        self._couriers: dict[str, Courier] = {}
        self._pictures: dict[int, bytes | None] = {}
        self._unheard_since: dict[int, float] = {}  # entries that no address has taken, by the monotonic clock
        self._round_began = 0.0
        self._refusals: list[Refusal] = []
        self._stored: list[list[object]] | None = None

    @property
    def mute(self) -> bool:
        """Whether some message has reached nobody at all for minutes."""
        return min(self._unheard_since.values(), default=math.inf) < time.monotonic() - _MUTE_AFTER_S

    def send(self, entries: Sequence[Entry]) -> list[Refusal]:
        """Tell each address of those entries that it wants and has not yet had."""
        self._read_file()
        deadline = time.monotonic() + _TURN_S
        while True:
            with self._changed:
                self._take_up(entries)
                self._start_what_is_due(entries)
                busy = any(self._couriers[address.key].under_way for address in self._addresses)
                if busy:
                    self._changed.wait(max(deadline - time.monotonic(), 0.0))
                else:
                    self._round_began = time.monotonic()
                self._give_up(entries)
                waiting = {entry.id for entry in entries if self._is_waiting(entry)}
                troubles = self._troubles()
            if not waiting:  # the sink does the rest
                self._save([], [])
                refusals, self._refusals, self._unheard_since = self._refusals, [], {}
                return refusals
            self._save([entry.id for entry in entries if entry.id not in waiting], [] if busy else self._refusals)
            if not busy or time.monotonic() >= deadline:
                raise (StillSending if busy else Undelivered)(" ".join(troubles), set_up=any(troubles.values()))

    def check(self, test_alert: Row | None = None) -> str:
        """Without a test alert only the file is read, since these services can be tried only by writing to someone."""
        addresses = read_addresses(self._file, self._timeout_s)
        if test_alert is not None:
            return send_test(addresses, self._site, self._file.name)
        named = ", ".join(dict.fromkeys(map(str, addresses)))
        count = f"{len(addresses)} recipient{'s' * (len(addresses) > 1)}"
        return f"Apprise can use {named}, with {count}. Only --send-test sends a message."

    def close(self) -> None:
        """No connection outlasts its message."""

    def _read_file(self) -> None:
        """A slip in the file must not cost the other lines their messages, nor a missing file everyone's."""
        addresses, self._faults = read_usable_addresses(self._file, self._timeout_s)
        self._addresses = addresses or self._addresses
        self._faults += self._never_told()

    def _never_told(self) -> list[str]:
        lines = [] if self._escalates else [address.line for address in self._addresses if address.escalation]
        advice = "is marked `escalation`, and would get nothing. Set [notify] escalate_after_min."
        return [f"[notify] url_file {self._file}, line {line}, {advice}" for line in lines[:1]]

    def _courier(self, key: str) -> Courier:
        if key not in self._couriers:
            self._couriers[key] = Courier(self._changed, self._timeout_s)
        return self._couriers[key]

    def _take_up(self, entries: Sequence[Entry]) -> None:
        """Give each address an errand for each entry that it wants, and forget the entries that have left."""
        assert self._store is not None
        if self._stored is None:
            self._stored = self._store.meta(_ERRANDS, [])
            older = self._store.meta(_DELIVERED, {}).items()
            had = [(key, entry.id, True, 0) for key, newest in older for entry in entries if entry.id <= newest]
            for key, number, done, copies in [*had, *self._store.meta(_ERRANDS, [])]:
                errand = self._courier(key).errands[number] = Errand(done=done)
                errand.tries.copies = copies
        present = {entry.id for entry in entries}
        for address in self._addresses:
            errands = self._courier(address.key).errands
            for entry in entries:
                if address.takes(entry.rows[0]):
                    errands.setdefault(entry.id, Errand())
                elif entry.id in errands and not errands[entry.id].done:
                    del errands[entry.id]
        for courier in self._couriers.values():
            courier.errands = {number: errand for number, errand in courier.errands.items() if number in present}
        self._pictures = {number: drawn for number, drawn in self._pictures.copy().items() if number in present}
        unheard = (e.id for e in entries if self._pending(e) and not self._is_heard(e))
        self._unheard_since = {number: self._unheard_since.get(number, time.monotonic()) for number in unheard}

    def _pending(self, entry: Entry) -> list[tuple[Address, Errand]]:
        errands = ((address, self._couriers[address.key].errands.get(entry.id)) for address in self._addresses)
        return [(address, errand) for address, errand in errands if errand is not None and not errand.done]

    def _is_heard(self, entry: Entry) -> bool:
        return any(entry.id in c.errands and c.errands[entry.id].done for c in self._couriers.values())

    def _is_waiting(self, entry: Entry) -> bool:
        """It is also kept for a line of the file that has yet to be mended."""
        return bool(self._pending(entry) or (self._faults and _age_ns(entry) < GIVE_UP_NS))

    def _start_what_is_due(self, entries: Sequence[Entry]) -> None:
        for address in self._addresses:
            courier = self._couriers[address.key]
            due = [e for e in entries if e.id in courier.errands and self._is_due(e, courier.errands[e.id])]
            if (entry := courier.choose(due)) is not None:
                courier.start(address, entry, self._letter(entry, address))

    def _is_due(self, entry: Entry, errand: Errand) -> bool:
        if errand.done or errand.unconfirmed or errand.under_way_since is not None:
            return False
        if errand.failure is None:
            return True
        longest_s = _LONGEST_CRITICAL_PAUSE_S if is_critical(entry) else LONGEST_PAUSE_S
        pause_s = min(PAUSE_SHARE * (errand.failed_at - errand.failing_since), longest_s)
        if errand.failed_at > self._round_began:
            pause_s = max(pause_s, _LEAST_PAUSE_S)
        return time.monotonic() >= errand.failed_at + pause_s

    def _give_up(self, entries: Sequence[Entry]) -> None:
        for entry in entries:
            for address, errand in self._pending(entry):
                stale = (errand.failure or errand.unconfirmed) and _age_ns(entry) > GIVE_UP_NS and self._is_heard(entry)
                if errand.under_way_since is None and (errand.hopeless or stale):
                    self._refusals.append(Refusal(entry.rows[0]["title"], self._trouble(address, errand)))
                    errand.done = True

    def _trouble(self, address: Address, errand: Errand) -> str:
        who = f"{address} of {self._file.name}"
        if errand.unconfirmed:
            return f"{who} has not confirmed a message that was sent to it twice."
        return f"{who} did not take a message: {errand.failure.cause}." if errand.failure else ""

    def _troubles(self, but: Address | None = None) -> dict[str, bool]:
        """A sentence for each thing that is wrong, and whether it will take a person."""
        troubles = dict.fromkeys(self._faults, True)
        for address in self._addresses:
            for errand in self._couriers[address.key].errands.values():
                if address is not but and not errand.done and (trouble := self._trouble(address, errand)):
                    troubles[trouble] = errand.unconfirmed or bool(errand.failure and errand.failure.lasting)
        return troubles

    def _letter(self, entry: Entry, address: Address) -> Letter:
        """With a word on its lateness, and on who else has not been told, for those who hear of no equipment."""
        notice, remarks = entry.rows[0], []
        overtaken = bool(notice["incident"]) and self._couriers[address.key].is_overtaken(entry)
        if late := overtaken or _age_ns(entry) > _LATE_NS:
            newer = ", and you have had later news of this incident" * overtaken
            remarks.append(
                f"This message is late. It was written on {Notation.of(self._site).when(notice['time'])}{newer}."
            )
        if others := [trouble for trouble, lasting in self._troubles(but=address).items() if lasting]:
            remarks.append(f"Not everyone is getting these messages. {others[0]}")
        paragraphs = [remarks[:late], *notice["paragraphs"], remarks[late:]]
        link = page_link(self._site, notice["position_m"])
        picture = partial(self._picture, entry)
        name, to_acknowledge = self._site.site.name, self._ack_link(notice, address)
        return Letter(notice | {"paragraphs": paragraphs}, name, link, picture, late, to_acknowledge)

    def _ack_link(self, notice: Row, address: Address) -> str | None:
        """It is signed as it is sent, so that the store never holds one, and an outage does not use up its time."""
        assert self._store is not None
        if not self._site.web.actions or not notice["incident"] or notice["occasion"] == "closed":
            return None
        expires_ns = time.time_ns() + round(self._site.web.link_valid_h * HOUR_NS)
        try:
            if (incident := find_incident(self._store, notice["incident"])) is None:
                return None
            return ack_link(self._site, make_token(self._store, incident, expires_ns, address.key))
        except RailmonError as error:
            log.warning("A message goes without the link that acknowledges it. %s", error)
            return None

    def _picture(self, entry: Entry) -> bytes | None:
        assert self._store is not None
        with self._drawing:
            if entry.id not in self._pictures:
                try:
                    from monitor.sinks.notify.picture import draw_picture

                    picture = draw_picture(self._store, self._site, entry.rows[0])
                except Exception as error:  # whatever it was, the message matters more
                    log.warning("A message goes without its picture, which could not be drawn: %r", error)
                    picture = None
                self._pictures[entry.id] = picture
            return self._pictures.get(entry.id)

    def _save(self, finished: list[int], refusals: list[Refusal]) -> None:
        """Store who has had what, and let finished entries go. On a full disk, memory alone prevents a repeat."""
        store = self._store
        assert store is not None
        with self._changed:
            errands: list[list[object]] = [
                [key, number, errand.done, errand.tries.copies]
                for key, courier in self._couriers.items()
                for number, errand in courier.errands.items()
                if errand.done or errand.tries.copies
            ]
        if errands == self._stored and not (finished or refusals):
            return
        with suppress(DiskFull):
            with store.transaction():
                store.set_meta(_ERRANDS, errands)
                store.outbox.done(finished)
                for refusal in refusals:
                    store.outbox.refuse(SINK, refusal.payload, refusal.reason)
            self._stored = errands
            refusals.clear()


def _age_ns(entry: Entry) -> int:
    return time.time_ns() - int(entry.rows[0]["time"])
