"""Stacking for as long as a position needs.

A train whose own gathers show one-way waves is stacked at once. Weaker passages are pooled, in two halves by turns,
and once the halves give the same picks the whole pool is stacked as if it were one passage. So a window or a baseline
of so many passages spans minutes on a good fibre and days on a poor one, and nothing has to be set.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from processing.dispersion.halves import FEWEST_PICKS, ONE_WAY_SHARE, compare_halves, one_way_picks
from processing.durations import DAY_NS
from processing.recipe import Recipe
from processing.stack import Sums, merge
from processing.tracking.measure import TrackedPassage

POOLED, LIGHT = "pooled", "light vehicle"
# Road traffic and trams are short and faint, or very faint, which leaves their length unsure. Simulated lorries read
# up to 14 dB, the trams of Poznań 70 m and 24 dB, and a simulated 75 m train 125 m and 24 dB or more.
LIGHT_M, LIGHT_DB, VERY_FAINT_DB = 100.0, 25.0, 16.0
# Beside a railway, a short vehicle this much fainter than the trains is on a road. Its waves come at a slant, and
# would make the ground read faster.
FAINTER_DB = 10.0
FEWEST_LIGHT = 16  # vehicles in a pool, before a light one may complete it
# The halves are compared when the pool has doubled, or gained this many. Each try is a chance to agree by accident.
TRY_EVERY = 32
OLDEST_NS = 7 * DAY_NS  # a pool that has not agreed by then starts again, since the ground moves on


@dataclass(frozen=True, eq=False)
class Pool:
    """What a position remembers between passages.

    Attributes:
        halves: The sums of every other pooled passage, and of the rest. There are fewer than two at first.
        passages: How many are pooled.
        since_ns: The time of the first of them.
        train_ns: The time of the last passage that was stacked on its own.
        train_db: That passage's level.
    """

    halves: tuple[Sums, ...] = ()
    passages: int = 0
    since_ns: int | None = None
    train_ns: int | None = None
    train_db: float | None = None


def is_light(length_m: float, level_db: float) -> bool:
    """Whether a vehicle is too short and too faint to be a train."""
    return level_db < (LIGHT_DB if length_m < LIGHT_M else VERY_FAINT_DB)


def admit(pool: Pool, time_ns: int, passage: TrackedPassage, recipe: Recipe) -> tuple[Pool, TrackedPassage, int]:
    """Decide what becomes of a passage.

    Returns:
        The pool after it; the passage with its final status, and with the sums that are now to be stacked, if any; and
        how many vehicles those sums hold.
    """
    if passage.sums is None:
        return pool, passage, 0
    length_m, level_db = passage.vehicle.length_m, passage.vehicle.level_db
    light = is_light(length_m, level_db)
    trains_pass = pool.train_ns is not None and time_ns - pool.train_ns < OLDEST_NS
    if trains_pass and (light or (length_m < LIGHT_M and level_db < (pool.train_db or 0) - FAINTER_DB)):
        return pool, replace(passage, status=LIGHT, sums=None), 0
    strong = passage.one_way > ONE_WAY_SHARE and not light
    # The first train must also give picks, since light vehicles are left out from then on.
    if strong and (trains_pass or len(one_way_picks(passage.sums, recipe)) >= FEWEST_PICKS):
        return Pool(train_ns=time_ns, train_db=level_db), passage, 1

    if pool.since_ns is None or time_ns - pool.since_ns > OLDEST_NS:
        pool = replace(pool, halves=(), passages=0, since_ns=time_ns)
    halves, turn, count = list(pool.halves), pool.passages % 2, pool.passages + 1
    halves[turn : turn + 1] = [merge([*halves[turn : turn + 1], passage.sums])]
    due = count >= (FEWEST_LIGHT if light else 2) and (count.bit_count() == 1 or count % TRY_EVERY == 0)
    if due and compare_halves(halves[0], halves[1], recipe).outcome == "agree":
        return replace(pool, halves=(), passages=0, since_ns=None), replace(passage, sums=merge(halves)), count
    return replace(pool, halves=tuple(halves), passages=count), replace(passage, status=POOLED, sums=None), 0
