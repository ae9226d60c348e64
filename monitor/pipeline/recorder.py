"""Stores a passage and all that follows from it: window, picks, baseline, dv/v, layers and alerts."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

from monitor.alerts.judge import Judge
from monitor.alerts.observations import Model, Result
from monitor.pipeline import rows
from monitor.pipeline.baselines import measure_step, step_is_due
from monitor.pipeline.findings import Findings, Reference, Window, study
from monitor.pipeline.forecast import BaselineKey, Forecast
from monitor.pipeline.plan import Plan
from monitor.pipeline.vehicles import add_vehicle
from monitor.store import Baseline, Store, baselines
from monitor.store.equipment import set_faulty_channels
from monitor.store.passages import last_passage, set_latest_passage
from monitor.store.reader import EARLIEST
from monitor.store.sums import SumsShelf
from monitor.store.tables import NewRows, Row
from monitor.store.vehicles import keep_glimpse, keep_picture
from processing.durations import DAY_NS
from processing.ground.model import Posterior
from processing.passage.measure import Passage
from processing.stack import Sums
from processing.tracking.glimpse import Glimpse
from processing.tracking.measure import TrackedPassage

Ready = Callable[[Sequence[int]], Findings | None]
"""Findings made elsewhere for the passage being added, given its window's times, if there are any."""

Scope = Literal["all", "no layers", "sums"]
"""How much is worked out for a passage. The engine narrows it, and tries again, when a part fails."""

SHELVED = 48  # positions. On a longer line, a window's sums would be pushed off the shelf before its next train came
SAME_TRAIN_S = 3.0  # between two loud parts


class Recorder:
    """The steps that `Engine.add_passage` takes in turn: `store_passage`, `stack`, `study_window` and `add_findings`.

    `number` is always a position's index in the plan. Call the methods inside a transaction. A recorder holds only
    caches, so a transaction that is rolled back can just be repeated.
    """

    def __init__(self, plan: Plan, store: Store, rate_hz: float, *, live: bool = False) -> None:
        self.recipes = plan.recipes(rate_hz)
        # A replay spends memory to have a day's sums at hand when it folds them. A daemon has all day.
        windows = len(plan.positions) if live else math.inf
        self.shelf = SumsShelf(store, plan.site.stack.passages * (windows if len(plan.positions) <= SHELVED else 2))
        self.ready: Ready = lambda times: None
        self.scope: Scope = "all"
        self.forecast = Forecast()
        self.uninvertible: Container[int] = ()  # the baselines whose inversion has failed, by id
        self._plan = plan
        self._site = plan.site
        self._store = store
        self._judge = Judge(plan.site, store)
        self._references: dict[int, tuple[tuple[int, int | None, bool], Reference]] = {}

    def store_passage(
        self, number: int, time_ns: int, passage: Passage, ids: Sequence[str]
    ) -> tuple[NewRows, Sums | None]:
        """Store a passage's own row, picture and faulty channels. Returns the new rows, and its sums if it has any.

        A passage already stored gives no rows, and nor does the rest of a train whose first part ended a replay.
        Of a glimpse of a position where nothing passes, only the picture is kept.
        """
        store, position = self._store, self._plan.positions[number]
        at, columns = position.position_m, Row()
        if isinstance(passage, Glimpse):
            if (last := last_passage(store, at)) is None or time_ns - last.time_ns > DAY_NS:
                keep_glimpse(store, at, time_ns, passage.picture)
            return [], None
        if isinstance(passage, TrackedPassage):
            admitted = add_vehicle(store, self._plan.positions, number, time_ns, passage, self.recipes[number])
            if admitted is None:
                return [], None
            passage, columns = admitted
        elif (last := last_passage(store, at)) is not None:
            apart_s = (time_ns - last.time_ns) / 1e9 - (passage.duration_s + last.duration_s) / 2
            if time_ns <= last.time_ns or (self._site.detection.mode == "trains" and apart_s < SAME_TRAIN_S):
                return [], None
        row = rows.passage(time_ns, at, passage) | columns
        store.add("passages", [row])
        if "record_db" in passage.picture:
            keep_picture(store, at, time_ns, passage.picture)
        set_latest_passage(store, at, time_ns, passage.picture)
        set_faulty_channels(store, at, rows.faults(time_ns, position, passage.faults, ids))
        return [("passages", row)], passage.sums

    def stack(self, number: int, time_ns: int, sums: Sums) -> tuple[Baseline, NewRows]:
        """Add a passage's sums to the rolling window, and to the baseline until that is complete.

        Returns the baseline in force, and a row for it if it has just been completed.
        """
        at = self._plan.positions[number].position_m
        self.shelf.fold(at, time_ns - time_ns % DAY_NS)
        self.shelf.put(at, time_ns, sums)
        baseline, new_rows = self._grow_baseline(at, time_ns)
        if self.scope != "sums" and step_is_due(self._store, baseline):
            measure_step(self._store, baseline, partial(self._study, number))
            new_rows = new_rows or [_completed(self._store, baseline)]  # as one that was set beside the daemon is
        return baseline, new_rows

    def study_window(self, number: int, baseline: Baseline) -> Findings:
        """Pick the rolling window's stack and, as far as the baseline is ready, measure its change."""
        times = self._store.window_times(baseline.position_m, self._site.stack.passages, baseline.start)
        return self.ready(times) or self._study(number, baseline, self._window(baseline.position_m, times))

    def add_findings(self, number: int, baseline: Baseline, time_ns: int, findings: Findings) -> NewRows:
        """Store a window's picks and changes. They are judged at once, or as soon as the layers are known."""
        position = self._plan.positions[number]
        at = position.position_m
        self._add_picks(time_ns, at, findings)
        if findings.dvv is None or (change := findings.change) is None:
            return []
        if change.line is not None:
            columns = rows.line_columns(position, change.line)
            self._store.add_columns("along_line", columns, time=time_ns, position_m=at, baseline=baseline.id)
        if findings.layers is not None and not self._older_passages_wait(baseline, time_ns):
            return self._add_layers(number, baseline, time_ns, findings)
        result = self._result(number, baseline, time_ns, findings)
        if self._site.layers and self.scope == "all" and baseline.id not in self.uninvertible:
            return self._judge.keep_for_later(result)
        return self._judge.add(result, baseline, self.recipes[number], None, change.air_m_s)

    def add_passage(self, number: int, time_ns: int, passage: Passage, ids: Sequence[str]) -> NewRows:
        """All four steps, for a caller without an engine."""
        new_rows, sums = self.store_passage(number, time_ns, passage, ids)
        return new_rows if sums is None else new_rows + self.add_sums(number, time_ns, sums)

    def add_sums(self, number: int, time_ns: int, sums: Sums) -> NewRows:
        """The last three steps, for sums that come from another store."""
        baseline, new_rows = self.stack(number, time_ns, sums)
        if self.scope == "sums":
            return new_rows
        return new_rows + self.add_findings(number, baseline, time_ns, self.study_window(number, baseline))

    def add_window(self, number: int, baseline: Baseline, window: Window) -> NewRows:
        """Results for sums that the caller stores, such as a whole day's."""
        if self.scope == "sums":
            return []
        return self.add_findings(number, baseline, window.times[-1], self._study(number, baseline, window))

    def catch_up(self, number: int, most: int) -> NewRows | None:
        """Layers for up to `most` passages that came while the baseline was being inverted. None if there are none."""
        store, at = self._store, self._plan.positions[number].position_m
        baseline = store.baseline(at)
        if baseline is None or not baseline.inverted:
            return None
        if not (waiting := baselines.untracked_times(store, baseline, most)):
            return None
        new_rows = []
        for time_ns in waiting:
            times = store.window_times(at, self._site.stack.passages, baseline.start, time_ns)
            findings = self._study(number, baseline, self._window(at, times))
            self._add_picks(time_ns, at, findings)  # again, now with their modes
            judged = self._add_layers(number, baseline, time_ns, findings)
            new_rows += [(table, row) for table, row in judged if table != "dvv"]  # which was told when it was measured
        return new_rows

    def add_model(self, baseline: Baseline, posterior: Posterior) -> None:
        """Store a baseline's inverted ground."""
        baselines.set_model(self._store, baseline, posterior)

    def _grow_baseline(self, at: float, time_ns: int) -> tuple[Baseline, NewRows]:
        store = self._store
        baseline = store.baseline(at)
        if baseline is None:
            baselines.start_baseline(store, at, EARLIEST, "first")
            baseline = store.baselines(at)[-1]
        if baseline.complete is not None or time_ns <= baseline.start:
            return baseline, []
        baselines.add_to_baseline(store, baseline, time_ns)
        if len(store.baseline_times(baseline)) < self._site.baseline.passages:
            return baseline, []
        baselines.complete_baseline(store, baseline, time_ns)
        baseline = store.baselines(at)[-1]
        return baseline, [_completed(store, baseline)]

    def _window(self, at: float, times: Sequence[int]) -> Window:
        return Window(times, partial(self.shelf.get, at))

    def _study(self, number: int, baseline: Baseline, window: Window) -> Findings:
        key, layered = BaselineKey(number, baseline.start, baseline.complete), baseline.inverted and self.scope == "all"
        expected = self.forecast.findings.get((key, layered, tuple(window.times)))
        if expected is not None and (not layered or key in self.forecast.layers):
            return expected
        return study(window, self._reference(number, baseline), self.recipes[number])

    def _reference(self, number: int, baseline: Baseline) -> Reference | None:
        if baseline.complete is None:
            return None
        layered = baseline.inverted and self.scope == "all"
        key = (baseline.id, baseline.complete, layered)
        if number not in self._references or self._references[number][0] != key:
            trains = self._store.baseline_trains(baseline)
            posterior = self._store.posterior(baseline) if layered else None
            before, reference = self._references.pop(number, (None, None))
            if reference is not None and before == (baseline.id, baseline.complete, False):
                reference.use_model(trains, posterior, self.recipes[number])
            else:
                reference = Reference(trains, posterior, self.recipes[number])
            self._references[number] = (key, reference)
        return self._references[number][1]

    def _older_passages_wait(self, baseline: Baseline, time_ns: int) -> bool:
        """Layers go in time order, so while older passages wait for theirs, a new one waits too."""
        return any(waiting_ns < time_ns for waiting_ns in baselines.untracked_times(self._store, baseline, 1))

    def _add_picks(self, time_ns: int, at: float, findings: Findings) -> None:
        self._store.add_columns("picks", rows.pick_columns(findings), time=time_ns, position_m=at)

    def _add_layers(self, number: int, baseline: Baseline, time_ns: int, findings: Findings) -> NewRows:
        if (model := self.forecast.layers.get(BaselineKey(number, baseline.start, baseline.complete))) is None:
            reference = self._reference(number, baseline)
            assert reference is not None and reference.posterior is not None
            model = reference.posterior, reference.sensitivity
        posterior, sensitivity = model
        assert findings.layers is not None and findings.change is not None
        baselines.set_tracked(self._store, baseline, time_ns)
        layers = rows.layers(time_ns, baseline, posterior, findings.layers)
        result = replace(self._result(number, baseline, time_ns, findings), layers=layers)
        ground = None if sensitivity is None else Model(posterior, sensitivity.kernels)
        return self._judge.add(result, baseline, self.recipes[number], ground, findings.change.air_m_s)

    def _result(self, number: int, baseline: Baseline, time_ns: int, findings: Findings) -> Result:
        position = self._plan.positions[number]
        alerts = self._site.alerts.over(position.channels_m[0], position.channels_m[-1])
        return rows.result(time_ns, baseline, position, findings, alerts.warning_percent)


def _completed(store: Store, baseline: Baseline) -> tuple[str, Row]:
    passages = len(store.baseline_times(baseline))
    return "baselines", {"time": baseline.complete, "position_m": baseline.position_m, "passages": passages}
