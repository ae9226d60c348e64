"""The newest results of each position, found with a few index steps however long the history."""

from __future__ import annotations

from dataclasses import dataclass, field

from monitor.store import Baseline, Reader
from monitor.store.detectors import Learnt, learnt_at
from monitor.store.reader import EARLIEST, LATEST
from monitor.store.tables import COLUMNS, FLAGS, Row


@dataclass(frozen=True)
class Latest:
    """`dvv` and `layers` are against the baseline in force. With no baseline, `layers` are a hammer survey's.

    `watches` holds the rows of that table by subject. It has "spot" only if change along the line was measured.
    `findings` are the newest judged result's, the most urgent first. A store of an earlier format has no `learnt`.
    """

    position_m: float
    passage: Row | None
    baseline: Baseline | None
    baseline_passages: int
    dvv: Row | None
    layers: list[Row]
    surveyed_ns: int | None = None
    watches: dict[str, Row] = field(default_factory=dict)
    findings: list[Row] = field(default_factory=list)
    learnt: Learnt | None = None

    @property
    def awaits_judging(self) -> bool:
        """Whether `dvv` is stored ahead of the detector, as it is while the layers catch up with a backlog."""
        return self.dvv is not None and self.dvv["significant"] is None and self.dvv["dvv_percent"] is not None


def select(reader: Reader, table: str, clause: str, *values: object) -> list[Row]:
    """`table` and `clause` are the caller's own text, never a user's."""
    found = reader.query(f"SELECT * FROM {table} {clause}", values)
    rows = [dict(zip(COLUMNS[table], row, strict=True)) for row in found]
    for row in rows:
        row.update({name: bool(row[name]) for name in FLAGS if row.get(name) is not None})
    return rows


def last_rows(reader: Reader, table: str, at: float, start_ns: int = EARLIEST, end_ns: int = LATEST) -> list[Row]:
    """The rows of a position's newest time in a range."""
    newest = f"SELECT max(time) FROM {table} WHERE position_m = ?1 AND time >= ?2 AND time < ?3"
    return select(reader, table, f"WHERE position_m = ?1 AND time = ({newest})", at, start_ns, end_ns)


def latest(reader: Reader, at: float) -> Latest:
    """The newest results of the position `at` this many metres."""
    baseline = reader.baseline(at)
    passage = next(iter(last_rows(reader, "passages", at)), None)
    if baseline is None:
        survey = reader.meta("survey", {})
        surveyed_ns = survey["time"] if survey.get("position_m") == at else None
        layers = last_rows(reader, "layers", at)
        return Latest(at, passage, None, 0, None, layers, layers[0]["time"] if layers else surveyed_ns)
    gathered = reader.value("SELECT count(*) FROM baseline_sums WHERE baseline = ?", (baseline.id,))
    if baseline.complete is None:
        return Latest(at, passage, baseline, gathered, None, [])
    newest = "WHERE position_m = ?1 AND time = (SELECT time FROM {} WHERE position_m = ?1 AND baseline NOT NULL {})"
    dvv, layers = (
        [
            row
            for row in select(reader, table, newest.format(table, "ORDER BY time DESC LIMIT 1"), at)
            if row["baseline"] == baseline.id
        ]
        for table in ("dvv", "layers")
    )
    if not baseline.inverted:  # the site file's layers have changed since those rows
        layers = []
    if (learnt := learnt_at(reader, at)) is not None:
        judged = last_rows(reader, "watches", at, baseline.start + 1)
        findings = (
            select(reader, "findings", "WHERE position_m = ? AND time = ?", at, judged[0]["time"]) if judged else []
        )
        by_subject = {row["subject"]: row for row in judged}
        return Latest(
            at, passage, baseline, gathered, next(iter(dvv), None), layers, None, by_subject, findings, learnt
        )
    # In format 2, the group of layers was judged with the layers, which can be a few passages behind dv/v.
    watches = {
        row["subject"]: row
        for time_ns in {rows[0]["time"] for rows in (dvv, layers) if rows}
        for row in select(reader, "watches", "WHERE position_m = ? AND time = ?", at, time_ns)
        if time_ns in [judged["time"] for judged in (layers if row["subject"] == "group" else dvv)]
    }
    return Latest(at, passage, baseline, gathered, next(iter(dvv), None), layers, watches=watches)


def last_picks(reader: Reader, at: float, start_ns: int = EARLIEST, end_ns: int = LATEST) -> list[Row]:
    """Picks are indexed by time first, so the position's own tables say where to start looking."""
    ends = [
        reader.value(f"SELECT max(time) FROM {table} WHERE position_m = ? AND time < ?", (at, end_ns))
        for table in ("passages", "layers", "dvv")
    ]
    last_ns = max((end for end in ends if end is not None), default=end_ns - 1)
    newest = "SELECT time FROM picks WHERE position_m = ?1 AND time BETWEEN ?2 AND ?3 ORDER BY time DESC LIMIT 1"
    return select(reader, "picks", f"WHERE position_m = ?1 AND time = ({newest})", at, start_ns, last_ns)


def results_edition(reader: Reader) -> tuple[object, ...]:
    """A value that changes whenever a result does, and not with each minute's health row. For caching figures."""
    return reader.query(
        "SELECT (SELECT total(time % 1000000007) FROM latest_passage), (SELECT max(time) FROM picks), "
        "(SELECT max(time) FROM dvv), (SELECT max(time) FROM layers), (SELECT max(rowid) FROM alerts), "
        "(SELECT value FROM meta WHERE key = 'settings'), "
        "max(id), count(complete), count(length(model)), total(tracked % 1000000007) FROM baselines"
    )[0]


def time_range(reader: Reader, table: str, at: float | None = None) -> tuple[int, int] | None:
    """First and last time. Asked apart, since SQLite reads every row when asked for both."""
    where, values = ("", ()) if at is None else ("WHERE position_m = ?", (at,))
    first, last = (reader.value(f"SELECT {end}(time) FROM {table} {where}", values) for end in ("min", "max"))
    return None if first is None else (first, last)
