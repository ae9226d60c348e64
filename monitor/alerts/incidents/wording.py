"""Incidents in words, for messages, the history, the page and the terminal alike."""

from __future__ import annotations

from monitor.alerts.incidents.symptoms import extent_of, reach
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
}


def headline(incident: Incident, say: Notation) -> str:
    """What and where, as "Softening in capping, 12+480 to 12+510"."""
    if incident.kind != "ground":
        return _EQUIPMENT.get(incident.subject, "The equipment needs attention")
    if incident.subject == "unreadable":
        what = "A change that cannot be read"
    else:
        what = "A soft spot" if any(symptom.subject == "spot" for symptom in incident.symptoms) else "Softening"
        what += f" in {suspects(incident.layers)}" if incident.layers else ""
    return f"{what}, {stretch(incident.from_m, incident.to_m, say)}"


def suspects(layers: str) -> str:
    return " or ".join(layers.split("+"))


def stretch(from_m: float | None, to_m: float | None, say: Notation) -> str:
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
    where, when = say.place(symptom.position_m), say.when(symptom.measured)
    if symptom.change_percent is None:
        return f"At {where} the waves differ from the baseline's in a way that cannot be read as a drop ({when})."
    change = f"{size(symptom.change_percent, symptom.sigma_percent)} its baseline"
    change += " once corrected for the season" * symptom.corrected
    if symptom.subject == "layer":
        modulus_percent = 100 - (100 + symptom.change_percent) ** 2 / 100  # G goes as Vs squared
        modulus = f", so its shear modulus is down {modulus_percent:.0f} %" if modulus_percent > 0 else ""
        return f"At {where}, Vs of {symptom.layer} is {change}{modulus} ({when})."
    if symptom.subject == "spot":
        return f"Over {say.stretch(*extent_of(symptom))}, the ground is {change} ({when})."
    if symptom.layers and symptom.subject != "dvv":
        return f"At {where}, {suspects(symptom.layers)} is softer; if it is one layer, its Vs is {change} ({when})."
    return f"At {where}, the ground's wave speed (dv/v) is {change} ({when})."


def readings(incident: Incident, say: Notation) -> list[str]:
    """The worst alert of each thing watched, and how far the alerts reach."""
    worst: dict[tuple[str, str | None], Symptom] = {}
    for symptom in incident.symptoms:
        worst.setdefault((symptom.subject, symptom.layer), symptom)
    lines = [reading(symptom, say) for symptom in worst.values()]
    if (positions := len({symptom.position_m for symptom in incident.symptoms})) > 1:
        covered = say.stretch(*reach(incident.symptoms))
        lines.append(f"{len(incident.symptoms)} alerts stand at {positions} positions, which cover {covered}.")
    return lines


def standing(incident: Incident, say: Notation) -> str:
    """Whether anybody has taken it up, or how it ended."""
    if incident.closed is not None:
        how = {"new baseline": "by a new baseline", "merged": "as part of another"}.get(incident.outcome or "")
        return f"Closed {how or 'on recovery'}, {say.when(incident.closed)}."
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
