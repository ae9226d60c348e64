"""The health row: the state of feed, channels, queues, outbox and disk."""

from __future__ import annotations

import math
import shutil
import time
from collections.abc import Sequence
from functools import partial
from itertools import groupby

from drivers.common.geometry.ids import natural_key, some
from monitor.alerts.equipment import ranges
from monitor.alerts.incidents.notices import SINK as NOTIFY
from monitor.alerts.incidents.standing import standing_columns
from monitor.daemon.feed import Feed
from monitor.daemon.losses import Losses
from monitor.daemon.memory import return_freed_memory
from monitor.pipeline.acquisition.backlog import NEVER_NS, STALL_S
from monitor.pipeline.engine import Engine
from monitor.sinks.sink import Sink
from monitor.site.notation import Notation
from monitor.store.equipment import last_health, last_refusal, total_skipped
from monitor.store.retention import MB, folder_bytes
from monitor.store.tables import NewRows, Row

EVERY_S = 60.0
CLOCK_STEP_S = 30.0
LONG_DELAY_S = 120.0  # of data that waits for slower channels
REFUSAL_STANDS_NS = 3600 * 10**9
SINK_PATIENCE_S = 900.0  # a mobile link drops often; only trouble that lasts is worth an alert


class Health:
    """Runs in the numerics thread. It writes a row every minute, and at once when anything changes."""

    def __init__(self, engine: Engine, feed: Feed | None, sinks: Sequence[Sink]) -> None:
        self._engine = engine
        self._feed = feed
        self._sinks = sinks
        # Messages to people have an alert of their own, which one on a database must not hide.
        self._outputs = [sink for sink in sinks if sink.name != NOTIFY]
        self._notifier = next((sink for sink in sinks if sink.name == NOTIFY), None)
        self._accepted = self._held = 0
        self._processed_ns, self._processed_at = engine.intake.processed_ns, -math.inf
        self._losses = Losses(engine.equipment.stands("dropped"))
        self._written_at = self._sinks_fine_at = self._notifier_fine_at = time.monotonic()
        # Silence adds up across restarts, or a cabinet that often loses power would never notice it.
        silent_s = (last_health(engine.store) or {}).get("silent_s")
        self._data_at = self._written_at - (silent_s or 0)
        self._written: tuple[object, ...] | None = None
        self._clock_offset_s = time.time() - time.monotonic()

    def check(self) -> None:
        """Write a health row if one is due, or if the state of the feed or of the sinks has changed."""
        now, engine = time.monotonic(), self._engine
        sink_trouble = any(sink.trouble for sink in self._sinks)
        if not any(sink.trouble for sink in self._outputs):
            self._sinks_fine_at = now
        if self._notifier is None or not self._notifier.trouble:
            self._notifier_fine_at = now
        overdue = self._silent_s() >= engine.equipment.silent_after_s
        if (processed_ns := engine.intake.processed_ns) not in (self._processed_ns, NEVER_NS):
            self._processed_ns, self._processed_at = processed_ns, time.monotonic()
        if self._feed is not None and self._feed.trouble:
            feed = "down"
        else:
            feed = "silent" if overdue or self._processed_at == -math.inf else "ok"
        state = (
            *(feed, overdue, self._delay() is None, bool(engine.intake.unmapped)),
            *(sink_trouble, *((sink.needs_fixing, sink.refusing) for sink in self._sinks)),
            *(self._dropped() is None, engine.failures.trouble is None, *map(bool, engine.raw_trouble.values())),
            shutil.disk_usage(engine.store.state).free < engine.site.equipment.min_disk_free_mb * MB,
        )
        stepped = abs(time.time() - now - self._clock_offset_s) > CLOCK_STEP_S
        if state != self._written or stepped or now > self._written_at + EVERY_S:
            self._written, self._written_at, self._clock_offset_s = state, now, time.time() - now
            engine.chore(partial(self.write, feed))
            engine.chore(engine.retention.tidy_if_due)
            if engine.live:
                return_freed_memory()

    def write(self, feed: str) -> None:
        """Store a health row with this state of the feed, and any equipment alerts that follow from it."""
        engine = self._engine
        failures = engine.inversions.failures if engine.inversions else {}

        def work() -> NewRows:
            row = self._row(feed)
            row |= standing_columns(engine.store, Notation.of(engine.site), row["time"])
            engine.store.add("health", [row])
            live = engine.live and feed != "ended"
            troubles = {"analysis": engine.failures.trouble, "refused": self._refused(row["time"])}
            troubles |= {"dropped": self._dropped(), **engine.raw_trouble, **self._untold()} if live else {}
            return engine.equipment.check_host(row, "; ".join(failures.values())[:500], live, troubles)

        engine.listener(engine.commit(work))
        engine.commit(lambda: engine.incidents.review(final=feed == "ended"))

    def _silent_s(self) -> float:
        """Data that waits for slower channels counts as arriving only while some are catching up."""
        intake = self._engine.intake
        if intake.accepted != self._accepted:
            self._accepted, self._data_at = intake.accepted, time.monotonic()
        if (backlog := intake.backlog) is not None and backlog.held != self._held:
            self._held = backlog.held
            if backlog.pace.steady_s < STALL_S and backlog.delay_s >= LONG_DELAY_S:
                self._data_at = time.monotonic()
        return time.monotonic() - self._data_at

    def _delay(self) -> str | None:
        """Why data that arrives is not being measured yet, if that has gone on for long."""
        backlog = self._engine.intake.backlog
        if backlog is None or backlog.delay_s < LONG_DELAY_S:
            idle_s = time.monotonic() - self._processed_at
            stalled = self._data_at > self._processed_at and self._engine.equipment.silent_after_s <= idle_s < math.inf
            return "Data arrives, but none has been whole enough to be measured for a while" if stalled else None
        slow = ranges([row + 1 for row in backlog.slow_rows()])[:300] or "that have not been heard yet"
        return f"{backlog.delay_s / 60:.0f} minutes of data wait on the disk for the channels {slow}"

    def _dropped(self) -> str | None:
        engine = self._engine
        return self._losses.trouble(engine.skips.counts, engine.skips.details, engine.intake.accepted)

    def _untold(self) -> dict[str, str | None]:
        """The trouble with messages, if it is known. Those that wait from before a restart have yet to be tried."""
        if (sink := self._notifier) is None or not (sink.trouble or self._engine.store.outbox.count(NOTIFY)):
            return {"notify": None}
        lasting = sink.needs_fixing or time.monotonic() - self._notifier_fine_at > SINK_PATIENCE_S
        return {"notify": sink.trouble[:1000]} if sink.trouble and lasting else {}

    def _refused(self, now_ns: int) -> str | None:
        refusal = last_refusal(self._engine.store)
        if refusal is None or refusal["sink"] != "influxdb" or abs(now_ns - refusal["time"]) > REFUSAL_STANDS_NS:
            return None
        return f"InfluxDB has refused rows: {refusal['reason']}. Once that is put right, `railmon resend` sends them"

    def _feed_detail(self) -> str | None:
        if self._feed is not None and self._feed.trouble:
            return self._feed.trouble
        skips = self._engine.skips
        if skips.latest is None or skips.latest[0] < self._data_at + 1:
            return self._delay()
        return f"What comes is set aside as {skips.latest[1]} ({skips.details[skips.latest[1]][:500].rstrip('.')})"

    def _row(self, feed: str) -> Row:
        engine, store, now = self._engine, self._engine.store, time.monotonic()
        faults = sorted(engine.equipment.faults().items(), key=lambda item: (item[1], item[0]))
        bad = [f"{fault}: {ranges([n for n, _ in group])}" for fault, group in groupby(faults, lambda item: item[1])]
        return {
            "time": time.time_ns(),
            "feed": feed,
            "feed_detail": self._delay() if feed == "ok" else self._feed_detail(),
            "data_time": engine.intake.newest_ns,
            "silent_s": round(self._silent_s(), 1),
            "channels": engine.site.array.channels,
            "used_channels": engine.equipment.working_channels(),
            "bad_channels": "; ".join(bad)[:1000] or None,
            "unmapped_channels": some(sorted(engine.intake.unmapped, key=natural_key)) or None,
            "queue": 0 if self._feed is None else len(self._feed),
            "pending_inversions": len(engine.inversions.due()) if engine.inversions else 0,
            "outbox": sum(store.outbox.count(sink.name) for sink in self._sinks),
            "sink_trouble": "; ".join(sink.trouble for sink in self._sinks if sink.trouble) or None,
            "sink_refuses": any(s.needs_fixing for s in self._outputs) or now - self._sinks_fine_at > SINK_PATIENCE_S,
            "skipped": total_skipped(store) + engine.skips.unstored.total(),
            "disk_free_mb": round(shutil.disk_usage(store.state).free / MB, 1),
            "state_mb": round(folder_bytes(store.state) / MB, 1),
        }
