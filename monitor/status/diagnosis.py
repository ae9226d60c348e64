"""Why a passage or a position yields nothing: the test that failed, what was seen, and what to do about it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from monitor.status.words import counted, listed, span
from monitor.store import Reader
from monitor.store.passages import last_stacked_ns
from monitor.store.tables import Row
from monitor.store.yields import glimpse_ns, has_picks, read_picture, recent_passages_except, stacked_between

if TYPE_CHECKING:
    from monitor.status.repicking import Repicked
    from processing.dispersion.picks import Picks
    from processing.recipe import Recipe
    from processing.tracking.pool import Pool

RECENT_PASSAGES = 50
MOSTLY = 0.5  # of a stack's power


@dataclass(frozen=True)
class Diagnosis:
    """Whole sentences: the test that failed, what was measured, and the advice that follows.

    `reason` is the cause in a few words, for a list.
    """

    test: str
    seen: str
    advice: str
    reason: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, (self.test, self.seen, self.advice)))


# For each status of a passage, the test and the advice.
_STATUSES = {
    "too few channels": (
        "Under half of the channels, or under 80 % of the position's length, were sound.",
        "The channels table names them. Mend them, or leave their stretch out.",
    ),
    "clocks disagree": (
        "Parts of the array keep different times.",
        "Check the recorders' clocks, and the order of their cables.",
    ),
    "overloaded": ("The samples clipped, or wrapped around the recorder's range.", "Lower the gain."),
    "spread back to front": (
        "Along the line, the waves were the mirror image of the baseline's.",
        "Check whether the spread has been connected in the reverse order.",
    ),
    "no clear segment": ("No segment held waves from this train alone, running one way.", ""),
    "light vehicle": (
        "It was short and faint beside the trains here, so it is taken for road traffic.",
        "Nothing needs doing: its waves come at a slant, and would make the ground read faster.",
    ),
    "crossed by another train": (
        "A later train was stacked while this one was still passing.",
        "Nothing needs doing, unless that is the rule here.",
    ),
}
# The classes that a segment may be given because its waves lie outside the range of velocity.
_BY_VELOCITY = ("noise", "both sides", "alongside")
# For the commonest class of a passage's segments, the advice.
_CLASSES = {
    "noise": "No wave stood out. Check the sensors' coupling, and [array] spacing_m and the order of the channels.",
    "both sides": "Waves ran both ways. Look for a second source, a reflector, or channels in the wrong order.",
    "alongside": "The train was beside the array throughout. Record longer before and after it.",
    "other source": "The waves were another source's, such as a road or a second train.",
    "gap": "Samples were missing. Check the recorder and its link.",
    "clipped": "The channels clipped. Lower the gain.",
}
_COMMON_MODE = "Try [source] common_mode = true, and keep the interrogator away from fans and doors."
_NO_SEGMENTS = (
    "The record ends too close to the train, or another vehicle was there. Record longer before and after it."
)


def diagnose_passage(reader: Reader, passage: Row) -> Diagnosis | None:
    """Why a row of `passages` was not stacked. None if it was."""
    status = passage["status"]
    if status == "stacked":
        return None
    seen = f"It had {counted(passage['used_channels'], 'sound channel')}"
    if passage["level_db"] is not None:
        seen += f", was {passage['length_m']:.0f} m long, and stood {passage['level_db']:.0f} dB above the background"
    recipe = reader.recipe(passage["position_m"])
    if status == "pooled" and recipe is not None:
        return _of_pooled(reader, passage, f"{seen}.", recipe)
    test, advice = _STATUSES.get(status, (f"It was set aside: {status}.", "The skipped table may say more."))
    if status == "no clear segment" and (picture := read_picture(reader, passage["position_m"], passage["time"])):
        classes = Counter(str(name) for name in picture.get("segment_fate", ())).most_common()
        seen += "".join(f"; {counted(count, 'segment')}: {name}" for name, count in classes)
        advice = _CLASSES.get(classes[0][0], "") if classes else _NO_SEGMENTS
        if recipe is not None and classes and classes[0][0] in _BY_VELOCITY:
            advice += _velocity_advice(reader, recipe)
    return Diagnosis(test, f"{seen}.", advice, status)


def diagnose_position(reader: Reader, position_m: float) -> Diagnosis | None:
    """Why a position gives no picks at present. None if its newest window has some."""
    recipe, stacked_ns = reader.recipe(position_m), last_stacked_ns(reader, position_m)
    # However much road traffic has passed since the last train, it is no reason for a lack of picks.
    passages = recent_passages_except(reader, position_m, "light vehicle", RECENT_PASSAGES)
    if recipe is None or not passages:
        return _of_silence(reader, position_m)
    if stacked_ns is not None and stacked_ns >= passages[-1]["time"]:
        return None if has_picks(reader, position_m, stacked_ns) else _of_window(reader, position_m, recipe)[1]
    status = Counter(row["status"] for row in passages).most_common(1)[0][0]
    if status == "pooled":
        from monitor.store.vehicles import read_pool  # which loads Numba, and the page of a sound site must not

        if (pool := read_pool(reader, position_m)).halves:
            return _of_pool(pool, recipe)[1]
    return diagnose_passage(reader, next(row for row in passages if row["status"] == status))


def _of_silence(reader: Reader, position_m: float) -> Diagnosis:
    seen = ""
    advice = "If trains did pass, check the sensors' coupling, [array] spacing_m and the order of the channels."
    if (time_ns := glimpse_ns(reader, position_m)) and (picture := read_picture(reader, position_m, time_ns)):
        from processing.passage.pictures import common_share
        from processing.tracking.crossings import FAINTEST_DB

        seen = (
            f"In the last {span(-picture['record_box'][0])} the level rose at most "
            f"{picture['record_db'].mean(axis=0).max():.0f} dB above the background. A vehicle must raise it by "
            f"{FAINTEST_DB:g} dB, and move along the line."
        )
        if (share := common_share(picture)) > MOSTLY:
            seen += f" {100 * share:.0f} % of the noise is common to all channels."
            advice = f"That can drown a train. {_COMMON_MODE}"
    return Diagnosis("No train has been heard here.", seen, advice, "no train")


def _velocity_advice(reader: Reader, recipe: Recipe) -> str:
    """Segments are classed before they are summed, so the site's own limits can be named but not tried without."""
    gathers = reader.site().gathers
    keys = [key for key in ("min_velocity_m_s", "max_velocity_m_s") if getattr(gathers, key) is not None]
    return bool(keys) * (
        f" Only waves of {recipe.min_velocity_m_s:g} to {recipe.max_velocity_m_s:g} m/s count. If the FK spectrum "
        f"has a ridge outside its dashed lines, change [gathers] {' or '.join(keys)}."
    )


def _of_pooled(reader: Reader, passage: Row, seen: str, recipe: Recipe) -> Diagnosis:
    """A pooled passage keeps no sums of its own, so the figures are its pool's, or else the newest window's."""
    from monitor.store.vehicles import read_pool
    from processing.tracking.pool import OLDEST_NS

    at, time_ns = passage["position_m"], passage["time"]
    pool = read_pool(reader, at)
    if pool.halves and pool.since_ns is not None and time_ns >= pool.since_ns:
        found, cause = _of_pool(pool, recipe)
        seen += (
            f" In its pool of {counted(pool.passages, 'vehicle')}, one-way waves are "
            f"{100 * max(found.shares.one_way, 0):.0f} % of the power. {cause.test}"
        )
        return Diagnosis(_failed_alone(reader, passage, found), seen, cause.advice, cause.reason)
    later = stacked_between(reader, at, time_ns, time_ns + OLDEST_NS)
    if not later:
        seen += " Its pool was dropped, since its halves did not agree within a week."
    elif later[0][1] > 1:
        seen += f" It has since been stacked, in a pool of {later[0][1]}."
    else:
        seen += " Its pool was dropped when a later train was stacked alone."
    stacked_ns = last_stacked_ns(reader, at)
    if stacked_ns is not None and not has_picks(reader, at, stacked_ns):
        found, cause = _of_window(reader, at, recipe)
        if found.settings:
            return Diagnosis(_failed_alone(reader, passage, None), f"{seen} {cause.test}", cause.advice, cause.reason)
    return Diagnosis(_failed_alone(reader, passage, None), seen, "", "pooled")


def _failed_alone(reader: Reader, passage: Row, pool: Repicked | None) -> str:
    """Which of the tests in `admit` a pooled passage failed, as far as its row and its pool tell."""
    from processing.dispersion.halves import FEWEST_PICKS, ONE_WAY_SHARE
    from processing.tracking.pool import LIGHT_DB, LIGHT_M, OLDEST_NS, VERY_FAINT_DB, is_light

    if is_light(passage["length_m"], passage["level_db"]):
        return (
            f"It was too weak to stack alone: a vehicle under {LIGHT_M:g} m must stand {LIGHT_DB:g} dB above the "
            f"background, and a longer one {VERY_FAINT_DB:g} dB."
        )
    earlier = stacked_between(reader, passage["position_m"], passage["time"] - OLDEST_NS, passage["time"])
    trains_pass = any(vehicles == 1 for _, vehicles in earlier)
    share = f"{100 * ONE_WAY_SHARE:.0f} % of its power"
    if trains_pass or (pool is not None and pool.shares.one_way <= ONE_WAY_SHARE):
        return f"Its one-way waves were too weak to stack alone, at under {share}."
    picks = f"under the {FEWEST_PICKS} picks that the first train to be stacked alone must give."
    if pool is not None and (pool.settings or pool.outcome == "no ridge"):
        return f"It gave {picks}"
    return f"Either its one-way waves were under {share}, or it gave {picks}"


def _of_pool(pool: Pool, recipe: Recipe) -> tuple[Repicked, Diagnosis]:
    from monitor.status.repicking import repick_pool

    found = repick_pool(pool, recipe)
    cause = _of_stack(found, counted(pool.passages, "pooled vehicle"), recipe)
    if found.outcome == "agree":
        advice = "It gives picks already, so it should be stacked once more vehicles have passed."
        cause = Diagnosis("The pool is not yet complete.", cause.seen, advice, "still pooling")
    return found, cause


def _of_window(reader: Reader, position_m: float, recipe: Recipe) -> tuple[Repicked, Diagnosis]:
    from monitor.status.repicking import repick_window, window_times

    times = window_times(reader, position_m)
    found = repick_window(reader, position_m, times, recipe)
    cause = _of_stack(found, counted(len(times), "stacked passage"), recipe)
    if found.outcome == "agree":
        advice = "With the present settings it gives picks, so the next passage should have some."
        cause = Diagnosis("No picks were stored for the newest window.", cause.seen, advice, "not yet picked")
    elif found.outcome == "halves disagree" and not found.settings:
        cause = replace(cause, advice=f"{cause.advice} If it lasts, raise [stack] passages.")
    return found, cause


def _of_stack(found: Repicked, what: str, recipe: Recipe) -> Diagnosis:
    from processing.dispersion.halves import ONE_WAY_SHARE
    from processing.dispersion.picks import wavelength_limits

    if found.freed is not None:
        return _of_settings(found.settings, found.freed, what, recipe)
    shares = found.shares
    seen = (
        f"In {what}, the power from {recipe.min_hz:.3g} to {recipe.max_hz:.3g} Hz that runs away from the source "
        f"exceeds that towards it by {100 * max(shares.one_way, 0):.0f} % of the whole, where surface waves give "
        f"{100 * ONE_WAY_SHARE:.0f} % or more. {100 * shares.fast:.0f} % is faster than "
        f"{recipe.max_velocity_m_s:g} m/s, or too long for the array."
    )
    if found.outcome == "no one-way waves":
        cause = "fast or common to all channels" if shares.fast > MOSTLY else "noise with no direction"
        if recipe.tracked:
            advice = (
                f"What the fibre hears is mostly {cause}, as in a loose duct or under a stiff pavement. Pooling goes "
                "on, in case a faint ridge emerges. Heavier trains, a shorter gauge or a buried cable would help."
            ) + f" {_COMMON_MODE}" * (shares.fast > MOSTLY)
        else:
            advice = f"What the array hears is mostly {cause}. Check its coupling, and the order of the channels."
        source = "vehicles" if recipe.tracked else "source"
        return Diagnosis(f"No surface wave runs away from the {source}.", seen, advice, "weak waves")
    if found.outcome == "no ridge":
        shortest_m, longest_m = wavelength_limits(recipe)
        advice = (
            f"The array can pick wavelengths from {shortest_m:.3g} to {longest_m:.3g} m. If the FK spectrum shows "
            "waves outside that, change [positions] window_m or the band in [gathers]."
        )
        return Diagnosis("The dispersion image has no clear ridge.", seen, advice, "no clear ridge")
    reason = "halves disagree" if shares.one_way > ONE_WAY_SHARE else "weak waves"
    return Diagnosis("The two halves of the stack give different picks.", seen, "More vehicles may settle it.", reason)


def _of_settings(settings: tuple[str, ...], freed: Picks, what: str, recipe: Recipe) -> Diagnosis:
    from monitor.status.repicking import HIGHEST, LOWEST, MASK

    values = {HIGHEST: f" = {recipe.max_velocity_m_s:g}", LOWEST: f" = {recipe.min_velocity_m_s:g}", MASK: ""}
    steps = {HIGHEST: "raise max_velocity_m_s", LOWEST: "lower min_velocity_m_s", MASK: "widen or remove the mask"}
    hz, velocity_m_s = freed.frequency_hz, freed.velocity_m_s
    seen = (
        f"Without {'that' if len(settings) == 1 else 'those'}, there are {len(freed)} picks in {what}, from "
        f"{velocity_m_s.min():.0f} to {velocity_m_s.max():.0f} m/s and from {hz.min():.3g} to {hz.max():.3g} Hz."
    )
    advice = f"If that is the ground's surface wave, {listed([steps[name] for name in settings])} to take it in."
    if settings != (MASK,):
        advice += " A change to [gathers] needs `railmon baseline break`."
    test = f"The ridge is excluded by {listed([name + values[name] for name in settings])}."
    return Diagnosis(test, seen, advice, f"excluded by {listed(settings)}")
