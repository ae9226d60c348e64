"""Writing to a state folder."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from monitor.store import database
from monitor.store.hazards import WritingTurns
from monitor.store.outbox import Outbox
from monitor.store.reader import Reader
from monitor.store.tables import COLUMNS, RESULTS
from monitor.store.values import plain
from processing.errors import RailmonError

if TYPE_CHECKING:
    import numpy as np

    from monitor.site import Site

SINK_TABLES = {
    "influxdb": RESULTS,
    "mqtt": ("alerts", "health"),
    "webhook": ("alerts",),
}
LAST_HEALTH = "last health"  # in `meta`: the time of the row that was written last

# Less than the log holds before a commit itself empties it, and little enough to be synced between two passages.
FOLD_BYTES = 3 << 20


class Store(Reader):
    """The folder's one writer. Every write is atomic, and so is any group of them inside `transaction`.

    With `durable`, a commit survives a power cut; without, the last few may be undone, which a replay just repeats.
    """

    def __init__(self, state: Path, *, durable: bool = True) -> None:
        self._durable = durable
        self._aside = ThreadPoolExecutor(1, "log")
        self._logged = 0  # bytes of arrays, since the log was last folded in
        self._owner = self._take_folder(Path(state))
        with ExitStack() as undo:
            undo.callback(self._owner.close)
            self._turns = WritingTurns(Path(state) / database.FILE)
            undo.callback(self._turns.close)
            super().__init__(state)
            undo.callback(self._connection.close)
            self._settings: int | None = self.meta("settings")
            self._turns.note_files()
            undo.pop_all()
        self.outbox = Outbox(self)
        self._sinks: list[str] = []

    def _take_folder(self, state: Path) -> IO[str]:
        return database.lock(state)

    def _connect(self) -> sqlite3.Connection:
        return database.open_for_writing(self.path, self._durable)

    def close(self) -> None:
        """Close the store, and let another process become its writer."""
        self._aside.shutdown(cancel_futures=True)
        super().close()
        self._turns.close()
        self._owner.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit all the writes inside, or none. One inside another is part of the outer."""
        with self._lock, database.plain_errors(self.path):
            if self._connection.in_transaction:
                yield
                return
            with self._turns.turn():
                self._connection.execute("BEGIN IMMEDIATE")
                try:
                    yield
                    self._connection.execute("COMMIT")
                finally:
                    if self._connection.in_transaction:
                        self._connection.execute("ROLLBACK")
            if self._logged > FOLD_BYTES and not self._durable:
                # While the next passage is measured. If it fails, the log keeps all and a later commit tries again.
                self._logged = 0
                self._aside.submit(self._fold_log)

    def execute(self, sql: str, values: Sequence[Any] | Mapping[str, Any] = ()) -> sqlite3.Cursor:
        """Run a statement that writes. It is for the store's own modules, which hold all the SQL."""
        with self._lock, self._atomic():
            self._logged += sum(len(value) for value in values if isinstance(value, bytes))
            return self._connection.execute(sql, values)

    def execute_many(self, sql: str, rows: Iterable[Sequence[Any]]) -> None:
        """As `execute`, once for each row of values."""
        with self._lock, self._atomic():
            self._connection.executemany(sql, rows)

    def _atomic(self) -> AbstractContextManager[None]:
        """Hold the lock. A passage is some fifty statements, and nesting a transaction costs more than most do."""
        return database.plain_errors(self.path) if self._connection.in_transaction else self.transaction()

    def set_meta(self, key: str, value: Any) -> None:
        """Store any value that JSON can hold under a key."""
        self.execute("REPLACE INTO meta VALUES (?, ?)", (key, json.dumps(value)))

    def set_meta_once(self, key: str, value: Any) -> None:
        """As `set_meta`, unless the key already has a value."""
        self.execute("INSERT OR IGNORE INTO meta VALUES (?, ?)", (key, json.dumps(value)))

    def delete_meta(self, key: str) -> None:
        """Forget a key, if it is there."""
        self.execute("DELETE FROM meta WHERE key = ?", (key,))

    def set_marks(self, marks: Iterable[tuple[str, str]]) -> None:
        """Store where the source resumes, as (key, value) pairs. Of two with one key, the later holds."""
        self.execute_many("REPLACE INTO marks VALUES (?, ?)", marks)

    def delete_rows(self, table: str, position_m: float, time_ns: int) -> None:
        """Delete one position's rows at one time. `table` is the caller's own text, never a user's."""
        self.execute(f"DELETE FROM {table} WHERE position_m = ? AND time = ?", (position_m, time_ns))

    def use_settings(self, site: Site, *, current: bool = True) -> None:
        """Stamp results from now on with these settings, and queue them for this site's sinks.

        Without `current`, readers go on seeing the settings that the folder already has, if any.
        """
        from importlib.metadata import version

        key = (version("railmon"), site.model_dump_json(by_alias=True, exclude_unset=True))
        with self.transaction():
            self.execute("INSERT OR IGNORE INTO settings (version, site) VALUES (?, ?)", key)
            self._settings = self.value("SELECT id FROM settings WHERE version = ? AND site = ?", key)
            if current or self.meta("settings") is None:
                self.set_meta("settings", self._settings)
        self._sinks = [name for name in SINK_TABLES if getattr(site, name) is not None]

    def add(self, table: str, rows: Iterable[Mapping[str, Any]]) -> None:
        """Store rows, in place of any with the same key, and queue them for the sinks. Absent or NaN is unknown."""
        rows = list(rows)
        if rows:
            defaults = {"settings": self._settings}
            self.add_columns(table, {n: [row.get(n, defaults.get(n)) for row in rows] for n in COLUMNS[table]})

    def add_columns(self, table: str, columns: Mapping[str, Sequence[Any] | np.ndarray], **common: Any) -> None:
        """As `add`, but quicker for many rows. `common` are the values that they all share."""
        names, common = COLUMNS[table], {"settings": self._settings} | common
        if not (count := len(next(iter(columns.values())))):
            return
        filled = (
            plain(columns[name], name, kind) if name in columns else plain([common.get(name)], name, kind) * count
            for name, kind in names.items()
        )
        whole = list(zip(*filled, strict=True))
        with self.transaction():
            self.execute_many(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(names))})", whole)
            if table == "health":
                self.set_meta(LAST_HEALTH, whole[-1][0])
            for sink in self._sinks:
                if table in SINK_TABLES[sink]:
                    self.outbox.put(sink, table, [dict(zip(names, row, strict=True)) for row in whole])

    def count_skipped(self, reason: str, detail: str, time_ns: int, count: int = 1) -> None:
        """Add to the count of things set aside for a reason, and keep this case as the latest."""
        self.execute(
            "INSERT INTO skipped VALUES (?1, ?2, ?3, ?4) "
            "ON CONFLICT (reason) DO UPDATE SET count = count + ?2, time = ?3, detail = ?4",
            (reason, count, time_ns, detail[:1000].encode(errors="replace").decode()),
        )

    def shrink(self) -> None:
        """Give the space of deleted rows back to the disk."""
        with self._lock, database.plain_errors(self.path):
            # In small steps, since moved pages pass through the log, which needs room of its own.
            while self.value("PRAGMA freelist_count"):
                with self._turns.turn():
                    self._connection.executescript("PRAGMA incremental_vacuum(128)")
            self._fold_log()

    def empty_log(self) -> None:
        """Leave everything in the store's own file, which may then be moved without its log once it is closed."""
        with self._lock, self._turns.turn():
            if self.value("PRAGMA wal_checkpoint(TRUNCATE)"):
                raise RailmonError(f"{self.path} is being read by another program. Close that, and try again.")

    def _fold_log(self) -> None:
        with self._lock, self._turns.turn():
            self.query("PRAGMA wal_checkpoint(PASSIVE)")
