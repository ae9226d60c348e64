"""The asynchronous MQTT client that railmon once used for its outside series."""

from __future__ import annotations

import warnings
from typing import Any

import aiomqtt

from drivers.common.secrets import MqttConnection


def client(self: MqttConnection, **options: Any) -> aiomqtt.Client:
    """A new client, not yet connected. Call it on the event loop, once for each attempt to connect."""
    message = "railmon no longer uses MqttConnection.client. It goes on working, and new_client does its job now."
    warnings.warn(message, DeprecationWarning, stacklevel=2)
    options.setdefault("max_queued_incoming_messages", 1000)
    (host, port), password = self.host_and_port(), self.secret("password")
    return aiomqtt.Client(
        host, port, username=self.username, password=password, tls_context=self.tls_context(), **options
    )
