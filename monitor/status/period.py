"""A period in a few sentences, for the weekly message and the report: alive, trains used, what changed, incidents."""

from __future__ import annotations

import math
import time
from collections import Counter
from dataclasses import dataclass

from monitor.alerts.incidents import wording
from monitor.alerts.sentences import SIMULATED
from monitor.site.notation import Notation
from monitor.status import words
from monitor.status.summary import Status
from monitor.store import Reader, period
from monitor.store.incidents import Incident
from monitor.store.latest import time_range
from processing.errors import InputError

_MOST_INCIDENTS = 10


@dataclass(frozen=True)
class Period:
    """From `start_ns`, up to and without `end_ns`."""

    start_ns: int
    end_ns: int

    @classmethod
    def read(cls, reader: Reader, start: str | None, end: str | None) -> Period:
        """From times on the site's clock. Without them it starts with the first passage, and ends now."""
        say, now_ns = Notation.of(reader.site()), time.time_ns()
        first_ns, last_ns = time_range(reader, "passages") or (now_ns, now_ns)
        start_ns = say.parse_time(start) if start else first_ns
        end_ns = say.parse_time(end, end=True) if end else max(now_ns, last_ns) + 1
        if end_ns <= start_ns:
            raise InputError(f"The period would end ({say.when(end_ns)}) before it starts ({say.when(start_ns)}).")
        return cls(start_ns, end_ns)

    def spelt(self, say: Notation) -> str:
        """Its two ends, on the site's clock."""
        return f"{say.when(self.start_ns)} to {say.when(self.end_ns)}"


def period_facts(reader: Reader, span: Period) -> list[str]:
    """A sentence each on the feed, the trains, the ground and the incidents."""
    say, ends = Notation.of(reader.site()), (span.start_ns, span.end_ns)
    incidents = period.incidents_during(reader, *ends)
    opened = sum(incident.time >= span.start_ns for incident in incidents)
    closed = sum(incident.closed is not None and incident.closed < span.end_ns for incident in incidents)
    tally = f"Incidents: {opened} opened, {closed} closed, and {len(incidents) - closed} open at the end."
    facts = [_alive(reader, span, say), _trains(reader, span), _change(reader, span, say)]
    return [*filter(None, facts), tally if incidents else "There was no incident."]


def incident_lines(reader: Reader, status: Status, incidents: list[Incident], most: int = _MOST_INCIDENTS) -> list[str]:
    """A line for each, as it stands now. One that is closed has the highest level that it reached."""
    lines = [
        f"Incident {incident.id}, {_level(reader, incident)}: {wording.headline(incident, status.say)}. "
        + wording.standing(incident, status.say)
        + " Its messages are silenced." * (incident.closed is None and status.silence_over(incident) is not None)
        for incident in incidents[:most]
    ]
    return lines + [f"And {len(incidents) - most} more."] * (len(incidents) > most)


def weekly_paragraphs(reader: Reader, status: Status, span: Period) -> list[list[str]]:
    """How a site stands now and what is open, and then its week."""
    verdicts = (("The ground", status.ground), ("The equipment", status.equipment))
    ended = [i for i in period.incidents_during(reader, span.start_ns, span.end_ns) if i.closed is not None]
    return [
        [f"{what} now: {words.sentence(verdict.headline)}" for what, verdict in verdicts],
        incident_lines(reader, status, status.incidents) + [wording.entry_text(s, status.say) for s in status.silences],
        [f"From {span.spelt(status.say)}:", *period_facts(reader, span)],
        incident_lines(reader, status, ended),
        [SIMULATED] * status.simulated,
    ]


def _level(reader: Reader, incident: Incident) -> str:
    return "critical" if incident.closed and period.was_critical(reader, incident) else incident.level


def _alive(reader: Reader, span: Period, say: Notation) -> str:
    """Nothing is said of a time for which no reports are kept, as of an archive that was replayed."""
    first_ns, _ = time_range(reader, "health") or (span.end_ns, 0)
    start_ns, end_ns = max(span.start_ns, first_ns), min(span.end_ns, time.time_ns())
    if end_ns <= start_ns or not reader.meta("live"):
        return ""
    without_ns = max(end_ns - start_ns - period.time_with_data_ns(reader, start_ns, end_ns), 0)
    since = f" since {say.when(start_ns)}" * (start_ns > span.start_ns)
    if not without_ns:
        return f"railmon ran, and had data, all the time{since}."
    percent = math.floor(1000 * (1 - without_ns / (end_ns - start_ns))) / 10
    unwatched = words.span(without_ns / 1e9)
    return f"railmon ran, and had data, for {percent:g} % of the time{since}. {unwatched} went unwatched."


def _trains(reader: Reader, span: Period) -> str:
    counts = [Counter(period.passage_counts(reader, at, span.start_ns, span.end_ns)) for at in reader.positions()]
    noun = "interval" if reader.site().detection.mode == "continuous" else "train"
    if not any(counts):
        return f"No {noun} was recorded."
    counts.sort(key=lambda count: (count["stacked"], count.total()))
    middle, fewest = counts[len(counts) // 2], counts[0]["stacked"]
    said = f"{middle['stacked']} of {words.counted(middle.total(), noun)} could be used"
    if not fewest and (blind := sum(not count["stacked"] for count in counts)) < len(counts):
        said += f" at a typical position, and none at {blind} of {len(counts)} positions"
    elif len(counts) > 1:
        said += " at a typical position" + f", and {fewest} at the worst" * (fewest < middle["stacked"])
    unused = Counter({status: count for status, count in middle.items() if status != "stacked"})
    return f"{said}." + "".join(f" The rest were mostly: {status}." for status, _ in unused.most_common(1))


def _change(reader: Reader, span: Period, say: Notation) -> str:
    """Of the position whose wave speed fell most. It is a figure and no finding: the incidents are those."""
    moves = []
    for at in reader.positions():
        if (rows := period.dvv_at_ends(reader, at, span.start_ns, span.end_ns)) and rows[0] != rows[1]:
            corrected = all(row["corrected_percent"] is not None for row in rows)
            (before, before_sigma), (after, sigma) = map(words.judged_change if corrected else words.raw_change, rows)
            if before is not None and after is not None:
                moves.append((after - before, math.hypot(before_sigma or 0, sigma or 0), after, at, corrected, rows[0]))
    if not moves:
        return "There are too few results to say whether the ground changed."
    moved, error, after, at, corrected, first = min(moves, key=lambda move: move[0])
    where = f" at {say.place(at)}, the lowest of {len(moves)} positions," if len(moves) > 1 else ""
    since = f" from {say.when(first['time'])}" * (first["time"] > span.start_ns)
    season = "The season's part is taken off." if corrected else "That includes the weather's part."
    return (
        f"Wave speed in the ground changed by {words.percent(moved, error or None)}{since}{where} and ended at "
        f"{words.percent(after)} against its baseline. Slower is softer. {season}"
    )
