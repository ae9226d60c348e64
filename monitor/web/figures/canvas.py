"""What all figures share: colours, margins and axes. Keys are in the page's own text, where they can wrap."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from monitor.status import drawing

if TYPE_CHECKING:
    from monitor.web.scene import PlaceView

INK, MUTED, GRID, PALE = drawing.INK, drawing.MUTED, drawing.GRID, drawing.PALE
BLUE, VIOLET, GREEN, AMBER, RED = drawing.BLUE, drawing.VIOLET, drawing.GREEN, drawing.AMBER, drawing.RED
SAND = "#f7ecd0"
dates, date_axis = drawing.dates, drawing.date_axis

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "railmon",
    "font.size": 12,
    "font.family": "sans-serif",
    "font.sans-serif": ["system-ui", "DejaVu Sans"],
    "text.parse_math": False,  # a layer's name may hold a dollar sign
    "text.color": INK,
    "axes.labelcolor": MUTED,
    "axes.edgecolor": PALE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
    "grid.color": GRID,
    "xtick.color": PALE,
    "ytick.color": PALE,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "lines.linewidth": 1.6,
}

# The browser draws the letters, with its own fonts.
warnings.filterwarnings("ignore", "Glyph .* missing from")
warnings.filterwarnings("ignore", "Matplotlib currently does not support")


def render(painter: Callable[[Figure, PlaceView], None], scene: PlaceView, width_px: int, height_px: int) -> bytes:
    """Let `painter` draw on a figure of this size in the page's style, and return it as SVG."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure((width_px / 72, height_px / 72), dpi=72)
        painter(figure, scene)
        out = io.BytesIO()
        figure.savefig(out, format="svg", dpi=110, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return out.getvalue()


def render_row(painters: Sequence[Callable[[Figure, PlaceView], None]], scene: PlaceView, file_format: str) -> bytes:
    """Several figures side by side, as one file of any format that Matplotlib writes.

    A file has no page around it, so each figure gets a legend of whatever its painter has labelled.
    """
    with matplotlib.rc_context(_STYLE | {"font.sans-serif": ["DejaVu Sans"]}):
        figure = Figure((16, 5), dpi=72)
        for painter, part in zip(painters, figure.subfigures(1, len(painters), False, 0.04)[0], strict=True):
            painter(cast(Figure, part), scene)
            handles, labels = part.axes[0].get_legend_handles_labels()
            if key := dict(zip(labels, handles, strict=True)):
                part.legend(key.values(), key, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
        out = io.BytesIO()
        figure.savefig(out, format=file_format, dpi=110, bbox_inches="tight")
    return out.getvalue()


def panels(
    figure: Figure,
    x_label: str,
    y_labels: Sequence[str],
    shares: Sequence[float] = (1,),
    right_px: int = 14,
    left_px: int = 38,
) -> list[Axes]:
    """One above the other. Margins are fixed, as an automatic layout would draw everything twice."""
    width, height = figure.bbox.size
    top_px, bottom_px, gap_px = 24, 38, 32
    free_px = height - top_px - bottom_px - gap_px * (len(shares) - 1)
    made: list[Axes] = []
    top = height - top_px
    for label, share in zip(y_labels, shares, strict=True):
        tall = free_px * share / sum(shares)
        box = (left_px / width, (top - tall) / height, 1 - (left_px + right_px) / width, tall / height)
        axes = figure.add_axes(box, sharex=made[0] if made else None)
        axes.xaxis.set_major_locator(MaxNLocator(int(width / 70), steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(max(2, int(tall / 28)), steps=[1, 2, 5, 10]))
        axes.tick_params(length=0, pad=4, labelbottom=len(made) == len(shares) - 1)
        figure.text(0, (top + 10) / height, label, color=MUTED)  # upright, which leaves a phone more width
        made.append(axes)
        top -= tall + gap_px
    figure.text((left_px + width - right_px) / 2 / width, 4 / height, x_label, color=MUTED, ha="center")
    return made


def right_label(axes: Axes, text: str) -> None:
    """Write a label above the axes, at the figure's right edge."""
    axes.annotate(
        text,
        (1, 1),
        (0, 10),
        ("subfigure fraction", "axes fraction"),
        "offset points",
        color=MUTED,
        ha="right",
        annotation_clip=False,
    )


def colour_bar(figure: Figure, axes: Axes, colours: ScalarMappable, label: str) -> None:
    """Add a colour bar to the right of the axes."""
    box, width = axes.get_position(), figure.bbox.width
    bar = figure.colorbar(colours, figure.add_axes((box.x1 + 8 / width, box.y0, 8 / width, box.height)))
    bar.outline.set_visible(False)
    bar.ax.tick_params(length=0)
    bar.locator = MaxNLocator(5, steps=[1, 2, 5, 10])
    right_label(axes, label)


def dates_label(scene: PlaceView) -> str:
    """The days that a time axis covers, and its zone."""
    days = dict.fromkeys(scene.say.when(time_ns)[:10] for time_ns in scene.span_ns)
    return f"{' to '.join(days)}, {scene.say.zone}"


def depth_axis(axes: Axes, deepest_m: float) -> None:
    """On a square-root scale, so that a 20 cm layer and a 6 m layer can both be seen."""
    axes.set_yscale("function", functions=(lambda z: np.sqrt(np.maximum(z, 0)), np.square))
    ticks = [z for z in (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500) if deepest_m / 70 < z <= deepest_m]
    axes.set_yticks([0, *ticks], [f"{z:g}" for z in (0, *ticks)])
    axes.set_ylim(deepest_m, 0)


def thresholds(axes: Axes, scene: PlaceView) -> None:
    """Draw the warning and critical levels."""
    drawing.draw_levels(axes, [scene.alerts.thresholds_percent])


def change_limits(scene: PlaceView, *values: np.ndarray) -> tuple[float, float]:
    """Always with both thresholds in view, so that noise is not blown up to look like an event."""
    return drawing.limits(scene.alerts.thresholds_percent, *values)


def remark(axes: Axes, text: str) -> None:
    """Write a remark in the middle of the axes, such as why they are empty."""
    box = {"facecolor": "white", "edgecolor": "none"}
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=MUTED, bbox=box)
