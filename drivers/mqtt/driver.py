"""The MQTT driver. The broker keeps the session, and with it what is published while the link or the daemon is down.

It drives paho itself, not through aiomqtt, whose queue either grows without bound or drops messages. Here a daemon that
is behind stops reading, and the backlog stays with the broker.
"""

from __future__ import annotations

import hashlib
import socket
import threading
import time
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from drivers.base import Block, Event, Mark, Skipped
from drivers.common.geometry import Line
from drivers.common.geometry.ids import some
from drivers.live.heartbeat import Heartbeat
from drivers.live.reasons import REFUSED_TOPIC, TOO_LARGE
from drivers.live.records import Decoder, Repeats, split_records
from drivers.live.relay import POLL_S, LinkError, Relay, quoted
from drivers.mqtt.settings import MqttSource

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
        self._source = source
        self._decoder = decoder
        self._repeats = repeats
        self._relay = relay
        self._heartbeat = Heartbeat()
        self._events: list[Event] = []
        self._connected = self._subscribed = False
        self._refusal = ""
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, clean_session=not client_id, reconnect_on_failure=False
        )
        client.connect_timeout = source.timeout_s
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_unsubscribe = self._on_message, lambda *_: self._heartbeat.heard()
        if source.username is not None:
            client.username_pw_set(source.username, source.secret("password"))
        if (context := source.tls_context()) is not None:
            client.tls_set_context(context)

    def stream(self) -> None:
        client, relay = self._client, self._relay
        self._repeats.reconnected()
        # paho pings after one keep-alive of silence, and hangs up after another.
        client.connect(*self._source.host_and_port(), keepalive=round(self._source.timeout_s / 2))
        hand_over_at = 0.0
        try:
            while relay.is_open:
                failure = client.loop(GATHER_S if self._events else POLL_S)
                if failure or self._refusal:
                    raise LinkError(self._refusal or self._why_lost())
                if len(self._events) > MOST_GATHERED or time.monotonic() >= hand_over_at:
                    self._hand_over()
                    hand_over_at = time.monotonic() + GATHER_S
                if self._subscribed:
                    # paho does not tell of the answer to a ping, and does of this, which changes nothing.
                    if self._heartbeat.should_ask():
                        client.unsubscribe(UNUSED_TOPIC)
                    relay.trouble = "the link has gone silent" if self._heartbeat.overdue else ""
        finally:
            self._hand_over()
            client.disconnect()
            if (left_open := client.socket()) is not None:
                left_open.close()

    def _why_lost(self) -> str:
        if self._connected:
            return "the connection was lost. If that keeps happening, see that no other client has this client_id"
        return "it did not accept the connection. Check the port, tls and cert_file"

    def _hand_over(self) -> None:
        events, self._events = self._events, []
        self._relay.send(events)

    def _on_connect(self, client: Client, _: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if reason.is_failure:
            self._refusal = f"it refused the connection ({reason}). Check username and the password"
        else:
            self._connected = True
            client.subscribe([(topic, 1) for topic in self._source.topics])

    def _on_subscribe(self, client: Client, _: Any, number: int, reasons: list[ReasonCode], properties: Any) -> None:
        refused = [topic for topic, reason in zip(self._source.topics, reasons, strict=False) if reason.is_failure]
        if len(refused) == len(self._source.topics):
            self._refusal = f"it does not let this user read {some(refused)}"
        elif refused:
            self._events.append(Skipped(REFUSED_TOPIC, f"{self._relay.name}: {some(refused)}"))
        self._subscribed = True
        self._heartbeat.heard()

    def _on_message(self, client: Client, _: Any, message: MQTTMessage) -> None:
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
