"""dv/v and each layer against time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from monitor.status import drawing
from monitor.status.curve import ChangeCurve
from monitor.store.history import Band, BinnedHistory, watch_history
from monitor.web.figures import canvas
from monitor.web.figures.canvas import BLUE, MUTED

if TYPE_CHECKING:
    from monitor.web.scene import PlaceView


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
    curve = _changes(upper, scene, found, settings.name)
    vs_m_s = Band(*map(curve.broken, (found.vs_m_s.mean, found.vs_m_s.low, found.vs_m_s.high)))
    drawing.draw_band(lower, canvas.dates(curve.times_ns), vs_m_s, BLUE if found.resolved.any() else MUTED)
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


def _changes(axes: Axes, scene: PlaceView, found: BinnedHistory, name: str | None) -> ChangeCurve:
    curve, seen = ChangeCurve(scene.reader, scene.at, name, scene.span_ns, found), found.resolved > 0
    by_band = _suspected(axes, scene, name) if name is not None and not seen.all() else np.array([])
    drawing.draw_change(axes, curve, scene.alerts.thresholds_percent, by_band)
    if not curve.measured.known and not by_band.size:
        canvas.remark(axes, "\n".join(scene.unresolved_remark(name)) if seen.size and not seen.any() else "No result")
    return curve


def _suspected(axes: Axes, scene: PlaceView, name: str) -> np.ndarray:
    """Draw the drop that the bands gave a layer while it was their prime suspect, and return its values."""
    found = watch_history(scene.reader, scene.at, "group", *scene.span_ns, suspect=name)
    axes.plot(canvas.dates(found.times_ns), found.raw.mean, "o", color=BLUE, markerfacecolor="white", markersize=4.5)
    return found.raw.mean


def _time_axis(axes: Axes, scene: PlaceView) -> None:
    first, last = canvas.dates(scene.span_ns)
    margin = max(0.015 * (last - first), 10 / 86_400)
    axes.set_xlim(first - margin, last + margin)
    canvas.date_axis(axes.xaxis, axes.bbox.width, scene.say.zone)
