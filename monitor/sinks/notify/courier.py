"""The messages that wait for one address: which goes next, when one is tried again, and when it is given up."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from monitor.sinks.notify.addresses import Address
from monitor.sinks.notify.message import Letter
from monitor.sinks.notify.sending import MOST_COPIES, Habits, SendFailure, Tries, try_to_send

if TYPE_CHECKING:
    from monitor.store.outbox import Entry

log = logging.getLogger(__name__)

_MOST_AT_ONCE = 4
# A message that was refused in every form so often, while the address took another, will never be taken.
_MOST_REFUSALS = 3


@dataclass
class Errand:
    """One message to one address. Times are on the monotonic clock."""

    tries: Tries = field(default_factory=Tries)
    done: bool = False  # taken, or given up
    failure: SendFailure | None = None
    failing_since: float = 0.0
    failed_at: float = 0.0
    refusals: int = 0
    passed_over: bool = False  # whether the address has taken another message since this one last failed
    under_way_since: float | None = None

    @property
    def unconfirmed(self) -> bool:
        """Whether it has been sent as often as it may be. A sign that the address was only down allows one more."""
        return self.tries.copies >= MOST_COPIES + self.passed_over

    @property
    def hopeless(self) -> bool:
        """Whether trying again would be of no use."""
        return self.tries.copies > MOST_COPIES or (self.passed_over and self.refusals >= _MOST_REFUSALS)

    def fail(self, failure: SendFailure) -> None:
        """Note a failure, from which the rest before the next try is counted."""
        self.failed_at = time.monotonic()
        if self.failure is None:
            self.failing_since = self.failed_at
        self.failure = failure


def is_critical(entry: Entry) -> bool:
    """The end of a critical incident goes to the same people, but is in no hurry."""
    return bool(entry.rows[0]["level"] == "critical" and entry.rows[0]["occasion"] != "closed")


class Courier:
    """Serves one address, with a thread for each message under way. Hold `changed` to use it.

    Args:
        changed: Notified whenever a round of tries has ended.
        patience_s: How long a critical message waits for one that is already under way.
    """

    def __init__(self, changed: threading.Condition, patience_s: float) -> None:
        self.errands: dict[int, Errand] = {}  # by the id of the outbox's entry
        self._changed = changed
        self._patience_s = patience_s
        self._habits = Habits()
        self._newest_told: dict[int, int] = {}  # by incident, the id of the newest entry that the address took

    @property
    def under_way(self) -> list[float]:
        """For how long each message that is being sent has been."""
        since = (errand.under_way_since for errand in self.errands.values())
        return [time.monotonic() - began for began in since if began is not None]

    def choose(self, due: Sequence[Entry]) -> Entry | None:
        """The entry to send now, of those that are due, oldest first.

        Critical incidents come first, each told in its own order. At an address that is slow, a critical message goes
        before the rest of its incident too, and beside whatever is overdue.
        """
        critical = [entry for entry in due if is_critical(entry)]
        if under_way := self.under_way:
            overdue = min(under_way) > self._patience_s and len(under_way) < _MOST_AT_ONCE
            return critical[0] if critical and overdue else None
        if critical and self._habits.slow:
            return critical[0]
        urgent = {entry.rows[0]["incident"] for entry in critical}
        return min(due, key=lambda entry: entry.rows[0]["incident"] not in urgent, default=None)

    def is_overtaken(self, entry: Entry) -> bool:
        """Whether the address already has later news of this entry's incident."""
        return self._newest_told.get(entry.rows[0]["incident"], 0) > entry.id

    def start(self, address: Address, entry: Entry, letter: Letter) -> None:
        """Begin a round of tries."""
        errand = self.errands[entry.id]
        errand.under_way_since = time.monotonic()

        def send() -> None:
            failure = unfailing(lambda: try_to_send(address, letter, errand.tries, self._habits))
            with self._changed:
                self._note(entry, errand, failure)
                self._changed.notify_all()

        threading.Thread(target=send, name="message", daemon=True).start()

    def _note(self, entry: Entry, errand: Errand, failure: SendFailure | None) -> None:
        errand.under_way_since = None
        others = [other for other in self.errands.values() if other is not errand and not other.done]
        if failure is None:
            errand.done, errand.failure = True, None
            if not self.is_overtaken(entry):
                self._newest_told[entry.rows[0]["incident"]] = entry.id
            for other in others:  # the address works, so they need rest no longer
                other.passed_over |= bool(other.failure or other.tries.copies) and not self._habits.slow
                other.failing_since = other.failed_at
            return
        errand.fail(failure)
        errand.refusals += failure.about_the_message
        errand.passed_over &= not failure.may_have_arrived
        if not failure.reached:
            for other in others:
                if other.under_way_since is None:
                    other.fail(failure)


def unfailing(send: Callable[[], SendFailure | None]) -> SendFailure | None:
    """What `send` returns, with any fault of Apprise's or railmon's own as one more failure to send."""
    try:
        return send()
    except Exception as error:
        log.debug("A message could not be sent: %s", type(error).__name__)  # its text may quote the address
        return SendFailure(f"sending it raised {type(error).__name__}")
