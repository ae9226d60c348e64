"""The pipeline's side of incidents: what it does after each passage, and between passages."""

from __future__ import annotations

import time

from monitor.alerts.incidents.notices import Announcer
from monitor.alerts.incidents.tracking import IncidentTracker
from monitor.site import Site
from monitor.site.notation import Notation
from monitor.store import Store

# Between trains only the clock and people change anything, and neither needs a faster answer.
REVIEW_EVERY_S = 2.0


class IncidentDesk:
    """Call its methods inside a transaction."""

    def __init__(self, site: Site, store: Store) -> None:
        self._tracker = IncidentTracker(store, Notation.of(site))
        self._announcer = Announcer(site, store)
        self._reviewed_at = -REVIEW_EVERY_S
        self._passage: tuple[int, int] | None = None  # the newest one's time, and the wall clock when it was stored

    @property
    def review_is_due(self) -> bool:
        """Whether it is time to look over the incidents again, by the wall clock."""
        return time.monotonic() > self._reviewed_at + REVIEW_EVERY_S

    def after_passage(self, at: float, time_ns: int) -> None:
        """Take up the results and alerts that the passage of this time has left at a position."""
        self._passage = time_ns, time.time_ns()
        if self._tracker.behind:
            self._tracker.follow()
        else:
            self._tracker.measure(at)
        self._announcer.announce(*self._passage)

    def review(self, *, final: bool = False) -> None:
        """Take up alerts that came with no passage, remind, and tell what a silence held back.

        `final` says that no more data will come, so that no message is to wait for it.
        """
        self._reviewed_at = time.monotonic()
        if self._tracker.behind:
            self._tracker.follow()
        now_ns = time.time_ns()
        # The data's clock runs on between trains, or a silence in which the last one passed would never end.
        passage_ns, stored_ns = self._passage or (now_ns, now_ns)
        self._announcer.announce(passage_ns + now_ns - stored_ns, now_ns, gather=not final)
