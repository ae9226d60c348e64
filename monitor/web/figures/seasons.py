"""The ground through the seasons: what was expected beside what was measured, year over year, and place by place."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from monitor.store.depth_and_place import line_at
from monitor.store.history import expected_history, history
from monitor.web.figures import canvas
from monitor.web.figures.canvas import BLUE, GREEN, INK, MUTED, PALE
from monitor.web.figures.change import TIME_STEPS
from monitor.web.figures.line import BAR_PX
from processing.durations import DAY_NS

if TYPE_CHECKING:
    from monitor.web.scene import PlaceView

_YEAR_NS = round(365.25 * DAY_NS)
_YEARS_SHOWN, _WEEKS = 5, 52


def expected(figure: Figure, scene: PlaceView) -> None:
    """dv/v within the range that was expected of it."""
    (axes,) = canvas.panels(figure, canvas.dates_label(scene), ["dv/v (%)"])
    measured, foreseen = scene.history("dvv"), expected_history(scene.reader, scene.at, *scene.span_ns)
    days, mean, low, high = (
        np.insert(values, foreseen.breaks, np.nan)
        for values in (canvas.dates(foreseen.times_ns), foreseen.raw.mean, foreseen.raw.low, foreseen.raw.high)
    )
    axes.fill_between(days, low, high, color=GREEN, alpha=0.15, linewidth=0)
    axes.plot(days, mean, color=GREEN, linewidth=1.1)
    line = (
        np.insert(values, measured.breaks, np.nan) for values in (canvas.dates(measured.times_ns), measured.raw.mean)
    )
    axes.plot(*line, color=BLUE)
    axes.set_ylim(canvas.change_limits(scene, low, high, measured.raw.mean))
    axes.set_xlim(*canvas.dates([scene.span_ns[0] - 10**10, scene.span_ns[1] + 10**10]))
    canvas.date_axis(axes.xaxis, axes.bbox.width, scene.say.zone)
    if not foreseen.raw.known:
        canvas.remark(axes, "Nothing was expected of these results")


def years(figure: Figure, scene: PlaceView) -> None:
    """The last twelve months over those before, all against the first baseline where the steps between are known."""
    end_ns = scene.span_ns[1]
    (axes,) = canvas.panels(figure, f"The twelve months to {scene.say.when(end_ns)[:10]}", ["dv/v (%)"])
    drawn = []
    for back in reversed(range(_YEARS_SHOWN)):
        found = history(
            scene.reader, scene.at, None, end_ns - (back + 1) * _YEAR_NS, end_ns - back * _YEAR_NS, 2 * _WEEKS
        )
        from_first = scene.from_first(None, found, found.raw.mean)
        drawn.append(np.where(np.isnan(from_first), found.raw.mean, from_first))
        days = canvas.dates(found.times_ns + back * _YEAR_NS)
        colour, width = ((BLUE, 1.8), (MUTED, 1.4), (PALE, 1.2))[min(back, 2)]
        axes.plot(*(np.insert(values, found.breaks, np.nan) for values in (days, drawn[-1])), color=colour, lw=width)
    axes.set_ylim(canvas.change_limits(scene, *drawn))
    axes.set_xlim(*canvas.dates([end_ns - _YEAR_NS, end_ns + DAY_NS]))
    canvas.date_axis(axes.xaxis, axes.bbox.width, scene.say.zone, years=False)


def place_history(figure: Figure, scene: PlaceView) -> None:
    """Each place against the middle value of its position, as it stood at the end of each column."""
    (axes,) = canvas.panels(figure, canvas.dates_label(scene), ["Along the line"], right_px=BAR_PX, left_px=58)
    first_ns, end_ns = scene.span_ns
    last_ns = end_ns + max((end_ns - first_ns) // 40, 60 * 10**9)
    edges_ns = np.linspace(first_ns, last_ns, TIME_STEPS + 1).astype(np.int64)
    memory_ns = max(int(edges_ns[1] - edges_ns[0]), round(scene.site.equipment.no_train_after_h * 3600e9))
    columns = line_at(scene.reader, scene.at, np.minimum(edges_ns[1:], end_ns).tolist(), memory_ns)
    axes.grid(False)
    axes.set_xlim(*canvas.dates([first_ns, last_ns]))
    canvas.date_axis(axes.xaxis, axes.bbox.width, scene.say.zone)
    if len(along_m := sorted({place_m for column in columns for place_m in column})) < 2:
        axes.set_yticks([])
        canvas.remark(axes, "No result in this range")
        return
    percent = np.ma.masked_invalid(np.array([[column.get(at) for column in columns] for at in along_m], float))
    percent -= np.ma.median(percent, axis=0)
    reach = max(scene.alerts.warning_percent, float(np.abs(percent.filled(0)).max()))
    scale, half_m = (
        ScalarMappable(Normalize(-reach, reach), colormaps["RdBu"].with_extremes(bad=PALE)),
        np.diff(along_m)[0] / 2,
    )
    extent = (*axes.get_xlim(), along_m[0] - half_m, along_m[-1] + half_m)
    axes.imshow(scale.to_rgba(percent), extent=extent, origin="lower", aspect="auto", interpolation="nearest")
    axes.set_yticks(ticks_m := scene.say.ticks_m(*extent[2:], 5), [scene.say.stretch(at, at) for at in ticks_m])
    for spot in scene.spots:
        axes.vlines(axes.get_xlim()[1], spot["from_m"], spot["to_m"], INK, linewidth=4, clip_on=False)
    axes.set_ylim(extent[2:])
    canvas.colour_bar(figure, axes, scale, "Against the rest (%)")
