"""The alert on a change of the ground that cannot be read as a drop. It has one level, and no size."""

from __future__ import annotations

from typing import Any

from monitor.legacy.watch import Alert, Trigger
from monitor.site.alerts import AlertSettings
from monitor.times import iso

# With fewer working pairs of channels than this share of the baseline's, the equipment explains a poor match.
LEAST_WORKING_SHARE = 0.85


class UnreadableWatch:
    """Feed it results in time order. One made from another's `state()` goes on exactly as that one would."""

    def __init__(self, alerts: AlertSettings, where: str, state: dict[str, Any] | None = None) -> None:
        self._persistence, self._where = alerts.persistence, where
        self._trigger = Trigger(*state["triggers"][0]) if state else Trigger()

    def state(self) -> dict[str, Any]:
        """All that the watch remembers, as plain values."""
        return {"triggers": [[self._trigger.on, self._trigger.count, self._trigger.since]]}

    def step(self, time_ns: int, why: str | None, held: bool = False) -> Alert | None:
        """`why` says what is wrong with this window, or is None if it can be read. Returns any change of level."""
        stood = self._trigger.on
        self._trigger.vote((why is None) == stood, time_ns, self._persistence, held)
        if self._trigger.on == stood:
            return None
        since = iso(self._trigger.since, "minutes")
        if stood:
            return Alert("cleared", None, f"{self._where}: the ground's change has been readable again since {since}.")
        message = (
            f"{self._where}: the ground has changed in a way that cannot be read as a size or a depth, since {since}: "
            f"{why}. The channels do not explain it. Inspect the track."
        )
        return Alert("warning", None, message)
