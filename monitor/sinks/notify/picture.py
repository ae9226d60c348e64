"""The picture in a message: the worst position's change against time and, on a fibre, the change along the line."""

from __future__ import annotations

import io
import textwrap
import warnings

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from monitor.alerts.levels import alerts_at
from monitor.site import Site
from monitor.site.notation import Notation
from monitor.status import drawing
from monitor.status.curve import ChangeCurve
from monitor.status.words import judged_change
from monitor.store import Reader
from monitor.store.alerts import numbered_alert_times
from monitor.store.history import alert_history, history, watch_history
from monitor.store.incidents import oldest_of_last_results
from monitor.store.latest import last_rows
from monitor.store.reader import EARLIEST
from monitor.store.tables import Row

# Enough to show the usual scatter, and few enough for each to be seen.
RESULTS_SHOWN, INTERVALS = 100, 2000
# Of the line, this many times the incident's own length is shown on each side of it.
LENGTHS_BESIDE = 3
_TITLE_LETTERS = 68  # as many as fit on a line
DATE_FORMATS = ["%Y", "%b", "%-d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
# These alerts go by a series of their own, which dv/v would show diluted.
WATCHED = {"group": "The likeliest layer", "bands": "The softest depths", "spot": "The soft spot"}
BLUE, AMBER, RED, GREY = drawing.BLUE, drawing.AMBER, drawing.RED, drawing.PALE

warnings.filterwarnings("ignore", "Glyph .* missing from")


def draw_picture(reader: Reader, site: Site, notice: Row) -> bytes | None:
    """A PNG of the results up to the notice's own. None for the equipment, or where there is no result."""
    if (at := notice["position_m"]) is None:
        return None
    say, end_ns = Notation.of(site), notice["measured"] + 1
    if (start_ns := oldest_of_last_results(reader, at, end_ns, RESULTS_SHOWN)) is None:
        return None
    rows = 2 if len(reader.positions()) > 1 else 1
    figure = Figure((6.4, 0.8 + 2.7 * rows), dpi=110, layout="constrained")
    panels = figure.subplots(rows, squeeze=False)[:, 0]
    _against_time(panels[0], reader, site, notice, start_ns, end_ns, say)
    if rows > 1:
        _along_the_line(panels[1], reader, site, notice, end_ns, say)
    return _finish(figure)


def draw_test_picture(site: Site) -> bytes:
    """A PNG as large as a fibre's real one, of values that are plainly made up."""
    figure = Figure((6.4, 5.8), dpi=110, layout="constrained")
    for seed, axes in enumerate(figure.subplots(2)):
        axes.plot(np.random.default_rng(seed).normal(0, 0.3, RESULTS_SHOWN), ".-", color=BLUE, markersize=3)
        axes.set_title("A test, with made-up values", loc="left", fontsize=11)
        axes.set_xlabel(("Train", "Position")[seed])
        drawing.draw_levels(axes, [site.alerts.thresholds_percent])
    return _finish(figure)


def _finish(figure: Figure) -> bytes:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_ylabel("Change of wave speed (%)\nDown is softer")
    # Below the panels, where it can hide no result, and where levels that lie close cannot overprint each other.
    named = {name: line for axes in figure.axes for line, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(named.values(), named, loc="outside lower center", ncols=3, frameon=False)
    out = io.BytesIO()
    figure.savefig(out, format="png")
    return out.getvalue()


def _against_time(
    axes: Axes, reader: Reader, site: Site, notice: Row, start_ns: int, end_ns: int, say: Notation
) -> None:
    what = "The ground" if notice["layer"] is None else f"The {notice['layer'][:30]}"
    at, subject, number = notice["position_m"], notice.get("subject"), notice.get("alert")
    own_m = notice.get("alert_m") or (notice["from_m"], notice["to_m"])
    # A layer's series and dv/v also fall with any other trouble at the position, and so do only for a lone alert.
    alone = set(numbered_alert_times(reader, at, EARLIEST, end_ns)) <= {number}
    if number and subject != "unreadable" and (subject in WATCHED or not alone):
        alert = {"alert": number, "subject": subject, "layers": notice["alert_layers"]}
        found = alert_history(reader, at, alert | {"from_m": own_m[0], "to_m": own_m[1]}, start_ns, end_ns, INTERVALS)
    elif subject in WATCHED:
        found = watch_history(reader, at, subject, start_ns, end_ns, INTERVALS)
    else:
        found = history(reader, at, notice["layer"], start_ns, end_ns, INTERVALS)
    curve = ChangeCurve(reader, at, notice["layer"] or notice.get("suspect"), (start_ns, end_ns), found, number)
    drawing.draw_change(axes, curve, alerts_at(site, reader, at).thresholds_percent)
    drawing.date_axis(axes.xaxis, axes.bbox.width, say.zone)
    title = f"{WATCHED.get(subject or '', what)} at {say.stretch(*own_m)}, to {say.when(end_ns)}"
    axes.set_title(textwrap.fill(title, _TITLE_LETTERS), loc="left", fontsize=11, parse_math=False)


def _along_the_line(axes: Axes, reader: Reader, site: Site, notice: Row, end_ns: int, say: Notation) -> None:
    from_m, to_m = notice["from_m"], notice["to_m"]
    positions = reader.positions()
    beside_m = LENGTHS_BESIDE * max(to_m - from_m, 2 * (positions[1] - positions[0]))
    near = [at for at in positions if from_m - beside_m <= at <= to_m + beside_m]
    # The train that raised the alert reaches the positions beyond it a little later.
    train_ns = end_ns + 60 * 10**9
    changes = np.array([_change(reader, at, notice, train_ns) for at in near], float)
    axes.axvspan(from_m, to_m, color=AMBER, alpha=0.12, linewidth=0, label="This incident")
    if near:
        drawing.draw_levels(axes, [alerts_at(site, reader, at).thresholds_percent for at in near], near)
    axes.plot(near, changes, ".-", color=BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda place_m, _: say.place(place_m)))
    axes.set_title("Along the line", loc="left", fontsize=11)


def _change(reader: Reader, at: float, notice: Row, end_ns: int) -> float | None:
    if notice.get("subject") in WATCHED:
        rows = [row for row in last_rows(reader, "watches", at, end_ns=end_ns) if row["subject"] == notice["subject"]]
        if rows and notice["subject"] == "spot":  # a position's worst spot may be another incident's
            spots = reader.rows("findings", rows[0]["time"], rows[0]["time"] + 1, at)
            own = [s for s in spots if s["from_m"] < notice["to_m"] and s["to_m"] > notice["from_m"]]
            rows = [row for row in own if row["subject"] == "spot"] or rows
        return rows[0]["change_percent"] or 0.0 if rows else None
    layer = notice["layer"]
    for row in last_rows(reader, "dvv" if layer is None else "layers", at, end_ns=end_ns):
        if row.get("layer") == layer and row.get("resolved", True):
            return judged_change(row)[0]
    return None
