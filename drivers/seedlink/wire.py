"""The socket to a SeedLink server: lines during the handshake, and then bytes as they come."""

from __future__ import annotations

import socket
import ssl
from contextlib import suppress

from drivers.live.relay import LinkError
from drivers.seedlink.framing import MAX_LINE_BYTES
from drivers.seedlink.settings import SeedLinkSource

CHUNK_BYTES = 256 << 10
NOT_SEEDLINK = "it does not answer as a SeedLink server does. Check the port, and tls"


class Wire:
    """A connection to a SeedLink server, with TLS if the settings ask for it."""

    def __init__(self, source: SeedLinkSource) -> None:
        context, (host, port) = source.tls_context(), source.host_and_port()
        self._timeout_s = source.timeout_s
        self._held = b""
        self._socket = socket.create_connection((host, port), source.timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if context is not None:
            self._socket = context.wrap_socket(self._socket, server_hostname=host)

    def close(self) -> None:
        """Hang up."""
        self._socket.close()

    def send(self, *commands: str) -> None:
        """Send commands, without waiting for their answers."""
        self._socket.settimeout(self._timeout_s)
        self._socket.sendall("".join(f"{command}\r\n" for command in commands).encode())

    def ask(self, command: str) -> str:
        """Send one command, and return the line that answers it."""
        self.send(command)
        return self.line()

    def line(self) -> str:
        """The server's next line, without its ending."""
        self._socket.settimeout(self._timeout_s)
        while b"\n" not in self._held:
            if len(self._held) > MAX_LINE_BYTES:
                raise LinkError(NOT_SEEDLINK)
            self._held += self._receive()
        line, _, self._held = self._held.partition(b"\n")
        return line.decode("utf-8", "replace").strip()

    def read(self, wait_s: float) -> bytes:
        """All that has come, up to about CHUNK_BYTES. Empty if nothing does in this time."""
        data, self._held = self._held, b""
        if not data:
            self._socket.settimeout(wait_s)
            try:
                data = self._receive()
            except TimeoutError:
                return b""
        if isinstance(self._socket, ssl.SSLSocket):  # which hands over one TLS record at a time
            self._socket.settimeout(0)
            with suppress(OSError, LinkError):  # a real failure shows again at the next read
                while len(data) < CHUNK_BYTES:
                    data += self._receive()
        return data

    def _receive(self) -> bytes:
        if data := self._socket.recv(CHUNK_BYTES):
            return data
        raise LinkError("it closed the connection")
