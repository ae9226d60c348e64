"""A standing alert as part of an incident: where it lies, how large it is now, and which of several matters most."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from monitor.store import Reader
from monitor.store.incidents import Symptom, alert_key
from monitor.store.latest import Latest
from monitor.store.tables import BY_SPOT, Row

RANKS = {"warning": 1, "critical": 2}

# From the alert that says most about the problem to the one that says least.
_SUBJECT_ORDER = {"spot": 0, "layer": 1, "group": 2, "bands": 3, "dvv": 4}

Extent = tuple[float, float]
"""From and to, in metres along the line."""


def window_m(reader: Reader, at: float) -> float:
    """The length of line that a position's channels cover."""
    recipe = reader.recipe(at)
    return 0.0 if recipe is None else recipe.aperture_m


def symptom_of(alert: Row, reader: Reader) -> Symptom:
    """An alert on the ground that gives no extent of its own stands for its position's whole window."""
    at, from_m, to_m = alert["position_m"], alert["from_m"], alert["to_m"]
    if at is not None and (from_m is None or to_m is None):
        half_m = window_m(reader, at) / 2
        from_m, to_m = at - half_m, at + half_m
    return Symptom(
        subject=alert["subject"],
        position_m=at,
        layer=alert["layer"],
        level=alert["level"],
        raised=alert["time"],
        message=alert["message"],
        layers=alert["layers"] or alert["layer"],
        from_m=from_m,
        to_m=to_m,
        change_percent=alert["change_percent"],
        measured=alert["time"],
        alert=alert.get("alert"),
        evidence=alert.get("evidence"),
    )


def as_of_now(symptom: Symptom, found: Latest) -> Symptom:
    """With what the position's newest result says of it. Results of an earlier format have no findings."""
    if (own := next((row for row in found.findings if alert_key(row) == symptom.key), None)) is not None:
        return as_found(symptom, own)
    if found.learnt is not None:
        return symptom
    if (watched := found.watches.get(symptom.subject)) is not None:
        worded = as_watched(symptom, watched)  # in wavelengths and plain metres, so only its figures are kept
        return worded if worded.change_percent is None else replace(worded, finding=None)
    row, names = None, ("change_percent", "change_sigma_percent")
    if symptom.subject == "dvv":
        row, names = found.dvv, ("dvv_percent", "sigma_percent")
    elif symptom.subject == "layer":
        row = next((row for row in found.layers if row["layer"] == symptom.layer and row["resolved"]), None)
    if row is None or row[names[0]] is None:
        return symptom
    if corrected := row["corrected_percent"] is not None:
        names = ("corrected_percent", "corrected_sigma_percent")
    symptom = replace(symptom, change_percent=row[names[0]], sigma_percent=row[names[1]], measured=row["time"])
    return replace(symptom, corrected=corrected, diluted=row["held"] == BY_SPOT)


def as_found(symptom: Symptom, row: Row) -> Symptom:
    """With what a row of `findings` says."""
    names = ("subject", "layer", "layers", "from_m", "to_m", "change_percent", "sigma_percent", "suspect", "finding")
    return replace(symptom, measured=row["time"], corrected=False, diluted=False, **{name: row[name] for name in names})


def as_watched(symptom: Symptom, row: Row) -> Symptom:
    """With what a row of `watches` says. One that finds nothing leaves the layers and the extent as they were."""
    percent, sigma = row["change_percent"], row["sigma_percent"]
    if percent is None and symptom.subject == "spot":
        percent = 0.0
    elif percent is None and symptom.subject != "unreadable":
        return symptom
    if row["finding"] is not None:
        symptom = replace(symptom, layers=row["layers"], from_m=row["from_m"], to_m=row["to_m"])
    symptom = replace(symptom, change_percent=percent, sigma_percent=sigma, measured=row["time"])
    return replace(symptom, suspect=row["suspect"], finding=row["finding"], diluted=row["held"] == BY_SPOT)


def worst_first(symptoms: Sequence[Symptom]) -> list[Symptom]:
    """By level, then by how much the alert says, and then by the size of the drop. A zone's spots say least."""
    order = _SUBJECT_ORDER | ({"spot": len(_SUBJECT_ORDER)} if is_zone(symptoms) else {})
    return sorted(symptoms, key=lambda s: (-RANKS[s.level], order.get(s.subject, len(order)), s.change_percent or 0))


def is_zone(symptoms: Sequence[Symptom]) -> bool:
    """Whether the ground has softened over more than a position's length. Its edges then read as spots."""
    windows = [extent_of(one) for one in symptoms if one.subject in _SUBJECT_ORDER and one.subject != "spot"]
    if not windows:
        return False
    from_m, to_m = best_extent(symptoms)
    return to_m - from_m >= min(last_m - first_m for first_m, last_m in windows)


def deepest(symptoms: Sequence[Symptom]) -> Symptom:
    """The one with the largest drop. A wide zone's is not its spot's, which is measured against its neighbours."""
    return min(symptoms, key=lambda symptom: symptom.change_percent or 0)


def extent_of(symptom: Symptom) -> Extent:
    """The stretch of line that a symptom covers, in metres."""
    return symptom.from_m or 0.0, symptom.to_m or 0.0


def gap_m(one: Extent, other: Extent) -> float:
    """The distance between two stretches; negative where they overlap."""
    return max(one[0], other[0]) - min(one[1], other[1])


def reach(symptoms: Sequence[Symptom]) -> Extent:
    """From the first to the last metre that is under any of these alerts."""
    starts, ends = zip(*map(extent_of, symptoms), strict=True)
    return min(starts), max(ends)


def best_extent(symptoms: Sequence[Symptom]) -> Extent:
    """Where the problem lies. A soft spot also lowers the mean of each window over it, so those windows add nothing."""
    spots = [extent_of(symptom) for symptom in symptoms if symptom.subject == "spot"]
    return reach([s for s in symptoms if s.subject == "spot" or all(gap_m(extent_of(s), spot) >= 0 for spot in spots)])


def in_their_own_right(symptoms: Sequence[Symptom]) -> list[Symptom]:
    """Without an earlier format's alerts on the windows over a spot, which saw that same spot diluted."""
    spots = [extent_of(symptom) for symptom in symptoms if symptom.subject == "spot"]
    return [s for s in symptoms if s.subject == "spot" or s.alert or all(gap_m(extent_of(s), x) >= 0 for x in spots)]
