"""Sending stored history to a database, past the outbox, so that a running daemon is not disturbed."""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

from monitor.sinks.destination import Destination, Refusal, Undelivered
from monitor.sinks.sink import pause_s, worth_waiting
from monitor.store.outbox import Entry

if TYPE_CHECKING:
    from monitor.store import Reader
    from monitor.store.tables import Row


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
