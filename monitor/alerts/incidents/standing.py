"""What stands at a site now, as columns of each minute's health row.

An alert is written once, when its level changes, so a dashboard that looks back two days would lose sight of it.
"""

from __future__ import annotations

from monitor.alerts.incidents import wording
from monitor.alerts.incidents.notices import silence_over
from monitor.alerts.incidents.symptoms import RANKS
from monitor.site.notation import Notation
from monitor.store import Reader, journal
from monitor.store.incidents import Incident, open_incidents, watched_positions
from monitor.store.tables import Row


def incident_urgency(incident: Incident) -> tuple[int, bool, float]:
    """A key that puts the worst first: by level, then the ground before the equipment, and then by the drop."""
    return -RANKS[incident.level], incident.kind != "ground", incident.change_percent or 0


def standing_columns(reader: Reader, say: Notation, now_ns: int) -> Row:
    """A level is 0 for none, 1 for a warning and 2 for critical. `unsilenced` leaves out what a silence covers."""
    incidents, silences = open_incidents(reader), journal.silences(reader, now_ns)
    unsilenced = [incident for incident in incidents if silence_over(incident, silences, now_ns) is None]
    worst = min(incidents, key=incident_urgency, default=None)
    return {
        "ground_level": max((RANKS[i.level] for i in incidents if i.kind == "ground"), default=0),
        "unsilenced_ground_level": max((RANKS[i.level] for i in unsilenced if i.kind == "ground"), default=0),
        "unsilenced_equipment_level": max((RANKS[i.level] for i in unsilenced if i.kind != "ground"), default=0),
        "unacknowledged": sum(incident.acknowledged is None for incident in incidents),
        "worst_incident": "none" if worst is None else f"{worst.id}: {wording.headline(worst, say)}",
        "watched_positions": watched_positions(reader),
    }
