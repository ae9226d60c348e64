"""How far the computer's own clock can be trusted as a judge of time stamps.

A computer with no battery for its clock carries on after a power cut from the time at which it stopped.
"""

from processing.durations import DAY_NS

AGREES_NS = 600 * 10**9  # data that is further ahead than this shows that the computer is behind
MOST_SLOW_NS = 45 * DAY_NS  # the longest power cut that is taken on the data's word alone

# GPS counts weeks in ten bits (IS-GPS-200). A receiver whose firmware has outlived that count falls back by as many.
ROLLOVER_NS = 1024 * 7 * DAY_NS
# Our own limit. A recorder may be off for a season, and a year that is typed 20 too low is 136 days from a rollover.
ROLLOVER_SLACK_NS = 100 * DAY_NS
_MOST_ROLLOVERS = 2  # GPS time began in 1980


def rollover_ns(first_ns: int, last_ns: int, true_ns: tuple[int, int], slack_ns: int) -> int:
    """What a GPS week rollover has taken off stamps that run from `first_ns` to `last_ns`, or 0.

    They have rolled over if adding 1024 weeks, or twice that, brings them within `slack_ns` of the span `true_ns`.
    """
    for shift_ns in range(ROLLOVER_NS, (_MOST_ROLLOVERS + 1) * ROLLOVER_NS, ROLLOVER_NS):
        if true_ns[0] - slack_ns <= last_ns + shift_ns and first_ns + shift_ns <= true_ns[1] + slack_ns:
            return shift_ns if last_ns < true_ns[0] - slack_ns else 0
    return 0
