"""The MQTT driver. The broker keeps the session, and with it what is published while the link or daemon is down."""

from __future__ import annotations

import hashlib
import socket
import threading
import time
from collections.abc import Iterator, Mapping
from functools import cache

from paho.mqtt.client import MQTTMessage

from drivers.base import Block, Event, Mark, Skipped
from drivers.common.geometry import Line
from drivers.common.geometry.ids import some
from drivers.live.heartbeat import Heartbeat
from drivers.live.reasons import REFUSED_TOPIC, TOO_LARGE
from drivers.live.records import Decoder, Repeats, split_records
from drivers.live.relay import POLL_S, Relay, quoted
from drivers.mqtt.settings import MqttSource
from drivers.mqtt.subscription import Subscriber

MAX_MESSAGE_BYTES = 4 << 20
GATHER_S, MOST_GATHERED = 0.1, 500
UNUSED_TOPIC = "railmon/ping"


class MqttDriver:
    """One that is `probing` leaves the daemon's session alone, and gives up at the first failure."""

    def __init__(self, source: MqttSource, line: Line, probing: bool = False) -> None:
        self.name = f"MQTT broker {source.address}"
        self._source = source
        self._probing = probing
        identity = repr((socket.gethostname(), source.topics, source.streams, line.ids, line.positions_m))
        self.client_id = source.client_id or "railmon" + hashlib.sha256(identity.encode()).hexdigest()[:16]

    def read(self, marks: Mapping[str, str], stop: threading.Event) -> Iterator[Event]:
        """Yield the broker's records until stopped. The broker keeps the session, so no marks are needed."""
        # The session's name outlasts a change of [array], or what the broker queued during that restart would be lost.
        key = "mqtt " + hashlib.sha256(repr((socket.gethostname(), self._source.topics)).encode()).hexdigest()[:16]
        self.client_id = self._source.client_id or marks.get(key, self.client_id)
        repeats = Repeats()
        decoder = cache(lambda: Decoder(self._source.streams, self.name))  # made in the link's thread

        def connect(relay: Relay) -> None:
            _Session(self._source, "" if self._probing else self.client_id, decoder(), repeats, relay).stream()

        noted = key in marks or self._source.client_id is not None
        for event in Relay(self.name, stop).run(connect, retry=not self._probing):
            yield event
            if not noted and isinstance(event, Block):
                noted = True
                yield Mark(key, self.client_id, event.end_ns)


class _Session:
    def __init__(self, source: MqttSource, client_id: str, decoder: Decoder, repeats: Repeats, relay: Relay) -> None:
        self._decoder = decoder
        self._repeats = repeats
        self._relay = relay
        self._heartbeat = Heartbeat()
        self._events: list[Event] = []
        self._link = Subscriber(
            source, source.topics, source.timeout_s, self._on_message, self._heartbeat.heard, client_id
        )

    def stream(self) -> None:
        self._repeats.reconnected()
        with self._link:
            try:
                self._follow()
            finally:
                self._hand_over()

    def _follow(self) -> None:
        link, relay, hand_over_at, subscribed = self._link, self._relay, 0.0, False
        while relay.is_open:
            link.poll(GATHER_S if self._events else POLL_S)
            if link.refused and not subscribed:
                self._events.append(Skipped(REFUSED_TOPIC, f"{relay.name}: {some(link.refused)}"))
            subscribed = link.refused is not None
            if len(self._events) > MOST_GATHERED or time.monotonic() >= hand_over_at:
                self._hand_over()
                hand_over_at = time.monotonic() + GATHER_S
            if subscribed:
                if self._heartbeat.should_ask():
                    link.ask(UNUSED_TOPIC)
                relay.trouble = "the link has gone silent" if self._heartbeat.overdue else ""

    def _hand_over(self) -> None:
        events, self._events = self._events, []
        self._relay.send(events)

    def _on_message(self, message: MQTTMessage) -> None:
        self._heartbeat.heard()
        if len(message.payload) > MAX_MESSAGE_BYTES:
            self._skip(Skipped(TOO_LARGE, f"{self._relay.name}: {len(message.payload)} bytes"), message)
            return
        for record in split_records(bytes(message.payload)):
            event = self._decoder.decode(record)
            if isinstance(event, Block):
                event = self._repeats.sift(event, event.end_ns)
            if isinstance(event, Skipped):
                self._skip(event, message)
            elif event is not None:
                self._events.append(event)

    def _skip(self, skipped: Skipped, message: MQTTMessage) -> None:
        try:
            topic = quoted(message.topic)
        except UnicodeDecodeError:
            topic = "a topic that is not text"
        self._events.append(Skipped(skipped.reason, f"{skipped.detail}, on {topic}"))
