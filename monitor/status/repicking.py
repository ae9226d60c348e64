"""Picks a stored stack again, to find the test that it fails or the setting that excludes its ridge."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from monitor.store import Reader
from monitor.store.reader import EARLIEST
from processing.dispersion.air import find_air, ground_gather
from processing.dispersion.halves import (
    FEWEST_PICKS,
    ONE_WAY_SHARE,
    Agreement,
    Outcome,
    WaveShares,
    compare_halves,
    compare_window,
    one_way_picks,
    wave_shares,
)
from processing.dispersion.picks import Picks, allowed, pick
from processing.recipe import Recipe
from processing.stack import Sums, merge
from processing.tracking.pool import Pool

MASK, HIGHEST, LOWEST = "[picks] mask", "[gathers] max_velocity_m_s", "[gathers] min_velocity_m_s"
# The range that is tried in place of a site's own: twice as wide each way as the default, from peat to rock.
SLOWEST_M_S, FASTEST_M_S = 30.0, 2000.0


@dataclass(frozen=True, eq=False)
class Repicked:
    """What a stack gives.

    Attributes:
        outcome: With the site's own settings.
        shares: What its power is made of.
        settings: Those that keep it from giving picks, by their names in the site file. Often there are none.
        freed: The picks that it gives without those settings.
    """

    outcome: Outcome
    shares: WaveShares
    settings: tuple[str, ...] = ()
    freed: Picks | None = None


def repick_pool(pool: Pool, recipe: Recipe) -> Repicked:
    """Compare a pool's halves. A pool of one passage is put to the test that a first train must pass."""
    stack = merge(pool.halves)
    if len(pool.halves) > 1:
        return _repick(stack, recipe, lambda tried: compare_halves(pool.halves[0], pool.halves[1], tried))
    return _repick(stack, recipe, lambda tried: _alone(one_way_picks(stack, tried), FEWEST_PICKS, stack, tried))


def window_times(reader: Reader, position_m: float) -> list[int]:
    """The passages of a position's newest window, which does not reach back beyond the start of its baseline."""
    baseline, count = reader.baseline(position_m), reader.site().stack.passages
    after_ns = EARLIEST if baseline is None else baseline.start
    return reader.window_times(position_m, count, after_ns) or reader.window_times(position_m, count)


def repick_window(reader: Reader, position_m: float, times: list[int], recipe: Recipe) -> Repicked:
    """Pick the stack of these passages as the daemon does."""
    sums = {time_ns: reader.passage_sums(position_m, time_ns) for time_ns in times}
    stack = merge(sums.values())
    if recipe.tracked:
        return _repick(stack, recipe, lambda tried: compare_window(times, sums.__getitem__, tried))
    gather = ground_gather(stack, recipe, find_air(stack, recipe))
    return _repick(stack, recipe, lambda tried: _alone(pick(gather, tried), 1, stack, tried))


def _alone(picks: Picks, fewest: int, stack: Sums, recipe: Recipe) -> Agreement:
    """The outcome for a stack that has no halves to compare."""
    if len(picks) >= fewest:
        return Agreement(picks, "agree")
    return Agreement(picks, "no ridge" if wave_shares(stack, recipe).one_way > ONE_WAY_SHARE else "no one-way waves")


def _repick(stack: Sums, recipe: Recipe, judge: Callable[[Recipe], Agreement]) -> Repicked:
    found = Repicked(judge(recipe).outcome, wave_shares(stack, recipe))
    if found.outcome == "agree":
        return found

    def freed_of(settings: tuple[str, ...]) -> Picks | None:
        """The picks without these settings, if there are enough and the settings did exclude some."""
        trial = judge(_without(settings, recipe))
        excluded = ~allowed(trial.picks.frequency_hz, trial.picks.velocity_m_s, recipe)
        return trial.picks if trial.outcome == "agree" and len(trial.picks) >= FEWEST_PICKS and excluded.any() else None

    blamed: tuple[str, ...] = (LOWEST, HIGHEST, MASK) if recipe.pick_mask else (LOWEST, HIGHEST)
    if (freed := freed_of(blamed)) is None:
        return found
    # Each setting in turn is put back, and is cleared of blame if the picks outlast it.
    for setting in blamed:
        others = tuple(other for other in blamed if other != setting)
        if others and (picks := freed_of(others)) is not None:
            blamed, freed = others, picks
    return replace(found, settings=blamed, freed=freed)


def _without(settings: tuple[str, ...], recipe: Recipe) -> Recipe:
    if MASK in settings:
        recipe = replace(recipe, pick_mask=())
    if LOWEST in settings:
        recipe = replace(recipe, min_velocity_m_s=min(recipe.min_velocity_m_s, SLOWEST_M_S))
    if HIGHEST in settings:
        recipe = replace(recipe, max_velocity_m_s=max(recipe.max_velocity_m_s, FASTEST_M_S))
    return recipe
