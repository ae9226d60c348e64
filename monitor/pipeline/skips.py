"""Counts what is set aside, and logs it without flooding the journal."""

from __future__ import annotations

import logging
import time
from collections import Counter

from monitor.store import Store

log = logging.getLogger(__name__)

ALWAYS_LOGGED = 5
THEN_EVERY_S = 600.0


class Skips:
    """Call it with a reason and a detail. `counts` and `details` cover this run."""

    def __init__(self, unlogged: tuple[str, ...] = ()) -> None:
        self._unlogged = unlogged
        self.counts: Counter[str] = Counter()
        self.details: dict[str, str] = {}
        self.latest: tuple[float, str] | None = None  # when, on the monotonic clock, and why
        self._stored: Counter[str] = Counter()
        self._logged_at: dict[str, float] = {}

    def __call__(self, reason: str, detail: str) -> None:
        self.counts[reason] += 1
        count, now = self.counts[reason], time.monotonic()
        is_new = count <= ALWAYS_LOGGED and detail != self.details.get(reason)
        self.details[reason] = detail
        self.latest = (now, reason)
        if reason not in self._unlogged and (is_new or now > self._logged_at[reason] + THEN_EVERY_S):
            self._logged_at[reason] = now
            log.warning("Skipped, %s: %s%s", reason, detail, f" ({count} so far)" * (count > ALWAYS_LOGGED))

    @property
    def unstored(self) -> Counter[str]:
        """The counts that the store does not have yet."""
        return self.counts - self._stored

    def write(self, store: Store) -> None:
        """Call `written` once the transaction has committed."""
        for reason, count in self.unstored.items():
            store.count_skipped(reason, self.details[reason], time.time_ns(), count)

    def written(self) -> None:
        """Call this once the counts have been committed."""
        self._stored = self.counts.copy()
