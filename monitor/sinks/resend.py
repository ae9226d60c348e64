"""Sending stored history to a database, past the outbox, so that a running daemon is not disturbed."""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

from monitor.sinks.destination import Destination, Refusal, Undelivered, decimal
from monitor.sinks.lines import OF_THE_DAEMON, TAGS
from monitor.sinks.sink import pause_s, worth_waiting
from monitor.store.latest import time_range
from monitor.store.outbox import Entry
from monitor.store.relabel import REWRITTEN

if TYPE_CHECKING:
    from monitor.sinks.influxdb import InfluxDb
    from monitor.store import Reader
    from monitor.store.tables import Row


def delete_stale(reader: Reader, database: InfluxDb, table: str, start_ns: int | None, end_ns: int | None) -> None:
    """Delete what InfluxDB holds of this table for the folder's positions, over the time that the folder covers.

    A point can only be overwritten, so a pick that reprocessing did not make again, or a row under a former chainage,
    would stay for good. Other positions and times, which may be another daemon's, are left alone.
    """
    former = reader.meta(REWRITTEN, {})
    if "position" in TAGS[table] and (span := time_range(reader, "passages")) is not None:
        span = (span[0], span[1] + 10**9)  # a new baseline closes alerts just after the last passage
        for at in sorted({*reader.positions(), *former.get("positions", ())}):
            _delete(database, table, {"position": decimal(at)}, span, start_ns, end_ns)
    if "entry" in TAGS[table] and (span := time_range(reader, table)) is not None:
        for at in former.get("positions", ()):
            _delete(database, table, {"entry": decimal(at)}, span, start_ns, end_ns)
    if table in OF_THE_DAEMON and (span := time_range(reader, table)) is not None:
        for first_m, last_m in former.get("ends", ()):
            _delete(
                database, table, {"stretch": f"{decimal(first_m, 3)}..{decimal(last_m, 3)}"}, span, start_ns, end_ns
            )


def _delete(
    database: InfluxDb,
    table: str,
    tags: dict[str, str],
    span: tuple[int, int],
    start_ns: int | None,
    end_ns: int | None,
) -> None:
    first_ns = span[0] if start_ns is None else max(span[0], start_ns)
    last_ns = span[1] if end_ns is None else min(span[1], end_ns - 1)
    if first_ns <= last_ns:
        database.delete(table, tags, first_ns, last_ns)


def resend(
    reader: Reader, destination: Destination, table: str, start_ns: int | None, end_ns: int | None
) -> Iterator[tuple[list[Row], list[Refusal]]]:
    """Oldest first. Yields each batch once the server has it, and raises Undelivered if the server stays away."""
    sent_at_start = 0  # rows that share the time `start_ns` and are already sent
    failures = 0
    # A query for each batch: one held open over a slow link would stop the daemon from recycling its log.
    while rows := list(
        islice(reader.rows(table, start_ns, end_ns), sent_at_start, sent_at_start + destination.batch_rows)
    ):
        try:
            refusals = destination.send([Entry(0, table, rows)])
        except Undelivered as failure:
            failures += 1
            if not worth_waiting(failure, failures) and not (failure.slow and destination.batch_rows < len(rows)):
                raise
            time.sleep(pause_s(failure, failures))
            continue
        failures, last_ns = 0, rows[-1]["time"]
        sent_at_start = (sent_at_start if last_ns == start_ns else 0) + sum(row["time"] == last_ns for row in rows)
        start_ns = last_ns
        yield rows, refusals
