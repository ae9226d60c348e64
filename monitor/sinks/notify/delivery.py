"""Delivering notices. Each address keeps its own place in the outbox, so one that fails neither holds up the others nor
has them written to twice."""

from __future__ import annotations

import logging
import re
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING

import apprise
from apprise.attachment.memory import AttachMemory

from monitor.alerts.incidents.notices import SINK
from monitor.sinks.destination import Destination, Refusal, Undelivered
from monitor.sinks.notify.addresses import Address, read_addresses
from monitor.sinks.notify.message import compose
from processing.durations import DAY_NS

if TYPE_CHECKING:
    from monitor.site import Site
    from monitor.site.notify import NotifySettings
    from monitor.store import Store
    from monitor.store.outbox import Entry
    from monitor.store.tables import Row

log = logging.getLogger(__name__)

# An address that has been failing for long is tried less often: after this share of that time, up to an hour.
PAUSE_SHARE, LONGEST_PAUSE_S = 0.1, 3600.0
# A message that others have had is given up for an address that has not taken it in this time.
GIVE_UP_NS = 7 * DAY_NS
_DELIVERED = "notices delivered"

# What a failure's log says -> what is reported. The log itself is never repeated, as it may quote the address.
_CAUSES = {
    r"\b(401|403|530|534|535)\b|authenticat|unauthori|forbidden": "it refused the login or token",
    r"certificate|ssl|starttls": "a secure connection could not be made",
    r"connection refused": "the connection was refused",
    r"timed out|timeout": "it did not answer in time",
    r"not known|name resolution|resolve": "its host name could not be found",
    r"\b(429|421|45\d|50[234])\b": "it is busy or down",
    r"\b(400|404|410|55\d)\b": "it refused the message or its recipient",
    r"connection": "the connection failed",
}


class Notifier(Destination):
    """`store` is None only for `check`."""

    name = SINK
    batch_rows = 1000
    refusal_is_trouble = True

    def __init__(self, settings: NotifySettings, site: Site, store: Store | None = None) -> None:
        self._settings = settings
        self._site = site
        self._store = store
        self._failing: dict[str, tuple[float, float, str]] = {}  # by address: since when, last tried, and why
        self._addresses()

    def send(self, entries: Sequence[Entry]) -> list[Refusal]:
        """Tell each address of those entries that it wants and has not yet had."""
        store = self._store
        assert store is not None
        addresses, known = self._addresses(), store.meta(_DELIVERED, {})
        reached = {address.key: known.get(address.key, 0) for address in addresses}  # the newest entry that each has
        stuck: dict[str, str] = {}
        refusals, waiting = [], False
        for entry in entries:
            (notice,) = entry.rows
            picture = cache(partial(self._picture, notice))
            for address in addresses:
                if entry.id <= reached[address.key] or not address.wants(notice["kind"], notice["level"]):
                    continue
                if not (trouble := stuck.get(address.key) or self._try(address, notice, picture)):
                    reached[address.key] = entry.id
                    store.set_meta(_DELIVERED, reached)
                    continue
                stuck[address.key] = trouble
                if time.time_ns() - notice["time"] > GIVE_UP_NS and max(reached.values()) >= entry.id:
                    refusals.append(Refusal(notice["title"], trouble))
                else:
                    waiting = True
        if waiting:
            raise Undelivered(" ".join(dict.fromkeys(stuck.values())))
        return refusals

    def check(self, test_alert: Row | None = None) -> str:
        """Without a test alert only the file is read, since these services can be tried only by writing to someone."""
        addresses = self._addresses()
        named = ", ".join(dict.fromkeys(map(str, addresses)))
        if test_alert is None:
            return f"Apprise can use {named}. Only --send-test sends a message."
        notice = dict.fromkeys(("incident", "position_m", "change_percent")) | {
            "occasion": "test",
            "level": "warning",
            "title": "Test from railmon check",
            "paragraphs": [["Nothing is wrong. Messages about this site's incidents will come the same way."]],
        }
        if troubles := [trouble for address in addresses if (trouble := self._deliver(address, notice, None))]:
            taken = f"{len(addresses) - len(troubles)} of {len(addresses)} recipients got the test."
            raise Undelivered(f"{' '.join(dict.fromkeys(troubles))} {taken}")
        return f"A test message went to {named}."

    def close(self) -> None:
        """No connection outlasts its message."""

    def _addresses(self) -> list[Address]:
        return read_addresses(self._settings.url_file, self._settings.timeout_s)

    def _try(self, address: Address, notice: Row, picture: Callable[[], bytes | None]) -> str:
        """Deliver, unless the address is resting after failures. Returns the trouble, or nothing."""
        now = time.monotonic()
        since, tried, trouble = self._failing.get(address.key, (now, now, ""))
        if now - tried < min(PAUSE_SHARE * (tried - since), LONGEST_PAUSE_S):
            return trouble
        if trouble := self._deliver(address, notice, picture() if address.service.attachment_support else None):
            self._failing[address.key] = since, now, trouble
        else:
            self._failing.pop(address.key, None)
        return trouble

    def _deliver(self, address: Address, notice: Row, picture: bytes | None) -> str:
        title, body = compose(notice, self._site, address.service)
        if notice["occasion"] in ("closed", "test"):
            look = apprise.NotifyType.INFO
        else:
            look = apprise.NotifyType.FAILURE if notice["level"] == "critical" else apprise.NotifyType.WARNING
        attachment = picture and AttachMemory(picture, f"incident-{notice['incident']}.png", "image/png")
        with apprise.Apprise(address.service, asset=address.service.asset).notify(
            body, title, look, apprise.NotifyFormat.TEXT, attach=attachment, log_level=logging.DEBUG
        ) as result:
            if result:
                return ""
            said = " ".join(entry.message for entry in result.logs() if _is_about_failure(entry.message))
        cause = next((cause for sign, cause in _CAUSES.items() if re.search(sign, said, re.IGNORECASE)), None)
        return f"{address} of {self._settings.url_file.name} did not take a message: {cause or 'it gave no reason'}."

    def _picture(self, notice: Row) -> bytes | None:
        from monitor.sinks.notify.picture import draw_picture

        assert self._store is not None
        try:
            return draw_picture(self._store, self._site, notice)
        except Exception as error:  # whatever it was, the message matters more
            log.warning("A message goes without its picture, which could not be drawn: %r", error)
            return None


def _is_about_failure(line: str) -> bool:
    """The other lines give the URL and the payload, in which any number or word may stand."""
    return bool(re.match(r"Socket Exception|Failed|.{0,40}error", line, re.IGNORECASE))
