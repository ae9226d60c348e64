"""The health row: the state of feed, channels, queues, outbox and disk."""

from __future__ import annotations

import shutil
import time
from collections.abc import Sequence
from itertools import groupby

from monitor.alerts.equipment import ranges
from monitor.daemon.feed import Feed
from monitor.daemon.memory import return_freed_memory
from monitor.pipeline.engine import Engine
from monitor.sinks.sink import Sink
from monitor.store.equipment import last_health, total_skipped
from monitor.store.retention import MB, folder_bytes
from monitor.store.tables import NewRows, Row

EVERY_S = 60.0
SINK_PATIENCE_S = 900.0  # a mobile link drops often; only trouble that lasts is worth an alert


class Health:
    """Runs in the numerics thread. It writes a row every minute, and at once when the feed's state changes."""

    def __init__(self, engine: Engine, feed: Feed | None, sinks: Sequence[Sink]) -> None:
        self._engine = engine
        self._feed = feed
        self._sinks = sinks
        self._accepted = 0
        self._written_at = self._sinks_fine_at = time.monotonic()
        # Silence adds up across restarts, or a cabinet that often loses power would never notice it.
        silent_s = (last_health(engine.store) or {}).get("silent_s")
        self._data_at = self._written_at - (silent_s or 0)
        self._written: tuple[str, bool, bool, bool] | None = None

    def check(self) -> None:
        now, engine = time.monotonic(), self._engine
        sink_trouble = any(sink.trouble for sink in self._sinks)
        if not sink_trouble:
            self._sinks_fine_at = now
        overdue = self._silent_s() >= engine.equipment.silent_after_s
        if self._feed is not None and self._feed.trouble:
            feed = "down"
        else:
            feed = "silent" if overdue or not self._accepted else "ok"
        state = (feed, overdue, sink_trouble, any(sink.needs_fixing for sink in self._sinks))
        if state != self._written or now > self._written_at + EVERY_S:
            self._written, self._written_at = state, now
            self.write(feed)
            engine.retention.tidy_if_due()
            if engine.live:
                return_freed_memory()

    def write(self, feed: str) -> None:
        engine = self._engine
        failures = engine.inversions.failures if engine.inversions else {}

        def work() -> NewRows:
            row = self._row(feed)
            engine.store.add("health", [row])
            return engine.equipment.check_host(row, "; ".join(failures.values())[:500], engine.live and feed != "ended")

        engine.listener(engine.commit(work))

    def _silent_s(self) -> float:
        if self._engine.intake.accepted != self._accepted:
            self._accepted, self._data_at = self._engine.intake.accepted, time.monotonic()
        return time.monotonic() - self._data_at

    def _feed_detail(self) -> str | None:
        if self._feed is not None and self._feed.trouble:
            return self._feed.trouble
        skips = self._engine.skips
        if skips.latest is None or skips.latest[0] < self._data_at + 1:
            return None
        return f"What comes is set aside as {skips.latest[1]} ({skips.details[skips.latest[1]][:500].rstrip('.')})"

    def _row(self, feed: str) -> Row:
        engine, store, now = self._engine, self._engine.store, time.monotonic()
        faults = sorted(engine.equipment.faults().items(), key=lambda item: (item[1], item[0]))
        bad = [f"{fault}: {ranges([n for n, _ in group])}" for fault, group in groupby(faults, lambda item: item[1])]
        return {
            "time": time.time_ns(),
            "feed": feed,
            "feed_detail": None if feed == "ok" else self._feed_detail(),
            "data_time": engine.intake.newest_ns,
            "silent_s": round(self._silent_s(), 1),
            "channels": engine.plan.line.channels,
            "used_channels": engine.equipment.working_channels(),
            "bad_channels": "; ".join(bad)[:1000] or None,
            "queue": 0 if self._feed is None else len(self._feed),
            "pending_inversions": len(engine.inversions.due()) if engine.inversions else 0,
            "outbox": sum(store.outbox.count(sink.name) for sink in self._sinks),
            "sink_trouble": "; ".join(sink.trouble for sink in self._sinks if sink.trouble) or None,
            "sink_refuses": any(s.needs_fixing for s in self._sinks) or now - self._sinks_fine_at > SINK_PATIENCE_S,
            "skipped": total_skipped(store) + engine.skips.unstored.total(),
            "disk_free_mb": round(shutil.disk_usage(store.state).free / MB, 1),
            "state_mb": round(folder_bytes(store.state) / MB, 1),
        }
