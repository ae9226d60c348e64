"""The numbers behind the charts that can be explored; static/plots.js draws them.

Each reply is bounded, however long the history: zooming asks again for the new range, and so brings out its detail.
Times are sent and taken as text on the site's clock, since that is how the browser is to show them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from monitor.alerts.incidents import wording
from monitor.alerts.levels import alerts_at
from monitor.site.notation import Notation
from monitor.status import words
from monitor.status.curve import ChangeCurve
from monitor.store.baseline_steps import Offset, Offsets, offsets_from_first
from monitor.store.changes import PlacedChange, changes_along
from monitor.store.history import history
from monitor.store.journal import newest_entries
from monitor.store.latest import last_picks, last_rows
from monitor.store.reader import EARLIEST
from monitor.web.scene import PlaceView
from processing.durations import MINUTE_NS
from processing.errors import InputError

INTERVALS = 400
# A section has at most this many cells, and between so many steps of time.
SECTION_CELLS, SECTION_STEPS = 30_000, (15, 120)
MOST_MARKS = 300
# A train reaches the far end of a fibre within this time of the near end.
CROSSING_NS = 5 * MINUTE_NS

Chart = dict[str, Any]


@dataclass(frozen=True)
class Choice:
    """What the reader asked to see. `layer` is None for dv/v. Two dates that are compared are the range's two ends."""

    layer: str | None
    start_ns: int
    end_ns: int

    @classmethod
    def read(cls, query: Mapping[str, str], scene: PlaceView) -> Self:
        """From `series` ("dvv" or a layer's index), `from` and `to`. An end that is not given is that of `range`."""
        layers = {"dvv": None} | {str(index): layer.name for index, layer in enumerate(scene.site.layers)}
        if (series := query.get("series", "dvv")) not in layers:
            raise InputError(f"series must be one of {', '.join(layers)}.")
        first_ns, last_ns = scene.span_ns  # widened to whole minutes, which is all that the page's fields can show
        start_ns = scene.say.parse_time(query["from"]) if query.get("from") else first_ns - first_ns % MINUTE_NS
        end_ns = scene.say.parse_time(query["to"], end=True) if query.get("to") else last_ns + -last_ns % MINUTE_NS
        if end_ns <= start_ns:
            raise InputError("The first time must be earlier than the second.")
        return cls(layers[series], start_ns, end_ns)


def history_chart(scene: PlaceView, choice: Choice) -> Chart:
    """One position against time. Every series has None where its line is to break."""
    reader, say, span = scene.reader, scene.say, (choice.start_ns, choice.end_ns)
    found = history(reader, scene.at, choice.layer, *span, INTERVALS)
    curve, seen = ChangeCurve(reader, scene.at, choice.layer, span, found), found.resolved > 0
    density = next((layer.density_kg_m3 for layer in scene.site.layers if layer.name == choice.layer), math.nan)
    done = [
        entry
        for entry in newest_entries(reader, MOST_MARKS)
        if entry.author and span[0] <= (entry.since or entry.time) < span[1]
        if entry.from_m is None or entry.to_m is None or entry.from_m <= scene.at <= entry.to_m
    ]
    remark = " ".join(scene.unresolved_remark(choice.layer)) if seen.size else "No result in this range"
    return _frame(scene, choice) | {
        "times": [_clock(time_ns, say) for time_ns in curve.times_ns.tolist()],
        "mean": _numbers(curve.measured.mean),
        "low": _numbers(curve.measured.low),
        "high": _numbers(curve.measured.high),
        "corrected": _numbers(curve.corrected.mean),
        "since_first": _numbers(curve.since_first),
        "trains": _numbers(curve.broken(found.rows)),
        "vs_m_s": _numbers(curve.broken(found.vs_m_s.mean)),
        "modulus_mpa": _numbers(curve.broken(density * found.vs_m_s.mean**2 / 1e6)),
        "remark": "" if seen.any() else remark,
        "alerts": [{"time": _clock(time_ns, say), "level": level} for time_ns, level in curve.alerts],
        "done": [{"time": _clock(e.since or e.time, say), "text": wording.entry_text(e, say)} for e in done],
        "baselines": [_clock(time_ns, say) for time_ns in curve.renewals_ns],
    }


def section_chart(scene: PlaceView, choice: Choice) -> Chart:
    """The whole line against time, as (place, time). A cell holds the result that stood at its end, if a recent one."""
    places = scene.reader.positions()
    steps = int(np.clip(SECTION_CELLS // max(len(places), 1), *SECTION_STEPS))
    edges_ns = [choice.start_ns + (choice.end_ns - choice.start_ns) * step // steps for step in range(steps + 1)]
    offsets, recent_ns, newest_ns = _offsets(scene, places), _recent_ns(scene), scene.span_ns[1]
    columns = []
    for first_ns, last_ns in pairwise(edges_ns):
        since_ns = min(first_ns, last_ns - recent_ns) if first_ns < newest_ns + MINUTE_NS else first_ns
        changes = changes_along(scene.reader, places, choice.layer, since_ns, last_ns)
        columns.append(_percents(changes, offsets, choice.layer))
    cells = [list(row) for row in zip(*columns, strict=True)]
    middles = [_clock((first_ns + last_ns) // 2, scene.say) for first_ns, last_ns in pairwise(edges_ns)]
    return _frame(scene, choice) | _along(scene, places) | {"times": middles, "cells": cells}


def compare_chart(scene: PlaceView, choice: Choice) -> Chart:
    """The results that stood at two dates: a table and the picks of one position, and a profile of the line."""
    reader, at = scene.reader, scene.at
    places = reader.positions()
    offsets, (own,) = _offsets(scene, places), _offsets(scene, [at])
    # A date before the first result is given that result, so that a comparison can start from the baseline.
    first_ns = PlaceView(scene.study, at).span_ns[0] + (CROSSING_NS if len(places) > 1 else 1)
    ends_ns = [max(time_ns, first_ns) for time_ns in (choice.start_ns, choice.end_ns)]
    dates, spans_ns = [], []
    for end_ns in ends_ns:
        changes = changes_along(reader, places, choice.layer, EARLIEST, end_ns)
        picks, measured = last_picks(reader, at, end_ns=end_ns), last_rows(reader, "dvv", at, end_ns=end_ns)
        spans_ns.append((measured[0]["time"] if measured else end_ns, end_ns))  # so that no older row stands in
        dates.append(
            {
                "measured": scene.say.when(measured[0]["time"] if measured else None),
                "profile": _percents(changes, offsets, choice.layer),
                "frequency_hz": [pick["frequency_hz"] for pick in picks],
                "velocity_m_s": [pick["velocity_m_s"] for pick in picks],
            }
        )
    table = [["Measured", *(date["measured"] for date in dates), "Between them"]]
    for layer in (*(layer.name for layer in scene.site.layers), None):
        both = [_from_first(changes_along(reader, [at], layer, *span)[0], own, layer) for span in spans_ns]
        cells = [words.UNKNOWN if one is None else words.percent(one.percent, one.sigma_percent) for one in both]
        earlier, later = both
        between = None if not (earlier and later) else 100 * (100 + later.percent) / (100 + earlier.percent) - 100
        table.append([layer or "Overall (dv/v)", *cells, words.percent(between)])
    return _frame(scene, choice) | _along(scene, places) | {"dates": dates, "table": table}


CHARTS: dict[str, Callable[[PlaceView, Choice], Chart]] = {
    "history": history_chart,
    "section": section_chart,
    "compare": compare_chart,
}


def _frame(scene: PlaceView, choice: Choice) -> Chart:
    span = [_clock(time_ns, scene.say) for time_ns in (choice.start_ns, choice.end_ns)]
    return {"span": span, "thresholds_percent": scene.alerts.thresholds_percent}


def _along(scene: PlaceView, places: Sequence[float]) -> Chart:
    say = scene.say
    ticks = [[at, say.place(at)] for at in say.ticks_m(places[0], places[-1], most=4)] if places else []
    levels = [alerts_at(scene.site, scene.reader, at).thresholds_percent for at in places]
    labels = [say.place(at) for at in places]
    return {"places_m": places, "labels": labels, "chainage": say.chainage, "ticks": ticks, "levels_percent": levels}


def _recent_ns(scene: PlaceView) -> int:
    return round(scene.site.equipment.no_train_after_h * 3600e9)


def _offsets(scene: PlaceView, places: Sequence[float]) -> list[dict[int, Offsets]]:
    return [offsets_from_first(scene.reader, at) for at in places]


def _percents(
    changes: Sequence[PlacedChange | None], offsets: Sequence[dict[int, Offsets]], layer: str | None
) -> list[float | None]:
    totals = [_from_first(change, own, layer) for change, own in zip(changes, offsets, strict=True)]
    return [None if total is None else round(total.percent, 2) for total in totals]


def _from_first(change: PlacedChange | None, offsets: dict[int, Offsets], layer: str | None) -> Offset | None:
    if change is None or change.percent is None or change.percent <= -100:
        return None
    offset = offsets[change.baseline].get(layer) if change.baseline in offsets else Offset()
    return None if offset is None else offset.then(change.percent, change.sigma_percent)


def _clock(time_ns: int, say: Notation) -> str:
    return f"{say.local(time_ns):%Y-%m-%d %H:%M:%S}"


def _numbers(values: np.ndarray) -> list[float | None]:
    return [round(value, 3) if math.isfinite(value) else None for value in values.tolist()]
