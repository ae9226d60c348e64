"""The pipeline over recorded files, and a summary of what came of them."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from threading import Event as Flag

from drivers.base import Event
from drivers.common.printable import printable
from drivers.files import FilesDriver
from monitor.daemon import scheduler
from monitor.daemon.memory import keep_freed_memory
from monitor.jobs.progress import progress_bar
from monitor.pipeline.acquisition.gaps import GAPS
from monitor.pipeline.acquisition.placement import OTHER_SETUP
from monitor.pipeline.acquisition.scanner import UNKNOWN_CHANNELS, UNSCANNED, WRONG_RATE
from monitor.pipeline.engine import Engine
from monitor.pipeline.guard import FAILED, NO_LAYERS, NO_RESULTS
from monitor.site import Site
from monitor.status.diagnosis import diagnose_position
from monitor.store import Store
from monitor.store.tables import NewRows, Row
from monitor.times import iso
from processing.errors import InputError, RailmonError

ALERTS_SHOWN = 10


class _Tally:
    def __init__(self) -> None:
        self.statuses: Counter[str] = Counter()
        self.alerts: deque[Row] = deque(maxlen=ALERTS_SHOWN)
        self.alert_count = 0

    def __call__(self, new_rows: NewRows) -> None:
        for table, row in new_rows:
            if table == "passages":
                self.statuses[row["status"]] += 1
            elif table == "alerts":
                self.alerts.append(row)
                self.alert_count += 1


class _Shown:
    """A files driver whose progress shows."""

    def __init__(self, driver: FilesDriver, advance: Callable[[int, int], None]) -> None:
        self._driver = driver
        self._advance = advance

    def read(self, marks: Mapping[str, str], stop: Flag) -> Iterator[Event]:
        for event in self._driver.read(marks, stop):
            self._advance(self._driver.done, self._driver.total)
            yield event
        self._advance(self._driver.done, self._driver.total)


def replay(
    site: Site, paths: Sequence[Path], state: Path, *, workers: int | None = None, address: str | None = None
) -> Iterator[str]:
    """Yields the summary's lines. Raises after them if the run was cut short or a sink still lacks rows."""
    keep_freed_memory()
    driver = FilesDriver(paths, site.file_options(), site.array.line())
    tally = _Tally()
    with Store(state, durable=False) as store:
        engine = Engine(site, store, live=False, listener=tally, files=True)
        fresh = engine.intake.layout is None
        with progress_bar("Replaying files") as advance:
            if workers is None and address is None:
                outcome = scheduler.run(engine, _Shown(driver, advance))
            else:
                from monitor.jobs.cluster.replay import replay_on_cluster

                outcome = replay_on_cluster(engine, paths, workers, address, advance)
        if not engine.intake.accepted and not outcome.stopped:
            _refuse_unusable(engine, paths, fresh)
        if not outcome.stopped:
            yield from _summary(engine, tally)
    if outcome.stopped:
        raise RailmonError("stopped before the end. Run the same command again to carry on.")
    if outcome.undelivered:
        raise RailmonError(
            f"the results are stored, but not all are delivered: {'; '.join(outcome.undelivered).rstrip('.')}. "
            "They wait in the outbox; run the same command again to send them."
        )
    if engine.inversions is not None and engine.inversions.failures:
        raise RailmonError(f"{'; '.join(engine.inversions.failures.values())}. Picks and dv/v are stored.")
    if failed := [reason for reason in (FAILED, NO_RESULTS, NO_LAYERS, UNSCANNED) if reason in engine.skips.counts]:
        raise RailmonError(f"all else is stored, but there was {failed[0]}, {engine.skips.details[failed[0]]}")


def _refuse_unusable(engine: Engine, paths: Sequence[Path], fresh: bool) -> None:
    """Nothing was taken. That is an error, unless all there was had been taken before."""
    if engine.intake.misfit is not None:
        raise engine.intake.misfit
    details = engine.skips.details
    reason = next((r for r in (UNKNOWN_CHANNELS, WRONG_RATE, OTHER_SETUP) if r in details), None)
    if fresh or reason:
        reason = reason or next(iter(details), None)
        cause = f"skipped {reason}: {details[reason]}" if reason else "it has no seismic files that can be read"
        raise InputError(f"nothing in {', '.join(map(str, paths[:3]))} can be used; {cause.rstrip('.')}.")


def _summary(engine: Engine, tally: _Tally) -> Iterator[str]:
    store, statuses = engine.store, tally.statuses
    counted = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    yield f"{statuses.total()} new passage(s): {counted}." if statuses else "No new passages."
    for reason, count in engine.skips.counts.most_common():
        yield f"Skipped {count}, {reason}{'; the last' * (count > 1)}: {printable(engine.skips.details[reason])}"
    baselines = [store.baseline(position.position_m) for position in engine.plan.positions]
    learnt = [len(store.baseline_times(b)) if b else 0 for b in baselines if b is None or b.complete is None]
    if not any(baselines) and engine.skips.counts[GAPS]:
        yield "Nothing is stacked yet, because of gaps in the data. Check the recorder and its link."
    elif not any(baselines):
        middle_m = engine.plan.positions[len(baselines) // 2].position_m
        yield f"Nothing is stacked yet. {diagnose_position(store, middle_m) or ''} `railmon why` shows more."
    elif learnt:
        where = f" at {len(learnt)} of {len(baselines)} positions" * (len(baselines) > 1)
        needed = engine.site.baseline.passages
        yield f"The baseline is still learning{where} ({max(learnt)} of {needed} passages), so there are only picks."
    if tally.alert_count > ALERTS_SHOWN:
        yield f"The last {ALERTS_SHOWN} of {tally.alert_count} alerts:"
    for alert in tally.alerts:
        yield f"{iso(alert['time'], 'seconds')} {alert['level']}: {alert['message']}"
    yield f"See the results with `railmon status --state {store.state}`, or with report or export."
