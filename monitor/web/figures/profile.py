"""Vs against depth."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from monitor.web.figures import canvas
from monitor.web.figures.canvas import BLUE, INK, MUTED, PALE

if TYPE_CHECKING:
    from monitor.web.scene import PlaceView

SAMPLES_SHOWN = 30


def profile(figure: Figure, scene: PlaceView) -> None:
    """Draw Vs against depth."""
    letters = 11 if figure.bbox.width < 400 else 18
    longest = max((len(layer.name) for layer in scene.site.layers), default=letters)
    (axes,) = canvas.panels(figure, "Vs (m/s)", ["Depth (m)"], right_px=12 + 7 * min(longest, letters))
    rows, posterior = scene.here.layers, scene.posterior
    vs_m_s, sigma_m_s, thickness_m = (
        np.array([row[name] for row in rows], float) for name in ("vs_m_s", "vs_sigma_m_s", "thickness_m")
    )
    names = [row["layer"] for row in rows]
    if posterior is not None:
        names, thickness_m = list(posterior.names), posterior.thickness_mean_m
    tops_m = np.r_[0, np.cumsum(np.nan_to_num(thickness_m[:-1]))]
    deepest_m = max(1.6 * tops_m[-1], 2.0)
    corners_m = np.repeat(np.r_[tops_m, deepest_m], 2)[1:-1]
    if posterior is None:
        low, high = np.repeat(vs_m_s - 2 * sigma_m_s, 2), np.repeat(vs_m_s + 2 * sigma_m_s, 2)
        axes.fill_betweenx(corners_m, low, high, color=BLUE, alpha=0.17, linewidth=0)
    else:
        depths_m = deepest_m * np.linspace(0, 1, 300) ** 2
        bottoms_m = np.cumsum(posterior.thickness_m[:, :-1], axis=1)
        layer = (depths_m[None, :, None] >= bottoms_m[:, None, :]).sum(axis=2)
        by_depth = np.take_along_axis(posterior.vs_m_s, layer, axis=1)
        low, high = np.percentile(by_depth, [2.5, 97.5], axis=0)
        axes.fill_betweenx(depths_m, low, high, color=BLUE, alpha=0.17, linewidth=0)
        axes.plot(by_depth[:: math.ceil(len(layer) / SAMPLES_SHOWN)].T, depths_m, color=BLUE, alpha=0.15, lw=0.7)
        axes.plot(np.repeat(posterior.vs_mean_m_s, 2), corners_m, color=BLUE)
    reach_m = scene.survey.get("depth_m", math.nan) if posterior is None else scene.quality.depth_m
    if reach_m < deepest_m:
        axes.axhspan(reach_m, deepest_m, color=PALE, alpha=0.35, linewidth=0)
    if len(vs_m_s) == len(names):
        colour, dashes = (BLUE, "-") if posterior is None else (INK, (0, (3, 2)))
        axes.plot(np.repeat(vs_m_s, 2), corners_m, color=colour, linestyle=dashes, linewidth=1.3)
    canvas.depth_axis(axes, deepest_m)
    fastest_m_s = np.nanmax(vs_m_s if posterior is None else np.r_[posterior.vs_mean_m_s, vs_m_s])
    axes.set_xlim(0, 1.1 * np.clip(np.nan_to_num(high).max(), fastest_m_s, 1.15 * fastest_m_s))
    axes.grid(False, axis="y")
    for name, top_m, bottom_m in zip(names, corners_m[::2], corners_m[1::2], strict=True):
        axes.axhline(top_m, color=canvas.GRID, zorder=0, linewidth=1)
        if (math.sqrt(bottom_m) - math.sqrt(top_m)) / math.sqrt(deepest_m) * axes.bbox.height > 14:
            short = name if len(name) <= letters else name[: letters - 1] + "…"
            middle_m = ((math.sqrt(top_m) + math.sqrt(bottom_m)) / 2) ** 2
            axes.text(1.02, middle_m, short, transform=axes.get_yaxis_transform(), va="center", color=MUTED)
