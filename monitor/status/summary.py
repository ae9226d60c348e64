"""A site at a glance: what the page, the report and `railmon status` all open on."""

from __future__ import annotations

import time
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from monitor.alerts.incidents import wording
from monitor.alerts.incidents.notices import silence_over
from monitor.alerts.incidents.standing import incident_urgency
from monitor.alerts.levels import alerts_at
from monitor.site.notation import Notation
from monitor.status import present, words
from monitor.status.equipment import judge_equipment
from monitor.status.ground import judge_line, judge_position, worst_position
from monitor.status.verdict import Verdict
from monitor.store import Reader, journal, places
from monitor.store.baseline_steps import Offset, Offsets
from monitor.store.database import is_waiting_for_room
from monitor.store.equipment import last_health
from monitor.store.incidents import Incident, alert_key, open_incidents
from monitor.store.journal import JournalEntry
from monitor.store.latest import Latest, latest
from monitor.store.reader import EARLIEST
from monitor.store.tables import COLUMNS, Row
from monitor.store.text import json_row
from monitor.times import iso

if TYPE_CHECKING:
    from monitor.site import Site
    from monitor.site.alerts import AlertSettings


@dataclass(frozen=True)
class Status:
    """`site` is None in a folder that no daemon has started on yet.

    `latest`, `verdicts` and `since_first` are by position, and the last is empty where the first baseline is in force.
    `incidents` are the open ones, worst first. `silent` says that no new results can come. `alerts` are as they were
    raised, and `ground_alerts` are those on the ground, by position, as the newest result reads them.
    `location` is the site's longitude and latitude, if it gives them. `levels` has `[alerts]` as it applies at each
    position.
    """

    now_ns: int
    site: Site | None
    name: str
    simulated: bool
    running: bool
    ground: Verdict
    equipment: Verdict
    alerts: list[Row]
    health: Row | None
    latest: dict[float, Latest]
    verdicts: dict[float, Verdict]
    focus_m: float | None
    incidents: list[Incident] = field(default_factory=list)
    silences: list[JournalEntry] = field(default_factory=list)
    since_first: dict[float, Offsets] = field(default_factory=dict)
    silent: bool = False
    ground_alerts: dict[float, list[Row]] = field(default_factory=dict)
    location: tuple[float, float] | None = None
    levels: dict[float, AlertSettings] = field(default_factory=dict)

    @property
    def say(self) -> Notation:
        """How this site spells places and times."""
        return Notation.of(self.site)

    def silence_over(self, incident: Incident) -> JournalEntry | None:
        """The silence that now holds back an incident's messages, if one does."""
        return silence_over(incident, self.silences, self.now_ns)

    @property
    def newest_ns(self) -> int | None:
        """The time of the newest result anywhere on the line."""
        rows = [row for found in self.latest.values() for row in (found.passage, found.dvv) if row]
        surveys = [found.surveyed_ns for found in self.latest.values() if found.surveyed_ns is not None]
        return max([*surveys, *(row["time"] for row in rows)], default=None)

    def to_json(self, *, brief: bool = False) -> dict[str, Any]:
        """With `brief`, without the positions, alerts and health, as an overview of many sites needs it."""
        line = list(self.latest)
        summary = {
            "site": self.name,
            "time": iso(self.now_ns),
            "running": self.running,
            "simulated": self.simulated,
            "newest_result": None if self.newest_ns is None else iso(self.newest_ns),
            "ground": asdict(self.ground),
            "equipment": asdict(self.equipment),
            "silent": self.silent,
            "stretch": self.say.stretch(line[0], line[-1]) if line else "",
            "location": None if self.location is None else list(self.location),
            "incidents": [self._incident_json(incident) for incident in self.incidents],
            "silences": [json_row(asdict(silence)) for silence in self.silences],
        }
        if brief:
            return summary
        return summary | {
            "alerts": [json_row(alert) for alert in self.alerts],
            "health": self.health and json_row(self.health),
            "positions": [
                {
                    "position_m": at,
                    "ground": asdict(self.verdicts[at]),
                    "thresholds_percent": self.levels[at].thresholds_percent if at in self.levels else None,
                    "baseline_passages": found.baseline_passages,
                    "passage": found.passage and json_row(found.passage),
                    "dvv": found.dvv and json_row(found.dvv),
                    "layers": [json_row(row) for row in found.layers],
                    "watches": [json_row(found.watches[subject]) for subject in sorted(found.watches)],
                    "along_line_measured": "spot" in found.watches,
                    "since_first_baseline": [
                        {"layer": layer} | asdict(change) for layer, change in self._since_first(found).items()
                    ],
                }
                for at, found in self.latest.items()
            ],
        }

    def _incident_json(self, incident: Incident) -> dict[str, Any]:
        columns = json_row({name: getattr(incident, name) for name in COLUMNS["incidents"]})
        silenced = self.silence_over(incident) is not None
        return columns | {"headline": wording.headline(incident, self.say), "silenced": silenced}

    def _since_first(self, found: Latest) -> Offsets:
        if found.baseline is not None and found.baseline.start != EARLIEST:
            return self.since_first.get(found.position_m, {})
        rows = [row for row in (found.dvv, *found.layers) if row and row.get("resolved", True)]
        changes = {row.get("layer"): words.raw_change(row) for row in rows}
        return {
            layer: Offset(percent, sigma or 0.0) for layer, (percent, sigma) in changes.items() if percent is not None
        }


def read_status(reader: Reader, now_ns: int | None = None) -> Status:
    """The verdicts on the ground and the equipment, as of `now_ns` (by default, now)."""
    now_ns = time.time_ns() if now_ns is None else now_ns
    site = None if reader.meta("settings") is None else reader.site()
    running, alerts = reader.running, reader.active_alerts()
    health = last_health(reader)
    say, standing = Notation.of(site), defaultdict(list)
    for alert in alerts:
        standing[alert["position_m"] if alert["kind"] == "ground" else None].append(alert)
    full = is_waiting_for_room(reader.state)
    equipment, unwatched = judge_equipment(running, health, standing[None], now_ns, say, waiting_for_room=full)
    found, since_first, levels = dict[float, Latest](), dict[float, Offsets](), dict[float, "AlertSettings"]()
    verdicts, as_now = {}, {}

    def judged(at: float, its_alerts: list[Row]) -> Verdict:
        assert site is not None
        here, clock_ns = site.model_copy(update={"alerts": levels[at]}), _trains_clock_ns(site, health, now_ns)
        verdict = judge_position(here, found[at], its_alerts, clock_ns, unwatched)
        return present.with_older_damage(verdict, since_first[at], levels[at].warning_percent)

    if site is not None:
        # Beside a daemon's positions, that of an earlier hammer survey is not one that should be watched.
        found = {at: latest(reader, at) for at in reader.positions() or places.positions(reader)}
        for at, newest in found.items():
            as_now[at] = [present.restated(alert, newest, reader, say) for alert in standing[at]]
            since_first[at], levels[at] = present.change_since_first(reader, newest), alerts_at(site, reader, at)
            verdicts[at] = judged(at, as_now[at])
    simulated = reader.holds_simulated_results()
    name = "New site" if site is None else site.site.name
    damaged = {at: dict(present.older_damage(since_first[at], levels[at].warning_percent)) for at in found}
    focus_m = present.most_damaged(worst_position(found, verdicts), verdicts, damaged, 0.0)
    incidents = sorted(open_incidents(reader), key=incident_urgency)
    ground = judge_line(verdicts, focus_m, say)
    if len(verdicts) > 1 and focus_m is not None and (own := _alerts_of_worst(incidents, as_now, verdicts[focus_m])):
        # The headline names the worst incident, so the text under it and the position shown are that one's too.
        focus_m = float(own[0]["position_m"])
        ground = judge_line(verdicts | {focus_m: judged(focus_m, own)}, focus_m, say)
        ground = present.with_incidents(ground, incidents, say)
    return Status(
        *(now_ns, site, name, simulated, running, ground, equipment, alerts, health, found, verdicts, focus_m),
        incidents=incidents,
        silences=journal.silences(reader, now_ns),
        since_first=since_first,
        silent=unwatched is not None,
        ground_alerts=as_now,
        levels=levels,
        location=None if site is None else _location(reader, site),
    )


def _alerts_of_worst(incidents: list[Incident], alerts: dict[float, list[Row]], line: Verdict) -> list[Row]:
    """The worst incident's alerts at its own position. There are none while the incidents lag behind the alerts."""
    worst = next((incident for incident in incidents if incident.kind == "ground"), None)
    if worst is None or worst.position_m is None or worst.level != line.level:
        return []
    keys = {symptom.key for symptom in worst.symptoms}
    return [alert for alert in alerts.get(worst.position_m, ()) if alert_key(alert) in keys]


def _location(reader: Reader, site: Site) -> tuple[float, float] | None:
    """The site file's, or else the point of its route table that is nearest to the middle of the line."""
    if site.site.longitude is not None and site.site.latitude is not None:
        return site.site.longitude, site.site.latitude
    points, line = reader.meta("route", {}).get("map"), reader.positions()
    if not points or not line:
        return None
    _, longitude, latitude = min(points, key=lambda point: abs(point[0] - (line[0] + line[-1]) / 2))
    return (longitude + 180) % 360 - 180 if abs(longitude) > 180 else longitude, latitude


def _trains_clock_ns(site: Site, health: Row | None, now_ns: int) -> int:
    """The time against which a result is old. The simulator keeps a calendar of its own."""
    simulating = site.source is not None and site.source.kind == "simulator"
    return (health["data_time"] if simulating and health else None) or now_ns
