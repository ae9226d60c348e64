"""Talking to systemd as sd_notify(3) describes. Outside a unit, nothing happens."""

from __future__ import annotations

import logging
import os
import socket

log = logging.getLogger(__name__)


def notify(message: str) -> None:
    """Send lines such as `READY=1` or `WATCHDOG=1`. Never blocks and never raises."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(errors="replace"), address)
    except OSError as error:
        log.debug("systemd was not told %r: %s", message, error)


def watchdog_interval_s() -> float | None:
    """How often to send `WATCHDOG=1`: a third of the unit's WatchdogSec, so that one late message does no harm.

    None when no watchdog is set for this process.
    """
    if os.environ.get("WATCHDOG_PID", str(os.getpid())) != str(os.getpid()):
        return None
    try:
        limit_us = int(os.environ.get("WATCHDOG_USEC", ""))
    except ValueError:
        return None
    return limit_us / 3e6 if limit_us > 0 else None
