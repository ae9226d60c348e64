"""What a sink asks of the server at its far end, and the words that all of them share."""

from __future__ import annotations

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from drivers.common.printable import printable
from monitor.times import iso
from processing.errors import RailmonError

if TYPE_CHECKING:
    from monitor.site import Site
    from monitor.store.outbox import Entry
    from monitor.store.tables import Row

MAX_QUOTE = 300
# A server that was too slow is given this many times `timeout_s`, but at most the ten minutes of RFC 5321, 4.5.3.2.6.
_PATIENCE, _LONGEST_WAIT_S = 30, 600.0


class Undelivered(RailmonError):
    """The rows are kept, and sent again later. `set_up` means that it will take a person, not just time."""

    def __init__(self, message: str, *, set_up: bool = False, retry_after_s: float = 0.0, slow: bool = False) -> None:
        super().__init__(message)
        self.set_up = set_up
        self.retry_after_s = retry_after_s
        self.slow = slow  # a whole timeout went by


class StillSending(Undelivered):
    """No failure: rows are on their way, and `send` is to be called again at once. Its text is any other trouble."""


@dataclass(frozen=True)
class Refusal:
    """One row that the server will never take."""

    payload: str
    reason: str


@dataclass(frozen=True)
class Sender:
    """Who is speaking. `stretch` tells apart the daemons that share one line under one site name."""

    site: str
    stretch: str

    @classmethod
    def of(cls, site: Site) -> Sender:
        """The name of a site, and the stretch of line that it covers."""
        positions_m = site.array.line().positions_m
        return cls(site.site.name, f"{decimal(min(positions_m), 3)}..{decimal(max(positions_m), 3)}")

    def alert(self, row: Row) -> dict[str, Any]:
        """An alert as JSON readers get it. One that is delivered twice has the same `id` both times."""
        key = [self.site, self.stretch, *(row[name] for name in ("time", "position_m", "layer", "subject", "level"))]
        name = hashlib.sha256(json.dumps(key).encode()).hexdigest()[:20]
        return {"id": name, "site": self.site, "stretch": self.stretch, **with_iso_times(row)}


class Destination(ABC):
    """Its methods block, for no longer than its timeouts allow, and raise Undelivered when the server fails."""

    name: str
    batch_rows: int
    refusal_is_trouble = False
    keeps_order = True  # or else a new row is tried at once, though older ones are failing

    @abstractmethod
    def send(self, entries: Sequence[Entry]) -> list[Refusal]:
        """On return, the server has every row but those listed. Sending the same entries again is safe."""

    @abstractmethod
    def check(self, test_alert: Row | None = None) -> str:
        """Try the server without storing anything in it, and say in a sentence what was found."""

    @property
    def wants_connection(self) -> bool:
        """Whether `send` should be called even with nothing to send."""
        return False

    @property
    def mute(self) -> bool:
        """Whether something that a person was to hear has reached nobody for long."""
        return False

    @abstractmethod
    def close(self) -> None:
        """Take leave. A later `send` connects again."""


def longer_wait_s(timeout_s: float) -> float:
    """How long to wait for a server that has not answered in time, where sending again would repeat a message."""
    return max(min(_PATIENCE * timeout_s, _LONGEST_WAIT_S), timeout_s)


def decimal(value: float, places: int = 6) -> str:
    """The same text for the same number, with no exponent and no trailing zeros."""
    return f"{round(float(value), places) + 0.0:.{places}f}".rstrip("0").rstrip(".")


def with_iso_times(row: Row) -> dict[str, Any]:
    """A row with its times as ISO 8601 text."""
    return {
        key: iso(value) if key in ("time", "data_time") and value is not None else value for key, value in row.items()
    }


def to_json(message: dict[str, Any]) -> bytes:
    """A message as compact JSON in UTF-8."""
    return json.dumps(message, ensure_ascii=False, separators=(",", ":")).encode(errors="replace")


def quote_reply(text: str, secrets: Iterable[str]) -> str:
    """A server's words as one short line, fit for logs and the store. Some servers repeat what they were sent."""
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, "***").replace(json.dumps(secret)[1:-1], "***")
    line = " ".join(printable(text).split())
    # The end of InfluxDB's message is the cause, and its middle is a copy of the line.
    return line if len(line) <= MAX_QUOTE else f"{line[: MAX_QUOTE // 2]} ... {line[-MAX_QUOTE // 2 :]}"
