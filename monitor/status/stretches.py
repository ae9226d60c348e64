"""Which stretches of a fibre can be monitored."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

from monitor.store import Reader
from monitor.store.latest import time_range
from monitor.store.passages import last_stacked_ns
from monitor.store.yields import statuses_since
from processing.durations import DAY_NS

Grade = Literal["good", "slow", "no result", "unheard", "left out"]

MEANINGS: dict[Grade, str] = {
    "good": "Most trains give a result",
    "slow": "Several vehicles are needed for one result",
    "no result": "Vehicles are heard, and have given no result",
    "unheard": "No vehicle has been heard",
    "left out": "Left out by the route table",
}
RESULT_WITHIN_NS = 7 * DAY_NS


@dataclass(frozen=True)
class Stretch:
    """Neighbouring positions of one grade. `reason` is their commonest status, or the route table's word."""

    from_m: float
    to_m: float
    grade: Grade
    reason: str = ""

    @property
    def meaning(self) -> str:
        """The grade in a few words."""
        return MEANINGS[self.grade] + f" ({self.reason})" * bool(self.reason)


def is_tracked(reader: Reader) -> bool:
    """Whether the folder's vehicles are followed along a fibre."""
    return bool(reader.meta("shape", {}).get("[detection] tracking"))


def grade_stretches(reader: Reader) -> list[Stretch]:
    """The line from left to right, judged by the last day of data. Each position stands for the fibre nearest to it."""
    positions_m, newest_ns = reader.positions(), (time_range(reader, "passages") or (0, 0))[1]
    left_out = [Stretch(a, b, "left out", why) for a, b, why in reader.meta("route", {}).get("left out", [])]
    halves_m = [
        recipe.aperture_m / 2 if (recipe := reader.recipe(at)) else 0.0 for at in positions_m[:1] + positions_m[-1:]
    ]
    if not positions_m:
        return left_out
    edges_m = [
        positions_m[0] - halves_m[0],
        *((a + b) / 2 for a, b in pairwise(positions_m)),
        positions_m[-1] + halves_m[1],
    ]
    stretches = []
    for at, (from_m, to_m) in zip(positions_m, pairwise(edges_m), strict=True):
        from_m = max([from_m, *(out.to_m for out in left_out if out.to_m <= at)])
        to_m = min([to_m, *(out.from_m for out in left_out if out.from_m >= at)])
        stretches.append(Stretch(from_m, to_m, *_grade(reader, at, newest_ns)))
    return _joined(sorted(stretches + left_out, key=lambda stretch: (stretch.from_m, stretch.to_m)))


def _grade(reader: Reader, position_m: float, newest_ns: int) -> tuple[Grade, str]:
    statuses = statuses_since(reader, position_m, newest_ns - DAY_NS)
    if not statuses:
        return "unheard", ""
    stacked_ns = last_stacked_ns(reader, position_m)
    if stacked_ns is None or newest_ns - stacked_ns > RESULT_WITHIN_NS:
        commonest = statuses.most_common(1)[0][0]
        return "no result", "weak waves" if commonest == "pooled" else commonest
    trains = statuses.total() - statuses["light vehicle"]
    return "good" if 2 * statuses["stacked"] >= trains else "slow", ""


def _joined(stretches: list[Stretch]) -> list[Stretch]:
    joined: list[Stretch] = []
    for stretch in stretches:
        if joined and (joined[-1].grade, joined[-1].reason) == (stretch.grade, stretch.reason):
            joined[-1] = replace(joined[-1], to_m=stretch.to_m)
        else:
            joined.append(stretch)
    return joined
