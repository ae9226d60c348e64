"""Tells a quiet link from a dead one, by asking the far end for a sign of life."""

from __future__ import annotations

import time

QUIET_S = 1.0  # before asking
OVERDUE_S = 1.5  # before the lack of an answer is trouble


class Heartbeat:
    """When the far end was last heard, and whether it has been asked for a sign of life since."""

    def __init__(self) -> None:
        self._heard_at = time.monotonic()
        self._asked_at: float | None = None

    def heard(self) -> None:
        """Call this whenever anything arrives."""
        self._heard_at, self._asked_at = time.monotonic(), None

    @property
    def silent_s(self) -> float:
        """How long it is since anything arrived."""
        return time.monotonic() - self._heard_at

    @property
    def overdue(self) -> bool:
        """Whether a question has gone unanswered for too long."""
        return self._asked_at is not None and time.monotonic() - self._asked_at > OVERDUE_S

    def should_ask(self) -> bool:
        """True once in each silence."""
        if self._asked_at is not None or self.silent_s < QUIET_S:
            return False
        self._asked_at = time.monotonic()
        return True
