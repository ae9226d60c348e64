"""Which stretches of a fibre can be monitored."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import groupby
from typing import Literal

from monitor.status.coverage import line_parts
from monitor.status.diagnosis import diagnose_position
from monitor.store import Reader
from monitor.store.latest import time_range
from monitor.store.passages import last_stacked_ns
from monitor.store.yields import has_picks_since, results_since, statuses_since
from processing.durations import DAY_NS

Grade = Literal["good", "slow", "no result", "unheard", "left out", "no position"]

MEANINGS: dict[Grade, str] = {
    "good": "Most trains give a result",
    "slow": "Several vehicles are needed for one result",
    "no result": "Vehicles are heard, and have given no result",
    "unheard": "No vehicle has been heard",
    "left out": "Left out by the route table",
    "no position": "No position covers it",
}
CONTINUOUS_MEANINGS: dict[Grade, str] = MEANINGS | {
    "good": "Most intervals give a result",
    "slow": "Under half of the intervals give a result",
    "no result": "The noise has given no result",
    "unheard": "No interval has been measured",
}
RESULT_WITHIN_NS = 7 * DAY_NS
# Picking a stack again takes some 10 ms, and the page waits for it. Where more positions than this have no result,
# neighbours whose passages fared alike share one diagnosis.
MOST_DIAGNOSED = 100


@dataclass(frozen=True)
class Stretch:
    """Neighbouring positions of one grade. `reason` is why they give no result, or the route table's word."""

    from_m: float
    to_m: float
    grade: Grade
    reason: str = ""
    continuous: bool = False

    @property
    def meaning(self) -> str:
        """The grade in a few words."""
        meanings = CONTINUOUS_MEANINGS if self.continuous else MEANINGS
        return meanings[self.grade] + f" ({self.reason})" * bool(self.reason)


def is_tracked(reader: Reader) -> bool:
    """Whether the folder's vehicles are followed along a fibre."""
    return bool(reader.meta("shape", {}).get("[detection] tracking"))


def is_continuous(reader: Reader) -> bool:
    """Whether the folder's passages are intervals of noise, and not vehicles."""
    return bool(reader.meta("shape", {}).get("[detection] mode") == "continuous")


def grade_stretches(reader: Reader) -> list[Stretch]:
    """The whole line from left to right, judged by the last day of data. A result is a window that gave picks."""
    newest_ns, continuous = (time_range(reader, "passages") or (0, 0))[1], is_continuous(reader)
    grades = _with_causes(reader, {at: _grade(reader, at, newest_ns) for at in reader.positions()})
    stretches = []
    for part in line_parts(reader):
        unmeasured: tuple[Grade, str] = ("left out" if part.left_out else "no position", part.reason)
        grade, reason = unmeasured if part.position_m is None else grades[part.position_m]
        stretches.append(Stretch(part.from_m, part.to_m, grade, reason, continuous))
    return _joined(stretches)


def _grade(reader: Reader, position_m: float, newest_ns: int) -> tuple[Grade, str]:
    """The grade and, where there is no result, the commonest status."""
    statuses = statuses_since(reader, position_m, newest_ns - DAY_NS)
    if not statuses:
        return "unheard", ""
    ever_stacked = last_stacked_ns(reader, position_m) is not None
    if not (ever_stacked and has_picks_since(reader, position_m, newest_ns - RESULT_WITHIN_NS)):
        return "no result", statuses.most_common(1)[0][0]
    trains = statuses.total() - statuses["light vehicle"]
    return "good" if 2 * results_since(reader, position_m, newest_ns - DAY_NS) >= trains else "slow", ""


def _with_causes(reader: Reader, grades: dict[float, tuple[Grade, str]]) -> dict[float, tuple[Grade, str]]:
    """The grades, with the diagnosed cause in place of the status wherever there is no result."""
    sharing = 1 + sum(grade == "no result" for grade, _ in grades.values()) // MOST_DIAGNOSED
    explained = dict(grades)
    for (grade, status), alike in groupby(grades, grades.__getitem__):
        positions_m = list(alike) if grade == "no result" else []
        for first in range(0, len(positions_m), sharing):
            neighbours_m = positions_m[first : first + sharing]
            found = diagnose_position(reader, neighbours_m[len(neighbours_m) // 2])
            explained |= dict.fromkeys(neighbours_m, (grade, status if found is None else found.reason))
    return explained


def _joined(stretches: list[Stretch]) -> list[Stretch]:
    joined: list[Stretch] = []
    for stretch in stretches:
        if joined and (joined[-1].grade, joined[-1].reason) == (stretch.grade, stretch.reason):
            joined[-1] = replace(joined[-1], to_m=stretch.to_m)
        else:
            joined.append(stretch)
    return joined
