"""The pipeline, as one synchronous machine: events in, transactions out. It runs in the scheduler's numerics thread.

Start at `Engine.add_passage`, and go on to `Analysis.take`. The rest is what keeps those going through restarts,
failures and a full disk.
"""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import partial
from typing import TypeVar

from drivers.base import Event
from monitor.alerts.equipment import Equipment
from monitor.alerts.incidents.desk import IncidentDesk
from monitor.pipeline.acquisition.backlog import Backlog
from monitor.pipeline.acquisition.gaps import GAPS, describe_gaps
from monitor.pipeline.acquisition.intake import Intake
from monitor.pipeline.acquisition.layout import Layout, resume_layout, store_layout
from monitor.pipeline.acquisition.scanner import Cut, Progress
from monitor.pipeline.acquisition.settle import MISFIT, NOT_ALL_RUNNING
from monitor.pipeline.acquisition.troubles import Trouble
from monitor.pipeline.analysis import LedgerEntry
from monitor.pipeline.baselines import keep_samples, match_baseline
from monitor.pipeline.continuity import carry_over
from monitor.pipeline.findings import use_one_blas_thread
from monitor.pipeline.guard import FAILED, NO_LAYERS, NO_RESULTS, NOT_TIDIED, Failures, Skips, attempt
from monitor.pipeline.inversions import Inversions, forget_outdated_models
from monitor.pipeline.ledger import Ledger
from monitor.pipeline.measuring import Measured, Measuring, Outcome
from monitor.pipeline.orientation import BACK_TO_FRONT, TURNED_ROUND, Orientation
from monitor.pipeline.plan import Plan, resume_plan, store_plan
from monitor.pipeline.processes import WAITING_BYTES, Processes
from monitor.pipeline.runner import Runner
from monitor.site import Site
from monitor.store import Store
from monitor.store.baselines import set_tracked, untracked_times
from monitor.store.breaks import BREAK
from monitor.store.database import DiskFull, set_waiting_for_room
from monitor.store.latest import last_rows
from monitor.store.retention import MB, Retention
from monitor.store.spool import SPOOL, Spool
from monitor.store.tables import NewRows
from monitor.times import iso
from processing.passage.measure import Passage
from processing.tracking.glimpse import Glimpse

log = logging.getLogger(__name__)

T = TypeVar("T")

NOT_A_TRAIN = "a loud event that is not a train"
MOST_MISFITS = 100  # a replay that has met nothing else by then has the wrong site file
CHECKPOINT_S = 5.0
_ONE_TRAIN_NS = 60 * 10**9  # within which a train has passed all the positions of a spread of geophones
CATCH_UP_PASSAGES = 8
FULL_DISK_RETRY_S = 5.0


class Engine:
    """A `live` engine never waits for an inversion, keeps raw passages, and waits out a full disk.

    `listener` hears of each result once it is committed. With `files`, the events come in time order, whatever the site
    file's source is.
    """

    def __init__(
        self,
        site: Site,
        store: Store,
        *,
        live: bool,
        listener: Callable[[NewRows], None] | None = None,
        files: bool = False,
    ) -> None:
        use_one_blas_thread()
        self.site = site
        self.store = store
        self.live = live
        self.plan = resume_plan(site, store)
        self.skips = Skips(
            unlogged=() if live else (MISFIT, NOT_ALL_RUNNING, NOT_A_TRAIN, GAPS)
        )  # a replay sums these up
        self.failures = Failures(store.meta("failing", {}), self.skips)
        self.stopping = threading.Event()
        self.steps = 0  # rises for as long as the pipeline makes progress
        self.busy = False  # whether the source has more to give at once
        self.raw_trouble: dict[str, str | None] = {}  # for an alert; empty until a passage's samples were to be kept
        self.retention = Retention(site, store, reserve=live)
        self.equipment = Equipment(self.plan, store)
        self._orientation = Orientation(self.plan, store)
        self.incidents = IncidentDesk(site, store)
        self.ledger: Ledger | None = None
        self.inversions: Inversions | None = None
        self.listener = listener or (lambda new_rows: None)
        self._lagging = set(range(len(self.plan.positions)))  # positions whose layers may be behind
        self._inversions_due = True
        self._checkpoint_at = time.monotonic()
        layout, progress = resume_layout(site.array.line(), store), store.meta("progress")
        self._stored_progress = progress and Progress(**progress)
        self._stored_layout = layout
        backlog, after_ns = None, store.meta(BREAK, {}).get("time")
        if not files and (site.source is None or site.source.kind != "folder"):
            spool = Spool(store.state / SPOOL, site.equipment.min_disk_free_mb * MB, self.skips)
            backlog = Backlog(spool, site.detection.wait_s, self.skips, self.stopping.is_set)
        self.intake = Intake(self.plan, layout, self._stored_progress, self.skips, self._settle, backlog, after_ns)
        self._processes = Processes(len(self.plan.positions), replay=files and not live)
        self._runner = Runner[tuple[Measuring, Progress | None], Outcome](WAITING_BYTES, self._hold_cursor)
        self.commit(partial(self._begin, layout))
        if layout is not None:
            self._settle(layout)

    def add_passage(
        self, number: int, time_ns: int, passage: Passage, layout: Layout, entry: LedgerEntry | None = None
    ) -> NewRows:
        """Take one passage through its position's analysis, and then on to the equipment's alerts and the incidents.

        Call it inside a transaction, as `record_passage` does. Every row is then stored, and queued for InfluxDB, MQTT
        and the other sinks, together with the source's cursor or not at all.

        Args:
            number: The position's index in the plan.
            time_ns: When the train's middle passed.
            passage: From `measure`: ring buffer → passage → segments → gathers. That needs no store, and so it is done
                beforehand, in another process or on a Dask worker.
            layout: Gives the channels' names.
            entry: The step of the analysis, if a Dask worker has taken it already.

        Returns:
            The new rows that an operator would want to hear of. There are none if the passage was already stored.
        """
        ledger = self.ledger
        assert ledger is not None

        # What one position cannot see: a spread that is turned round, or an array that has lost channels.
        if ledger.scope == "all":
            if (checked := self._orientation.checked(number, passage)) is not passage:
                passage, entry = checked, None
            match_baseline(self.plan, self.store, number, ledger.recipes[number], passage)

        # Gathers → rolling stack → image → picks → dv/v, layers and shear modulus → alerts on the ground.
        if not (new_rows := ledger.add(number, time_ns, passage, layout.channels.expected, entry)):
            return []

        # Alerts on the equipment. Then alerts → incidents, which are what people are told of.
        turned = [Trouble("setup", TURNED_ROUND, time_ns, time_ns + _ONE_TRAIN_NS)] * (passage.status == BACK_TO_FRONT)
        new_rows += self.equipment.check_recorder([*self.intake.troubles.until(time_ns), *turned])
        new_rows += self.equipment.check_line(time_ns)
        self.incidents.after_passage(self.plan.positions[number].position_m, time_ns)
        return new_rows

    def take(self, events: Iterable[Event]) -> None:
        """Put a driver's events into the ring buffer, and process every passage that they complete.

        While `busy` is set, those that other processes are still measuring are left for the next call.
        """
        self._process(self.intake.take(events), self.busy)
        if not self.live and self.intake.misfit is not None and self.skips.counts[MISFIT] >= MOST_MISFITS:
            raise self.intake.misfit
        self._advance_layers(wait=False)
        if self.incidents.review_is_due:
            self.commit(self.incidents.review)
        if time.monotonic() > self._checkpoint_at + CHECKPOINT_S:
            if not self.live:  # or the recorder's troubles could be stored before passages that came earlier
                self._process(())
            self.checkpoint()
        self.steps += 1

    def finish(self) -> None:
        """The source has ended: close what is open, and complete every result."""
        self._process(self.intake.finish())
        self.checkpoint()
        self._advance_layers(wait=True)
        self.commit(partial(self.incidents.review, final=True))

    def checkpoint(self) -> None:
        """Store the source's cursor and the counts of skips, if they have moved since the last passage."""
        self._checkpoint_at = time.monotonic()
        if troubles := self.intake.troubles.until(None):
            self.listener(self._commit_with_cursor(partial(self.equipment.check_recorder, troubles)))
            self.intake.troubles.forget(troubles)
        elif self.intake.progress != self._stored_progress or self.intake.due_marks() or self.skips.unstored:
            self._commit_with_cursor(list)
        self.intake.save()

    def commit(self, work: Callable[[], T]) -> T:
        """Do `work` in one transaction. On a full disk, give up what can be spared and do it again."""
        waiting = False
        while True:
            try:
                with self.store.transaction():
                    result = work()
            except DiskFull as error:
                self.steps += 1
                if self.retention.make_room():
                    continue
                if not self.live or self.stopping.is_set():
                    raise
                if not waiting:
                    log.error("%s", error)
                    set_waiting_for_room(self.store.state, waiting := True)
                self.stopping.wait(FULL_DISK_RETRY_S)
            else:
                if waiting:
                    set_waiting_for_room(self.store.state, False)
                return result

    def _settle(self, layout: Layout) -> None:
        self.commit(partial(self._store_layout, layout))
        self.ledger = Ledger(self.plan, self.store, layout.grid.rate_hz, live=self.live)
        self.inversions = Inversions(self.plan, self.store, self.ledger.recipes)
        self.ledger.uninvertible = self.inversions.failures

    def record(self, work: Callable[[], NewRows], passages: int = 1) -> None:
        """Commit the results of so many passages together with the source's cursor."""
        new_rows = self._commit_with_cursor(work)
        self._clear_failures(new_rows)
        self._follow_up(new_rows, passages)

    def record_passage(self, number: int, time_ns: int, work: Callable[[], NewRows]) -> None:
        """As `record`, for one passage at the position `number`. If a part fails, the rest is stored without it."""
        assert self.ledger is not None
        at, new_rows, errors = self.plan.positions[number].position_m, NewRows(), list[Exception]()

        def counted() -> NewRows:
            stored = work()
            if len(errors) > 1:  # in the same transaction, since a restart would not meet it again
                self.failures.note(at, NO_RESULTS, _where(at, time_ns), errors[-1])
            return stored

        for self.ledger.scope in ("all", "no layers", "sums"):
            if (error := attempt(lambda: new_rows.extend(self._commit_with_cursor(counted)))) is None:
                break
            errors.append(error)
        self.ledger.scope = "all"
        if error is not None:
            self.failures.note(at, FAILED, _where(at, time_ns), error)
        elif len(errors) < 2:
            self._clear_failures(new_rows)
        if errors:
            self._lagging.add(number)  # its layers are tried once more on their own
            self.ledger.moved_on.add(number)  # a worker's copy of the analysis has not met the failure
        self._follow_up(new_rows, 1)

    def chore(self, work: Callable[[], object]) -> None:
        """Do something that results do not depend on."""
        if (error := attempt(work)) is not None:
            self.skips(NOT_TIDIED, repr(error))

    def _clear_failures(self, new_rows: NewRows) -> None:
        """A position works again once a passage there has been stacked and studied."""
        for table, row in new_rows:
            if table == "passages" and row["status"] == "stacked":
                self.failures.clear(row["position_m"])

    def _follow_up(self, new_rows: NewRows, passages: int) -> None:
        self._inversions_due |= any(table == "baselines" for table, _ in new_rows)
        self.listener(new_rows)
        self._advance_layers(wait=not self.live)
        self.chore(partial(self.retention.tidy_if_due, passages))
        self.steps += 1

    def _store_layout(self, layout: Layout) -> None:
        store_layout(layout, self.site.array.line(), self.store)
        store_plan(self.plan, self.store, layout.grid.rate_hz)

    def _begin(self, layout: Layout | None) -> None:
        self.store.use_settings(self.site)
        self.store.set_meta("live", self.live)
        if layout is not None:
            carry_over(self.plan, self.store)
            self._store_layout(layout)
        self.store.set_meta("positions", [position.position_m for position in self.plan.positions])
        forget_outdated_models(self.site, self.store)
        self.failures.keep_only(position.position_m for position in self.plan.positions)

    def _measuring(self, cut: Cut) -> Measuring:
        assert self.intake.layout is not None
        state = self.store.state if self.live and self.site.storage.raw_days else None
        return Measuring.of(cut, self.plan, self.intake.layout, state)

    def _process(self, cuts: Iterable[Cut], patient: bool = False) -> None:
        """Measure each cut, keep its samples if the site wants them, and record it in one transaction."""
        jobs = (self._processes.start(self._measuring(cut), self.intake.progress_found) for cut in cuts)
        for job in self._runner.run(jobs, patient):
            self._process_one(job.origin[0], job.result)

    def _hold_cursor(self, oldest: tuple[Measuring, Progress | None] | None) -> None:
        """The source's cursor stays before the oldest cut that is not yet stored."""
        if oldest is None:
            self.intake.release()
        else:
            self.intake.hold_back(oldest[1])

    def _process_one(self, measuring: Measuring, outcome: Callable[[], Outcome]) -> None:
        layout, cut, number, found = self.intake.layout, measuring.cut, measuring.cut.span.position, []
        assert layout is not None
        if (error := attempt(lambda: found.append(outcome()))) is not None:
            self.failures.note(self.plan.positions[number].position_m, FAILED, describe(cut, self.plan, layout), error)
            measured, skips = None, measuring.keep_samples()  # with which the fault can be found
        else:
            measured, skips = found[0]
            if measured is not None and (measuring.raw is not None or not self.site.storage.raw_days):
                self.raw_trouble = {"raw": f"raw passages are not being kept: {skips[0][1][:300]}" if skips else None}
            skips += explain_loss(cut, measured, self.plan, layout)
        for reason, detail in skips:
            self.skips(reason, detail)
        if measured is not None:
            self.record_passage(number, measured[0], partial(self.add_passage, number, *measured, layout))
            self.chore(partial(keep_samples, self.plan, self.store, cut, measured[0]))

    def _commit_with_cursor(self, work: Callable[[], NewRows]) -> NewRows:
        marks, progress, layout = self.intake.due_marks(), self.intake.progress, self.intake.layout

        def with_cursor() -> NewRows:
            new_rows = work()
            self.store.set_marks((mark.key, mark.value) for mark in marks)
            if layout is not None and layout is not self._stored_layout:  # it has gained its setup
                store_layout(layout, self.site.array.line(), self.store)
            if progress is not None:
                self.store.set_meta("progress", asdict(progress))
                self.store.set_meta_once("first sample", self.intake.newest_ns)
            self.skips.write(self.store)
            if self.failures.standing != self.store.meta("failing", {}):
                self.store.set_meta("failing", self.failures.standing)
            return new_rows

        new_rows = self.commit(with_cursor)
        del self.intake.marks[: len(marks)]
        self._stored_progress, self._stored_layout = progress, layout
        self.skips.written()
        return new_rows

    def _advance_layers(self, wait: bool) -> None:
        """Store the models that are ready, and give their layers to the passages that came meanwhile."""
        if self.ledger is None or self.inversions is None:
            return
        while (self._inversions_due or self._lagging) and not self.stopping.is_set():
            if self._inversions_due and (done := self.inversions.poll(0.2 if wait else 0.0)):
                if error := attempt(partial(self.commit, partial(self.ledger.add_model, *done))):
                    self.inversions.fail(done[0], error)
                self._lagging.add([p.position_m for p in self.plan.positions].index(done[0].position_m))
            self._inversions_due &= self.inversions.busy or (not wait and bool(self.inversions.failures))
            for number in sorted(self._lagging):
                # A batch that fails is done again a passage at a time, to find the one at fault.
                if attempt(partial(self._catch_up, number, CATCH_UP_PASSAGES)) and (
                    error := attempt(partial(self._catch_up, number, 1))
                ):
                    self._commit_with_cursor(partial(self._pass_over_layers, number, error))
                self.steps += 1
            self.steps += 1
            if not wait:
                return

    def _catch_up(self, number: int, most: int) -> None:
        assert self.ledger is not None
        if (new_rows := self.commit(partial(self.ledger.catch_up, number, most))) is None:
            self._lagging.remove(number)
        else:
            self.listener(new_rows)

    def _pass_over_layers(self, number: int, error: Exception) -> NewRows:
        """Layers go in time order, so one passage that has none would hold up all the later ones."""
        at = self.plan.positions[number].position_m
        if (baseline := self.store.baseline(at)) and (waiting := untracked_times(self.store, baseline, 1)):
            set_tracked(self.store, baseline, waiting[0])
            if last_rows(self.store, "dvv", at, waiting[0], waiting[0] + 1):  # or else it has been counted
                self.failures.note(at, NO_LAYERS, _where(at, waiting[0]), error)
        else:
            self._lagging.discard(number)
        return []


def explain_loss(cut: Cut, measured: Measured, plan: Plan, layout: Layout) -> list[tuple[str, str]]:
    """The reason and detail to count for a cut that `measure` made nothing of, unless its status says it all."""
    if measured is not None and (measured[1].sums is not None or isinstance(measured[1], Glimpse)):
        return []
    if gaps := describe_gaps(cut.samples):
        return [(GAPS, f"{describe(cut, plan, layout)}: {gaps}")]
    return [] if measured else [(NOT_A_TRAIN, describe(cut, plan, layout))]


def describe(cut: Cut, plan: Plan, layout: Layout) -> str:
    """Where and when a cut was made, for messages."""
    return _where(plan.positions[cut.span.position].position_m, layout.grid.time_ns(cut.span.loud_start))


def _where(position_m: float, time_ns: int) -> str:
    return f"at {position_m:g} m, {iso(time_ns)}"
