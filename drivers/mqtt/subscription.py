"""One subscription at an MQTT broker, for the driver and for the outside series.

Messages are read only while the subscriber polls. One that is behind leaves its backlog with the broker.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from drivers.common.geometry.ids import some
from drivers.common.secrets import MqttConnection
from drivers.live.relay import LinkError


class Subscriber:
    """Connects on entering, which raises OSError if the broker cannot be reached.

    With a `client_id` the broker keeps the session while the link is down. `refused` is None until the broker has
    answered, and then lists the topics that this user may not read. `on_answer` is called at each such answer.
    """

    def __init__(
        self,
        broker: MqttConnection,
        topics: Sequence[str],
        timeout_s: float,
        on_message: Callable[[MQTTMessage], None],
        on_answer: Callable[[], None] = lambda: None,
        client_id: str = "",
    ) -> None:
        self.refused: list[str] | None = None
        self._broker, self._topics, self._timeout_s, self._on_answer = broker, topics, timeout_s, on_answer
        self._connected, self._refusal = False, ""
        self._client = client = broker.new_client(client_id, timeout_s, clean_session=not client_id)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = lambda _client, _userdata, message: on_message(message)
        client.on_unsubscribe = lambda *_: on_answer()

    def __enter__(self) -> Self:
        # paho pings after one keep-alive of silence, and hangs up after another.
        self._client.connect(*self._broker.host_and_port(), keepalive=max(1, round(self._timeout_s / 2)))
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        if (left_open := self._client.socket()) is not None:
            left_open.close()

    def poll(self, wait_s: float) -> None:
        """Take what the broker sends within that time. Raises LinkError once the link is refused or lost."""
        failure = self._client.loop(wait_s)
        if self._refusal:
            raise LinkError(self._refusal)
        if failure and self._connected:
            raise LinkError(
                "the connection was lost. If that keeps happening, see that no other client has this client_id"
            )
        if failure:
            raise LinkError("it did not accept the connection. Check the port, tls and cert_file")

    def ask(self, unused_topic: str) -> None:
        """Have the broker answer. paho tells of no answer to a ping, but does of this, which changes nothing."""
        self._client.unsubscribe(unused_topic)

    def _on_connect(self, client: Client, _: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if reason.is_failure:
            self._refusal = f"it refused the connection ({reason}). Check username and the password"
        else:
            self._connected = True
            client.subscribe([(topic, 1) for topic in self._topics])

    def _on_subscribe(self, client: Client, _: Any, number: int, reasons: list[ReasonCode], properties: Any) -> None:
        self.refused = [topic for topic, reason in zip(self._topics, reasons, strict=False) if reason.is_failure]
        if len(self.refused) == len(self._topics):
            self._refusal = f"it does not let this user read {some(self.refused)}"
        self._on_answer()
