"""One connection to an MQTT broker, on which a publish returns only with the broker's verdict."""

from __future__ import annotations

import socket
import ssl
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from monitor.sinks.destination import Undelivered
from monitor.site.outputs import MqttSettings

KEEPALIVE_S = 60
_PASSING = ("Server unavailable", "Server busy", "Quota exceeded", "Connection rate exceeded", "Unspecified error")
_ABOUT_LOGIN = ("Bad user name or password", "Not authorized", "Bad authentication method")


class OldBroker(Undelivered):
    """It does not speak MQTT 5."""


class NothingRetained(Undelivered):
    """It refuses a will that is to be retained."""


class Link:
    """One connection to a broker. `will` is the topic and message that the broker publishes if it breaks.

    `retains` is False if nothing is to be retained, or once the broker has said that it cannot do that.
    """

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str,
        will: tuple[str, bytes] | None,
        version: int,
        retains: bool = True,
    ) -> None:
        self.retains = retains
        self._timeout_s = settings.timeout_s
        self._where = f"The MQTT broker at {settings.address}"
        self._changed = threading.Condition()
        self._accepted: ReasonCode | None = None
        self._acknowledged: dict[int, ReasonCode] = {}
        self._ended: ReasonCode | None = None
        self._client = client = settings.new_client(
            client_id, settings.timeout_s, protocol=MQTTProtocolVersion(version)
        )
        client.on_connect, client.on_publish, client.on_disconnect = self._on_connect, self._on_publish, self._on_end
        if will is not None:
            client.will_set(*will, qos=1, retain=retains)
        self._connect(*settings.host_and_port())

    @property
    def alive(self) -> bool:
        """Whether the connection still stands."""
        return self._ended is None

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> str:
        """At QoS 1. Returns why the broker will never take this payload, or nothing if it took it."""
        sent = self._client.publish(topic, payload, qos=1, retain=retain and self.retains)
        self._wait(lambda: sent.mid in self._acknowledged)
        verdict = self._acknowledged.pop(sent.mid)
        if not verdict.is_failure:
            return ""
        if verdict == "Payload format invalid":
            return str(verdict)
        raise self._refusal(verdict, f"a message on {topic}", "Check its access list, and prefix")

    def close(self) -> None:
        """Cleanly, so that the broker drops the will."""
        if self._client.disconnect() == MQTTErrorCode.MQTT_ERR_SUCCESS:
            with self._changed:
                self._changed.wait_for(lambda: not self.alive, 1.0)
        self._drop()

    def _connect(self, host: str, port: int) -> None:
        try:
            self._client.connect(host, port, KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            advice = "Check ca_file, the host name and this computer's clock"
            message = f"{self._where} has an untrusted certificate ({error.verify_message}). {advice}."
            raise Undelivered(message, set_up=True) from None
        except (OSError, UnicodeError) as error:
            detail = getattr(error, "strerror", None) or error
            raise Undelivered(
                f"{self._where} cannot be reached: {detail}.", slow=isinstance(error, TimeoutError)
            ) from None
        self._client.loop_start()
        self._wait(lambda: self._accepted is not None, " Check the port, tls and cert_file.")
        assert self._accepted is not None
        if self._accepted.is_failure:
            self._drop()
            if self._accepted == "Unsupported protocol version":
                raise OldBroker(f"{self._where} speaks neither MQTT 5 nor 3.1.1.", set_up=True)
            if self._accepted == "Retain not supported":
                raise NothingRetained(f"{self._where} keeps no retained messages.", set_up=True)
            about_login = str(self._accepted) in _ABOUT_LOGIN
            advice = "Check username and the password" if about_login else "Check the broker's settings and its log"
            raise self._refusal(self._accepted, "the connection", advice)

    def _wait(self, done: Callable[[], bool], advice: str = "") -> None:
        with self._changed:
            self._changed.wait_for(lambda: done() or not self.alive, self._timeout_s)
            if done():
                return
            ended = self._ended
        self._drop()
        if ended is None:
            raise Undelivered(f"{self._where} did not answer in {self._timeout_s:g} s.", slow=True)
        cause = "" if ended == "Unspecified error" else f" ({ended})"
        raise Undelivered(f"{self._where} closed the connection{cause}.{advice}")

    def _refusal(self, code: ReasonCode, what: str, advice: str) -> Undelivered:
        set_up = str(code) not in _PASSING
        return Undelivered(f"{self._where} refused {what}: {code}.{f' {advice}.' * set_up}", set_up=set_up)

    def _drop(self) -> None:
        """End paho's thread and close its sockets, in whatever state the link is."""
        client = self._client
        client.on_connect = client.on_publish = client.on_disconnect = None
        self._ended = self._ended or ReasonCode(paho.DISCONNECT >> 4, "Unspecified error")
        if (sock := client.socket()) is not None:
            with suppress(OSError):
                socket.socket.shutdown(sock, socket.SHUT_RDWR)  # type: ignore[arg-type]
        with suppress(AttributeError):  # paho's own race with a thread that has just ended
            client.loop_stop()

    def _on_connect(self, client: Any, userdata: Any, flags: Any, code: ReasonCode, properties: Any) -> None:
        with self._changed:
            self._accepted = code
            self.retains &= bool(getattr(properties, "RetainAvailable", True))
            self._changed.notify_all()

    def _on_publish(self, client: Any, userdata: Any, mid: int, code: ReasonCode, properties: Any) -> None:
        with self._changed:
            self._acknowledged[mid] = code
            self._changed.notify_all()

    def _on_end(self, client: Any, userdata: Any, flags: Any, code: ReasonCode, properties: Any) -> None:
        with self._changed:
            self._ended = code
            self._changed.notify_all()
