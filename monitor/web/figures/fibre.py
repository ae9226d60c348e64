"""A passage's record and FK spectrum, and a fibre's waterfall with the vehicles' tracks."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from monitor.status.stretches import is_continuous, is_tracked
from monitor.store.yields import newest_picture_ns, pictures_since
from monitor.web.figures import canvas
from monitor.web.figures.canvas import AMBER, BLUE, GREEN, INK, RED, SAND

if TYPE_CHECKING:
    from monitor.web.scene import PlaceView

WATERFALL_S = 600
WATERFALL_SHAPE = (300, 1000)  # places and times
LOUDEST_DB, FK_DB = 40, 12
BAR_PX = 44
PLACE_PX = 58  # room for a label such as 412.25
SEGMENTS = {"left": (BLUE, "Segment, source on the left"), "right": (GREEN, "Segment, source on the right")}
SET_ASIDE = (AMBER, "Segment set aside")


def record(figure: Figure, scene: PlaceView) -> None:
    x_label = "Seconds, with no vehicle found" if scene.glimpse_ns else "Seconds from the passage's middle"
    (axes,) = canvas.panels(figure, x_label, ["Along the position (m)"], right_px=BAR_PX)
    picture = scene.shown_picture
    if not _draw(figure, axes, picture, "record", "Greys", (0, LOUDEST_DB)) or scene.glimpse_ns:
        return
    passage, half_m = scene.shown_passage, picture["record_box"][3]
    if passage and passage["speed_m_s"] and passage["direction"] != "unknown":
        along_m = np.array([-half_m, half_m])
        delays_s = along_m / passage["speed_m_s"] * (1 if passage["direction"] == "rightward" else -1)
        for end_s in (-passage["duration_s"] / 2, passage["duration_s"] / 2):
            _over(axes, end_s + delays_s, along_m, "-", RED, "The vehicle's head and tail")
    for start_s, kind in zip(picture["segment_s"], picture["segment_fate"], strict=True):
        colour, label = SEGMENTS.get(str(kind), SET_ASIDE)
        middle_s = start_s + picture["segment_length_s"] / 2
        _over(axes, middle_s, -half_m, "^", colour, label, markersize=6, clip_on=False)


def fk(figure: Figure, scene: PlaceView) -> None:
    label = "Wavenumber (cycles/km)"
    (axes,) = canvas.panels(figure, "Frequency (Hz)", [label], right_px=BAR_PX)
    picture = dict(scene.shown_picture)
    if "fk_box" in picture:
        picture["fk_box"] = picture["fk_box"] * [1, 1, 1000, 1000]
    if _draw(figure, axes, picture, "fk", "Blues", (-FK_DB / 2, FK_DB)):
        hz = picture["fk_box"][:2]
        limits_m_s = scene.recipe.min_velocity_m_s, scene.recipe.max_velocity_m_s
        sought = f"Waves are sought from {limits_m_s[0]:g} to {limits_m_s[1]:g} m/s"
        for velocity_m_s in limits_m_s:
            _over(axes, hz, 1000 * hz / velocity_m_s, "-", INK, sought, dashes=(4, 3))
        if scene.recipe.pick_mask:
            rows_hz, *bounds_m_s = np.array(scene.recipe.pick_mask).T
            mask_hz = np.linspace(rows_hz[0], rows_hz[-1])
            for bound_m_s in bounds_m_s:
                _over(axes, mask_hz, 1000 * mask_hz / np.interp(mask_hz, rows_hz, bound_m_s), "-", RED, "The mask")


def waterfall(figure: Figure, scene: PlaceView) -> None:
    """It is pieced together from the records around passages, and the glimpses of positions that have none."""
    x_label = "Minutes before the newest record"
    (axes,) = canvas.panels(figure, x_label, ["Along the line (km)"], right_px=BAR_PX, left_px=PLACE_PX)
    newest_ns, pictures = waterfall_pictures(scene)
    if not pictures:
        canvas.remark(axes, "No record is kept")
        return
    boxes = np.array([p["record_box"] + np.repeat([(t - newest_ns) / 1e9, at], 2) for at, t, p in pictures])
    box = np.array([boxes[:, 0].min(), boxes[:, 1].max(), boxes[:, 2].min(), boxes[:, 3].max()])
    times_s, places_m = np.linspace(box[0], box[1], WATERFALL_SHAPE[1]), np.linspace(box[2], box[3], WATERFALL_SHAPE[0])
    levels_db = np.full(WATERFALL_SHAPE, np.nan, np.float32)
    for (_, _, picture), (start_s, stop_s, left_m, right_m) in zip(pictures, boxes, strict=True):
        patch = picture["record_db"]
        rows, from_rows = _covered(places_m, left_m, right_m, patch.shape[0])
        columns, from_columns = _covered(times_s, start_s, stop_s, patch.shape[1])
        levels_db[rows, columns] = np.fmax(levels_db[rows, columns], patch[np.ix_(from_rows, from_columns)])
    whole = {"line_db": levels_db, "line_box": box / [60, 60, 1000, 1000]}
    _draw(figure, axes, whole, "line", "Greys", (0, LOUDEST_DB))
    axes.set_facecolor(SAND)  # which shows where nothing is known, since white is quiet ground
    axes.fill([], [], color=SAND, label="No record kept")
    if not is_tracked(scene.reader):
        mode = "Continuous mode" if is_continuous(scene.reader) else "This line"
        axes.set_title(f"{mode} follows no vehicles, so there are no tracks.", color=canvas.MUTED, size="medium")

    tracks = defaultdict(list)
    for row in scene.reader.rows("passages", newest_ns + round(box[0] * 1e9)):
        if row["train"] is not None:
            tracks[row["train"], row["direction"]].append(((row["time"] - newest_ns) / 60e9, row["position_m"] / 1000))
    for (_, direction), points in tracks.items():
        colour = RED if direction == "rightward" else BLUE
        minutes, places_km = zip(*points, strict=True)
        _over(axes, minutes, places_km, ".-", colour, f"Track of a {direction} vehicle", markersize=3)


def waterfall_pictures(scene: PlaceView) -> tuple[int, list[tuple[float, int, dict[str, np.ndarray]]]]:
    """The time of the newest record, and the (position, time, arrays) of the records that the waterfall shows."""
    newest_ns = newest_picture_ns(scene.reader) or 0
    return newest_ns, pictures_since(scene.reader, newest_ns - WATERFALL_S * 10**9)


def _over(axes: Axes, x: ArrayLike, y: ArrayLike, marks: str, colour: str, label: str, **style: Any) -> None:
    """Draw over an image and keep its limits. `label` is for the legend."""
    axes.plot(x, y, marks, color=colour, label=label, linewidth=1, scalex=False, scaley=False, **style)


def _covered(grid: np.ndarray, first: float, last: float, count: int) -> tuple[slice, np.ndarray]:
    """The points of a grid from `first` to `last`, and for each of them the nearest of `count` equal parts of that."""
    inside = slice(*np.searchsorted(grid, [first, last]).tolist())
    return inside, ((grid[inside] - first) / (last - first) * count).astype(int)


def _draw(
    figure: Figure, axes: Axes, picture: dict[str, np.ndarray], name: str, colours: str, limits_db: tuple[float, float]
) -> bool:
    axes.grid(False)
    if f"{name}_db" not in picture:
        canvas.remark(axes, "It had no segment" if picture else "Not kept")
        return False
    image = axes.imshow(
        picture[f"{name}_db"], colours, aspect="auto", origin="lower", extent=tuple(picture[f"{name}_box"])
    )
    image.set_clim(*limits_db)
    canvas.colour_bar(figure, axes, image, "dB")
    return True
