"""dv/v and each layer against time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from monitor.store.alerts import ground_alert_times
from monitor.store.history import Band, BinnedHistory, watch_history
from monitor.web.figures import canvas
from monitor.web.figures.canvas import AMBER, BLUE, GREEN, MUTED, RED, VIOLET

if TYPE_CHECKING:
    from monitor.web.scene import PlaceView

MOST_ALERTS = 300
_MARKS = {"cleared": (GREEN, "^"), "warning": (AMBER, "v"), "critical": (RED, "v")}


def dvv(figure: Figure, scene: PlaceView) -> None:
    """Draw dv/v against time."""
    (axes,) = canvas.panels(figure, canvas.dates_label(scene), ["Change of velocity (%)"])
    _changes(axes, scene, scene.history("dvv"), None)
    _time_axis(axes, scene)


def layer(figure: Figure, scene: PlaceView) -> None:
    """Draw one layer's Vs and its change against time."""
    settings = scene.site.layers[scene.layer]
    found = scene.history("layer")
    upper, lower = canvas.panels(figure, canvas.dates_label(scene), ["Change of Vs (%)", "Vs (m/s)"], (3, 2), 40)
    _changes(upper, scene, found, settings.name)
    _band(lower, found, found.vs_m_s, BLUE if found.resolved.any() else MUTED)
    lower.margins(y=0.1)
    lower.set_ylim(bottom=max(lower.get_ylim()[0], 0))
    # G is density times Vs squared, so one curve carries both.
    to_mpa = settings.density_kg_m3 / 1e6
    modulus = lower.secondary_yaxis(
        "right", (lambda vs: to_mpa * np.square(vs), lambda g: np.sqrt(np.maximum(g, 0) / to_mpa))
    )
    modulus.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    canvas.right_label(lower, "Shear modulus (MPa)")
    _time_axis(lower, scene)


def _changes(axes: Axes, scene: PlaceView, found: BinnedHistory, name: str | None) -> None:
    seen = found.resolved > 0
    raw, corrected = (
        Band(*(np.where(seen, values, np.nan) for values in (band.mean, band.low, band.high)))
        for band in (found.raw, found.corrected)
    )
    canvas.thresholds(axes, scene)
    from_first = scene.from_first(name, found, raw.mean)
    if np.isfinite(from_first).any():
        days, values = (np.insert(v, found.breaks, np.nan) for v in (canvas.dates(found.times_ns), from_first))
        axes.plot(days, values, ".--", color=MUTED, markersize=2)
    _band(axes, found, raw, BLUE)
    _band(axes, found, corrected, VIOLET)
    judged = np.where(np.isfinite(corrected.mean), corrected.mean, raw.mean)
    marked = found.significant >= 0.5
    axes.plot(canvas.dates(found.times_ns[marked]), judged[marked], "o", color=canvas.INK, markersize=3.5)
    by_band = _suspected(axes, scene, name) if name is not None and not seen.all() else np.array([])
    axes.set_ylim(canvas.change_limits(scene, raw.low, raw.high, corrected.low, corrected.high, from_first, by_band))
    if not raw.known and not by_band.size:
        canvas.remark(axes, "\n".join(scene.unresolved_remark(name)) if seen.size and not seen.any() else "No result")

    alerts = ground_alert_times(scene.reader, scene.at, name, *scene.span_ns, MOST_ALERTS)
    for level, (colour, marker) in _MARKS.items():
        if times := [time_ns for time_ns, its in alerts if its == level]:
            at_top = axes.get_xaxis_transform()
            axes.vlines(canvas.dates(times), 0, 0.96, colour, linewidth=0.8, alpha=0.6, transform=at_top)
            axes.plot(canvas.dates(times), [0.96] * len(times), marker, color=colour, markersize=8, transform=at_top)
    for baseline in scene.reader.baselines(scene.at)[1:]:
        axes.axvline(float(canvas.dates(baseline.complete or baseline.start)), color=MUTED, dashes=(1, 2), lw=1.2)


def _suspected(axes: Axes, scene: PlaceView, name: str) -> np.ndarray:
    """Draw the drop that the bands gave a layer while it was their prime suspect, and return its values."""
    found = watch_history(scene.reader, scene.at, "group", *scene.span_ns, suspect=name)
    axes.plot(canvas.dates(found.times_ns), found.raw.mean, "o", color=BLUE, markerfacecolor="white", markersize=4.5)
    return found.raw.mean


def _band(axes: Axes, found: BinnedHistory, band: Band, colour: str) -> None:
    """The line breaks at a pause and at a new baseline, and a result on its own gets an error bar."""
    if not band.known:
        return
    days, gaps = canvas.dates(found.times_ns), found.breaks
    days, mean, low, high = (np.insert(values, gaps, np.nan) for values in (days, band.mean, band.low, band.high))
    axes.fill_between(days, low, high, color=colour, alpha=0.17, linewidth=0)
    axes.plot(days, mean, color=colour)
    known = np.pad(np.isfinite(mean), 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        axes.vlines(days[alone], low[alone], high[alone], colour, alpha=0.3, linewidth=5)
        axes.plot(days[alone], mean[alone], "_", color=colour, markersize=9, markeredgewidth=1.6)


def _time_axis(axes: Axes, scene: PlaceView) -> None:
    first, last = canvas.dates(scene.span_ns)
    margin = max(0.015 * (last - first), 10 / 86_400)
    axes.set_xlim(first - margin, last + margin)
    canvas.date_axis(axes.xaxis, axes.bbox.width, scene.say.zone)
