"""Between a position's `Analysis` and the store: it recalls the one from the other, and stores each step's entry."""

from __future__ import annotations

import math
from collections.abc import Container, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Literal

from monitor.alerts.assessor import Assessment
from monitor.alerts.judge import Judge
from monitor.pipeline import rows
from monitor.pipeline.analysis import Analysis, LedgerEntry, Sighting, Trains, Unjudged
from monitor.pipeline.baselines import measure_step, step_is_due
from monitor.pipeline.findings import Findings, Reference, Window, study
from monitor.pipeline.inversions import block_of
from monitor.pipeline.plan import Plan
from monitor.pipeline.vehicles import LONGEST_PASSAGE_NS, follow_vehicle
from monitor.store import Baseline, Store, baselines, vehicles
from monitor.store.equipment import set_faulty_channels
from monitor.store.passages import last_passage, last_stacked_ns, set_latest_passage
from monitor.store.reader import EARLIEST, LATEST
from monitor.store.sums import SumsShelf
from monitor.store.tables import NewRows
from processing.durations import DAY_NS
from processing.ground.model import Posterior
from processing.passage.measure import Passage
from processing.stack import Sums
from processing.tracking.glimpse import Glimpse
from processing.tracking.measure import TrackedPassage

Scope = Literal["all", "no layers", "sums"]
"""How much is worked out for a passage. The engine narrows it, and tries again, when a part fails."""

SHELVED = 48  # positions. On a longer line, a window's sums would be pushed off the shelf before its next train came


class Ledger:
    """`number` is always a position's index in the plan. Call the methods inside a transaction.

    A ledger holds only caches, so a transaction that is rolled back can just be repeated.

    Attributes:
        uninvertible: The ids of the baselines whose inversion has failed.
        moved_on: The positions that have taken a step in this process since they were last copied for another.
    """

    def __init__(self, plan: Plan, store: Store, rate_hz: float, *, live: bool = False) -> None:
        self.recipes = plan.recipes(rate_hz)
        # A replay spends memory to have a day's sums at hand when it folds them. A daemon has all day.
        windows = len(plan.positions) if live else math.inf
        self.shelf = SumsShelf(store, plan.site.stack.passages * (windows if len(plan.positions) <= SHELVED else 2))
        self.scope: Scope = "all"
        self.uninvertible: Container[int] = ()
        self.moved_on: set[int] = set()
        self._plan = plan
        self._site = plan.site
        self._store = store
        self._judge = Judge(plan.site, store)
        self._references: dict[int, tuple[tuple[int, int | None], Reference]] = {}

    def add(
        self,
        number: int,
        time_ns: int,
        arrived: Passage | Sums,
        ids: Sequence[str] = (),
        entry: LedgerEntry | None = None,
    ) -> NewRows:
        """Take one step of a position's analysis, and store it.

        Args:
            number: The position's index in the plan.
            time_ns: When the train's middle passed.
            arrived: The measured passage, or only its sums if they come from another store.
            ids: The names of the line's channels.
            entry: The step as a copy of the analysis took it. It is taken again here if the copy has fallen behind.

        Returns:
            The new rows that an operator would want to hear of.
        """
        if entry is not None and self._follows_on(number, entry):
            return self.write(number, entry, ids)
        analysis = self.recall(number, time_ns)
        return self.write(number, analysis.take(time_ns, arrived, results=self.scope != "sums"), ids, analysis)

    def add_results(self, number: int, window: Trains) -> NewRows:
        """Results for sums that the caller stores, such as a whole day's."""
        return [] if self.scope == "sums" else self._review(number, self.recall(number, window.times[-1]), window)

    def add_model(self, baseline: Baseline, posterior: Posterior) -> None:
        """Store the ground of a baseline that was inverted aside."""
        self.moved_on.update(n for n, p in enumerate(self._plan.positions) if p.position_m == baseline.position_m)
        baselines.set_model(self._store, baseline, posterior)

    def catch_up(self, number: int, most: int) -> NewRows | None:
        """Layers for up to `most` passages that came while the baseline was being inverted. None if there are none."""
        baseline = self._store.baseline(self._plan.positions[number].position_m)
        if baseline is None or not baseline.inverted:
            return None
        if not (waiting := baselines.untracked_times(self._store, baseline, most)):
            return None
        new_rows = NewRows()
        for time_ns in waiting:
            analysis = replace(self.recall(number, time_ns), detector=None)  # some may have been judged already
            new_rows += self._review(number, analysis, self._window(baseline, time_ns))
        return [(table, row) for table, row in new_rows if table != "dvv"]  # which was told when it was measured

    def recall(self, number: int, time_ns: int) -> Analysis:
        """A position's analysis as the store has it, for one step at this time."""
        self.moved_on.add(number)
        key, reference = self._references.pop(number, (None, None))  # a step that fails may leave it half made
        analysis = self._recall(number, time_ns, time_ns)
        if key == (analysis.baseline.id, analysis.baseline.complete):
            analysis.reference = reference
        if analysis.baseline.inverted and self.scope == "all":
            known = analysis.reference and analysis.reference.posterior
            analysis.posterior = known or self._store.posterior(analysis.baseline)
        analysis.outside = self._judge.outside(time_ns)
        return analysis

    def copy(self, number: int, since_ns: int) -> Analysis:
        """A position's analysis for another process, which may take any passage from this time on."""
        analysis = self._recall(number, since_ns, LATEST)
        analysis.posterior = self._store.posterior(analysis.baseline)
        analysis.trains.hold_all()
        analysis.window.hold_all()
        if self._site.seasons is not None and self._site.seasons.series:  # whose values only the store has
            analysis.detector = None
        self.moved_on.discard(number)
        return analysis

    def write(
        self, number: int, entry: LedgerEntry, ids: Sequence[str] = (), analysis: Analysis | None = None
    ) -> NewRows:
        """Store an entry. If it was made by an `analysis` that was recalled here, its reference is kept at hand."""
        at, new_rows = self._plan.positions[number].position_m, NewRows()
        if entry.passage is not None:
            new_rows += self._write_passage(number, entry, entry.passage, ids)
        if entry.sums is not None:
            new_rows += self._write_sums(number, entry, entry.sums)
        baseline = self._baseline(at)
        if entry.picks is not None:
            self._store.add_columns("picks", entry.picks, time=entry.time_ns, position_m=at)
        if entry.line is not None:
            self._store.add_columns("along_line", entry.line, time=entry.time_ns, position_m=at, baseline=baseline.id)
        if entry.result is not None:
            new_rows += self._write_result(number, entry.time_ns, baseline, entry.result)
        if analysis is not None and analysis.reference is not None:
            self._references[number] = (baseline.id, baseline.complete), analysis.reference
        return new_rows

    def _follows_on(self, number: int, entry: LedgerEntry) -> bool:
        """Whether a copy's entry began where the store stands. `railmon baseline` may write at any time."""
        sources = [number] if entry.posterior is None else block_of(len(self._plan.positions), number)
        stored, assumed = self._baseline(entry.baseline.position_m), entry.baseline
        return (
            self.scope == "all"
            and self.moved_on.isdisjoint(sources)
            and assumed.id in (0, stored.id)
            and (assumed.start, assumed.complete, assumed.inverted) == (stored.start, stored.complete, stored.inverted)
        )

    def _recall(self, number: int, since_ns: int, until_ns: int) -> Analysis:
        """Without the baseline's ground. The detector is the one that a result at `until_ns` meets."""
        store, position = self._store, self._plan.positions[number]
        at, baseline = position.position_m, self._baseline(position.position_m)
        stored = cache(lambda: dict(zip(store.baseline_times(baseline), store.baseline_trains(baseline), strict=True)))
        trains = Trains(store.baseline_times(baseline), lambda time_ns: stored()[time_ns])
        analysis = Analysis(self._site, position, self.recipes[number], baseline, trains, self._window(baseline))
        if self._plan.tracked:
            span = since_ns - LONGEST_PASSAGE_NS, min(until_ns + LONGEST_PASSAGE_NS, LATEST)
            analysis.earlier = [Sighting.of(row) for row in vehicles.passages_between(store, at, *span)]
            analysis.pool, analysis.stacked_ns = vehicles.read_pool(store, at), last_stacked_ns(store, at)
        elif (last := last_passage(store, at)) is not None:
            analysis.earlier = [Sighting(*last)]
        near_complete = baseline.complete is not None or len(trains.times) + 1 >= self._site.baseline.passages
        may_judge = self.scope != "sums" and (near_complete or until_ns == LATEST)
        if may_judge and not self._older_passages_wait(baseline, until_ns):
            analysis.detector = self._judge.recall(baseline, until_ns)
        return analysis

    def _baseline(self, at: float) -> Baseline:
        """The one in force, or the one that the first passage to be stacked will start."""
        return self._store.baseline(at) or Baseline(0, at, EARLIEST, None, "first", None, False)

    def _window(self, baseline: Baseline, last_ns: int = LATEST) -> Trains:
        times = self._store.window_times(baseline.position_m, self._site.stack.passages, baseline.start, last_ns)
        return Trains(times, partial(self.shelf.get, baseline.position_m))

    def _older_passages_wait(self, baseline: Baseline, time_ns: int) -> bool:
        """Layers go in time order, so while older passages wait for theirs, a new one waits too."""
        waiting = baselines.untracked_times(self._store, baseline, 1) if baseline.inverted else ()
        return any(waiting_ns < time_ns for waiting_ns in waiting)

    def _review(self, number: int, analysis: Analysis, window: Trains) -> NewRows:
        entry = LedgerEntry(window.times[-1], analysis.baseline)
        analysis.judge(entry, analysis.study(window))
        return self.write(number, entry, analysis=analysis)

    def _write_passage(self, number: int, entry: LedgerEntry, passage: Passage, ids: Sequence[str]) -> NewRows:
        """Its row, picture and faulty channels. Of a glimpse of a position where nothing passes, only the picture."""
        store, position, time_ns = self._store, self._plan.positions[number], entry.time_ns
        at = position.position_m
        if isinstance(passage, Glimpse):
            if (last := last_passage(store, at)) is None or time_ns - last.time_ns > DAY_NS:
                vehicles.keep_glimpse(store, at, time_ns, passage.picture)
            return []
        row = rows.passage(time_ns, at, passage)
        if entry.pools is not None:
            vehicles.write_pool(store, at, *entry.pools)
        if isinstance(passage, TrackedPassage):
            row |= follow_vehicle(store, self._plan.positions, number, time_ns, passage) | {"vehicles": entry.vehicles}
        store.add("passages", [row])
        if "record_db" in passage.picture:
            vehicles.keep_picture(store, at, time_ns, passage.picture)
        set_latest_passage(store, at, time_ns, passage.picture)
        set_faulty_channels(store, at, rows.faults(time_ns, position, passage.faults, ids))
        return [("passages", row)]

    def _write_sums(self, number: int, entry: LedgerEntry, sums: Sums) -> NewRows:
        """Returns a row for the baseline if it has just been completed, here or by a command beside the daemon."""
        store, at, time_ns = self._store, entry.baseline.position_m, entry.time_ns
        self.shelf.fold(at, time_ns - time_ns % DAY_NS)
        self.shelf.put(at, time_ns, sums)
        if not (baseline := self._baseline(at)).id:
            baselines.start_baseline(store, at, baseline.start, baseline.note)
            baseline = self._baseline(at)
        if entry.joins:
            baselines.add_to_baseline(store, baseline, time_ns)
        if entry.completes:
            baselines.complete_baseline(store, baseline, time_ns)
            baseline = self._baseline(at)
        if entry.posterior is not None:
            baselines.set_model(store, baseline, entry.posterior)
        if self.scope != "sums" and step_is_due(store, baseline):
            measure_step(store, baseline, partial(self._study_against, number))
        elif not entry.completes:
            return []
        passages = len(store.baseline_times(baseline))
        return [("baselines", {"time": baseline.complete, "position_m": at, "passages": passages})]

    def _study_against(self, number: int, baseline: Baseline, window: Window) -> Findings:
        posterior, recipe = self._store.posterior(baseline) if self.scope == "all" else None, self.recipes[number]
        return study(window, Reference(self._store.baseline_trains(baseline), posterior, recipe), recipe)

    def _write_result(self, number: int, time_ns: int, baseline: Baseline, found: Assessment | Unjudged) -> NewRows:
        """A result that the analysis left unjudged is judged here, unless its layers are still to come."""
        if isinstance(found, Assessment):
            if found.tables["layers"]:
                baselines.set_tracked(self._store, baseline, time_ns)
            return self._judge.keep(found, baseline)
        stamp = {"baseline": baseline.id}
        result = replace(found.result, dvv=found.result.dvv | stamp, bands=[row | stamp for row in found.result.bands])
        if result.layers and not self._older_passages_wait(baseline, time_ns):
            baselines.set_tracked(self._store, baseline, time_ns)
        elif self._site.layers and self.scope == "all" and baseline.id not in self.uninvertible:
            return self._judge.keep_for_later(result)
        return self._judge.add(result, baseline, self.recipes[number], found.model, found.air_m_s)
