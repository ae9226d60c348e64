"""Incidents in words, for messages, the history, the page and the terminal alike."""

from __future__ import annotations

from monitor.alerts.incidents.symptoms import extent_of, reach
from monitor.alerts.limits import joined
from monitor.alerts.sentences import grounds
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


def reading(symptom: Symptom, say: Notation) -> str:
    """One alert as it stands, with the date of the result that says so."""
    if symptom.position_m is None:
        return symptom.message
    dilution = " That is a mean over the position, which dilutes the soft spot." * symptom.diluted
    return f"{_ground_reading(symptom, say)} ({say.when(symptom.measured)}).{dilution}"


def _ground_reading(symptom: Symptom, say: Notation) -> str:
    where, percent = say.place(symptom.position_m), symptom.change_percent
    if percent is None:
        if symptom.finding is None and symptom.measured != symptom.raised:
            return f"At {where}, the change can be read again"
        why = f": {symptom.finding}" if symptom.finding else ""
        return f"At {where}, the ground has changed in a way that cannot be read as a drop{why}"
    if symptom.subject == "spot" and symptom.finding is not None and symptom.alert is not None:
        return symptom.finding[0].upper() + symptom.finding[1:]
    if symptom.subject == "spot":
        return _spot_reading(symptom, percent, say)
    if symptom.finding is not None:
        return f"At {where}, {symptom.finding}"
    change = f"{size(percent, symptom.sigma_percent)} its baseline"
    change += " once corrected for the season" * symptom.corrected
    if symptom.subject == "layer":
        modulus_percent = 100 - (100 + percent) ** 2 / 100  # G goes as Vs squared
        modulus = f", so its shear modulus is down {modulus_percent:.0f} %" if modulus_percent > 0 else ""
        return f"At {where}, Vs of {symptom.layer} is {change}{modulus}"
    if symptom.subject == "group":
        return f"At {where}, Vs of {suspects(symptom.layers or 'the likeliest layer')} is {change}"
    if symptom.subject == "bands":
        return f"At {where}, the softest group of bands is {change}"
    return f"At {where}, the ground's wave speed (dv/v) is {change}"


def _spot_reading(symptom: Symptom, percent: float, say: Notation) -> str:
    """For a spot from an earlier format, whose finding is in metres where the site may count in chainage."""
    over, rest = f"Over {say.stretch(*extent_of(symptom))}", "than along the rest of the line"
    if percent >= 0:
        return f"{over}, no soft spot stands out any more"
    if not symptom.layers:
        return f"{over}, waves are {-percent:.0f} % slower {rest}"
    which = f"if it is the {symptom.suspect}, " if symptom.suspect not in (None, symptom.layers) else ""
    return f"{over}, {suspects(symptom.layers)} is softer {rest}; {which}its Vs is down by about {-percent:.0f} %"


def readings(incident: Incident, say: Notation) -> list[str]:
    """The worst alert of each thing watched, and how far the alerts reach."""
    worst: dict[tuple[str, str | None, float | None], Symptom] = {}
    for symptom in incident.symptoms:
        beside_worst = symptom.subject == "spot" and symptom.position_m == incident.position_m
        worst.setdefault((symptom.subject, symptom.layer, symptom.from_m if beside_worst else None), symptom)
    lines = [reading(symptom, say) for symptom in worst.values()]
    if incident.closed is None and (evidence := next((s.evidence for s in incident.symptoms if s.evidence), None)):
        lines.append(grounds(evidence.split("+")))
    if (positions := len({symptom.position_m for symptom in incident.symptoms})) > 1:
        covered = say.stretch(*reach(incident.symptoms))
        lines.append(f"{len(incident.symptoms)} alerts stand at {positions} positions, which cover {covered}.")
    return lines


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
