"""Which watch speaks when several see one change, so that it raises one alert and the most exact one.

A soft spot comes first, since every other watch would give it the wrong place and a diluted size. Next is a layer that
the data single out, or dv/v where all depths have changed alike. The group of layers speaks when neither will. A watch
that is held back keeps counting, so it rises at once when the hold ends, and nothing is missed for good.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from monitor.legacy.suspects import Softening
from monitor.site.alerts import AlertSettings
from monitor.store.tables import Row

BY_SPOT, BY_LAYER, BY_DVV, BY_BANDS = "soft spot", "layer", "dv/v", "bands point to another layer"

# These are our own choices, checked on simulated graded and rough ground.
AGREED = 0.4  # of the likeliest layer's probability, that the bands must give a layer for it to be named alone
LAYER_SHARE, DVV_SHARE = 0.5, 0.8  # of the group's drop, that another watch must read to stand for it
# The group's drop is good to a third. If even this share of it is critical, another watch's warning will not do.
SURE_SHARE = 2 / 3
DEEPENING = 1.04  # a drop that has grown by this factor since the last result is still filling the window


@dataclass
class Holds:
    """Why the group's watch is held back, if it is, and the numbers of the layers whose own watches are."""

    group: str | None = None
    layers: list[int] = field(default_factory=list)


def judged_drop(row: Row) -> float:
    """The significant drop of a judged row of `dvv` or `layers`, as a positive number, or else 0."""
    if not row.get("significant"):
        return 0.0
    values = (row.get(name) for name in ("corrected_percent", "change_percent", "dvv_percent"))
    return max(-next(value for value in values if value is not None), 0.0)


def reaches_warning(row: Row, alerts: AlertSettings) -> bool:
    """Whether a row of `watches` is a significant drop past the warning level."""
    percent = row.get("change_percent")
    return percent is not None and -percent >= max(alerts.warning_percent, alerts.significance * row["sigma_percent"])


def settle(
    group: Row,
    found: Softening | None,
    drops: Sequence[float],
    earlier: Sequence[float],
    alerts: AlertSettings,
) -> Holds:
    """Decide between the group's watch and the others.

    Args:
        group: the group's row of `watches`.
        found: what it was made from, or None at a site without layers.
        drops: from `judged_drop`, that of each layer and last that of dv/v.
        earlier: the same for the window before.
        alerts: the site's levels.
    """
    need = -(group.get("change_percent") or 0.0)
    warning, critical = alerts.thresholds_percent
    alerting = [drop >= (critical if SURE_SHARE * need >= critical else warning) for drop in drops]
    coming = [drop > DEEPENING * before for drop, before in zip(drops, earlier, strict=True)]

    def stands_for_group(index: int, share: float) -> bool:
        return drops[index] >= share * need > 0 and (alerting[index] or coming[index])

    holds = Holds(BY_DVV if stands_for_group(-1, DVV_SHARE) else None)
    if found is None or not found.suspects:
        return holds
    agreed = found.probability >= AGREED * found.probability.max()
    doubted = [layer for layer in range(agreed.size) if drops[layer] and not agreed[layer]]
    if exact := [layer for layer in range(agreed.size) if agreed[layer] and stands_for_group(layer, LAYER_SHARE)]:
        # Where layers have gradients, part of a drop leaks into the reading of the layer next to it.
        return Holds(BY_LAYER, [layer for layer in doubted if {layer - 1, layer + 1} & set(exact)])
    speaks = reaches_warning(group, alerts)
    holds.layers = [layer for layer in doubted if speaks or coming[layer]]
    return holds
