"""What goes on the page and in the report, and turning it into HTML."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import jinja2

from monitor.alerts.detectable import drops_caught
from monitor.alerts.incidents import wording
from monitor.alerts.levels import levels_text, stretch_levels
from monitor.alerts.sentences import SIMULATED
from monitor.status import words
from monitor.status.coverage import line_parts, part_at
from monitor.status.ground import NO_LINE
from monitor.status.present import since_first_texts
from monitor.status.readings import readings
from monitor.status.stretches import grade_stretches, is_tracked
from monitor.status.summary import Status
from monitor.status.verdict import Level
from monitor.store import Reader
from monitor.store.alerts import count_alerts, recent_alerts
from monitor.store.changes import has_changes
from monitor.store.depth_and_place import has_bands
from monitor.store.equipment import faulty_channels, recent_skips
from monitor.store.journal import newest_entries
from monitor.store.passages import count_by_status, recent_passages
from monitor.store.tables import COLUMNS
from monitor.store.yields import newest_trains
from monitor.study import Study
from monitor.times import iso
from monitor.web.access import Visitor
from monitor.web.assets import plotly_address
from monitor.web.figures import KINDS
from monitor.web.maps import map_of_route
from monitor.web.scene import RANGES, PlaceView
from processing.durations import DAY_NS

FOLDER = Path(__file__).parent
MOST_FAULTS, MOST_SKIPS, MOST_PASSAGES, MOST_ENTRIES = 40, 20, 5, 40

LABELS: dict[Level, str] = {
    "critical": "Critical",
    "warning": "Warning",
    "unconfirmed": "Unconfirmed",
    "unknown": "Not known",
    "learning": "Learning",
    "limited": "With reservations",
    "ok": "All right",
}

Source = Callable[[str, PlaceView, int, bool], str]
"""The address of a figure, from its name, the scene, the layer's index and whether it is for a narrow screen."""


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(FOLDER / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals.update(
        words=words, wording=wording, labels=LABELS, kinds=KINDS, ranges=RANGES, version=version("railmon")
    )
    environment.globals.update(levels_text=levels_text, stretch_levels=stretch_levels, simulated_notice=SIMULATED)
    return environment


def render(template: str, **context: Any) -> str:
    """Fill in a template."""
    return _templates().get_template(template).render(context)


def render_page(
    study: Study,
    position_m: float | None,
    range_name: str,
    overview: str | None = None,
    passage_ns: int | None = None,
    visitor: Visitor | None = None,
) -> str:
    """The status page, for one position (by default the worst) and one range of time."""
    status = study.status()
    at, unmeasured = (status.focus_m, "") if position_m is None else _position_for(study, position_m, status)

    def link(**changes: object) -> str:
        return "?" + urlencode({"position": at, "range": range_name} | changes)

    def source(name: str, scene: PlaceView, layer: int, narrow: bool) -> str:
        return f"figures/{name}.svg" + link(layer=layer, narrow=int(narrow), **chosen)

    chosen = {} if passage_ns is None else {"passage": iso(passage_ns)}
    scenes = [] if at is None else [PlaceView(study, at, range_name)]
    for scene in scenes:
        scene.passage_ns = passage_ns

    return render(
        "page.html",
        **site_context(study.reader, status, most_alerts=8, tiled=True),
        places=[place_context(scene, status) for scene in scenes],
        link=link,
        source=source,
        range_name=range_name,
        tables=list(COLUMNS),
        pulse=pulse(status),
        overview=overview,
        visitor=visitor,
        unmeasured=unmeasured,
        plotly_script=plotly_address(),
    )


def _position_for(study: Study, place_m: float, status: Status) -> tuple[float, str]:
    """The position to show for a place, and some sentences if that position does not measure the place."""
    part = part_at(line_parts(study.reader), place_m)
    if part is None or not study.reader.positions():
        return study.position(place_m), ""
    if part.position_m is not None:
        return part.position_m, ""
    at = min(study.reader.positions(), key=lambda at: abs(at - place_m))
    return at, f"{part.explained(status.say)} This page shows the nearest position, at {status.say.place(at)}."


def pulse(status: Status) -> dict[str, str]:
    """What an open page asks for, to know when it is out of date."""
    answer = [f"{verdict.level} {verdict.headline}" for verdict in (status.ground, status.equipment)]
    answer += [f"{incident.id} {incident.acknowledged}" for incident in status.incidents]
    answer += [str(silence.until) for silence in status.silences]
    return {"answer": " | ".join(answer), "newest": str(status.newest_ns)}


def site_context(reader: Reader, status: Status, most_alerts: int, *, tiled: bool = False) -> dict[str, Any]:
    """What the templates show of the whole site. A report must stand alone, so its map is not `tiled`."""
    faults = faulty_channels(reader)
    changes = [row for found in status.latest.values() for row in (found.dvv, *found.layers) if row]
    return {
        "status": status,
        "site": status.site,
        "say": status.say,
        "journal": newest_entries(reader, max(MOST_ENTRIES, most_alerts))[::-1],
        "alerts": recent_alerts(reader, most_alerts),
        "alert_count": count_alerts(reader),
        "faults": [faults[number] for number in sorted(faults)],
        "stretches": grade_stretches(reader) if is_tracked(reader) else [],
        "map": map_of_route(reader, status, status.site.web if tiled and status.site else None),
        "trains": newest_trains(reader, MOST_PASSAGES),
        "iso": iso,
        "most_faults": MOST_FAULTS,
        "skipped": recent_skips(reader, MOST_SKIPS),
        "survey": reader.meta("survey", {}),
        "surveyed": {found.surveyed_ns is not None for found in status.latest.values()} == {True},
        "line_dvv": any("dvv_percent" in row for row in changes),
        "line_layers": any("layer" in row for row in changes),
    }


def place_context(scene: PlaceView, status: Status) -> dict[str, Any]:
    """What the templates show of one position."""
    reader, at, found = scene.reader, scene.at, status.latest[scene.at]
    shown = readings(status, at)
    last_ns = found.passage["time"] if found.passage else 0
    classes = Counter(str(name) for name in scene.picture.get("segment_fate", ()))
    return {
        "scene": scene,
        "at": at,
        "latest": found,
        "verdict": status.verdicts[at],
        "readings": shown,
        "since_first": since_first_texts(status.since_first.get(at, {})),
        "first_series": _first_series(status, at),
        "by_layer": {reading.layer: reading for reading in shown if not reading.title},
        "corrected": any(reading.corrected for reading in shown),
        "catches": drops_caught(found.layers),
        "dvv_history": has_changes(reader, "dvv", at),
        "band_history": has_bands(reader, at),
        "no_line": NO_LINE,
        "layer_history": has_changes(reader, "layers", at),
        "baselines": reader.baselines(at),
        "passages": recent_passages(reader, at, MOST_PASSAGES),
        "week": count_by_status(reader, at, last_ns - 7 * DAY_NS),
        "kept": [classes.pop(side, 0) for side in ("left", "right")],
        "rejected": classes.most_common(),
    }


def _first_series(status: Status, at: float) -> str:
    """What the charts open on: the layer of the worst alert on a resolved layer, here or elsewhere, or else dv/v."""
    names = [layer.name for layer in status.site.layers] if status.site else []
    named = [s for incident in status.incidents for s in incident.symptoms if s.subject == "layer"]
    named = [symptom for symptom in named if symptom.layer in names]
    named = [symptom for symptom in named if symptom.position_m == at] or named
    return str(names.index(named[0].layer or "")) if named else "dvv"
