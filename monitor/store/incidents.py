"""Incidents as the store keeps them. Times are in ns."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal

from monitor.store.reader import Reader
from monitor.store.writer import Store

Outcome = Literal["recovered", "new baseline", "unwatched", "merged"]


@dataclass
class Symptom:
    """One standing alert of an incident. What it says of the change follows the newest result, that of `measured`.

    `suspect` and `finding` are as in the `watches` table, and `diluted` says that a soft spot explains the change.
    """

    subject: str
    position_m: float | None
    layer: str | None
    level: str
    raised: int
    message: str
    layers: str | None = None
    from_m: float | None = None
    to_m: float | None = None
    change_percent: float | None = None
    sigma_percent: float | None = None
    measured: int | None = None
    corrected: bool = False  # for the season
    suspect: str | None = None
    finding: str | None = None
    diluted: bool = False
    alert: int | None = None  # its number at its position
    evidence: str | None = None  # as in the `findings` table

    @property
    def watch(self) -> tuple[str, float | None, str | None]:
        """What tells this alert's watch from the others of its kind."""
        return self.subject, self.position_m, self.layer

    @property
    def key(self) -> tuple[object, ...]:
        """The `alert_key` of its rows."""
        return alert_key(vars(self))


def alert_key(row: Mapping[str, Any]) -> tuple[object, ...]:
    """What the rows of one alert share, in `alerts` and in `findings`. A numbered one may be named anew."""
    return (row["position_m"], row["alert"]) if row.get("alert") else (row["position_m"], row["subject"], row["layer"])


@dataclass(frozen=True)
class Told:
    """An incident as its last message gave it. `level` is the highest so far, and `sent` is the wall clock."""

    level: str
    drop_percent: float
    length_m: float
    closed: bool
    measured: int
    sent: int
    unanswered_since: int | None = None  # the wall clock from which the wait before an escalation counts
    escalated: str | None = None  # the highest level at which it has gone to the further addresses


@dataclass
class Incident:
    """One problem. The fields up to `outcome` are the columns of the table `incidents`."""

    time: int
    id: int
    kind: str
    subject: str
    level: str
    position_m: float | None = None
    from_m: float | None = None
    to_m: float | None = None
    layers: str | None = None
    change_percent: float | None = None
    acknowledged: int | None = None
    acknowledged_by: str | None = None
    closed: int | None = None
    outcome: Outcome | None = None
    symptoms: list[Symptom] = field(default_factory=list)  # worst first
    told: Told | None = None
    news_since: tuple[int, int] | None = None  # data time and wall clock at which a message fell due

    @property
    def settled(self) -> bool:
        """Whether it is closed, and whoever heard of it has heard that too."""
        return self.closed is not None and self.news_since is None and (self.told is None or self.told.closed)


_WORKINGS = ("symptoms", "told", "news_since")
_COLUMNS = [column.name for column in fields(Incident) if column.name not in _WORKINGS]


def open_incidents(reader: Reader) -> list[Incident]:
    """Oldest first."""
    return _select(reader, "closed IS NULL ORDER BY id")


def unsettled_incidents(reader: Reader) -> list[Incident]:
    """Those that are open, or whose closing has yet to be told, oldest first."""
    return _select(reader, "settled = 0 ORDER BY id")


def recovered_since(reader: Reader, time_ns: int) -> list[Incident]:
    """Those that closed by themselves at that time or later, newest first."""
    return _select(reader, "closed >= ? AND outcome = 'recovered' ORDER BY closed DESC", time_ns)


def newest_incidents(reader: Reader, most: int) -> list[Incident]:
    """Open ones first, and then the newest."""
    return _select(reader, "1 ORDER BY closed NOT NULL, id DESC LIMIT ?", most)


def find_incident(reader: Reader, number: int) -> Incident | None:
    """The incident with this number, if there is one."""
    return next(iter(_select(reader, "id = ?", number)), None)


def next_incident_id(reader: Reader) -> int:
    """The number for a new incident."""
    return int(reader.value("SELECT ifnull(max(id), 0) + 1 FROM incidents"))


def save_incident(store: Store, incident: Incident) -> None:
    """Store an incident as it now stands."""
    values = asdict(incident)
    workings = json.dumps({name: values.pop(name) for name in _WORKINGS})
    with store.transaction():
        store.execute(f"REPLACE INTO incidents VALUES ({', '.join(f':{name}' for name in _COLUMNS)})", values)
        store.execute("REPLACE INTO incident_workings VALUES (?, ?, ?)", (incident.id, incident.settled, workings))


def alerts_edition(reader: Reader) -> list[int]:
    """Differs whenever an alert has been added."""
    return list(next(iter(reader.query("SELECT rowid, time FROM alerts ORDER BY rowid DESC LIMIT 1")), ()))


def cleared_at(reader: Reader, kind: str, symptom: Symptom) -> int | None:
    """The time of the newest alert of a symptom's watch."""
    return reader.value(
        "SELECT time FROM alerts WHERE kind = ?1 AND position_m IS ?3 AND alert IS ?5 "
        "AND (alert OR subject = ?2 AND layer IS ?4) ORDER BY rowid DESC LIMIT 1",
        (kind, *symptom.watch, symptom.alert),
    )


def results_after(reader: Reader, at: float, time_ns: int, most: int) -> int:
    """How many results a position has had since that time, counted no further than `most`."""
    counted = "SELECT 1 FROM dvv WHERE position_m = ? AND time > ? LIMIT ?"
    return int(reader.value(f"SELECT count(*) FROM ({counted})", (at, time_ns, most)))


def oldest_of_last_results(reader: Reader, at: float, end_ns: int, count: int) -> int | None:
    """The time of the earliest of a position's last `count` results before `end_ns`."""
    last = "SELECT time FROM dvv WHERE position_m = ? AND time < ? ORDER BY time DESC LIMIT ?"
    return reader.value(f"SELECT min(time) FROM ({last})", (at, end_ns, count))


def watched_positions(reader: Reader) -> int:
    """How many positions have a complete baseline in force, without which no change can be seen."""
    in_force = "SELECT max(id) FROM baselines GROUP BY position_m"
    return int(reader.value(f"SELECT count(complete) FROM baselines WHERE id IN ({in_force})"))


def _select(reader: Reader, clause: str, *values: Any) -> list[Incident]:
    incidents = []
    sql = f"SELECT {', '.join(_COLUMNS)}, workings FROM incidents JOIN incident_workings USING (id) WHERE {clause}"
    for *columns, text in reader.query(sql, values):
        incident, workings = Incident(*columns), json.loads(text)
        incident.symptoms = [Symptom(**symptom) for symptom in workings["symptoms"]]
        incident.told = workings["told"] and Told(**workings["told"])
        incident.news_since = workings["news_since"] and tuple(workings["news_since"])
        incidents.append(incident)
    return incidents
