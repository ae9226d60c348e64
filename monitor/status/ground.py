"""Is the ground all right? Whatever is not known is said to be so, and never counts as well."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from monitor.site.notation import PLAIN, Notation
from monitor.status import words
from monitor.status.verdict import Level, Verdict
from monitor.store.latest import Latest
from monitor.store.tables import Row

if TYPE_CHECKING:
    from monitor.site import Site

MOST_DETAILS, MOST_NOTES = 4, 3
POOR_FIT = "Poor fit"  # how the inversion opens such a note
POOR_COHERENCE = 0.5
OVERALL = "overall velocity"

_OTHERS: dict[Level, str] = {
    "critical": "with a critical alert",
    "warning": "with a warning",
    "unconfirmed": "with an unconfirmed drop",
    "unknown": "without a current result",
    "learning": "learning",
    "limited": "with no alert in what can be seen",
    "ok": "all right",
}


def judge_position(site: Site, found: Latest, alerts: Sequence[Row], now_ns: int, unwatched: str | None) -> Verdict:
    """`alerts` are those that stand here. `unwatched` says why no new results can come, if none can."""
    dvv, baseline = found.dvv, found.baseline
    stale = [unwatched] if unwatched else []
    if dvv and not stale and (age_s := (now_ns - dvv["time"]) / 1e9) > site.equipment.no_train_after_h * 3600:
        stale = [f"The newest result is {words.span(age_s)} old."]
    if alerts:
        worst = sorted(alerts, key=lambda alert: (alert["level"] != "critical", alert["layer"] is None))
        level: Level = "critical" if worst[0]["level"] == "critical" else "warning"
        layers = [alert["layer"] for alert in worst if alert["layer"] is not None]
        headline = f"Softening in {words.listed(layers, 3)}" if layers else "The ground has softened"
        doubts = _notes(found.layers) if layers else []
        return Verdict(level, headline, (*(alert["message"] for alert in worst), *doubts, *stale))
    if found.surveyed_ns is not None:
        detail = f"A hammer survey of {Notation.of(site).when(found.surveyed_ns)} cannot show a change."
        return Verdict("unknown", "Surveyed, not monitored", (detail, *_limits(site, found)))
    if baseline is None:
        detail = "No train has been measured."
        if found.passage is not None:
            detail = f"No passage has been usable. The latest was set aside: {words.sentence(found.passage['status'])}"
        return Verdict("unknown", "Nothing measured yet", (detail,))
    if dvv is None:
        detail = "The baseline is complete, and the next passage will be compared with it."
        if baseline.complete is None:
            detail = (
                f"{found.baseline_passages} of {site.baseline.passages} passages gathered. "
                "Until the baseline is complete, no change can be seen and no alert raised."
            )
        return Verdict("learning", "Learning the baseline", (detail, *stale))
    return _judge_changes(site, found, dvv, stale)


def _judge_changes(site: Site, found: Latest, dvv: Row, stale: list[str]) -> Verdict:
    when = Notation.of(site).when(dvv["time"])
    seen = [row for row in (*found.layers, dvv) if row.get("resolved", True) and None not in words.judged_change(row)]
    limits = _limits(site, found)
    drops = [row for row in seen if (words.judged_change(row)[0] or 0) <= -site.alerts.warning_percent]
    if drops:
        details = [
            f"{_reading(row)}: past the warning level, but "
            + ("not for long enough to raise an alert." if row["significant"] else "within its error.")
            for row in drops
        ]
        return Verdict("unconfirmed", "A drop, not yet confirmed", (*details, *limits, *stale))
    if words.judged_change(dvv)[0] is None:
        detail = (
            f"The passages up to {when} could not be compared with the baseline. Check the channels and the images."
        )
        return Verdict("unknown", "Change cannot be measured", (detail, *stale))
    summary = [f"{_reading(dvv)} against the baseline, on {when}."]
    summary += [
        f"{_reading(row)}: a significant {'drop, short of the warning level' if percent < 0 else 'rise'}."
        for row in seen
        if row["significant"] and abs(percent := words.judged_change(row)[0] or 0) >= site.alerts.warning_percent / 2
    ]
    if site.layers and not found.layers:
        summary.append("The layers are not known until the baseline is inverted, so only overall velocity is watched.")
    if stale:
        return Verdict("unknown", "No alert when last measured", (*stale, *summary, *limits))
    if site.layers and not found.layers:
        return Verdict("learning", "Learning the layers", (*summary, *limits))
    if limits:
        poor = any(note.startswith(POOR_FIT) for note in limits)
        headline = "No alert, but the layers fit poorly" if poor else "No alert in what can be seen"
        return Verdict("limited", headline, (*summary, *limits))
    if not site.layers:
        summary.append("No layers are set, so only overall velocity is watched.")
    return Verdict("ok", "The ground is all right", tuple(summary))


def _limits(site: Site, found: Latest) -> list[str]:
    """Why the absence of an alert is not the whole answer."""
    limits = []
    if unseen := [row["layer"] for row in found.layers if not row["resolved"]]:
        limits.append(f"Not resolved by this array, so not watched on its own: {words.listed(unseen)}.")
    if found.dvv is not None:
        if (coherence := found.dvv["coherence"]) is not None and coherence < POOR_COHERENCE:
            limits.append(f"The waves no longer look like the baseline's (coherence {coherence:.2f}).")
        vague = [
            row.get("layer", OVERALL)
            for row in (found.dvv, *found.layers)
            if row.get("resolved", True)
            and ((sigma := words.judged_change(row)[1]) is None or 2 * sigma > site.alerts.warning_percent)
        ]
        if vague:
            limits.append(
                f"Too uncertain to rule out a drop of {site.alerts.warning_percent:g} %: {words.listed(vague)}."
            )
    return limits + _notes(found.layers)


def _notes(layers: Sequence[Row]) -> list[str]:
    """A note on the whole model is repeated in each layer's row."""
    sentences = (part for row in layers if row["note"] for part in re.split(r"(?<=\.) (?=[A-Z])", row["note"]))
    notes = sorted(dict.fromkeys(map(words.sentence, sentences)), key=lambda note: not note.startswith(POOR_FIT))
    if len(notes) > MOST_NOTES:
        notes[MOST_NOTES - 1 :] = [f"The layer model has {len(notes) - MOST_NOTES + 1} more notes."]
    return notes


def _reading(row: Row) -> str:
    name = f"Vs of {row['layer']}" if "layer" in row else OVERALL.capitalize()
    corrected = " (season-corrected)" if row["corrected_percent"] is not None else ""
    return f"{name} is {words.percent(*words.judged_change(row))}{corrected}"


def worst_position(found: Mapping[float, Latest], verdicts: Mapping[float, Verdict]) -> float | None:
    """The one that most needs looking at: by its verdict, and then by its drop."""

    def urgency(at: float) -> tuple[int, float]:
        dvv = found[at].dvv
        return verdicts[at].rank, (words.judged_change(dvv)[0] or 0) if dvv else 0

    return min(found, key=urgency, default=None)


def judge_line(verdicts: Mapping[float, Verdict], at: float | None, say: Notation = PLAIN) -> Verdict:
    """A line is as well as its worst position, which is `at`."""
    if at is None:
        return Verdict("unknown", "Nothing measured yet", ("No train has been measured.",))
    worst = verdicts[at]
    if len(verdicts) == 1:
        return worst
    alike = [place for place, verdict in verdicts.items() if verdict.level == worst.level]
    counts = Counter(verdict.level for verdict in verdicts.values())
    tally = words.listed([f"{counts[level]} {text}" for level, text in _OTHERS.items() if counts[level]], len(_OTHERS))
    headline = worst.headline
    if len(alike) < len(verdicts) and worst.level != "limited":
        headline += f" at {say.place(at)}" + f" and {words.counted(len(alike) - 1, 'other position')}" * (
            len(alike) > 1
        )
    details = [f"Of {len(verdicts)} positions: {tally}.", *worst.details[:MOST_DETAILS]]
    if worst.level not in ("critical", "warning"):  # an alert's message names its own place
        details[1] = f"At {say.place(at)}: {details[1]}"
    return Verdict(worst.level, headline, tuple(details))
