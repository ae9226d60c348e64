"""Where a change lies, with no layer model: by wavelength against time, and from place to place."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from monitor.store.depth_and_place import BandResult, bands_at
from monitor.web.figures import canvas
from monitor.web.figures.canvas import BLUE, INK, PALE, RED
from monitor.web.figures.line import ALONG, BAR_PX

if TYPE_CHECKING:
    from monitor.web.scene import PlaceView

TIME_STEPS, WAVELENGTH_STEPS = 240, 120
BAND_REACH = 1.12  # the outermost bands are drawn to this factor beyond their own wavelength
FADED = 0.3  # the share of its colour that a change keeps if it is not significant
TICKS_M = (0.2, 0.5, 1, 2, 3, 5, 10, 20, 30, 50, 100, 200, 300, 500, 1000)


def bands(figure: Figure, scene: PlaceView) -> None:
    """Each column is the result as it stood at the column's end, so years take no longer to draw than a day."""
    (axes,) = canvas.panels(figure, canvas.dates_label(scene), ["Wavelength (m)"], right_px=BAR_PX)
    first_ns, end_ns = scene.span_ns
    # The newest result is given a fortieth of the width, or it would be a hairline at the edge.
    last_ns = end_ns + max((end_ns - first_ns) // 40, 60 * 10**9)
    edges_ns = [first_ns + (last_ns - first_ns) * step // TIME_STEPS for step in range(TIME_STEPS + 1)]
    memory_ns = max(edges_ns[1] - edges_ns[0], round(scene.site.equipment.no_train_after_h * 3600e9))
    columns = bands_at(scene.reader, scene.at, [min(edge_ns, end_ns) for edge_ns in edges_ns[1:]], memory_ns)
    axes.grid(False)
    axes.set_xlim(*canvas.dates([first_ns, last_ns]))
    canvas.date_axis(axes.xaxis, axes.bbox.width, scene.say.zone)
    if not (wavelengths_m := [band.wavelength_m for column in columns for band in column]):
        axes.set_yticks([])
        canvas.remark(axes, "No result in this range")
        return

    shortest, longest = math.log(min(wavelengths_m) / BAND_REACH), math.log(max(wavelengths_m) * BAND_REACH)
    rows_m = np.exp(shortest + (longest - shortest) * (np.arange(WAVELENGTH_STEPS) + 0.5) / WAVELENGTH_STEPS)
    percent, significant = np.stack([_on_rows(column, rows_m) for column in columns], axis=2)
    sizes = np.abs(percent[significant == 1])
    reach = max(scene.alerts.warning_percent, np.percentile(sizes, 98) if sizes.size else 0)
    scale = ScalarMappable(Normalize(-reach, reach), colormaps["RdBu"].with_extremes(bad=PALE))
    colours = scale.to_rgba(percent)
    colours[significant == 0] = 1 - FADED * (1 - colours[significant == 0])
    axes.imshow(colours, extent=(*axes.get_xlim(), longest, shortest), aspect="auto", interpolation="nearest")
    ticks_m = [tick for tick in TICKS_M if shortest <= math.log(tick) <= longest]
    ticks_m = ticks_m if len(ticks_m) > 1 else [min(wavelengths_m), max(wavelengths_m)]
    axes.set_yticks(np.log(ticks_m), [f"{tick:.3g}" for tick in ticks_m])
    canvas.colour_bar(figure, axes, scale, "dv/v (%)")


def _on_rows(column: Sequence[BandResult], rows_m: np.ndarray) -> np.ndarray:
    """(2, row): the change of the band nearest in wavelength, and 1 if it is significant. NaN beyond the bands."""
    if not column:
        return np.full((2, rows_m.size), np.nan)
    values = np.array(column, float)
    nearest = np.abs(np.log(rows_m[:, None] / values[:, 0])).argmin(axis=1)
    inside = (rows_m >= values[0, 0] / BAND_REACH) & (rows_m <= values[-1, 0] * BAND_REACH)
    return np.where(inside & np.isfinite(values[nearest, 1]), values[nearest, 1:].T, np.nan)


def along(figure: Figure, scene: PlaceView) -> None:
    """The newest dv/v from place to place within the position, with each soft spot shaded."""
    (axes,) = canvas.panels(figure, ALONG, ["dv/v (%)"])
    if not scene.places:
        axes.set(xticks=[], yticks=[])
        canvas.remark(axes, "Cannot be measured here")
        return
    along_m, percent, sigma = np.array(scene.places, float).T
    low, high = percent - 2 * sigma, percent + 2 * sigma
    axes.axhline(0, color=PALE, linewidth=1)
    axes.fill_between(along_m, low, high, color=BLUE, alpha=0.17, linewidth=0)
    axes.plot(along_m, percent, ".-", color=BLUE, markersize=4)
    # No alert levels are drawn: they apply to a layer's Vs, which drops further than the waves' speed does.
    axes.set_ylim(canvas.change_limits(scene, low, high))
    half_m = scene.recipe.aperture_m / 2
    axes.set_xlim(min(scene.at - half_m, along_m[0]), max(scene.at + half_m, along_m[-1]))
    if scene.say.chainage:
        axes.xaxis.set_major_locator(MaxNLocator(int(figure.bbox.width / 100), steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(lambda place_m, _: scene.say.place(place_m))
    for spot in scene.spots:
        axes.axvspan(spot["from_m"], spot["to_m"], color=RED, alpha=0.13, linewidth=0)
        middle_m = (spot["from_m"] + spot["to_m"]) / 2
        third = np.digitize(middle_m, np.linspace(*axes.get_xlim(), 4)[1:3])
        label = scene.say.stretch(spot["from_m"], spot["to_m"])
        anchor_m, side = ((spot["from_m"], "left"), (middle_m, "center"), (spot["to_m"], "right"))[third]
        axes.text(anchor_m, 0.98, label, color=INK, ha=side, va="top", transform=axes.get_xaxis_transform())
