"""The latest passage, and what became of each of its segments."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from monitor.web.figures import canvas
from monitor.web.figures.canvas import BLUE, GREEN, INK, PALE

if TYPE_CHECKING:
    from monitor.web.scene import PlaceView


def passage(figure: Figure, scene: PlaceView) -> None:
    """Draw the latest passage's level against time, and the class of each of its segments."""
    level, segments = canvas.panels(figure, "Seconds from the passage's middle", ["Level (dB)", "Segments"], (5, 1))
    arrays = scene.picture
    level.plot(arrays.get("level_s", []), arrays.get("level_db", []), color=INK, linewidth=1.2)
    segments.set(yticks=[], ylim=(0, 1))
    segments.grid(False)
    segments.spines["left"].set_visible(False)
    starts_s, classes = arrays.get("segment_s", np.empty(0)), arrays.get("segment_fate", np.empty(0, str))
    if not starts_s.size:
        canvas.remark(segments, "None")
        return
    # Segments overlap, so each is drawn about its middle and only as wide as the step between them.
    length_s = float(arrays["segment_length_s"].max())
    steps_s = np.diff(np.unique(starts_s))
    width_s = steps_s.min(initial=length_s)
    left, right = classes == "left", classes == "right"
    for chosen, colour in ((~left & ~right, PALE), (left, BLUE), (right, GREEN)):
        bars = [(start + (length_s - width_s) / 2, 0.85 * width_s) for start in starts_s[chosen]]
        segments.broken_barh(bars, (0.1, 0.9), color=colour, linewidth=0)
