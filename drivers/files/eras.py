"""Which of an archive's time stamps can be right, judged by the eras that its records fall into."""

from __future__ import annotations

import time
from collections.abc import Iterable

from drivers.common.clock import MOST_SLOW_NS, ROLLOVER_SLACK_NS, rollover_ns
from drivers.files.header import Span, join_spans
from processing.durations import DAY_NS

YEAR_NS = 364 * DAY_NS
ENOUGH_RECORDS = 4  # so many that agree are a survey of their own, not a slip of the clock
CLOCK_IS_SET_NS = 1_767_225_600 * 10**9  # a computer that says it is before 2026 is no judge of the future
CLOCK_WAS_LOST_NS = 631_152_000 * 10**9  # 1990: earlier stamps are a recorder's count from its epoch
_CLOCK_DEFAULT_NS = 946_684_800 * 10**9  # 2000, from which most battery-backed clocks count once their battery fails


def rolled_eras(spans: Iterable[Span], history_ns: Iterable[int]) -> dict[Span, int]:
    """Each era that lies 1024 weeks before the newest one, with what must be added to give its true times."""
    latest_ns = time.time_ns() + MOST_SLOW_NS
    known = [*spans, *((ns, ns) for ns in history_ns)]
    eras = join_spans((span for span in known if span[0] < latest_ns), YEAR_NS)
    shifts_ns = {era: rollover_ns(*era, eras[-1], ROLLOVER_SLACK_NS) for era in eras}
    return {era: shift_ns for era, shift_ns in shifts_ns.items() if shift_ns and era[1] + shift_ns < latest_ns}


def is_ahead(time_ns: int) -> bool:
    """Whether a stamp is in the future, yet so near that it may be the computer's clock that is wrong."""
    return DAY_NS < time_ns - time.time_ns() < MOST_SLOW_NS


def valid_starts(starts_ns: list[int], history_ns: list[int], now_ns: int) -> list[bool]:
    """For each record. Records fall into eras, separated by a year of silence, or by a day of it in the future."""
    if now_ns < CLOCK_IS_SET_NS:
        now_ns = 2**63
    eras: list[list[int]] = []
    for time_ns in sorted([*starts_ns, *history_ns]):
        future = time_ns > now_ns + DAY_NS
        if time_ns > now_ns + YEAR_NS:
            break
        if not eras or time_ns - eras[-1][-1] > (DAY_NS if future else YEAR_NS):
            eras.append([])
        eras[-1].append(time_ns)
    past = [era for era in eras if era[0] <= now_ns + DAY_NS]
    if not past:  # all agree, so it is this computer's clock that is behind
        return [time_ns <= now_ns + YEAR_NS for time_ns in starts_ns]
    past = [era for era in past if era[-1] > CLOCK_WAS_LOST_NS] or past
    past = [era for era in past if not 0 <= era[0] - _CLOCK_DEFAULT_NS < YEAR_NS or era is past[-1]]
    main = max(past, key=lambda era: (len(era), era[0]))
    sound = [era for era in past if era is main or len(era) >= ENOUGH_RECORDS or abs(era[-1] - now_ns) < 7 * DAY_NS]
    valid = {time_ns for era in sound for time_ns in era}
    return [time_ns in valid for time_ns in starts_ns]
