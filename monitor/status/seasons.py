"""What the seasons have to do with a position's newest result, and what cannot yet be told from them."""

from __future__ import annotations

from monitor.alerts.detectable import drops_caught, joined
from monitor.status import words
from monitor.store.latest import Latest

_YEAR_DAYS = 365
_FIRST_WEEK_DAYS = 7  # before which nothing is put down to a season


def is_seasonal(found: Latest, warning_percent: float) -> bool:
    """Whether the detector has judged the newest result, and found it where the ground goes by itself."""
    dvv = found.dvv
    if dvv is None or found.learnt is None or found.findings or found.awaits_judging or dvv["dvv_percent"] is None:
        return False
    return found.learnt.days >= _FIRST_WEEK_DAYS and 2 * dvv["sigma_percent"] < warning_percent


def season_notes(found: Latest, warning_percent: float) -> list[str]:
    """Sentences for a position with no alert."""
    learnt, dvv, notes = found.learnt, found.dvv, list[str]()
    if learnt is None or dvv is None:
        return notes
    if learnt.stiffened_percent:
        notes.append(
            f"The ground has suddenly stiffened, by about {learnt.stiffened_percent:.0f} %, as it does under frost or "
            "after tamping. Its return will raise no alert, and a drop has to be larger to be caught meanwhile."
        )
    if is_seasonal(found, warning_percent) and dvv["dvv_percent"] <= -warning_percent:
        note = "That softening has come no faster, and no more unevenly, than this ground moves by itself."
        if dvv["corrected_percent"] is not None:
            explained = dvv["dvv_percent"] - dvv["corrected_percent"]
            note += f" By {joined(list(learnt.trusted), 'and')}, {words.percent(explained)} was to be expected."
        if learnt.days < _YEAR_DAYS:
            note += (
                f" With {words.counted(learnt.days, 'day')} learnt, less than a year, it cannot yet be told from a "
                "lasting softening of all depths."
            )
        notes.append(note)
    if learnt.air_m_s is not None:
        notes.append(f"The trains' sound in air, at {learnt.air_m_s:.0f} m/s, was found and is left out.")
    return notes


def slow_limits(found: Latest) -> str:
    """What follows the sudden drops that a site would catch. It is empty for results of an earlier format."""
    if not (slow := drops_caught(found.layers, "detectable_slow_percent")):
        return ""
    spot = found.watches.get("spot", {}).get("detectable_percent")
    short = f" A short spot that grows as slowly would show at about {spot:.0f} %." if spot else ""
    return f" If it came over weeks, it would catch {slow}.{short}"
