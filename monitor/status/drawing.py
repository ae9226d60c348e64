"""Drawing a change and its levels with Matplotlib, for the page, the report and a message's picture alike.

Every line has a label. A picture shows those as its legend, and the page has a key in its own text.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from monitor.status.curve import ChangeCurve
from monitor.store.history import Band
from processing.durations import DAY_NS

# As in the page's style.css.
INK, MUTED, GRID, PALE = "#17212b", "#586574", "#e6eaef", "#c4ccd6"
BLUE, VIOLET, GREEN, AMBER, RED = "#1c66b0", "#7a45b8", "#1b7f4d", "#d07a00", "#c1272d"

_MARKS = {"cleared": (GREEN, "^"), "warning": (AMBER, "v"), "critical": (RED, "v")}


def dates(times_ns: Any) -> np.ndarray:
    """As Matplotlib counts time: in days since 1970."""
    return np.asarray(times_ns, float) / DAY_NS


def date_axis(axis: Axis, room_px: float, zone: tzinfo = UTC, years: bool = True) -> None:
    """Give an axis as many dates as its length in pixels has room for. Without `years`, January is not named by one."""
    most = max(5, int(room_px / 75))
    locator = AutoDateLocator(zone, minticks=2, maxticks=most)
    formats = ["%Y", "%b", "%-d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    zeros = ["", "%Y" if years else "%b", "%-d %b", "%-d %b", "%H:%M", "%H:%M"]
    axis.set_major_locator(locator)
    axis.set_major_formatter(ConciseDateFormatter(locator, zone, formats, zero_formats=zeros, show_offset=False))


def draw_levels(axes: Axes, levels_percent: Sequence[tuple[float, float]], places_m: Sequence[float] = ()) -> None:
    """The baseline, and the warning and the critical level: one pair, or a pair for each of `places_m`."""
    axes.axhline(0, color=PALE, linewidth=1, label="Baseline")
    for name, colour, levels in zip(("Warning", "Critical"), (AMBER, RED), np.transpose(levels_percent), strict=True):
        style: dict[str, Any] = {"color": colour, "linewidth": 1.1, "dashes": (4, 3)}
        if np.ptp(levels):
            axes.plot(places_m, -levels, drawstyle="steps-mid", **style)
        else:
            axes.axhline(-levels[0], label=f"{name} level, −{levels[0]:g} %", **style)


def limits(levels_percent: tuple[float, float], *values: np.ndarray) -> tuple[float, float]:
    """Of an axis of change. Both levels are always in view, so that noise is not blown up to look like an event."""
    warning, critical = levels_percent
    every = np.concatenate([[-critical, warning / 2], *values])
    low, high = max(np.nanmin(every), -100), min(np.nanmax(every), 100)
    return low - 0.08 * (high - low), high + 0.12 * (high - low)


def draw_change(axes: Axes, curve: ChangeCurve, levels_percent: tuple[float, float], *others: np.ndarray) -> None:
    """A change against time, with its levels, alerts and baselines. `others` are further values to keep in view."""
    days, measured, corrected = dates(curve.times_ns), curve.measured, curve.corrected
    draw_levels(axes, [levels_percent])
    if np.isfinite(curve.since_first).any():
        axes.plot(days, curve.since_first, ".--", color=MUTED, markersize=2, label="Since the first baseline")
    draw_band(axes, days, measured, BLUE, "Measured")
    draw_band(axes, days, corrected, VIOLET, "Less the season")
    judged = np.where(np.isfinite(corrected.mean), corrected.mean, measured.mean)
    if (marked := (curve.broken(curve.found.significant) >= 0.5) & np.isfinite(judged)).any():
        axes.plot(days[marked], judged[marked], "o", color=INK, markersize=3.5, label="Beyond its error")
    shown = measured.low, measured.high, corrected.low, corrected.high, curve.since_first, *others
    axes.set_ylim(limits(levels_percent, *shown))
    at_top = axes.get_xaxis_transform()
    for level, (colour, marker) in _MARKS.items():
        if times := dates([time_ns for time_ns, its in curve.alerts if its == level]).tolist():
            label = "Alert cleared" if level == "cleared" else f"{level.capitalize()} raised"
            axes.vlines(times, 0, 0.96, colour, linewidth=0.8, alpha=0.6, transform=at_top)
            axes.plot(times, [0.96] * len(times), marker, color=colour, markersize=8, transform=at_top, label=label)
    for day in dates(curve.renewals_ns).tolist():
        axes.axvline(day, color=MUTED, dashes=(1, 2), lw=1.2, label="New baseline")


def draw_band(axes: Axes, days: np.ndarray, band: Band, colour: str, label: str = "") -> None:
    """A series of a `ChangeCurve` in its uncertainty. A result on its own gets an error bar."""
    if not band.known:
        return
    mean, low, high = band.mean, band.low, band.high
    shading = "Its uncertainty" if colour == BLUE else ""
    axes.fill_between(days, low, high, color=colour, alpha=0.17, linewidth=0, label=shading)
    axes.plot(days, mean, color=colour, label=label)
    known = np.pad(np.isfinite(mean), 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        axes.vlines(days[alone], low[alone], high[alone], colour, alpha=0.3, linewidth=5)
        axes.plot(days[alone], mean[alone], "_", color=colour, markersize=9, markeredgewidth=1.6)
