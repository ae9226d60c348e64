"""A position's newest dv/v and layers, put in words once for the page, the report and the terminal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from monitor.alerts.detectable import NO_DROP_PERCENT, drop_caught
from monitor.status import words
from monitor.status.ground import as_it_stands, pending_watches
from monitor.status.seasons import is_seasonal
from monitor.status.summary import Status
from monitor.status.verdict import LEVELS, Level
from monitor.store.latest import Latest
from monitor.store.tables import BY_SPOT, Row

_UNCHANGED = "No significant change"


@dataclass(frozen=True)
class Reading:
    """One row of the table. Values carry one standard deviation, and are empty where they do not apply.

    `layer` is None for dv/v, and also for a soft spot or a group of bands, which have a `title`. `catches` is what
    follows "would catch".
    """

    layer: str | None
    index: int | None
    resolved: bool
    level: Level
    finding: str
    change: str
    corrected: str
    vs: str = ""
    modulus: str = ""
    depth: str = ""
    catches: str = ""
    title: str = ""

    @property
    def name(self) -> str:
        """What the page calls this reading."""
        return self.title or self.layer or "Overall (dv/v)"


def readings(status: Status, at: float) -> list[Reading]:
    """Any soft spot or softened bands, then the layers from the surface down, and last dv/v."""
    found = status.latest[at]
    alerts = [as_it_stands(alert, found) for alert in status.ground_alerts.get(at, ())]
    levels = status.levels.get(at)
    pending = pending_watches(found, levels.warning_percent) if levels else []
    alerted = {alert["subject"] for alert in alerts}
    alerts += [
        row | {"level": "unconfirmed", "layer": None}
        for row in pending
        if row["subject"] not in alerted and not row["held"]
    ]
    alerts.sort(key=lambda alert: LEVELS.index(alert["level"]))
    shown = [_watch_reading(alert, status) for alert in alerts if alert["subject"] in ("spot", "bands")]
    shown += [_layer_reading(row, alerts, found) for row in found.layers]
    shown += [_dvv_reading(found.dvv, alerts)] if found.dvv else []
    if levels and is_seasonal(found, levels.warning_percent):
        shown = [
            replace(one, level="ok", finding="Within the seasons") if one.level == "limited" else one for one in shown
        ]
    return shown


def _watch_reading(alert: Row, status: Status) -> Reading:
    title, change = "Softest bands", words.percent(alert["change_percent"])
    if alert["subject"] == "spot":
        title = f"Soft spot, {status.say.stretch(alert['from_m'], alert['to_m'])}"
        change = _about(alert["change_percent"]) if (alert["change_percent"] or 0) <= -1 else "not yet seen to recover"
    return Reading(None, None, True, alert["level"], alert["level"].capitalize(), change, "", title=title)


def _dvv_reading(row: Row, alerts: Sequence[Row]) -> Reading:
    reading = _measured(row)
    for subject in ("unreadable", "dvv"):
        if level := next((alert["level"] for alert in alerts if alert["subject"] == subject), None):
            return replace(reading, level=level, finding=level.capitalize() if subject == "dvv" else "Cannot be read")
    if reading.finding == _UNCHANGED and any(alert["level"] != "unconfirmed" for alert in alerts):
        return replace(reading, finding="Too diluted to show the alert")
    return reading


def _layer_reading(row: Row, alerts: Sequence[Row], found: Latest) -> Reading:
    name, top_m, depth = row["layer"], row["top_m"], ""
    if top_m is not None:
        depth = f"{top_m:.1f} to {top_m + row['thickness_m']:.1f} m" if row["thickness_m"] else f"below {top_m:.1f} m"
    reading = replace(
        _measured(row),
        layer=name,
        index=row["layer_index"],
        vs=words.with_error(row["vs_m_s"], row["vs_sigma_m_s"]) + " m/s",
        modulus=words.with_error(row["shear_modulus_mpa"], row["shear_modulus_sigma_mpa"]) + " MPa",
        depth=depth,
        catches="" if row["detectable_percent"] is None else drop_caught(row["detectable_percent"]),
    )
    if any(alert["level"] != "unconfirmed" for alert in alerts):  # it is counted from the ground as it is now
        reading = replace(reading, catches=reading.catches.replace("a drop", "a further drop"))
    if row["resolved"] and row["significant"] and row["held"] == BY_SPOT:
        reading = replace(reading, change=f"{reading.change}, diluted")
    group = found.watches.get("group")
    if not row["resolved"] and group and group["suspect"] == name and group["held"] != BY_SPOT:
        reading = replace(
            reading, change=_about(group["change_percent"]) + " if this layer" * (group["layers"] != name)
        )
    # A spot has a row of its own, so an alert on the layer along the whole position comes before it.
    for alert in sorted(alerts, key=lambda one: one["subject"] == "spot" or not one.get("alert")):
        suspects, level = alert["layers"] or alert["layer"], alert["level"]
        if alert["subject"] in ("layer", "group", "spot") and f"+{name}+" in f"+{suspects}+":
            role = ": suspect" * (suspects != name) + " in the spot" * (alert["subject"] == "spot")
            return replace(reading, level=level, finding=level.capitalize() + role)
    for alert in alerts:  # these speak for every layer
        if alert["subject"] == "unreadable":
            return replace(reading, finding="Cannot be read") if reading.finding == _UNCHANGED else reading
        if alert["subject"] == "dvv" and alert.get("alert"):
            return replace(reading, level=alert["level"], finding=f"{alert['level'].capitalize()}: all depths")
    return reading


def _measured(row: Row) -> Reading:
    """A row of `dvv` or `layers` as it reads with no alert on it."""
    resolved = row.get("resolved", True)
    percent, _ = words.judged_change(row)
    level: Level = "unknown"
    if row["baseline"] is None:
        finding = "Surveyed"
    elif not resolved:
        finding = _unresolved_finding(row["detectable_percent"])
    elif percent is None:
        finding = "Not measured"
    elif row["significant"] is None:
        finding = "Not yet judged"
    elif row["significant"] and row["held"] == BY_SPOT:
        finding = "Diluted by the spot"
    elif row["significant"]:
        level, finding = "limited", "Significant drop" if percent < 0 else "Significant rise"
    else:
        finding = _UNCHANGED
    # A number that the data cannot support would be quoted all the same. The tables keep it.
    change = words.percent(*words.raw_change(row)) if resolved else words.UNKNOWN
    corrected = words.percent(*words.judged_change(row)) if resolved and row["corrected_percent"] is not None else ""
    return Reading(None, None, resolved, level, finding, change, corrected)


def _unresolved_finding(detectable_percent: float | None) -> str:
    if detectable_percent is None:
        return "Not watched alone"
    return "Watched by band" if detectable_percent < NO_DROP_PERCENT else "Out of reach"


def _about(percent: float | None) -> str:
    """The size of a group's or a spot's drop is known to about a third, whatever its significance."""
    return f"about {words.number(percent, signed=True)} %"
