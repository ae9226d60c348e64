"""The figures, as SVG. Matplotlib is imported only when the first one is drawn."""

from __future__ import annotations

import importlib
import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.web.scene import PlaceView

PHONE_PX, HALF_PX, FULL_PX = 330, 540, 1130


@dataclass(frozen=True)
class Kind:
    """A figure is drawn at the size at which it is shown, so that its lettering is the same on any screen."""

    module: str
    width_px: int
    height_px: int

    def size(self, narrow: bool) -> tuple[int, int]:
        """Width and height in pixels, on a phone if `narrow`."""
        return PHONE_PX if narrow else self.width_px, self.height_px


KINDS = {
    "dvv": Kind("history", FULL_PX, 310),
    "layer": Kind("history", HALF_PX, 330),
    "bands": Kind("change", HALF_PX, 280),
    "along": Kind("change", HALF_PX, 280),
    "expected": Kind("seasons", HALF_PX, 280),
    "years": Kind("seasons", HALF_PX, 280),
    "place_history": Kind("seasons", HALF_PX, 280),
    "line_dvv": Kind("line", HALF_PX, 260),
    "line_history": Kind("line", HALF_PX, 260),
    "line_vs": Kind("line", HALF_PX, 260),
    "line_change": Kind("line", HALF_PX, 260),
    "image_now": Kind("waves", HALF_PX, 300),
    "image_baseline": Kind("waves", HALF_PX, 300),
    "image_survey": Kind("waves", HALF_PX, 340),
    "shift": Kind("waves", HALF_PX, 300),
    "gather": Kind("waves", HALF_PX, 300),
    "curves": Kind("waves", HALF_PX, 340),
    "profile": Kind("profile", HALF_PX, 340),
    "record": Kind("fibre", HALF_PX, 280),
    "fk": Kind("fibre", HALF_PX, 280),
    "waterfall": Kind("fibre", FULL_PX, 340),
    "passage": Kind("passage", HALF_PX, 230),
}

_drawing = threading.Lock()  # Matplotlib's fonts and settings are shared between threads


def draw(name: str, scene: PlaceView, narrow: bool) -> bytes:
    """The figure of this name, as SVG."""
    kind = KINDS[name]
    if kind.module == "history":
        scene.history(name)  # years of rows are searched while another figure is being drawn
    with _drawing:
        from monitor.web.figures.canvas import render

        painter = getattr(importlib.import_module(f"{__name__}.{kind.module}"), name)
        return render(painter, scene, *kind.size(narrow))
