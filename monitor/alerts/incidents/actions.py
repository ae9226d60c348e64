"""What people do about incidents. Each action is kept in the history, with its author and time."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

from monitor.alerts.incidents.symptoms import Extent, gap_m, window_m
from monitor.alerts.incidents.tracking import IncidentTracker
from monitor.site.notation import Notation
from monitor.store import Reader, Store, journal
from monitor.store import incidents as stored
from monitor.store.incidents import Incident
from monitor.store.journal import JournalEntry
from processing.durations import DAY_NS
from processing.errors import InputError

# A silence is for works. One that is mistyped must not leave a site mute for good.
LONGEST_SILENCE_DAYS = 60
LARGEST_ID = 2**62


def catch_up(store: Store) -> None:
    """Gather alerts that no daemon has yet put in an incident, as in a folder that an older railmon wrote."""
    tracker = IncidentTracker(store, Notation.of(store.site()))
    if tracker.behind:
        tracker.follow()


def find(reader: Reader, number: int) -> Incident:
    """The incident with this number. If there is none, the error lists those that are open."""
    if not 0 < number < LARGEST_ID or (incident := stored.find_incident(reader, number)) is None:
        raise InputError(f"There is no incident {number} in {reader.state}. {_those_open(reader)}")
    return incident


def choose_incident(reader: Reader, number: int | None) -> Incident:
    """The incident with this number, or the one that took it over; with no number, the only open one."""
    still_open = stored.open_incidents(reader)
    if number is None:
        if len(still_open) != 1:
            raise InputError(f"Give the number of an incident. {_those_open(reader)}")
        return still_open[0]
    incident = find(reader, number)
    if incident.outcome == "merged":
        heirs = (other for other in still_open if gap_m(_extent(other), _extent(incident)) <= 0)
        return next((heir for heir in heirs if heir.kind == incident.kind), incident)
    return incident


def _those_open(reader: Reader) -> str:
    numbers = ", ".join(str(incident.id) for incident in stored.open_incidents(reader))
    return f"Open now: {numbers}." if numbers else "None is open."


def acknowledge(store: Store, incident: Incident, author: str, text: str) -> None:
    """Stop an open incident's reminders and its escalation, until it worsens."""
    if incident.closed is not None:
        raise InputError(f"Incident {incident.id} is closed, and needs no acknowledging. `railmon note` adds to it.")
    now_ns = time.time_ns()
    told = incident.told and replace(incident.told, unanswered_since=None)
    stored.save_incident(store, replace(incident, acknowledged=now_ns, acknowledged_by=author, told=told))
    journal.add_entry(store, JournalEntry(now_ns, "acknowledged", text, incident.id, author))


def add_note(store: Store, incident: Incident | None, stretch: Extent | None, author: str, text: str) -> None:
    """On an incident, on a stretch, or with neither on the whole site."""
    from_m, to_m = stretch or (None, None)
    number = None if incident is None else incident.id
    journal.add_entry(store, JournalEntry(time.time_ns(), "note", text, number, author, from_m, to_m))


def silence(store: Store, stretch: Extent | None, since_ns: int, until_ns: int, author: str, why: str) -> JournalEntry:
    """Hold back messages on a stretch, or on the whole site. Results, alerts and incidents go on as ever."""
    if until_ns <= since_ns:
        say = Notation.of(store.site())
        raise InputError(f"The silence would end ({say.when(until_ns)}) before it starts ({say.when(since_ns)}).")
    if until_ns - since_ns > LONGEST_SILENCE_DAYS * DAY_NS:
        raise InputError(f"A silence lasts at most {LONGEST_SILENCE_DAYS} days. Give a shorter one, and renew it.")
    from_m, to_m = stretch or (None, None)
    entry = JournalEntry(time.time_ns(), journal.SILENCED, why, None, author, from_m, to_m, since_ns, until_ns)
    journal.add_entry(store, entry)
    return entry


def lift_silences(store: Store, stretch: Extent | None, author: str, why: str) -> int:
    """End the silences that overlap a stretch, or all of them, whether in force or to come. Returns how many."""
    now_ns = time.time_ns()
    lifted = [s for s in journal.silences(store, now_ns) if stretch is None or gap_m(_extent(s), stretch) <= 0]
    for entry in lifted:
        lift_silence(store, entry, author, why)
    return len(lifted)


def lift_silence(store: Store, entry: JournalEntry, author: str, why: str) -> None:
    """End one silence now."""
    now_ns = time.time_ns()
    journal.end_silence(store, entry, now_ns)
    journal.add_entry(store, JournalEntry(now_ns, "silence lifted", why, None, author, entry.from_m, entry.to_m))


def record_renewal(store: Store, positions: Sequence[float], author: str, why: str) -> list[Incident]:
    """Note that these positions are about to get a new baseline. Returns the open incidents that have alerts there."""
    catch_up(store)
    touched = [i for i in stored.open_incidents(store) if any(s.position_m in positions for s in i.symptoms)]
    if positions:
        half_m, now_ns = window_m(store, positions[0]) / 2, time.time_ns()
        stretch = min(positions) - half_m, max(positions) + half_m
        numbers: list[int | None] = [incident.id for incident in touched]
        for number in numbers or [None]:
            journal.add_entry(store, JournalEntry(now_ns, "new baseline", why, number, author, *stretch))
    return touched


def _extent(item: Incident | JournalEntry) -> Extent:
    return (-float("inf"), float("inf")) if item.from_m is None or item.to_m is None else (item.from_m, item.to_m)
