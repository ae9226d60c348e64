"""How far the computer's own clock can be trusted as a judge of time stamps.

A computer with no battery for its clock carries on after a power cut from the time at which it stopped.
"""

from processing.durations import DAY_NS

AGREES_NS = 600 * 10**9  # data that is further ahead than this shows that the computer is behind
MOST_SLOW_NS = 45 * DAY_NS  # the longest power cut that is taken on the data's word alone
