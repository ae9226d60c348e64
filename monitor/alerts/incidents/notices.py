"""When people are told of an incident.

A message is due when the incident differs, in a way that matters, from what the last message said. So news that a
silence holds back is not lost: whatever is still true when the silence ends is told then.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from monitor.alerts.incidents import wording
from monitor.alerts.incidents.symptoms import RANKS, Extent, deepest, extent_of, gap_m, in_their_own_right, is_zone
from monitor.alerts.incidents.tracking import CROSSING_NS, length_m
from monitor.alerts.levels import alerts_at, levels_text
from monitor.alerts.sentences import SIMULATED
from monitor.site import Site
from monitor.site.notation import Notation
from monitor.store import Store, journal
from monitor.store import incidents as stored
from monitor.store.incidents import Incident, Symptom, Told
from monitor.store.journal import JournalEntry
from monitor.store.tables import Row
from processing.durations import HOUR_NS, MINUTE_NS

Occasion = Literal["opened", "reopened", "worsened", "spread", "reminder", "escalated", "closed"]

SINK, TABLE = "notify", "notices"
# Within a level, a drop is news again once it is half as large again, and larger by the warning level at least,
# beyond this many standard errors.
WORSE_FACTOR, SIGNIFICANCE = 1.5, 2.0
# A zone's edges wander by a position from train to train. It has spread once over twice as long, or 100 m longer.
SPREAD_FACTOR, SPREAD_M = 2.0, 100.0
# The least growth that counts, so that a spot of two metres does not make news by reading as five.
LEAST_SPREAD_M = 10.0
# An alert's ends are read to a metre or two, so it may reach this far beyond a silence and still be under it.
_SILENCE_LEEWAY_M = 3.0
READINGS_SHOWN, NOTES_SHOWN, ENTRIES_SEARCHED = 3, 3, 200


def silence_over(incident: Incident, silences: Sequence[JournalEntry], *times_ns: int) -> JournalEntry | None:
    """A silence that holds an incident's messages back at any of these times.

    An incident is silenced only while all its alerts lie within silenced stretches, as nearly as each can be placed;
    the equipment, only by a silence of the whole site.
    """
    in_force = [s for s in silences if any((s.since or 0) <= time_ns < (s.until or 0) for time_ns in times_ns)]
    stretches: list[tuple[Extent, JournalEntry]] = []
    for silence in sorted(in_force, key=lambda silence: silence.from_m or 0.0):
        if silence.from_m is None or silence.to_m is None:
            return silence
        if stretches and silence.from_m <= stretches[-1][0][1]:  # silences that touch are one stretch
            (from_m, to_m), first = stretches.pop()
            stretches.append(((from_m, max(to_m, silence.to_m)), first))
        else:
            stretches.append(((silence.from_m, silence.to_m), silence))
    covering = None
    for symptom in in_their_own_right(incident.symptoms):
        if (covering := next((one for stretch, one in stretches if _lies_within(symptom, stretch)), None)) is None:
            return None
    return covering


def _lies_within(symptom: Symptom, stretch: Extent) -> bool:
    """A spot is placed to a few metres, and any other alert only to its position's window.

    Work that is at least a window long also lowers the windows that straddle its ends, so those count as within if
    their middles are. Shorter work would read as a spot, and so does not explain an alert on a whole window.
    """
    from_m, to_m = extent = extent_of(symptom)
    if symptom.position_m is None or gap_m(extent, stretch) > 0:
        return False
    leeway_m = _SILENCE_LEEWAY_M
    if symptom.subject != "spot" and stretch[1] - stretch[0] >= to_m - from_m:
        leeway_m = max(leeway_m, (to_m - from_m) / 2)
    return stretch[0] - leeway_m <= from_m and to_m <= stretch[1] + leeway_m


class Announcer:
    """Puts messages in the outbox. Call its methods inside a transaction."""

    def __init__(self, site: Site, store: Store) -> None:
        self._site = site
        self._store = store
        self._say = Notation.of(site)
        reachable = (site.notify and site.notify.page_url) or (site.web.enabled and site.web.port)
        self._has_link = bool(site.web.actions and reachable)  # which the sink adds

    def announce(self, data_ns: int, now_ns: int, *, gather: bool = True) -> None:
        """Tell whatever is due.

        `data_ns` is how far the data have got, and `now_ns` the wall clock. A silence counts on either, so that it
        also covers records that are replayed later. Without `gather`, no message waits for the rest of a train.
        """
        if self._site.notify is None or self._site.notify.url_file is None:
            return
        if not (incidents := stored.unsettled_incidents(self._store)):
            return
        silences = journal.silences(self._store, min(data_ns, now_ns))
        for incident in incidents:
            before = replace(incident)
            occasion = self._occasion(incident, now_ns)
            if occasion is None or silence_over(incident, silences, data_ns, now_ns):
                incident.news_since = None
            elif gather and self._is_gathering(incident, occasion, data_ns, now_ns):
                incident.news_since = incident.news_since or (data_ns, now_ns)
            else:
                self._tell(incident, occasion, now_ns)
            if incident != before:
                stored.save_incident(self._store, incident)

    def _occasion(self, incident: Incident, now_ns: int) -> Occasion | None:
        told = incident.told
        if told is None:
            return "opened" if incident.closed is None else None
        if incident.closed is not None:
            return None if told.closed else "closed"
        if told.closed:
            return "reopened"
        if RANKS[incident.level] > RANKS[told.level]:
            return "worsened"
        drop, longer_m = -(incident.change_percent or 0.0), length_m(incident) - told.length_m
        warning, critical = alerts_at(self._site, self._store, incident.position_m).thresholds_percent
        least_drop = drop - SIGNIFICANCE * (deepest(incident.symptoms).sigma_percent or 0.0)
        worse = least_drop >= max(WORSE_FACTOR * told.drop_percent, told.drop_percent + warning)
        wider = longer_m > min(max((SPREAD_FACTOR - 1) * told.length_m, LEAST_SPREAD_M), SPREAD_M)
        turning_critical = incident.level == "warning" and drop >= critical  # that message will say it all
        if (worse or wider) and not turning_critical and self._window_has_turned(incident, told):
            return "worsened" if worse else "spread"
        wait_min = self._site.notify.escalate_after_min if self._site.notify else None
        if wait_min and told.unanswered_since and abs(now_ns - told.unanswered_since) >= wait_min * MINUTE_NS:
            return "escalated"
        remind_ns = round(self._site.notify.remind_h * HOUR_NS) if self._site.notify else 0
        # Either way, since a clock that was far ahead when the last message went must not put reminders off.
        if remind_ns and incident.acknowledged is None and abs(now_ns - told.sent) >= remind_ns:
            return "reminder"
        return None

    def _window_has_turned(self, incident: Incident, told: Told) -> bool:
        """A step in the ground seems to grow with each train until it fills the rolling window."""
        passages = self._site.stack.passages
        at = incident.position_m
        return at is not None and stored.results_after(self._store, at, told.measured, passages) >= passages

    def _is_gathering(self, incident: Incident, occasion: Occasion, data_ns: int, now_ns: int) -> bool:
        if incident.kind != "ground" or occasion in ("reminder", "escalated") or len(self._store.positions()) < 2:
            return False
        since_data_ns, since_wall_ns = incident.news_since or (data_ns, now_ns)
        return max(data_ns - since_data_ns, abs(now_ns - since_wall_ns)) < CROSSING_NS

    def _tell(self, incident: Incident, occasion: Occasion, now_ns: int) -> None:
        before = incident.told
        earlier = [] if before is None or occasion == "reopened" else [before.level]
        highest = max([incident.level, *earlier], key=RANKS.__getitem__)
        measured = max(symptom.measured or symptom.raised for symptom in incident.symptoms)
        unanswered_since, escalated = self._escalation(incident, occasion, now_ns)
        if occasion in ("worsened", "spread"):
            incident.acknowledged = incident.acknowledged_by = None
        audience = highest if occasion == "closed" else incident.level
        notice = self._notice(incident, occasion, audience, now_ns) | {"escalated": escalated}
        self._store.outbox.put(SINK, TABLE, [notice])
        drop = -(incident.change_percent or 0.0)
        closed = occasion == "closed"
        incident.told = Told(highest, drop, length_m(incident), closed, measured, now_ns, unanswered_since, escalated)
        incident.news_since = None
        if occasion != "reminder":
            entry = JournalEntry(now_ns, "message", self._title(incident, occasion), incident.id)
            journal.add_entry(self._store, entry)

    @staticmethod
    def _escalation(incident: Incident, occasion: Occasion, now_ns: int) -> tuple[int | None, str | None]:
        """The last two fields of `Told`. Whoever has had an incident by escalation follows it to its end.

        Bad news starts the wait, unless one is under way: a ground that keeps worsening must not put it off for ever.
        """
        told = incident.told
        if told is None or occasion == "reopened":
            return now_ns, None
        if occasion == "escalated":
            return None, max(incident.level, told.escalated or incident.level, key=RANKS.__getitem__)
        news = occasion in ("worsened", "spread") or (occasion == "reminder" and not told.escalated)
        if news and told.unanswered_since is None:
            return now_ns, told.escalated
        return told.unanswered_since, told.escalated

    def _title(self, incident: Incident, occasion: Occasion) -> str:
        level, outcome = incident.level, incident.outcome or "recovered"
        opening = {
            "opened": level.capitalize(),
            "reopened": f"Back again, {level}",
            "worsened": f"Worse, {level}",
            "spread": f"Spreading, {level}",
            "reminder": f"Reminder, {level}",
            "escalated": f"Unanswered, {level}",
            "closed": "Cleared" if outcome == "recovered" else f"Closed {wording.ENDINGS[outcome]}",
        }[occasion]
        return f"{opening}: {wording.headline(incident, self._say)}"

    def _what_people_did(self, incident: Incident, entries: Sequence[JournalEntry]) -> tuple[list[str], list[str]]:
        """Their latest notes, and how the incident stands. An acknowledgement that has lapsed is not told as one."""
        say, notes = self._say, []
        for entry in entries:
            if entry.author and entry.action != "acknowledged":
                notes.append(f"{say.when(entry.time)}: {wording.entry_text(entry, say)}")
            elif entry.author and entry.text:
                notes.append(f"{say.when(entry.time)}: {entry.author}: {entry.text}")
        standing = wording.standing(incident, say)
        lapsed = [entry for entry in entries if entry.action == "acknowledged"]
        if lapsed and incident.closed is None and incident.acknowledged is None:
            standing = (
                f"Open since {say.when(incident.time)}. {lapsed[-1].author} took it up on {say.when(lapsed[-1].time)}, "
                "but it has changed for the worse since, and needs acknowledging again."
            )
        return notes[-NOTES_SHOWN:], [standing]

    def _notice(self, incident: Incident, occasion: Occasion, audience: str, now_ns: int) -> Row:
        """What the sink needs to write the message. `level` decides which addresses get it."""
        say = self._say
        lines = wording.readings(incident, say)
        if incident.change_percent is not None:
            levels = levels_text(alerts_at(self._site, self._store, incident.position_m), say)
            lines += [f"The levels for a drop of wave speed here are {levels}."] * (incident.closed is None)
        if incident.outcome not in (None, "recovered"):
            lines = ["The ground was not seen to recover. The last readings were:", *lines[:READINGS_SHOWN]]
        elif occasion == "closed":
            lines = ["Every alert has cleared.", *lines[: incident.kind == "ground"]]
        elif occasion == "worsened" and incident.told is not None:
            before, now = incident.told.drop_percent, -(incident.change_percent or 0.0)
            if 0 < round(before) < round(now):
                lines.append(f"Since the last message, the largest drop has grown from {before:.1f} to {now:.1f} %.")
        entries = journal.newest_entries(self._store, ENTRIES_SEARCHED, incident.id)
        notes, footer = self._what_people_did(incident, entries)
        if occasion == "escalated" and incident.told is not None:
            footer.append(f"Nobody has answered the message of {say.when(incident.told.unanswered_since)}.")
        to_do = self._site.notify.instructions.lines(incident.kind, incident.level) if self._site.notify else []
        if incident.closed is None and not self._has_link:
            footer.append(f"To acknowledge it: railmon ack {incident.id} --state {self._store.state.absolute()}")
        if self._site.source is not None and self._site.source.kind == "simulator":
            footer.append(SIMULATED)
        worst = incident.symptoms[0] if is_zone(incident.symptoms) else deepest(incident.symptoms)
        return {
            "time": now_ns,
            "incident": incident.id,
            "occasion": occasion,
            "kind": incident.kind,
            "level": audience,
            "title": self._title(incident, occasion),
            "paragraphs": [lines, to_do if incident.closed is None else [], notes, footer],
            "position_m": worst.position_m,
            "subject": worst.subject,
            "layer": worst.layer,
            "suspect": worst.suspect,
            "alert": worst.alert,
            "alert_layers": worst.layers,
            "alert_m": None if worst.position_m is None else list(extent_of(worst)),
            "from_m": incident.from_m,
            "to_m": incident.to_m,
            "change_percent": incident.change_percent,
            "measured": worst.measured,
        }
