"""Gathering the standing alerts into incidents, and following each as it worsens, spreads and closes."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

from monitor.alerts.incidents import wording
from monitor.alerts.incidents.symptoms import (
    RANKS,
    as_of_now,
    best_extent,
    deepest,
    gap_m,
    reach,
    symptom_of,
    window_m,
    worst_first,
)
from monitor.site.notation import Notation
from monitor.store import Store
from monitor.store import incidents as stored
from monitor.store.incidents import Incident, Outcome, Symptom, alert_key
from monitor.store.journal import JournalEntry, add_entry, drop_entries, newest_entries
from monitor.store.latest import latest

# A problem that comes back this soon after it seemed over is the same problem.
REOPEN_NS = 24 * 3600 * 10**9
# An extent is read to a metre or two, so less growth than this is not put in the history.
LEAST_SPREAD_M = 3.0
# A train takes about this long to cross a zone's positions, and what it finds there is one piece of news.
CROSSING_NS = 60 * 10**9
_ENTRIES_SEARCHED = 200
_FOLLOWED = "alerts followed"


class IncidentTracker:
    """Call its methods inside a transaction. It keeps nothing itself, so any process that writes alerts may use one."""

    def __init__(self, store: Store, say: Notation) -> None:
        self._store = store
        self._say = say

    @property
    def behind(self) -> bool:
        """Whether alerts have been stored since it last followed them."""
        return stored.alerts_edition(self._store) != self._store.meta(_FOLLOWED, [])

    def follow(self) -> None:
        """Bring the incidents in line with the alerts that stand."""
        store = self._store
        standing = {(alert["kind"], *alert_key(alert)): alert for alert in store.active_alerts()}
        incidents = stored.open_incidents(store)
        before = {incident.id: replace(incident) for incident in incidents}
        for incident in incidents:
            alerts = [standing.pop((incident.kind, *symptom.key), None) for symptom in incident.symptoms]
            incident.symptoms = [
                old if alert["time"] == old.raised else symptom_of(alert, store)
                for old, alert in zip(incident.symptoms, alerts, strict=True)
                if alert is not None
            ]
        for alert in standing.values():
            self._place(alert["kind"], symptom_of(alert, store), incidents, before)
        for incident in incidents:
            if incident.closed is not None:
                continue
            if incident.symptoms:
                self._refresh(incident)
                self._note_changes(incident, before.get(incident.id))
            else:
                incident.symptoms = before[incident.id].symptoms
                self._close(incident)
            stored.save_incident(store, incident)
        store.set_meta(_FOLLOWED, stored.alerts_edition(store))

    def measure(self, at: float | None = None) -> None:
        """Take up the newest result of one position, or of all, in the incidents that it bears on."""
        for incident in stored.open_incidents(self._store):
            if incident.kind == "ground" and (at is None or any(s.position_m == at for s in incident.symptoms)):
                self._refresh(incident, at)
                stored.save_incident(self._store, incident)

    def _place(self, kind: str, symptom: Symptom, incidents: list[Incident], before: dict[int, Incident]) -> None:
        """Add a new alert to the incident that it belongs to. One that bridges several joins them into the oldest."""
        homes = [
            incident
            for incident in incidents
            if incident.closed is None and self._belongs(kind, symptom, incident, before.get(incident.id))
        ]
        if symptom.position_m is not None:
            homes = self._parted(symptom, homes, incidents)
        if not homes:
            lately = stored.recovered_since(self._store, symptom.raised - REOPEN_NS)
            lately.sort(key=lambda old: (old.subject == "spot") != (symptom.subject == "spot"))  # like before unlike
            if home := next((old for old in lately if self._belongs(kind, symptom, old, None)), None):
                before[home.id] = replace(home)
                home.symptoms, home.closed, home.outcome, home.acknowledged = [], None, None, None
                home.acknowledged_by = None
            else:
                home = Incident(symptom.raised, stored.next_incident_id(self._store), kind, "", symptom.level)
            stored.save_incident(self._store, home)
            incidents.append(home)
            homes = [home]
        oldest, *others = sorted(homes, key=lambda incident: incident.id)
        oldest.symptoms = [*oldest.symptoms, symptom, *(taken for other in others for taken in other.symptoms)]
        for other in others:
            if oldest.told is None or (other.told and RANKS[other.told.level] > RANKS[oldest.told.level]):
                oldest.told = other.told  # whoever heard of either is to hear how it ends
            other.closed, other.outcome, other.told, other.news_since = symptom.raised, "merged", None, None
            other.subject = other.subject or other.symptoms[0].subject
            self._write(other, symptom.raised, "merged", f"It is now part of incident {oldest.id}.")
            stored.save_incident(self._store, other)

    def _parted(self, symptom: Symptom, homes: list[Incident], incidents: list[Incident]) -> list[Incident]:
        """A spot that appears in ground which had already softened is a new problem, and the two are kept apart.

        The edge of a new zone also reads as a spot, but it does so before the rolling window has turned.
        """
        softened: dict[float | None, int] = {}
        for other in (one for incident in incidents if incident.closed is None for one in incident.symptoms):
            if other.subject not in ("spot", "unreadable"):
                softened[other.position_m] = min(other.raised, softened.get(other.position_m, other.raised))

        def came_later(one: Symptom) -> bool:
            at, passages = one.position_m, self._store.site().stack.passages
            if one.subject != "spot" or one.alert is None or at is None or at not in softened:
                return False
            between = self._store.rows("dvv", softened[at] + 1, one.raised + 1, at)
            return len(list(islice(between, passages))) == passages

        of_spots = [home for home in homes if all(one.subject == "spot" for one in home.symptoms)]
        later = [home for home in of_spots if any(map(came_later, home.symptoms))]
        if symptom.subject != "spot":
            return [home for home in homes if home not in later]
        return of_spots if later or came_later(symptom) else homes

    def _belongs(self, kind: str, symptom: Symptom, incident: Incident, before: Incident | None) -> bool:
        """Ground is one problem across a gap of up to half a window, which the array could not tell from none."""
        known = [*incident.symptoms, *(before.symptoms if before else ())]
        if kind != incident.kind:
            return False
        if kind != "ground" or symptom.position_m is None:
            return any(other.subject == symptom.subject for other in known)
        if all(one.subject == "spot" for one in (symptom, *known)):  # but a spot is placed to a metre or two
            return any(gap_m(reach([symptom]), reach([other])) <= LEAST_SPREAD_M for other in known)
        if symptom.alert is not None:  # the detector has already told a position's spots from its own softening
            is_spot = symptom.subject == "spot"
            known = [o for o in known if o.position_m != symptom.position_m or (o.subject == "spot") == is_spot]
        return any(other.position_m == symptom.position_m and other.subject != "spot" for other in known) or (
            bool(known) and gap_m(reach([symptom]), reach(known)) <= window_m(self._store, symptom.position_m) / 2
        )

    def _refresh(self, incident: Incident, only_m: float | None = None) -> None:
        """Sum an incident up from its alerts, each at the size that its position's newest result gives."""
        places = {s.position_m for s in incident.symptoms if s.position_m is not None} if only_m is None else {only_m}
        found = {at: latest(self._store, at) for at in places}
        incident.symptoms = worst_first(
            [as_of_now(s, found[s.position_m]) if s.position_m in found else s for s in incident.symptoms]
        )
        worst = incident.symptoms[0]
        incident.subject, incident.level, incident.position_m = worst.subject, worst.level, worst.position_m
        incident.change_percent = deepest(incident.symptoms).change_percent
        incident.layers = next((symptom.layers for symptom in incident.symptoms if symptom.layers), None)
        if worst.position_m is not None:
            incident.from_m, incident.to_m = best_extent(incident.symptoms)

    def _note_changes(self, incident: Incident, before: Incident | None) -> None:
        time_ns = max(symptom.raised for symptom in incident.symptoms)
        worst = f"{incident.level.capitalize()}. {wording.reading(incident.symptoms[0], self._say)}"
        if before is None or before.closed is not None:
            self._write(incident, time_ns, "opened" if before is None else "reopened", worst)
            return
        if RANKS[incident.level] > RANKS[before.level]:
            incident.acknowledged = incident.acknowledged_by = None
            self._write(incident, time_ns, "worsened", worst)
        elif RANKS[incident.level] < RANKS[before.level]:
            self._write(incident, incident.symptoms[0].measured or time_ns, "eased", worst)
        if length_m(incident) >= length_m(before) + LEAST_SPREAD_M:
            covered = wording.stretch(incident.from_m, incident.to_m, self._say)
            drop_entries(self._store, incident.id, "spread", time_ns - CROSSING_NS)
            self._write(incident, time_ns, "spread", f"It now covers {covered}.")

    def _close(self, incident: Incident) -> None:
        cleared = [stored.cleared_at(self._store, incident.kind, symptom) for symptom in incident.symptoms]
        time_ns = max(filter(None, cleared), default=incident.time)
        if (outcome := self._outcome(incident.symptoms[0])) == "recovered":
            self._refresh(incident)
            self._recall_extent(incident)
            text = "Every alert has cleared."
        else:
            last = wording.reading(deepest(incident.symptoms), self._say)
            text = f"It ended {wording.ENDINGS[outcome]}, and the ground was not seen to recover. Last reading: {last}"
        incident.closed, incident.outcome = time_ns, outcome
        self._write(incident, time_ns, "closed", text)

    def _recall_extent(self, incident: Incident) -> None:
        """Positions clear one by one, and what has recovered is all that the incident covered, not just the last."""
        for entry in newest_entries(self._store, _ENTRIES_SEARCHED, incident.id):
            if entry.author or entry.from_m is None or entry.to_m is None:
                continue
            if incident.from_m is not None and incident.to_m is not None:
                incident.from_m, incident.to_m = min(incident.from_m, entry.from_m), max(incident.to_m, entry.to_m)

    def _outcome(self, worst: Symptom) -> Outcome:
        """Why an alert ended: an operator or an edited site file can end one as well as the ground can."""
        if (at := worst.position_m) is None:
            return "recovered"
        if (baseline := self._store.baseline(at)) is not None and baseline.start >= worst.raised:
            return "new baseline"
        return "recovered" if at in self._store.positions() else "unwatched"

    def _write(self, incident: Incident, time_ns: int, action: str, text: str) -> None:
        entry = JournalEntry(time_ns, action, text, incident.id, from_m=incident.from_m, to_m=incident.to_m)
        add_entry(self._store, entry)


def length_m(incident: Incident) -> float:
    """Zero for an incident of the equipment."""
    return (incident.to_m or 0.0) - (incident.from_m or 0.0)
