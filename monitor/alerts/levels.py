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
    """For what `alerts_at` gives, as "a warning at 2 % and critical at 4 %, as set for Bridge (12+480 to 12+510)".

    The two levels are each the lowest under the position, and so may come from different places.
    """
    warning, critical = alerts.thresholds_percent
    first, second = (_origin(alerts, level, say) for level in (0, 1))
    if first == second:
        return f"a warning at {warning:g} % and critical at {critical:g} %" + f", {first}" * bool(alerts.stretch)
    return (
        f"a warning at {warning:g} %, {first}, and critical at {critical:g} %, {second}, since the lowest under a "
        "position applies"
    )


def _origin(alerts: AlertSettings, level: int, say: Notation) -> str:
    """Where the warning level (0) or the critical one (1) is set."""
    setting = [one for one in alerts.stretch if one.thresholds_percent[level] == alerts.thresholds_percent[level]]
    places = [(one.name, say.stretch(one.from_m, one.to_m)) for one in setting]
    named = " and ".join(f"{name} ({where})" if name else where for name, where in places)
    return f"as set for {named or 'the whole site'}"


def stretch_levels(alerts: AlertSettings, say: Notation) -> list[str]:
    """What each `[[alerts.stretch]]` sets, from left to right, and where the site's own levels prevail over it."""
    lines = []
    for one in sorted(alerts.stretch, key=lambda one: one.from_m):
        warning, critical = one.thresholds_percent
        levels = zip(("warning", "critical"), alerts.thresholds_percent, one.thresholds_percent, strict=True)
        lower = " and ".join(f"{name} level of {own:g} %" for name, own, its in levels if own < its)
        lines.append(
            f"{f'{one.name}, ' if one.name else 'From '}{say.stretch(one.from_m, one.to_m)}: a warning at "
            f"{warning:g} % and critical at {critical:g} %."
            + f" A position that also covers ground outside the stretches keeps the site's {lower}."
            * bool(lower)
        )
    return lines
