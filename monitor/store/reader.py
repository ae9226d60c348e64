"""Reading a state folder, also while a daemon writes to it."""

from __future__ import annotations

import json
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from monitor.store import database
from monitor.store.tables import COLUMNS, FLAGS, ORDER, Row
from processing.durations import DAY_NS
from processing.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from monitor.site import Site
    from processing.ground.model import Posterior
    from processing.recipe import Recipe
    from processing.stack import Sums

EARLIEST, LATEST = -(2**63), 2**63 - 1


@dataclass(frozen=True)
class Baseline:
    """What a position's passages later than `start` are compared with. Times are in ns."""

    id: int
    position_m: float
    start: int
    complete: int | None
    note: str
    tracked: int | None
    inverted: bool


class Reader:
    """Safe to share between threads. Time ranges include `start_ns` and leave out `end_ns`.

    Arrays and the site file are imported only when asked for, which keeps table exports quick to start.
    """

    def __init__(self, state: Path) -> None:
        self.state = Path(state)
        self.path = self.state / database.FILE
        self._lock = threading.RLock()
        self._connection = self._connect()

    def _connect(self) -> sqlite3.Connection:
        return database.open_for_reading(self.path)

    def close(self) -> None:
        """Close the store's file."""
        with self._lock:
            self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def query(self, sql: str, values: Sequence[Any] | Mapping[str, Any] = ()) -> list[Any]:
        """Every row that a statement gives. It is for the store's own modules, which hold all the SQL."""
        with self._lock, database.plain_errors(self.path):
            return self._connection.execute(sql, values).fetchall()

    def value(self, sql: str, values: Sequence[Any] | Mapping[str, Any] = ()) -> Any:
        """The first column of the first row, or None."""
        found = self.query(sql, values)
        return found[0][0] if found else None

    def pin(self) -> None:
        """See the store as it is at the next read for as long as this reader is open, whatever is written later."""
        self.query("BEGIN")

    def rows(
        self, table: str, start_ns: int | None = None, end_ns: int | None = None, position_m: float | None = None
    ) -> Iterator[Row]:
        """A table's rows, oldest first, in constant memory."""
        if table not in COLUMNS:
            raise InputError(f"There is no table {table!r}. The tables are {', '.join(COLUMNS)}.")
        columns = COLUMNS[table]
        limits: dict[str, float | None] = {"time >= ?": start_ns, "time < ?": end_ns}
        if "position_m" in columns:
            limits["position_m = ?"] = position_m
        given = {test: value for test, value in limits.items() if value is not None}
        sql = f"SELECT * FROM {table} WHERE {' AND '.join(given) or 1} ORDER BY {ORDER[table]}"
        flags = [name for name in FLAGS if name in columns]
        with database.plain_errors(self.path):
            with self._lock:
                cursor = self._connection.execute(sql, list(given.values()))
            while True:
                with self._lock:
                    batch = cursor.fetchmany(1000)
                if not batch:
                    return
                for values in batch:
                    row = dict(zip(columns, values, strict=True))
                    for name in flags:
                        row[name] = None if row[name] is None else bool(row[name])
                    yield row

    def meta(self, key: str, default: Any = None) -> Any:
        """The value stored under a key, or `default`."""
        text = self.value("SELECT value FROM meta WHERE key = ?", (key,))
        return default if text is None else json.loads(text)

    @property
    def running(self) -> bool:
        """Whether a daemon or a replay has this folder now."""
        return database.is_locked(self.state)

    def site(self) -> Site:
        """The settings last used here."""
        from monitor.site import site_from_json

        text = self.value("SELECT site FROM settings WHERE id = ?", (self.meta("settings"),))
        if text is None:
            raise InputError(f"{self.state} holds no railmon results yet.")
        return site_from_json(text)

    def holds_simulated_results(self) -> bool:
        """Whether the simulator was ever this folder's source."""
        return bool(self.value("SELECT count(*) FROM settings WHERE json_extract(site, '$.source.kind') = 'simulator'"))

    def positions(self) -> list[float]:
        """The monitored positions, in metres along the line."""
        return list(self.meta("positions", []))

    def recipe(self, position_m: float) -> Recipe | None:
        """How a position's sums were made and are read. None until the first samples have shown their rate."""
        from processing.recipe import Recipe

        stored = self.meta("recipes")
        if stored is None or position_m not in (positions := self.positions()):
            return None
        fields = stored["distinct"][stored["by_position"][positions.index(position_m)]]
        return Recipe(**{name: _frozen(value) for name, value in fields.items()})

    def active_alerts(self) -> list[Row]:
        """The newest row of each alert, unless that cleared it."""
        found = self.query(
            "SELECT * FROM alerts WHERE level != 'cleared' AND rowid IN "
            "(SELECT max(rowid) FROM alerts "
            "GROUP BY kind, position_m, alert, iif(alert, '', subject), iif(alert, '', layer)) "
            f"ORDER BY {ORDER['alerts']}"
        )
        return [dict(zip(COLUMNS["alerts"], values, strict=True)) for values in found]

    def marks(self) -> dict[str, str]:
        """Where the source resumes, as its driver last said."""
        return dict(self.query("SELECT key, value FROM marks"))

    def baselines(self, position_m: float | None = None) -> list[Baseline]:
        """Oldest first."""
        where, values = ("", ()) if position_m is None else ("WHERE position_m = ?", (position_m,))
        found = self.query(
            "SELECT id, position_m, start, complete, note, tracked, length(model) IS NOT NULL "
            f"FROM baselines {where} ORDER BY id",
            values,
        )
        return [Baseline(i, at, start, end, note, done, bool(model)) for i, at, start, end, note, done, model in found]

    def baseline(self, position_m: float) -> Baseline | None:
        """The one in force."""
        found = self.baselines(position_m)
        return found[-1] if found else None

    def baseline_times(self, baseline: Baseline) -> list[int]:
        """The times of the passages that make up a baseline, oldest first."""
        return [
            t for (t,) in self.query("SELECT time FROM baseline_sums WHERE baseline = ? ORDER BY 1", (baseline.id,))
        ]

    def baseline_trains(self, baseline: Baseline) -> list[Sums]:
        """The sums of those passages, in the same order."""
        from monitor.store.arrays import unpack_sums

        found = self.query("SELECT sums FROM baseline_sums WHERE baseline = ? ORDER BY time", (baseline.id,))
        return [unpack_sums(blob, self.path) for (blob,) in found]

    def posterior(self, baseline: Baseline) -> Posterior | None:
        """A baseline's inverted ground, or None if it has none yet."""
        from monitor.store.arrays import unpack
        from processing.ground.model import Posterior

        blob = self.value("SELECT model FROM baselines WHERE id = ?", (baseline.id,))
        return None if blob is None else Posterior.from_arrays(unpack(blob, self.path))

    def window_times(self, position_m: float, count: int, after_ns: int = EARLIEST, last_ns: int = LATEST) -> list[int]:
        """The times of the newest `count` passages that still have their own sums, oldest first."""
        found = self.query(
            "SELECT time FROM passage_sums WHERE position_m = ? AND time > ? AND time <= ? ORDER BY time DESC LIMIT ?",
            (position_m, after_ns, last_ns, count),
        )
        return [t for (t,) in reversed(found)]

    def passage_sums(self, position_m: float, time_ns: int) -> Sums:
        """The sums of one passage, which must still be stored."""
        from monitor.store.arrays import unpack_sums

        blob = self.value("SELECT sums FROM passage_sums WHERE position_m = ? AND time = ?", (position_m, time_ns))
        return unpack_sums(blob, self.path)

    def daily_sums(self, position_m: float, day_ns: int) -> Sums:
        """The merged sums of the UTC day that starts at `day_ns`."""
        from monitor.store.arrays import unpack_sums

        blob = self.value("SELECT sums FROM daily_sums WHERE position_m = ? AND day = ?", (position_m, day_ns))
        return unpack_sums(blob, self.path)

    def history(
        self, position_m: float, start_ns: int | None = None, end_ns: int | None = None
    ) -> list[tuple[int, int | None]]:
        """The sums there are for a time range, oldest first, each to be fetched with `history_sums`.

        An item is (time, None) for a passage, or (last passage's time, day) for a day whose passages' sums are gone.
        """
        bounds = (position_m, EARLIEST if start_ns is None else start_ns, LATEST if end_ns is None else end_ns)
        days = self.query(
            "SELECT until, day FROM daily_sums AS d WHERE position_m = ?1 AND until >= ?2 AND until < ?3 AND "
            "passages > (SELECT count(*) FROM passage_sums WHERE position_m = ?1 AND time BETWEEN d.day AND d.until)",
            bounds,
        )
        until = {day: last for last, day in days}
        times = self.query("SELECT time FROM passage_sums WHERE position_m = ? AND time >= ? AND time < ?", bounds)
        alone = [(t, None) for (t,) in times if t > until.get(t - t % DAY_NS, EARLIEST)]
        return sorted([*days, *alone], key=lambda item: item[0])

    def history_sums(self, position_m: float, item: tuple[int, int | None]) -> Sums:
        """The sums of one item from `history`."""
        time_ns, day_ns = item
        return self.passage_sums(position_m, time_ns) if day_ns is None else self.daily_sums(position_m, day_ns)

    def stack(self, position_m: float, start_ns: int | None = None, end_ns: int | None = None) -> Sums | None:
        """The merged sums of a time range; with no range, those of the rolling window as it stands."""
        from processing.stack import merge

        if start_ns is None and end_ns is None:
            baseline = self.baseline(position_m)
            after_ns = EARLIEST if baseline is None else baseline.start
            count = self.site().stack.passages
            times = self.window_times(position_m, count, after_ns) or self.window_times(position_m, count)
            items: Sequence[tuple[int, int | None]] = [(t, None) for t in times]
        else:
            items = self.history(position_m, start_ns, end_ns)
        return merge(self.history_sums(position_m, item) for item in items) if items else None

    def latest_passage(self, position_m: float) -> tuple[int, dict[str, np.ndarray]] | None:
        """Its time, and the arrays that draw it."""
        from monitor.store.arrays import unpack

        found = self.query("SELECT time, arrays FROM latest_passage WHERE position_m = ?", (position_m,))
        return (found[0][0], unpack(found[0][1], self.path)) if found else None


def _frozen(value: Any) -> Any:
    return tuple(_frozen(item) for item in value) if isinstance(value, list) else value
