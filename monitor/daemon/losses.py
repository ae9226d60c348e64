"""Notices when data or results are set aside in bulk, rather than a packet now and then."""

from __future__ import annotations

import time
from collections import Counter, deque
from collections.abc import Mapping

from drivers.files import header
from drivers.live import reasons
from monitor.pipeline.acquisition import assembler, intake, quarantine, scanner
from monitor.store import spool

# Data that was the array's and is gone. Repeats, other stations and files that are no records are no loss.
LOSSES = (
    *(assembler.LATE, assembler.STRAY, quarantine.WRONG_TIME, intake.MALFORMED),
    *(scanner.WRONG_RATE, scanner.UNSCANNED, spool.NO_ROOM, spool.SPOILT),
    *(reasons.DAMAGED, reasons.TOO_LARGE, reasons.NO_HEADER, reasons.WRONG_SIZE),
    *(header.DAMAGED, header.WRONG_TIME, header.NO_TIME),
)
WINDOW_S, STEP_S = 3600.0, 60.0
MANY = 200  # packets: a few minutes of one channel
FEW, LARGE_SHARE = 3, 0.05  # so few are bulk where each is a whole record


class Losses:
    """Looks back over an hour. With `standing`, an earlier run's alert holds until this one has had its hour."""

    def __init__(self, standing: bool) -> None:
        self._began_at = time.monotonic()
        self._inherited = standing
        self._past: deque[tuple[float, Counter[str], int]] = deque([(self._began_at, Counter(), 0)])

    def trouble(self, counts: Mapping[str, int], details: Mapping[str, str], accepted: int) -> str | None:
        """A sentence for an alert, from this run's skips by reason and the number of blocks that it has accepted."""
        now, lost = time.monotonic(), Counter({reason: counts[reason] for reason in LOSSES if reason in counts})
        if now > self._past[-1][0] + STEP_S:
            self._past.append((now, lost, accepted))
        while len(self._past) > 1 and self._past[1][0] < now - WINDOW_S:
            self._past.popleft()
        _, lost_before, accepted_before = self._past[0]
        lately = lost - lost_before
        if lately.total() >= min(MANY, max(FEW, LARGE_SHARE * (accepted - accepted_before))):
            reason = lately.most_common(1)[0][0]
            advice = "Check whether the recorder's clock was set back, and see" if reason == assembler.LATE else "See"
            return f"data is being dropped in bulk, as {reason} ({details[reason][:300]}). {advice} the skipped table"
        return "data was dropped in bulk" if self._inherited and now < self._began_at + WINDOW_S else None
