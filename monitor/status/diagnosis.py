"""Why a passage or a position yields nothing: the test that failed, what was seen, and what to do about it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

from monitor.status.words import counted
from monitor.store import Reader
from monitor.store.passages import last_stacked_ns, recent_passages
from monitor.store.tables import Row
from monitor.store.yields import has_picks, read_picture

if TYPE_CHECKING:
    from processing.dispersion.halves import Outcome
    from processing.recipe import Recipe
    from processing.stack import Sums

RECENT_PASSAGES = 50


@dataclass(frozen=True)
class Diagnosis:
    """Whole sentences: the test that failed, what was measured, and the advice that follows."""

    test: str
    seen: str
    advice: str

    def __str__(self) -> str:
        return " ".join(filter(None, (self.test, self.seen, self.advice)))


# For each status of a passage, the test and the advice.
_STATUSES = {
    "too few channels": (
        "Under half of the channels, or under 80 % of the position's length, were sound.",
        "The channels table names them. Mend them, or leave their stretch out.",
    ),
    "clocks disagree": ("Parts of the array keep different times.", "Check the recorders' clocks."),
    "no clear segment": ("No segment held waves from this train alone, running one way.", ""),
    "pooled": (
        "Its own waves were too weak to stack alone.",
        "It waits with others, and they are stacked together once two halves of them give the same picks.",
    ),
    "light vehicle": (
        "It was short and faint beside the trains here, so it is taken for road traffic.",
        "Nothing needs doing: its waves come at a slant, and would make the ground read faster.",
    ),
    "crossed by another train": (
        "A later train was stacked while this one was still passing.",
        "Nothing needs doing, unless that is the rule here.",
    ),
}
# For the commonest class of a passage's segments, the advice.
_CLASSES = {
    "noise": "No wave stood out. Check the sensors' coupling, and [array] spacing_m and the order of the channels.",
    "both sides": "Waves ran both ways. Look for a second source, a reflector, or channels in the wrong order.",
    "alongside": "The train was beside the array throughout. Record longer before and after it.",
    "other source": "The waves were another source's, such as a road or a second train.",
    "gap": "Samples were missing. Check the recorder and its link.",
    "clipped": "The channels clipped. Lower the gain.",
}
_NO_SEGMENTS = (
    "The record ends too close to the train, or another vehicle was there. Record longer before and after it."
)


def diagnose_passage(reader: Reader, passage: Row) -> Diagnosis | None:
    """Why a row of `passages` was not stacked. None if it was."""
    status = passage["status"]
    if status == "stacked":
        return None
    test, advice = _STATUSES.get(status, (f"It was set aside: {status}.", "The skipped table may say more."))
    picture = read_picture(reader, passage["position_m"], passage["time"]) or {}
    classes = Counter(str(name) for name in picture.get("segment_fate", ()))
    seen = f"It had {counted(passage['used_channels'], 'sound channel')}"
    if passage["level_db"] is not None:
        seen += f", was {passage['length_m']:.0f} m long, and stood {passage['level_db']:.0f} dB above the background"
    if status == "no clear segment" and picture:
        seen += "".join(f"; {counted(count, 'segment')}: {name}" for name, count in classes.most_common())
        advice = _CLASSES.get(classes.most_common(1)[0][0], "") if classes else _NO_SEGMENTS
    return Diagnosis(test, f"{seen}.", advice)


def diagnose_position(reader: Reader, position_m: float) -> Diagnosis | None:
    """Why a position gives no picks at present. None if its newest window has some."""
    recipe, stacked_ns = reader.recipe(position_m), last_stacked_ns(reader, position_m)
    passages = recent_passages(reader, position_m, RECENT_PASSAGES)
    if recipe is None or not passages:
        advice = "If trains did pass, check the sensors' coupling, [array] spacing_m and the order of the channels."
        return Diagnosis("No train has been heard here.", "", advice)
    if stacked_ns is not None and stacked_ns >= passages[-1]["time"]:
        return None if has_picks(reader, position_m, stacked_ns) else _of_window(reader, position_m, recipe)
    status = Counter(row["status"] for row in passages).most_common(1)[0][0]
    if status == "pooled" and (found := _of_pool(reader, position_m, recipe)) is not None:
        return found
    return diagnose_passage(reader, next(row for row in passages if row["status"] == status))


def _of_pool(reader: Reader, position_m: float, recipe: Recipe) -> Diagnosis | None:
    from monitor.store.vehicles import read_pool
    from processing.dispersion.halves import compare_halves
    from processing.stack import merge

    pool = read_pool(reader, position_m)
    if len(pool.halves) < 2:
        return None
    outcome = compare_halves(pool.halves[0], pool.halves[1], recipe).outcome
    return _of_stack(merge(pool.halves), counted(pool.passages, "pooled vehicle"), outcome, recipe)


def _of_window(reader: Reader, position_m: float, recipe: Recipe) -> Diagnosis:
    from processing.dispersion.halves import compare_window
    from processing.stack import merge

    times = reader.window_times(position_m, reader.site().stack.passages)
    sums = {time_ns: reader.passage_sums(position_m, time_ns) for time_ns in times}
    outcome = compare_window(times, sums.__getitem__, recipe).outcome if recipe.tracked else "no ridge"
    return _of_stack(merge(sums.values()), counted(len(times), "stacked passage"), outcome, recipe)


def _of_stack(stack: Sums, what: str, outcome: Outcome, recipe: Recipe) -> Diagnosis:
    from processing.dispersion.halves import ONE_WAY_SHARE, wave_shares
    from processing.dispersion.picks import wavelength_limits

    shares = wave_shares(stack, recipe)
    seen = (
        f"In {what}, the power from {recipe.min_hz:.3g} to {recipe.max_hz:.3g} Hz that runs away from the vehicles "
        f"exceeds that towards them by {100 * max(shares.one_way, 0):.0f} % of the whole, where surface waves give "
        f"{100 * ONE_WAY_SHARE:.0f} % or more. {100 * shares.fast:.0f} % is faster than "
        f"{recipe.max_velocity_m_s:g} m/s, or too long for the array."
    )
    if outcome == "no one-way waves":
        cause = "fast or common to all channels" if shares.fast > 0.5 else "noise with no direction"
        advice = (
            f"What the fibre hears is mostly {cause}, as in a loose duct or under a stiff pavement. Pooling goes on, "
            "in case a faint ridge emerges. Heavier trains, a shorter gauge or a buried cable would help."
        )
        return Diagnosis("No surface wave runs away from the vehicles.", seen, advice)
    if outcome == "no ridge":
        shortest_m, longest_m = wavelength_limits(recipe)
        advice = (
            f"The array can pick wavelengths from {shortest_m:.3g} to {longest_m:.3g} m. If the FK spectrum shows "
            "waves outside that, change [positions] window_m or the range of velocity in [gathers]."
        )
        return Diagnosis("The dispersion image has no clear ridge.", seen, advice)
    if outcome == "agree":
        return Diagnosis("The pool is not yet complete.", seen, "Its halves agree, so it should be stacked soon.")
    advice = "More vehicles should settle it. If it lasts, raise [stack] passages."
    return Diagnosis("The two halves of the stack give different picks.", seen, advice)
