"""Keeping a verdict true now: alerts at their present size, incidents, and damage that a new baseline would hide."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from monitor.alerts.incidents import wording
from monitor.alerts.incidents.standing import incident_urgency
from monitor.alerts.incidents.symptoms import RANKS, as_of_now, symptom_of
from monitor.site.notation import Notation
from monitor.status import words
from monitor.status.verdict import Verdict
from monitor.store import Reader
from monitor.store.baseline_steps import Offset, Offsets, offsets_from_first
from monitor.store.incidents import Incident
from monitor.store.latest import Latest
from monitor.store.reader import EARLIEST
from monitor.store.tables import Row

# Standard errors that a drop since the first baseline must exceed to be pointed out.
SIGNIFICANCE = 2.0


def restated(alert: Row, found: Latest, reader: Reader, say: Notation) -> Row:
    """A standing alert on the ground, whose message, size, layers and extent are the newest result's."""
    now = as_of_now(symptom_of(alert, reader), found)
    since = f"{'Critical' if alert['level'] == 'critical' else 'A warning'} since {say.when(alert['time'])}."
    present = {name: getattr(now, name) for name in ("change_percent", "layers", "from_m", "to_m")}
    return alert | present | {"message": f"{wording.reading(now, say)} {since}"}


def change_since_first(reader: Reader, found: Latest) -> Offsets:
    """By layer, with None for dv/v. Empty while the first baseline is in force, as the results then say it all."""
    if found.baseline is None or found.baseline.start == EARLIEST:
        return {}
    offsets = offsets_from_first(reader, found.position_m).get(found.baseline.id, {})
    for row in (found.dvv, *found.layers):
        if row is not None and (layer := row.get("layer")) in offsets:
            percent, sigma = words.raw_change(row)
            if percent is not None and row.get("resolved", True):
                offsets[layer] = offsets[layer].then(percent, sigma)
            else:
                del offsets[layer]
    return offsets


def since_first_texts(since_first: Offsets) -> dict[str | None, str]:
    """For a table. "About" marks a change that rests on the last result before a new baseline."""
    return {
        layer: f"about {words.percent(change.percent)}"
        if change.assumed
        else words.percent(change.percent, change.sigma_percent)
        for layer, change in since_first.items()
    }


def older_damage(since_first: Offsets, warning_percent: float) -> list[tuple[str | None, Offset]]:
    """The layers, and with None dv/v, that are past the warning level of the first baseline. The deepest is first."""
    ordered = sorted(since_first.items(), key=lambda item: item[1].percent)
    return [(layer, c) for layer, c in ordered if -c.percent >= max(warning_percent, SIGNIFICANCE * c.sigma_percent)]


def with_older_damage(verdict: Verdict, since_first: Offsets, warning_percent: float) -> Verdict:
    """Ground that is still past the warning level of its first baseline is never simply all right."""
    drops = [
        f"wave speed in {layer or 'the ground'} {'was last' if change.assumed else 'is'} "
        + wording.size(change.percent, change.sigma_percent)
        for layer, change in older_damage(since_first, warning_percent)
    ]
    if not drops:
        return verdict
    detail = f"The baseline was renewed. Against the first one, {words.listed(drops, 3)}."
    if verdict.level in ("ok", "limited"):
        return Verdict("limited", "No new alert, but softer than at first", (detail, *verdict.details))
    return replace(verdict, details=(*verdict.details[:1], detail, *verdict.details[1:]))


def most_damaged(
    focus_m: float | None,
    verdicts: Mapping[float, Verdict],
    since_first: Mapping[float, Offsets],
    warning_percent: float,
) -> float | None:
    """Where no drop is under way, old damage needs looking at before another position of the same level."""
    if focus_m is None or verdicts[focus_m].level in (*RANKS, "unconfirmed"):
        return focus_m
    alike = [at for at, verdict in verdicts.items() if verdict.level == verdicts[focus_m].level]
    drops = {at: found[0][1].percent for at in alike if (found := older_damage(since_first[at], warning_percent))}
    return min(drops, key=drops.__getitem__, default=focus_m)


def with_incidents(line: Verdict, incidents: Sequence[Incident], say: Notation) -> Verdict:
    """A line's headline names its worst incident and that one's extent, which says more than a count of positions."""
    ground = [incident for incident in incidents if incident.kind == "ground"]
    if not ground or line.level not in RANKS:
        return line
    worst = min(ground, key=incident_urgency)
    others = f", and {words.counted(len(ground) - 1, 'other incident')}" * (len(ground) > 1)
    return replace(line, headline=wording.headline(worst, say) + others)
