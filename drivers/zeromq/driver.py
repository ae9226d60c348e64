"""The ZeroMQ driver. A publisher keeps nothing, so there is no place to resume from: what is missed is a gap."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator, Mapping

import zmq
from zmq.utils.monitor import recv_monitor_message

from drivers.base import Event
from drivers.common.geometry import Line
from drivers.live.relay import POLL_S, LinkError, Relay
from drivers.zeromq.asn import MAX_MESSAGE_BYTES
from drivers.zeromq.settings import ZeroMqSource
from drivers.zeromq.unpacker import Unpacker

QUEUED_MESSAGES = 16  # in ZeroMQ, which cannot count bytes; the relay holds more
HANG_UP_BYTES = 4 * MAX_MESSAGE_BYTES  # a message this large is not even received
UNREACHABLE = "cannot connect. Check the address, and that the stream is switched on"
_TROUBLES: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_SUCCEEDED: "",
    zmq.EVENT_CLOSED: UNREACHABLE,
    zmq.EVENT_DISCONNECTED: "the connection was lost, or it is no ZeroMQ publisher",
}


class ZeroMqDriver:
    """The driver of an interrogator's ZeroMQ stream. Without `retry`, it gives up at the first trouble."""

    def __init__(self, source: ZeroMqSource, line: Line, retry: bool = True) -> None:
        self.name = f"ZeroMQ stream {source.address}"
        self.fibre = self.mismatch = ""
        self._source = source
        self._line = line
        self._retry = retry

    def read(self, marks: Mapping[str, str], stop: threading.Event) -> Iterator[Event]:
        """Yield the stream's samples until stopped. It keeps no backlog, so no marks are needed."""
        unpacker = Unpacker(self._source, self._line, self.name)
        return Relay(self.name, stop).run(lambda relay: self._connect(relay, unpacker), self._retry)

    def _connect(self, relay: Relay, unpacker: Unpacker) -> None:
        host, port = self._source.host_and_port()
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        try:
            socket = context.socket(zmq.SUB)
            socket.rcvhwm, socket.maxmsgsize, socket.rcvtimeo = QUEUED_MESSAGES, HANG_UP_BYTES, round(1000 * POLL_S)
            socket.reconnect_ivl_max, socket.ipv6 = 1000, ":" in host
            socket.subscribe(b"")
            monitor = socket.get_monitor_socket(sum(_TROUBLES))
            socket.connect(f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}")
            self._stream(socket, monitor, relay, unpacker)
        except zmq.ZMQError as error:
            raise LinkError(str(error)) from error
        finally:
            context.destroy(linger=0)

    def _stream(self, socket: zmq.Socket[bytes], monitor: zmq.Socket[bytes], relay: Relay, unpacker: Unpacker) -> None:
        """ZeroMQ reconnects by itself after a cut. It cannot see a dead link, so a long silence ends the session."""
        heard_at, trouble = time.monotonic(), "connecting"
        while relay.is_open:
            try:
                event = unpacker.take(socket.recv(copy=False).buffer)
            except zmq.Again:
                while monitor.poll(0):
                    trouble = _TROUBLES[recv_monitor_message(monitor)["event"]]
                relay.trouble = trouble
                if trouble not in ("", "connecting") and not self._retry:
                    raise LinkError(trouble) from None
                if time.monotonic() - heard_at > self._source.timeout_s:
                    if trouble:
                        raise LinkError(UNREACHABLE) from None
                    return
            else:
                relay.send([event] if event else [])
                heard_at, trouble, relay.trouble = time.monotonic(), "", ""
                self.fibre, self.mismatch = unpacker.fibre, unpacker.mismatch
