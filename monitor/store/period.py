"""What the store holds about a period. Times are in ns, and a period includes its start and leaves out its end."""

from __future__ import annotations

from monitor.store import Reader
from monitor.store.incidents import Incident, newest_incidents, next_incident_id
from monitor.store.journal import JournalEntry
from monitor.store.latest import last_rows, select
from monitor.store.tables import Row
from processing.durations import MINUTE_NS

# The daemon reports every minute, and later while it is busy with a train. A longer gap is time that it was down.
_VOUCHES_NS = 5 * MINUTE_NS


def time_with_data_ns(reader: Reader, start_ns: int, end_ns: int) -> int:
    """For how much of the period the daemon reported that data was arriving."""
    following = "lead(time, 1, ?2) OVER (ORDER BY time)"
    spans = f"SELECT feed, time, {following} AS next FROM health WHERE time BETWEEN ?1 - ?3 AND ?2"
    sql = f"SELECT total(max(min(next, time + ?3) - max(time, ?1), 0)) FROM ({spans}) WHERE feed = 'ok'"
    return round(reader.value(sql, (start_ns, end_ns, _VOUCHES_NS)))


def passage_counts(reader: Reader, at: float, start_ns: int, end_ns: int) -> dict[str, int]:
    """How many of a position's passages had each status."""
    sql = "SELECT status, count(*) FROM passages WHERE position_m = ? AND time >= ? AND time < ? GROUP BY 1"
    return dict(reader.query(sql, (at, start_ns, end_ns)))


def dvv_at_ends(reader: Reader, at: float, start_ns: int, end_ns: int) -> tuple[Row, Row] | None:
    """A position's `dvv` as the period began and ended. A baseline that is newer than its start takes its place."""
    if not (last := last_rows(reader, "dvv", at, start_ns, end_ns)) or last[0]["dvv_percent"] is None:
        return None
    baseline = last[0]["baseline"]
    within = "WHERE position_m = ? AND time >= ? AND baseline IS ? AND dvv_percent NOT NULL ORDER BY time LIMIT 1"
    rows = [*last_rows(reader, "dvv", at, end_ns=start_ns), *select(reader, "dvv", within, at, start_ns, baseline)]
    return next(row for row in rows if row["baseline"] == baseline and row["dvv_percent"] is not None), last[0]


def incidents_during(reader: Reader, start_ns: int, end_ns: int) -> list[Incident]:
    """Those that were open at some time in the period, as they stand now, oldest first. Merged ones are left out."""
    every = sorted(newest_incidents(reader, next_incident_id(reader)), key=lambda incident: incident.id)
    return [i for i in every if i.time < end_ns and (i.closed or end_ns) >= start_ns and i.outcome != "merged"]


def was_critical(reader: Reader, incident: Incident) -> bool:
    """Whether it ever was. railmon's entry for each change of level opens with the new one."""
    sql = "SELECT 1 FROM journal WHERE incident = ? AND author IS NULL AND text LIKE 'Critical%' LIMIT 1"
    return bool(reader.value(sql, (incident.id,)))


def entries_during(reader: Reader, start_ns: int, end_ns: int) -> list[JournalEntry]:
    """The period's history, newest first."""
    rows = select(reader, "journal", "WHERE time >= ? AND time < ? ORDER BY id DESC", start_ns, end_ns)
    return [JournalEntry(**{name: value for name, value in row.items() if name != "id"}) for row in rows]


def alerts_during(reader: Reader, start_ns: int, end_ns: int) -> list[Row]:
    """Rows of `alerts`, newest first."""
    return select(reader, "alerts", "WHERE time >= ? AND time < ? ORDER BY time DESC, rowid DESC", start_ns, end_ns)
