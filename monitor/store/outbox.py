"""Rows that wait for a sink. They enter in the transaction that stores them, and leave once the sink has them."""

from __future__ import annotations

import json
import sqlite3
import time
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

from monitor.store.tables import Row

REFUSED_KEPT = 1000


@dataclass(frozen=True)
class Entry:
    """Rows of one table that were stored together, and wait for one sink."""

    id: int
    table: str
    rows: list[Row]


class _Writer(Protocol):
    """What an outbox needs of the `Store` that owns it."""

    def transaction(self) -> AbstractContextManager[None]: ...
    def query(self, sql: str, values: Sequence[Any] = ...) -> list[Any]: ...
    def value(self, sql: str, values: Sequence[Any] = ...) -> Any: ...
    def execute(self, sql: str, values: Sequence[Any] = ...) -> sqlite3.Cursor: ...
    def execute_many(self, sql: str, rows: Iterable[Sequence[Any]]) -> None: ...
    def count_skipped(self, reason: str, detail: str, time_ns: int) -> None: ...


class Outbox:
    """Every method blocks, and may be called from any thread."""

    def __init__(self, store: _Writer) -> None:
        self._store = store

    def put(self, sink: str, table: str, rows: list[Row]) -> None:
        """Queue rows for a sink."""
        self._store.execute("INSERT INTO outbox (sink, name, rows) VALUES (?, ?, ?)", (sink, table, json.dumps(rows)))

    def peek(self, sink: str, max_rows: int) -> list[Entry]:
        """The oldest entries, up to the one that reaches `max_rows`."""
        entries: list[Entry] = []
        rows = 0
        while found := self._store.query(
            "SELECT id, name, rows FROM outbox WHERE sink = ? AND id > ? ORDER BY id LIMIT 32",
            (sink, entries[-1].id if entries else 0),
        ):
            for number, table, text in found:
                entries.append(Entry(number, table, json.loads(text)))
                rows += len(entries[-1].rows)
                if rows >= max_rows:
                    return entries
        return entries

    def done(self, ids: Iterable[int]) -> None:
        """Forget the entries that their sink has taken."""
        self._store.execute_many("DELETE FROM outbox WHERE id = ?", ((number,) for number in ids))

    def refuse(self, sink: str, payload: str, reason: str) -> None:
        """Set aside what a sink will never take. The rows themselves stay in their tables."""
        now_ns = time.time_ns()
        with self._store.transaction():
            newest = self._store.execute(
                "INSERT INTO refused (time, sink, payload, reason) VALUES (?, ?, ?, ?)", (now_ns, sink, payload, reason)
            ).lastrowid
            self._store.execute("DELETE FROM refused WHERE id <= ? - ?", (newest, REFUSED_KEPT))
            self._store.count_skipped(f"refused by {sink}", reason, now_ns)

    def newest(self, sink: str) -> int:
        """The id of the entry that was queued last for a sink, or 0 if none waits."""
        return int(self._store.value("SELECT ifnull(max(id), 0) FROM outbox WHERE sink = ?", (sink,)))

    def count(self, sink: str | None = None) -> int:
        """Entries, each of one table's rows from one passage."""
        if sink is None:
            return int(self._store.value("SELECT count(*) FROM outbox"))
        return int(self._store.value("SELECT count(*) FROM outbox WHERE sink = ?", (sink,)))
