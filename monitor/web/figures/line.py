"""Sections along the line."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure

from monitor.alerts.levels import alerts_at
from monitor.status import drawing, words
from monitor.store.changes import significant_dvv
from monitor.store.latest import Latest
from monitor.store.tables import Row
from monitor.web.figures import canvas
from monitor.web.figures.canvas import BLUE, INK, PALE

if TYPE_CHECKING:
    from monitor.web.scene import PlaceView

ALONG = "Distance along the line (m)"
TIME_STEPS = 60
BAR_PX = 50


def line_dvv(figure: Figure, scene: PlaceView) -> None:
    """Draw the newest dv/v along the line."""
    (axes,) = canvas.panels(figure, ALONG, ["Change of velocity (%)"])
    rows = [found.dvv for found in scene.line.values()]
    percent, sigma = np.array([words.judged_change(row) if row else (None, None) for row in rows], float).T
    marked = np.array([bool(row and row["significant"]) for row in rows])
    along_m, spread = np.array(list(scene.line)), 2 * np.nan_to_num(sigma)
    levels = [alerts_at(scene.site, scene.reader, at).thresholds_percent for at in scene.line]
    drawing.draw_levels(axes, levels, list(scene.line))
    axes.fill_between(along_m, percent - spread, percent + spread, color=BLUE, alpha=0.17, linewidth=0)
    axes.plot(along_m, percent, ".-", color=BLUE, markersize=2.5)
    axes.plot(along_m[marked], percent[marked], "o", color=INK, markersize=3.5)
    axes.set_ylim(canvas.change_limits(scene, percent - spread, percent + spread, -np.ravel(levels)))
    _along(axes, scene)


def line_history(figure: Figure, scene: PlaceView) -> None:
    """Each cell is the position's result as it stood at the cell's end: one index step, however long the history."""
    (axes,) = canvas.panels(figure, ALONG, [f"Time ({scene.say.zone})"], right_px=BAR_PX)
    box, more = axes.get_position(), 14 / figure.bbox.width
    axes.set_position((box.x0 + more, box.y0, box.width - more, box.height))
    first_ns, end_ns = scene.span_ns
    step_ns = max((end_ns - first_ns) // (TIME_STEPS - 1), 10**9)
    edges_ns = [end_ns - step * step_ns for step in range(TIME_STEPS, -1, -1)]
    memory_ns = max(step_ns, int(scene.site.equipment.no_train_after_h * 3600e9))
    places = list(scene.line)
    cells = np.array([significant_dvv(scene.reader, places, end - memory_ns, end) for end in edges_ns[1:]], float)
    colours, scale = _change_colours(scene)
    mesh = axes.pcolormesh(_edges_m(scene), canvas.dates(edges_ns), cells, cmap=colours, norm=scale, rasterized=True)
    axes.grid(False)
    canvas.date_axis(axes.yaxis, 2 * axes.bbox.height, scene.say.zone)
    canvas.colour_bar(figure, axes, mesh, "dv/v (%)")
    _along(axes, scene)


def line_vs(figure: Figure, scene: PlaceView) -> None:
    """Draw each layer's Vs as a section along the line."""
    colours = colormaps["viridis"].with_extremes(bad=PALE)
    _section(figure, scene, "Vs (m/s)", lambda row, _: row["vs_m_s"] if row["resolved"] else None, colours, Normalize())


def line_change(figure: Figure, scene: PlaceView) -> None:
    """Draw each layer's significant change as a section along the line."""

    """A layer with no significant change of its own takes the bands' drop, where it is their prime suspect."""

    def change(row: Row, found: Latest) -> float | None:
        if row["resolved"] and row["significant"]:
            return words.judged_change(row)[0]
        if (group := found.watches.get("group")) and group["significant"] and group["suspect"] == row["layer"]:
            return group["change_percent"]
        return 0.0 if row["resolved"] else None

    _section(figure, scene, "Change of Vs (%)", change, *_change_colours(scene))


def _section(
    figure: Figure,
    scene: PlaceView,
    label: str,
    value: Callable[[Row, Latest], float | None],
    colours: Colormap,
    scale: Normalize,
) -> None:
    (axes,) = canvas.panels(figure, ALONG, ["Depth (m)"], right_px=BAR_PX)
    edges_m = _edges_m(scene)
    deepest_m = max([1.0, *(1.4 * (row["top_m"] or 0) for found in scene.line.values() for row in found.layers)])
    boxes, values = [], []
    for left, right, found in zip(edges_m, edges_m[1:], scene.line.values(), strict=False):
        for row in found.layers:
            top = row["top_m"] or 0
            bottom = top + row["thickness_m"] if row["thickness_m"] else deepest_m
            boxes.append([(left, top), (right, top), (right, bottom), (left, bottom)])
            values.append(value(row, found))
    cells = PolyCollection(boxes, cmap=colours, norm=scale, linewidth=0, antialiased=False, rasterized=True)
    cells.set_array(np.ma.masked_invalid(np.array(values, float)))
    axes.add_collection(cells)
    axes.grid(False)
    canvas.depth_axis(axes, deepest_m)
    if any(known is not None for known in values):
        canvas.colour_bar(figure, axes, cells, label)
    else:
        canvas.remark(axes, "No layer is watched alone")
    _along(axes, scene)


def _change_colours(scene: PlaceView) -> tuple[Colormap, Normalize]:
    reach = 1.25 * scene.site.alerts.thresholds_percent[1]
    return colormaps["RdBu"].with_extremes(bad=PALE), Normalize(-reach, reach)


def _edges_m(scene: PlaceView) -> np.ndarray:
    along_m = np.pad(list(scene.line), 1, "reflect", reflect_type="odd")
    return (along_m[1:] + along_m[:-1]) / 2


def _along(axes: Axes, scene: PlaceView) -> None:
    edges_m = _edges_m(scene)
    axes.set_xlim(edges_m[0], edges_m[-1])
    if scene.say.chainage:
        axes.xaxis.set_major_formatter(lambda place_m, _: scene.say.place(place_m))
    axes.plot([scene.at], [0], "^", color=INK, markersize=7, transform=axes.get_xaxis_transform(), clip_on=False)
