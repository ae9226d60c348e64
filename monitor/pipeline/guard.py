"""Counts what is set aside, and keeps a fault in one passage, position or baseline from stopping the rest.

A restart would meet the same samples and fail again, for ever. So the fault is counted, and stands as an alert.
"""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable

from monitor.store import Store
from monitor.store.database import DiskFull
from monitor.store.hazards import MovedStore
from processing.errors import RailmonError

log = logging.getLogger(__name__)

FAILED = "a passage that railmon failed on (please report this)"
NO_RESULTS = "a passage that is stacked, but whose results railmon failed on (please report this)"
NO_LAYERS = "a passage whose layers railmon failed on (please report this)"
NOT_TIDIED = "a chore that railmon failed on (please report this)"
ALWAYS_LOGGED = 5  # skips of one reason, and then one every so often, which keeps the journal from flooding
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


def attempt(work: Callable[[], object]) -> Exception | None:
    """Do `work`, and return its error, if any. A failure of the disk or the database is everyone's, and is raised."""
    try:
        work()
    except Exception as error:
        if isinstance(error, DiskFull | MovedStore) or (isinstance(error, RailmonError) and _from_database(error)):
            raise
        log.debug("Traceback:", exc_info=True)
        return error
    return None


def _from_database(error: Exception) -> bool:
    """A stored array that fails its checksum is damage too, but only to that one."""
    return hasattr(error.__cause__, "sqlite_errorname")


class Failures:
    """What went wrong at each position, until a passage there is dealt with in full. The store keeps `standing`."""

    def __init__(self, standing: dict[str, str], skip: Callable[[str, str], None]) -> None:
        self.standing = standing
        self._skip = skip

    def note(self, position_m: float, reason: str, where: str, error: Exception) -> None:
        """Count a failure at a position, and keep it standing until it is cleared."""
        detail = f"{where}: {error if isinstance(error, RailmonError) else repr(error)}"
        self._skip(reason, detail)
        self.standing[str(position_m)] = f"{reason}, {detail}"[:500]

    def clear(self, position_m: float) -> None:
        """The position works again."""
        self.standing.pop(str(position_m), None)

    def keep_only(self, positions_m: Iterable[float]) -> None:
        """Forget positions that are no longer watched, where no passage could clear the failure."""
        watched = set(map(str, positions_m))
        self.standing = {at: text for at, text in self.standing.items() if at in watched}

    @property
    def trouble(self) -> str | None:
        """A sentence for an alert."""
        if not self.standing:
            return None
        others = f". {len(self.standing) - 1} more position(s) fail too" * (len(self.standing) > 1)
        return f"there was {next(iter(self.standing.values())).rstrip('.')}{others}"
