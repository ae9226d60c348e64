"""The recorder's steps one by one, each as a step of a position's analysis that is stored at once."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from monitor.legacy.forecast import Forecast
from monitor.pipeline.analysis import SAME_TRAIN_S, Analysis, LedgerEntry, Sighting, Trains
from monitor.pipeline.engine import Engine
from monitor.pipeline.findings import Findings, Window
from monitor.pipeline.ledger import SHELVED, Ledger, Scope
from monitor.pipeline.plan import Plan
from monitor.pipeline.vehicles import LONGEST_PASSAGE_NS, admit_in_order, follow_vehicle
from monitor.site.positions import Position
from monitor.store import Baseline, Store, vehicles
from monitor.store.passages import last_stacked_ns
from monitor.store.reader import LATEST
from monitor.store.tables import NewRows, Row
from processing.passage.measure import Passage
from processing.recipe import Recipe
from processing.stack import Sums
from processing.tracking.measure import TrackedPassage

__all__ = ["SAME_TRAIN_S", "SHELVED", "Admitted", "Ready", "Recorder", "Scope", "add_vehicle", "recorder_of"]

Ready = Callable[[Sequence[int]], Findings | None]


class Recorder(Ledger):
    """A ledger with the recorder's methods. Its `forecast` could only ever save time, and is no longer looked at."""

    def __init__(self, plan: Plan, store: Store, rate_hz: float, *, live: bool = False) -> None:
        super().__init__(plan, store, rate_hz, live=live)
        self.ready: Ready = lambda times: None
        self.forecast = Forecast()

    def store_passage(
        self, number: int, time_ns: int, passage: Passage, ids: Sequence[str]
    ) -> tuple[NewRows, Sums | None]:
        """Store a passage's own row, picture and faulty channels. Returns the new rows, and its sums if it has any."""
        analysis = self.recall(number, time_ns)
        sums = analysis.admit(entry := LedgerEntry(time_ns, analysis.baseline), passage)
        return self.write(number, entry, ids, analysis), sums

    def stack(self, number: int, time_ns: int, sums: Sums) -> tuple[Baseline, NewRows]:
        """Stack a passage's sums. Returns the baseline in force, and a row for it if it has just been completed."""
        analysis = self.recall(number, time_ns)
        new_rows = self.write(number, analysis.take(time_ns, sums, results=False), (), analysis)
        return self._baseline(analysis.position.position_m), new_rows

    def study_window(self, number: int, baseline: Baseline) -> Findings:
        """Pick the rolling window's stack and, as far as the baseline is ready, measure its change."""
        analysis = self._against(number, baseline, LATEST - LONGEST_PASSAGE_NS)
        findings = self.ready(analysis.window.times) or analysis.study(analysis.window)
        if analysis.reference is not None:
            self._references[number] = (baseline.id, baseline.complete), analysis.reference
        return findings

    def add_findings(self, number: int, baseline: Baseline, time_ns: int, findings: Findings) -> NewRows:
        """Store a window's picks and changes. They are judged at once, or as soon as the layers are known."""
        analysis = self._against(number, baseline, time_ns)
        analysis.prepare()
        analysis.judge(entry := LedgerEntry(time_ns, baseline), findings)
        return self.write(number, entry, (), analysis)

    def add_passage(self, number: int, time_ns: int, passage: Passage, ids: Sequence[str]) -> NewRows:
        """All four steps."""
        return self.add(number, time_ns, passage, ids)

    def add_sums(self, number: int, time_ns: int, sums: Sums) -> NewRows:
        """The last three steps, for sums that come from another store."""
        return self.add(number, time_ns, sums)

    def add_window(self, number: int, baseline: Baseline, window: Window) -> NewRows:
        """Results against the baseline in force, for sums that the caller stores."""
        return self.add_results(number, Trains(list(window.times), window.sums))

    def _against(self, number: int, baseline: Baseline, time_ns: int) -> Analysis:
        analysis = self.recall(number, time_ns)
        if analysis.baseline.id == baseline.id:
            return analysis
        trains = dict(zip(self._store.baseline_times(baseline), self._store.baseline_trains(baseline), strict=True))
        analysis.trains, analysis.posterior = Trains(list(trains), trains.__getitem__), self._store.posterior(baseline)
        return replace(analysis, baseline=baseline, window=self._window(baseline), reference=None)


def recorder_of(engine: Engine) -> Recorder | None:
    """The engine's ledger, which is given the recorder's methods."""
    ledger = engine.ledger
    if ledger is not None and not isinstance(ledger, Recorder):
        ledger.__class__ = Recorder
        vars(ledger).update(ready=lambda times: None, forecast=Forecast())
    return ledger if isinstance(ledger, Recorder) else None


def _recorder(engine: Engine) -> Recorder | None:
    message = "railmon no longer uses Engine.recorder. It goes on working, and Engine.ledger does its job now."
    warnings.warn(message, DeprecationWarning, 3)
    return recorder_of(engine)


recorder = property(_recorder)


class Admitted(NamedTuple):
    """A passage with its final status and the sums to stack, and the further columns of its row."""

    passage: TrackedPassage
    columns: Row


def add_vehicle(
    store: Store, positions: Sequence[Position], number: int, time_ns: int, passage: TrackedPassage, recipe: Recipe
) -> Admitted | None:
    """Update the pool and the trains with a passage at the position `number`. None if it is already stored."""
    at = positions[number].position_m
    near = vehicles.passages_between(store, at, time_ns - LONGEST_PASSAGE_NS, time_ns + LONGEST_PASSAGE_NS)
    if any(Sighting.of(row).is_of_vehicle(time_ns, passage) for row in near):
        return None
    before = vehicles.read_pool(store, at)
    pool, passage, count = admit_in_order(before, last_stacked_ns(store, at), time_ns, passage, recipe)
    if pool is not before:
        vehicles.write_pool(store, at, before, pool)
    return Admitted(passage, follow_vehicle(store, positions, number, time_ns, passage) | {"vehicles": count})
