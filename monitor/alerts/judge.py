"""Stores each assessed result with its findings and alerts, and has those assessed that had to wait for the store."""

from __future__ import annotations

from collections.abc import Mapping

from monitor.alerts.assessor import Assessment, Assessor, Recollection
from monitor.alerts.inheritance import first_memory
from monitor.alerts.observations import (
    Model,
    Result,
    by_the_day,
)
from monitor.alerts.outside import values_at
from monitor.site import Site
from monitor.store import Baseline, Store
from monitor.store.baseline_steps import with_change_since_first
from monitor.store.detectors import (
    Learnt,
    daily_result_times,
    forget_detector,
    last_alert_number,
    learnt_at,
    memory_at,
    save_detector,
    unjudged_times,
)
from monitor.store.tables import NewRows
from processing.detector.keeping import memory_to_arrays
from processing.recipe import Recipe


class Judge:
    """Call its methods inside a transaction. Each returns the rows that an operator would want to hear of."""

    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store
        self._assessor = Assessor(site)
        self._seasons = site.seasons and by_the_day(site.seasons)

    def keep_for_later(self, result: Result) -> NewRows:
        """Store what was measured. It is judged once the baseline is inverted, which takes seconds."""
        self._store.add("dvv", with_change_since_first(self._store, [result.dvv]))
        self._store.add("bands", result.bands)
        return [("dvv", result.dvv)]

    def add(
        self, result: Result, baseline: Baseline, recipe: Recipe, model: Model | None, air_m_s: float | None = None
    ) -> NewRows:
        """Judge a result and store it, after any that were kept for later and whose layers never came."""
        at = baseline.position_m
        kept = [Result.stored(self._store, at, t) for t in unjudged_times(self._store, baseline, result.dvv["time"])]
        late = [row for earlier in kept for row in self._add(earlier, baseline, recipe, model, air_m_s)]
        return [row for row in late if row[0] == "alerts"] + self._add(result, baseline, recipe, model, air_m_s)

    def recall(self, baseline: Baseline, before_ns: int) -> Recollection | int | None:
        """The detector that the result of this time meets or, before its first, the number of the last alert.

        None if there are stored results or alerts that it must take in first, which `add` sees to.
        """
        store, at = self._store, baseline.position_m
        if unjudged_times(store, baseline, before_ns):
            return None
        if (learnt := learnt_at(store, at)) is not None:
            return Recollection(learnt, memory_at(store, at))
        standing = any(alert["kind"] == "ground" and alert["position_m"] == at for alert in store.active_alerts())
        if standing or daily_result_times(store, at, baseline.start, before_ns, 1):
            return None
        return last_alert_number(store, at)

    def outside(self, time_ns: int) -> Mapping[str, float]:
        """The outside series as they were known at a time."""
        return values_at(self._store, self._seasons, time_ns) if self._seasons else {}

    def keep(self, assessment: Assessment, baseline: Baseline) -> NewRows:
        """Store a result that has been assessed against this baseline."""
        store, new_rows = self._store, NewRows()
        for table, own in assessment.tables.items():
            rows = [row | {"baseline": baseline.id} for row in own]
            store.add(table, with_change_since_first(store, rows) if rows and table in ("dvv", "layers") else rows)
            new_rows += [(table, row) for row in rows if table in ("dvv", "layers", "alerts")]
        if assessment.detector is not None:
            if learnt_at(store, baseline.position_m) is None:
                forget_detector(store, baseline.position_m)  # whatever an earlier format's watches kept
            save_detector(store, baseline.position_m, *assessment.detector)
        return new_rows

    def _add(
        self, result: Result, baseline: Baseline, recipe: Recipe, model: Model | None, air_m_s: float | None
    ) -> NewRows:
        site, store, at, time_ns = self._site, self._store, baseline.position_m, result.dvv["time"]
        if (learnt := learnt_at(store, at)) is not None:
            before = Recollection(learnt, memory_at(store, at))
        else:
            detector, narrator = self._assessor.instruments(result, recipe, model)
            sources = site, store, baseline, recipe, model, self.outside
            memory, inherited = first_memory(*sources, detector, narrator, time_ns)
            before = Recollection(Learnt(layers=narrator.strata.names, inherited=inherited), memory_to_arrays(memory))
        stored = list(store.rows("findings", time_ns, time_ns + 1, at))
        assessment = self._assessor.assess(result, recipe, model, before, self.outside(time_ns), air_m_s, stored)
        return self.keep(assessment, baseline)
