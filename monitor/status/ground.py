"""Is the ground all right? Whatever is not known is said to be so, and never counts as well."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from monitor.alerts.detectable import drops_caught
from monitor.alerts.incidents import wording
from monitor.alerts.incidents.symptoms import as_watched
from monitor.site.notation import PLAIN, Notation
from monitor.status import words
from monitor.status.seasons import is_seasonal, season_notes, slow_limits
from monitor.status.verdict import Level, Verdict
from monitor.store.incidents import Symptom, alert_key
from monitor.store.latest import Latest
from monitor.store.tables import Row

if TYPE_CHECKING:
    from monitor.site import Site

MOST_DETAILS, MOST_NOTES = 4, 3
POOR_FIT = "Poor fit"  # how the inversion opens such a note
POOR_COHERENCE = 0.5
OVERALL = "overall velocity"
# A site that would catch no smaller drop in any layer is of little use: the modulus has by then lost a third.
USEFUL_DROP_PERCENT = 20.0
NO_LINE = (
    "Change along the line cannot be measured here, so a short soft spot would show only diluted. "
    "It needs sources at both ends and enough channels, and a new baseline if this one was stored in format 1."
)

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
        return _judge_alerts(found, [as_it_stands(alert, found) for alert in alerts], stale, Notation.of(site))
    if found.surveyed_ns is not None:
        detail = f"A hammer survey of {Notation.of(site).when(found.surveyed_ns)} cannot show a change."
        return Verdict("unknown", "Surveyed, not monitored", (detail, *_limits(found)))
    if baseline is None:
        detail = "No train has been measured."
        if found.passage is not None:
            detail = f"No passage has been usable. The latest was set aside: {words.sentence(found.passage['status'])}"
        if found.passage is not None and found.passage["status"] == "pooled":
            detail = "Vehicles are heard, but their surface waves are too weak so far. `railmon why` says more."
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


def as_it_stands(alert: Row, found: Latest) -> Row:
    """A row of `alerts` with the size, the layers and the stretch that the newest result gives it."""
    own = next((row for row in found.findings if alert_key(row) == alert_key(alert)), {})
    return alert | {name: own[name] for name in ("layers", "from_m", "to_m", "change_percent") if own}


def _judge_alerts(found: Latest, alerts: Sequence[Row], stale: list[str], say: Notation) -> Verdict:
    """An earlier format's spot comes first at any level, since its other watches saw that same spot diluted."""
    order = ("spot", "layer", "group", "unreadable", "bands", "dvv")
    worst = sorted(alerts, key=lambda alert: (alert["level"] != "critical", order.index(alert["subject"])))
    worst.sort(key=lambda alert: alert["subject"] != "spot" or bool(alert.get("alert")))
    level: Level = "critical" if any(alert["level"] == "critical" for alert in alerts) else "warning"
    first = worst[0]
    layers = [alert["layer"] for alert in worst if alert["subject"] == "layer"]
    spots = [alert for alert in worst if alert["subject"] == "spot"]
    whole = [alert for alert in worst if alert["subject"] != "spot" and (alert.get("alert") or not spots)]
    named = [_name_spots(spots, say)] if spots else []
    if whole:
        what = _name_softening(whole)
        if spots:  # beside their places, it needs its own
            what += f", {say.stretch(whole[0]['from_m'], whole[0]['to_m'])}"
        named.insert(first["subject"] == "spot", what)
    headline = named[0] + "".join(f"; {other[0].lower()}{other[1:]}" for other in named[1:])
    doubts = _notes(found.layers) if layers and first["subject"] != "spot" else []
    unplaced = [NO_LINE] if found.dvv is not None and "spot" not in found.watches else []
    return Verdict(level, headline, (*(alert["message"] for alert in worst), *doubts, *unplaced, *stale))


def _name_spots(spots: Sequence[Row], say: Notation) -> str:
    what = wording.trouble("spot", spots[0]["layers"]) if len(spots) == 1 else "Soft spots"
    places = sorted((alert["from_m"], alert["to_m"]) for alert in spots)
    return f"{what}, {words.listed([say.stretch(*place) for place in places], 3)}"


def _name_softening(alerts: Sequence[Row]) -> str:
    """Of alerts on a whole position, the worst being first."""
    if alerts[0]["subject"] in ("group", "unreadable"):
        return wording.trouble(alerts[0]["subject"], alerts[0]["layers"])
    layers = [alert["layer"] for alert in alerts if alert["subject"] == "layer"]
    return f"Softening in {words.listed(layers, 3)}" if layers else "The ground has softened"


def pending_watches(found: Latest, warning_percent: float) -> list[Row]:
    """The rows of `watches` that read a drop past the warning level, alerted or not.

    The softest stretch and the softest bands are each the worst of many, so they count only if they are significant.
    """
    whole_stands = any(row["level"] and row["subject"] not in ("spot", "unreadable") for row in found.findings)
    return [
        row
        for subject in (("spot",) if whole_stands else ("spot", "group", "bands"))
        if (row := found.watches.get(subject)) and (row["change_percent"] or 0) <= -warning_percent
        if row["significant"] or (subject == "group" and row["finding"])
    ]


def _unconfirmed(site: Site, found: Latest, seen: Sequence[Row]) -> list[str]:
    """Each drop past the warning level, but for those that another watch describes better."""
    warning_percent = site.alerts.warning_percent
    say, is_current = Notation.of(site), found.learnt is not None
    drops = [(row, _watch_reading(row, say, is_current)) for row in pending_watches(found, warning_percent)]
    if not is_seasonal(found, warning_percent):
        drops += [(row, _reading(row) + ".") for row in seen if (words.judged_change(row)[0] or 0) <= -warning_percent]
    return [
        f"{reading} That is past the warning level, but "
        + ("not for long enough to raise an alert." if row["significant"] else "within its error.")
        for row, reading in [(row, reading) for row, reading in drops if not row["held"]] or drops
    ]


def _judge_changes(site: Site, found: Latest, dvv: Row, stale: list[str]) -> Verdict:
    when = Notation.of(site).when(dvv["time"])
    seen = [row for row in (*found.layers, dvv) if row.get("resolved", True) and None not in words.judged_change(row)]
    blindness = _blindness(site, found, dvv)
    limits = [*blindness, *_limits(found)]
    if found.awaits_judging:
        return _unjudged(site, found, dvv, stale)
    if drops := _unconfirmed(site, found, seen):
        return Verdict("unconfirmed", "A drop, not yet confirmed", (*drops, *limits, *stale))
    if words.judged_change(dvv)[0] is None:
        detail = (
            f"The passages up to {when} could not be compared with the baseline. Check the channels and the images."
        )
        return Verdict("unknown", "Change cannot be measured", (detail, *stale))
    summary = [f"{_reading(dvv)} against the baseline, on {when}."]
    summary += [
        f"{_reading(row)}: a significant {'drop, short of the warning level' if percent < 0 else 'rise'}."
        for row in seen
        if row["significant"] and not is_seasonal(found, site.alerts.warning_percent)
        if abs(percent := words.judged_change(row)[0] or 0) >= site.alerts.warning_percent / 2
    ]
    summary += season_notes(found, site.alerts.warning_percent)
    if site.layers and not found.layers:
        summary.append("The layers are not known until the baseline is inverted, so none is watched yet.")
    if stale:
        return Verdict("unknown", "No alert when last measured", (*stale, *summary, *limits))
    if site.layers and not found.layers:
        return Verdict("learning", "Learning the layers", (*summary, *limits))
    if blindness:
        return Verdict("limited", "No alert, but little can be seen", (*blindness, *summary, *_limits(found)))
    if not site.layers:
        watched = (
            "wave speeds are watched, overall and by band" if "bands" in found.watches else f"{OVERALL} is watched"
        )
        summary.append(f"No layers are set, so only {watched}.")
    softer = is_seasonal(found, site.alerts.warning_percent) and dvv["dvv_percent"] <= -site.alerts.warning_percent
    return Verdict(
        "ok", "No alert; softer, as the seasons make it" if softer else "The ground is all right", (*summary, *limits)
    )


def _unjudged(site: Site, found: Latest, dvv: Row, stale: list[str]) -> Verdict:
    """No alert stands, but that says nothing of a result which the detector has not reached."""
    details = [f"{_reading(dvv)} against the baseline, on {Notation.of(site).when(dvv['time'])}."]
    details.append("That result has not been judged yet, so it is not known whether it raises an alert.")
    if site.layers and not found.layers:
        details.append("The layers are not known until the baseline is inverted, so none is watched yet.")
    if dvv["dvv_percent"] <= -site.alerts.warning_percent:
        return Verdict("unconfirmed", "A drop, not yet judged", (*details, *stale))
    if stale:
        return Verdict("unknown", "The newest results are not judged", (*stale, *details))
    return Verdict("learning", "Catching up" if found.layers else "Learning the layers", tuple(details))


def _blindness(site: Site, found: Latest, dvv: Row) -> list[str]:
    """Why the absence of an alert says little here, if it does."""
    reasons, warning_percent = [], site.alerts.warning_percent
    if (unreadable := found.watches.get("unreadable")) and unreadable["finding"]:
        cause = " Faulty channels may be the cause." * (unreadable["held"] == "equipment")
        reasons.append(f"The newest change cannot be read: {unreadable['finding']}.{cause}")
    elif dvv["coherence"] is not None and dvv["coherence"] < POOR_COHERENCE:
        reasons.append(f"The waves no longer look like the baseline's (coherence {dvv['coherence']:.2f}).")
    if caught := [row["detectable_percent"] for row in found.layers if row["detectable_percent"] is not None]:
        if min(caught) > (useful_percent := max(USEFUL_DROP_PERCENT, site.alerts.thresholds_percent[1])):
            reasons.append(f"A drop of {useful_percent:g} % in any one layer would be missed.")
        return reasons
    sigmas = [words.judged_change(row)[1] for row in found.layers or [dvv] if row.get("resolved", True)]
    sigmas += [found.watches["bands"]["sigma_percent"]] if "bands" in found.watches else []
    if not any(sigma is not None and 2 * sigma <= warning_percent for sigma in sigmas):
        reasons.append(f"Too uncertain to rule out a drop of {warning_percent:g} %.")
    return reasons


def _limits(found: Latest) -> list[str]:
    """What any site has that it would not see. These stand beside its level, and do not lower it."""
    limits = []
    if caught := drops_caught(found.layers):
        limits.append(f"Monitoring here would catch {caught}.{slow_limits(found)}")
    elif unseen := [row["layer"] for row in found.layers if not row["resolved"]]:
        limits.append(f"Not watched alone, and it is not yet known what drop would be caught: {words.listed(unseen)}.")
    if found.dvv is not None and "spot" not in found.watches:
        limits.append(NO_LINE)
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


def _watch_reading(row: Row, say: Notation, is_current: bool) -> str:
    """A row that is not of the current format is worded anew, from its figures."""
    blank = Symptom(row["subject"], row["position_m"], None, "warning", row["time"], "")
    return wording.reading(as_watched(blank, row if is_current else row | {"finding": ""}), say)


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
