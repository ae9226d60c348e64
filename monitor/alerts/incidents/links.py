"""The token in a message's link, which lets whoever holds it acknowledge one incident for a time.

It is the incident's number, the minute at which it expires, a mark of its recipient, and an HMAC of these. That is
short enough for a text message, and has no sign at which a mail program would end the link.
"""

from __future__ import annotations

import base64
import hmac
import re
from dataclasses import dataclass

from monitor.store import Reader
from monitor.store.incidents import Incident, find_incident
from monitor.store.signing import signing_key
from processing.durations import MINUTE_NS

_MARK_LENGTH = 4
_SIGNATURE_LENGTH = 20  # 100 bits. RFC 2104, section 5, asks for at least 80
_TOKEN = re.compile(r"([0-9]{1,15})-([0-9a-f]{1,10})-([0-9a-f]{4})-[a-z2-7]{20}")


@dataclass(frozen=True)
class AckLink:
    """What a genuine token says. `recipient` is the start of the key of the address that it was sent to."""

    incident: Incident
    expires_ns: int
    recipient: str


def make_token(reader: Reader, incident: Incident, expires_ns: int, recipient: str) -> str:
    """The time of opening is signed too, so the token is void in a new store whose incidents count from 1 again."""
    claim = f"{incident.id}-{-(-expires_ns // MINUTE_NS):x}-{recipient[:_MARK_LENGTH]}"
    digest = hmac.digest(signing_key(reader.state), f"ack {claim} {incident.time}".encode(), "sha256")
    return f"{claim}-{base64.b32encode(digest).decode().lower()[:_SIGNATURE_LENGTH]}"


def read_token(reader: Reader, token: str) -> AckLink | None:
    """None unless this state folder made it. The caller must see whether it has expired."""
    if not (parts := _TOKEN.fullmatch(token)) or (incident := find_incident(reader, int(parts[1]))) is None:
        return None
    link = AckLink(incident, int(parts[2], 16) * MINUTE_NS, parts[3])
    return link if hmac.compare_digest(token, make_token(reader, incident, link.expires_ns, link.recipient)) else None
