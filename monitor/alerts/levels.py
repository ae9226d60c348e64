"""The levels that apply at a position, where the site file sets them by stretch."""

from __future__ import annotations

from monitor.site import Site
from monitor.site.alerts import AlertSettings
from monitor.site.notation import Notation
from monitor.store import Reader


def alerts_at(site: Site, reader: Reader, at: float | None) -> AlertSettings:
    """`[alerts]` as it applies to this position. With no position, it has the site's own levels."""
    if at is None or not site.alerts.stretch:
        return site.alerts.unstretched()
    recipe = reader.recipe(at)
    half_m = 0.0 if recipe is None else recipe.aperture_m / 2
    return site.alerts.over(at - half_m, at + half_m)


def levels_text(alerts: AlertSettings, say: Notation) -> str:
    """For what `alerts_at` gives, as "a warning at 2 % and critical at 4 %, as set for Bridge (12+480 to 12+510)"."""
    warning, critical = alerts.thresholds_percent
    places = [(one.name, say.stretch(one.from_m, one.to_m)) for one in alerts.stretch]
    named = " and ".join(f"{name} ({where})" if name else where for name, where in places)
    return f"a warning at {warning:g} % and critical at {critical:g} %" + f", as set for {named}" * bool(named)


def stretch_levels(alerts: AlertSettings, say: Notation) -> list[str]:
    """A sentence for each `[[alerts.stretch]]`, from left to right."""
    return [
        f"{f'{one.name}, ' if one.name else 'From '}{say.stretch(one.from_m, one.to_m)}: a warning at "
        f"{one.thresholds_percent[0]:g} % and critical at {one.thresholds_percent[1]:g} %."
        for one in sorted(alerts.stretch, key=lambda one: one.from_m)
    ]
