"""A site at a glance: what the page, the report and `railmon status` all open on."""

from __future__ import annotations

import time
from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from monitor.status.equipment import judge_equipment
from monitor.status.ground import judge_line, judge_position, worst_position
from monitor.status.verdict import Verdict
from monitor.store import Reader, places
from monitor.store.equipment import last_health
from monitor.store.latest import Latest, latest
from monitor.store.tables import Row
from monitor.store.text import json_row
from monitor.times import iso

if TYPE_CHECKING:
    from monitor.site import Site


@dataclass(frozen=True)
class Status:
    """`latest` and `verdicts` are by position. `site` is None in a folder that no daemon has started on yet."""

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

    @property
    def newest_ns(self) -> int | None:
        rows = [row for found in self.latest.values() for row in (found.passage, found.dvv) if row]
        surveys = [found.surveyed_ns for found in self.latest.values() if found.surveyed_ns is not None]
        return max([*surveys, *(row["time"] for row in rows)], default=None)

    def to_json(self) -> dict[str, Any]:
        return {
            "site": self.name,
            "time": iso(self.now_ns),
            "running": self.running,
            "simulated": self.simulated,
            "newest_result": None if self.newest_ns is None else iso(self.newest_ns),
            "ground": asdict(self.ground),
            "equipment": asdict(self.equipment),
            "alerts": [json_row(alert) for alert in self.alerts],
            "health": self.health and json_row(self.health),
            "positions": [
                {
                    "position_m": at,
                    "ground": asdict(self.verdicts[at]),
                    "baseline_passages": found.baseline_passages,
                    "passage": found.passage and json_row(found.passage),
                    "dvv": found.dvv and json_row(found.dvv),
                    "layers": [json_row(row) for row in found.layers],
                }
                for at, found in self.latest.items()
            ],
        }


def read_status(reader: Reader, now_ns: int | None = None) -> Status:
    now_ns = time.time_ns() if now_ns is None else now_ns
    site = None if reader.meta("settings") is None else reader.site()
    running, alerts = reader.running, reader.active_alerts()
    health = last_health(reader)
    standing = defaultdict(list)
    for alert in alerts:
        standing[alert["position_m"] if alert["kind"] == "ground" else None].append(alert)
    equipment, unwatched = judge_equipment(running, health, standing[None], now_ns)
    found, verdicts = {}, {}
    if site is not None:
        # Beside a daemon's positions, that of an earlier hammer survey is not one that should be watched.
        found = {at: latest(reader, at) for at in reader.positions() or places.positions(reader)}
        verdicts = {at: judge_position(site, found[at], standing[at], now_ns, unwatched) for at in found}
    simulated = reader.holds_simulated_results()
    name = "New site" if site is None else site.site.name
    focus_m = worst_position(found, verdicts)
    ground = judge_line(verdicts, focus_m)
    return Status(now_ns, site, name, simulated, running, ground, equipment, alerts, health, found, verdicts, focus_m)
