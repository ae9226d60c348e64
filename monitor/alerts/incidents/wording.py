"""Incidents in words, for messages, the history, the page and the terminal alike."""

from __future__ import annotations

from monitor.alerts.detectable import joined
from monitor.alerts.incidents.symptoms import extent_of, gap_m, is_zone, reach
from monitor.alerts.sentences import UNREADABLE, aside, grounds, softening
from monitor.site.notation import Notation
from monitor.store.incidents import Incident, Symptom
from monitor.store.journal import JournalEntry

_EQUIPMENT = {
    "feed": "No data is arriving",
    "trains": "No train is being measured",
    "channels": "Too few channels work",
    "clock": "Channels are out of time",
    "outbox": "Results are not being delivered",
    "disk": "The disk is filling",
    "inversion": "An inversion is failing",
    "analysis": "Passages are not being worked out",
    "dropped": "Data is being dropped",
    "refused": "InfluxDB refuses results",
    "unmapped": "Unknown channels are arriving",
    "raw": "Raw passages are not being kept",
    "notify": "Messages are not reaching someone",
    "break": "There is a break in the history",
    "order": "Channels are in the wrong order",
    "setup": "The recorder's setup has changed",
    "date": "The recorder's date has rolled over",
}

_MOST_SPOTS = 3
_LONGEST_SPOT_M = 25.0  # about a position. Nobody would call a longer stretch a spot
_STANDS_OUT = 1.5  # times its zone's drop, since sizes are known to about a third

ENDINGS = {
    "recovered": "on recovery",
    "new baseline": "by a new baseline",
    "unwatched": "by a change of the site file",
    "merged": "as part of another",
}


def headline(incident: Incident, say: Notation) -> str:
    """What and where, as "Softening in capping, 12+480 to 12+510"."""
    if incident.kind != "ground":
        return _EQUIPMENT.get(incident.subject, "The equipment needs attention")
    spots = [symptom for symptom in incident.symptoms if symptom.subject == "spot"]
    subject, layers = ("spot", spots[0].layers) if spots else (incident.subject, None)
    if spots and is_zone(incident.symptoms):
        whole = next(symptom for symptom in incident.symptoms if symptom.subject not in ("spot", "unreadable"))
        subject, layers = whole.subject, whole.layers
    elif spots and (incident.to_m or 0.0) - (incident.from_m or 0.0) > _LONGEST_SPOT_M:
        subject = "group"
    return f"{trouble(subject, layers or incident.layers)}, {stretch(incident.from_m, incident.to_m, say)}"


def trouble(subject: str, layers: str | None) -> str:
    """What an alert on the ground is about. That on dv/v speaks for all depths, so it is given no layer."""
    if subject == "unreadable":
        return "A change that cannot be read"
    what = "A soft spot" if subject == "spot" else "Softening"
    return f"{what} in {suspects(layers)}" if layers and subject != "dvv" else what


def suspects(layers: str) -> str:
    """The `layers` column in words, as "sub_ballast or capping"."""
    return joined(layers.split("+"), "or")


def stretch(from_m: float | None, to_m: float | None, say: Notation) -> str:
    """A stretch of line in words, in the site's own notation."""
    return "the whole site" if from_m is None or to_m is None else say.stretch(from_m, to_m)


def size(percent: float, sigma: float | None) -> str:
    """As "15.4 ± 0.3 % below"."""
    digits = 2 if sigma is not None and sigma < 0.1 else 1
    error = f" ± {sigma:.{digits}f}" if sigma else ""
    return f"{abs(percent):.{digits}f}{error} % {'below' if percent < 0 else 'above'}"


def reading(symptom: Symptom, say: Notation, stands: bool = True) -> str:
    """One alert as it stands, with the date of the result that says so. Without `stands`, it has ended."""
    if symptom.position_m is None:
        return symptom.message
    where, when = f"At {say.place(symptom.position_m)}", say.when(symptom.measured)
    if symptom.from_m is not None and symptom.to_m is not None and symptom.from_m < symptom.to_m:
        where = f"From {say.stretch(symptom.from_m, symptom.to_m)}"
    if symptom.change_percent is None:
        if symptom.finding is None and symptom.measured != symptom.raised:
            return f"{where}, the change can be read again ({when})."
        return f"{where}, {UNREADABLE} ({when}). {aside(symptom.finding)}".rstrip()
    clause = symptom.finding or _from_figures(symptom, -symptom.change_percent, say, stands)
    clause = clause[0].upper() + clause[1:] if symptom.subject == "spot" else f"{where}, {clause}"
    dilution = " That is a mean over the position, which dilutes the soft spot." * symptom.diluted
    return f"{clause} (measured {when}).{dilution}"


def _from_figures(symptom: Symptom, drop_percent: float, say: Notation, stands: bool) -> str:
    """For a result of an earlier format, which was measured from the baseline."""
    subject, layers = symptom.subject, symptom.layers
    ground = f"the {suspects(layers)}" if layers and subject != "dvv" else "the ground"
    since = "against the baseline" + ", once corrected for the season" * symptom.corrected
    spot = say.stretch(*extent_of(symptom)) if subject == "spot" else None
    if subject in ("layer", "dvv"):
        return softening(ground, drop_percent, since, stands, sigma_percent=symptom.sigma_percent)
    prime = symptom.suspect if symptom.suspect != layers else None
    return softening(ground, drop_percent, since, stands, "at least " if subject == "bands" else "about ", spot, prime)


def readings(incident: Incident, say: Notation) -> list[str]:
    """The worst alert of each thing watched, and how far the alerts reach."""
    told, zone = list[Symptom](), is_zone(incident.symptoms)
    for symptom in incident.symptoms:
        told += [symptom] * _adds_to(symptom, told, zone)
    lines = [reading(symptom, say, incident.outcome != "recovered") for symptom in told]
    if incident.closed is None and (evidence := next((s.evidence for s in incident.symptoms if s.evidence), None)):
        lines.append(grounds(evidence.split("+")))
    if (positions := len({symptom.position_m for symptom in incident.symptoms})) > 1:
        lines.append(
            f"It is seen at {positions} measuring positions, which cover {say.stretch(*reach(incident.symptoms))}."
        )
    return lines


def _adds_to(symptom: Symptom, told: list[Symptom], zone: bool) -> bool:
    """Neighbouring positions see the same spot, and one that is no worse than its zone is only that zone's edge."""
    if symptom.subject != "spot":
        return all((symptom.subject, symptom.layer) != (other.subject, other.layer) for other in told)
    if zone and told:
        drop, worst = -(symptom.change_percent or 0), -min(other.change_percent or 0 for other in told)
        return drop > _STANDS_OUT * worst
    spots = [extent_of(other) for other in told if other.subject == "spot"]
    return len(spots) < _MOST_SPOTS and all(gap_m(extent_of(symptom), spot) > 0 for spot in spots)


def standing(incident: Incident, say: Notation) -> str:
    """Whether anybody has taken it up, or how it ended."""
    if incident.closed is not None:
        return f"Closed {ENDINGS[incident.outcome or 'recovered']}, {say.when(incident.closed)}."
    if incident.acknowledged is None:
        return f"Open since {say.when(incident.time)}, and not acknowledged."
    by = f"{incident.acknowledged_by} on {say.when(incident.acknowledged)}"
    return f"Open since {say.when(incident.time)}. Acknowledged by {by}."


def entry_text(entry: JournalEntry, say: Notation) -> str:
    """An entry of the history without its time, as "Silenced by Ana, 14 to 18 m, until ...: tamping"."""
    parts = [entry.action.capitalize() + (f" by {entry.author}" if entry.author else "")]
    if entry.author and (entry.from_m is not None or entry.until is not None):
        parts.append(stretch(entry.from_m, entry.to_m, say))
    if entry.until is not None:
        parts.append(f"from {say.when(entry.since)} until {say.when(entry.until)}")
    return ", ".join(parts) + (f": {entry.text}" if entry.text else ".")
