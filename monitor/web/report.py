"""The report: the page's content with method, settings and limits, in one file that needs nothing else."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from monitor.alerts.incidents.standing import incident_urgency
from monitor.status import words
from monitor.status.period import Period, incident_lines, period_facts
from monitor.status.summary import Status
from monitor.store.incidents import Incident
from monitor.store.period import alerts_during, entries_during, incidents_during
from monitor.study import Study
from monitor.study.output import replacing
from monitor.web import figures, page
from monitor.web.scene import PlaceView

if TYPE_CHECKING:
    from monitor.site import Site

MOST_ALERTS = 100
DEPTHS_M = (1, 2, 5, 10, 20, 30)
# Addresses, paths and accounts stay out of a file that is sent to others.
SHOWN_TABLES = ("site", "array", "positions", "detection", "gathers", "stack", "picks", "baseline", "alerts", "seasons")
HIDDEN_KEYS = ("geometry_file", "route_file", "mqtt", "stretch")


def write_report(
    state: Path, out: Path, positions_m: Sequence[float] = (), start: str | None = None, end: str | None = None
) -> None:
    """Write a state folder's report to `out`, as one HTML file that stands alone."""
    with Study(state) as study, replacing(out) as draft:
        draft.write_text(render_report(study, positions_m, start, end), encoding="utf-8")


def render_report(
    study: Study, positions_m: Sequence[float] = (), start: str | None = None, end: str | None = None
) -> str:
    """The report's HTML, with the evidence at these positions (by default the worst).

    With a `start` or an `end` on the site's clock, it opens on that period, and its history is of that alone.
    """
    status = study.status()
    period = Period.read(study.reader, start, end) if start or end else None
    context = page.site_context(study.reader, status, MOST_ALERTS) | {"period": None}
    focus_m = status.focus_m
    if period is not None:
        incidents = sorted(incidents_during(study.reader, period.start_ns, period.end_ns), key=incident_urgency)
        focus_m = next((i.position_m for i in incidents if i.position_m in status.latest), focus_m)
        context |= _period_context(study, status, period, incidents)
    chosen = [study.position(at) for at in positions_m] or [at for at in [focus_m] if at is not None]
    scenes = [PlaceView(study, at) for at in dict.fromkeys(chosen)]
    if period is not None:
        for scene in scenes:
            scene.span_ns = period.start_ns, period.end_ns - 1
    style = (page.FOLDER / "static" / "style.css").read_text(encoding="utf-8")
    return page.render(
        "report.html",
        **context,
        places=[page.place_context(scene, status) | _limits(scene) for scene in scenes],
        link=None,
        visitor=None,
        source=_embedded,
        settings={} if status.site is None else _settings(status.site, scenes),
        style=style,
        style_hash=base64.b64encode(hashlib.sha256(style.encode()).digest()).decode(),
    )


def _period_context(study: Study, status: Status, period: Period, incidents: list[Incident]) -> dict[str, Any]:
    reader, ends = study.reader, (period.start_ns, period.end_ns)
    alerts, lines = alerts_during(reader, *ends), incident_lines(reader, status, incidents, len(incidents))
    return {
        "period": {"title": period.spelt(status.say), "facts": period_facts(reader, period), "incidents": lines},
        "journal": entries_during(reader, *ends),
        "alerts": alerts[:MOST_ALERTS],
        "alert_count": len(alerts),
    }


def _embedded(name: str, scene: PlaceView, layer: int, narrow: bool) -> str:
    scene.layer = layer
    return "data:image/svg+xml;base64," + base64.b64encode(figures.draw(name, scene, narrow)).decode()


def _limits(scene: PlaceView) -> dict[str, Any]:
    """Time-averaged Vs goes only as deep as the wavelengths reach."""
    from processing.dispersion.quality import time_averaged_vs

    posterior = scene.posterior
    quality = scene.quality if scene.has_baseline or scene.has_window else None
    notes = [*(quality.notes if quality else ()), *(posterior.notes if posterior else ())]
    if posterior is None and not scene.survey:
        notes += [row["note"] for row in scene.here.layers if row["note"]]
    averages = []
    if posterior is not None and quality is not None:
        for depth_m in DEPTHS_M:
            if depth_m <= quality.depth_m:
                samples = time_averaged_vs(posterior.thickness_m, posterior.vs_m_s, depth_m)
                averages.append((depth_m, words.with_error(float(samples.mean()), float(samples.std()))))
    return {"notes": [words.sentence(note) for note in dict.fromkeys(notes)], "averages": averages}


def _settings(site: Site, scenes: Sequence[PlaceView]) -> dict[str, dict[str, str]]:
    """By table of the site file, with the defaults filled in."""
    tables = {name: table.model_dump() for name in SHOWN_TABLES if (table := getattr(site, name)) is not None}
    if scenes and (recipe := scenes[0].reader.recipe(scenes[0].at)) is not None:
        tables["gathers"] = {key: getattr(recipe, key) for key in tables["gathers"]}
    tables["alerts"]["critical_percent"] = site.alerts.thresholds_percent[1]
    if site.seasons is not None:
        tables["seasons"]["series"] = [series.name for series in site.seasons.series]
    if site.source is not None:
        tables["source"] = {"kind": site.source.kind}
    spelt = {
        name: {key: _spell(value) for key, value in table.items() if value not in (None, ()) and key not in HIDDEN_KEYS}
        for name, table in tables.items()
    }
    return {name: table for name, table in spelt.items() if table}


def _spell(value: Any) -> str:
    if isinstance(value, list | tuple):
        items = [_spell(item) for item in value]
        return f"[{', '.join(items if len(items) <= 8 else [*items[:3], '…', items[-1]])}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)
