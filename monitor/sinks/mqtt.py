"""Alerts and a retained status on an MQTT broker."""

from __future__ import annotations

import hashlib
import socket
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from monitor.sinks.destination import Destination, Refusal, Sender, Undelivered, to_json, with_iso_times
from monitor.sinks.mqtt_link import Link, NothingRetained, OldBroker
from monitor.store.equipment import last_health
from processing.errors import RailmonError

if TYPE_CHECKING:
    from monitor.site.outputs import MqttSettings
    from monitor.store import Reader
    from monitor.store.outbox import Entry
    from monitor.store.tables import Row

MQTT_5, MQTT_3_1_1 = 5, 4


def topic_level(name: str) -> str:
    """A name as one level of a topic: percent-encoded where MQTT gives a character a meaning or forbids it."""
    return "".join(c if c.isprintable() and c not in "/+#%" else quote(c, safe="", errors="replace") for c in name)


class Broker(Destination):
    """An MQTT broker, which gets the alerts and a retained status."""

    name = "mqtt"
    batch_rows = 200
    refusal_is_trouble = True

    def __init__(self, settings: MqttSettings, sender: Sender, store: Reader | None) -> None:
        self._settings = settings
        self._sender = sender
        self._store = store
        self._root = f"{settings.prefix}/{topic_level(sender.site)}"
        self._status_topic = f"{self._root}/status/{sender.stretch}"
        # The same at each reconnection, so that the broker ends the dead session at once, and its will comes
        # before the new status instead of a minute after it.
        owner = f"{socket.gethostname()} {store and store.state.resolve()} {self._status_topic}"
        self._client_id = f"railmon{hashlib.sha256(owner.encode(errors='replace')).hexdigest()[:16]}"
        self._link: Link | None = None
        self._lock = threading.Lock()
        self._published: set[bytes] = set()  # of the batch in hand, so that a failure part-way repeats none
        self._behind = True  # the retained status is not yet the current one
        settings.secret("password")
        settings.tls_context()

    @property
    def wants_connection(self) -> bool:
        """The will only works while there is one."""
        link = self._link
        return link is None or not link.alive or self._behind

    def send(self, entries: Sequence[Entry]) -> list[Refusal]:
        """Health rows only prompt a new status, made from the newest: those of an outage are of no use here."""
        with self._lock:
            self._behind = True
            if self._link is None or not self._link.alive:
                self._hang_up()
                self._link = self._connect((self._status_topic, to_json(self._identity("lost"))))
            refusals = []
            for row in (row for entry in entries if entry.table == "alerts" for row in entry.rows):
                payload = to_json(self._sender.alert(row))
                if payload in self._published:
                    continue
                if reason := self._link.publish(f"{self._root}/alerts", payload):
                    refusals.append(Refusal(payload.decode(), reason))
                else:
                    self._published.add(payload)
            self._link.publish(self._status_topic, self._status("online"), retain=True)
            self._published.clear()
            self._behind = False
            return refusals

    def check(self, test_alert: Row | None = None) -> str:
        """With no will and nothing retained, so that a running daemon's status stays as it is."""
        link = self._connect(None)
        try:
            topic = f"{self._root}/{'check' if test_alert is None else 'alerts'}"
            message = self._identity("check") if test_alert is None else self._sender.alert(test_alert)
            if reason := link.publish(topic, to_json(message)):
                raise Undelivered(f"The MQTT broker refused a message on {topic}: {reason}.", set_up=True)
        finally:
            link.close()
        what = "a message" if test_alert is None else "a test alert"
        said = f"The MQTT broker at {self._settings.address} took {what} on {topic}."
        if not link.retains:
            said += " It keeps no retained messages, so a new subscriber has no status until the next minute's."
        return said

    def close(self) -> None:
        """Publish the status "stopped", and hang up."""
        with self._lock:
            if self._link is not None and self._link.alive:
                with suppress(RailmonError):
                    self._link.publish(self._status_topic, self._status("stopped"), retain=True)
            self._hang_up()

    def _hang_up(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            link.close()

    def _connect(self, will: tuple[str, bytes] | None) -> Link:
        try:
            return Link(self._settings, self._client_id, will, MQTT_5)
        except NothingRetained:  # the alerts matter more than the status
            return Link(self._settings, self._client_id, will, MQTT_5, retains=False)
        except OldBroker:
            return Link(self._settings, self._client_id, will, MQTT_3_1_1)

    def _identity(self, state: str) -> dict[str, Any]:
        return {"site": self._sender.site, "stretch": self._sender.stretch, "state": state}

    def _status(self, state: str) -> bytes:
        status = self._identity(state)
        if self._store is not None:
            standing = {(alert["kind"], alert["level"]) for alert in self._store.active_alerts()}
            for kind in ("ground", "equipment"):
                levels = [level for level in ("critical", "warning") if (kind, level) in standing]
                status[f"{kind}_alert"] = levels[0] if levels else None
            health = last_health(self._store)
            status["health"] = None if health is None else with_iso_times(health)
        return to_json(status)
