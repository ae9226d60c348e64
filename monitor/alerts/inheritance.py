"""A position's first memory. In a store of an earlier format it learns from the history, and takes over the alerts."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from monitor.alerts.observations import Model, Result, baseline_middle_ns, use_seasons
from monitor.alerts.sentences import LEVEL_NAMES, Narrator
from monitor.site import Site
from monitor.store import Baseline, Store
from monitor.store.detectors import daily_result_times, forget_detector, last_alert_number
from monitor.store.latest import last_rows
from monitor.store.tables import Row
from processing.detector.detector import GroundDetector
from processing.detector.memory import DetectorMemory
from processing.detector.rule import Concern
from processing.detector.terms import Finding
from processing.recipe import Recipe

_MOST_DAYS = 3 * 365  # which take a few seconds to learn from
_NEVER = 10**9  # results in a row


def first_memory(
    site: Site,
    store: Store,
    baseline: Baseline,
    recipe: Recipe,
    model: Model | None,
    outside: Callable[[int], Mapping[str, float]],
    detector: GroundDetector,
    narrator: Narrator,
    now_ns: int,
) -> tuple[DetectorMemory, dict[str, list[list[str | None]]]]:
    """The memory as of just before `now_ns`, and the alerts that it has taken over, as `Learnt.inherited` has them."""
    at = baseline.position_m
    memory = DetectorMemory(baseline_middle_ns(store, baseline, now_ns), alerts=last_alert_number(store, at))
    use_seasons(memory, site.seasons)
    standing = [alert for alert in store.active_alerts() if alert["kind"] == "ground" and alert["position_m"] == at]

    # One result a day teaches it as much as all would. Whatever it finds in them is not learnt, and raises nothing.
    until_ns = min([now_ns, *(alert["time"] for alert in standing)])
    for time_ns in daily_result_times(store, at, baseline.start, until_ns, _MOST_DAYS):
        result = Result.stored(store, at, time_ns)
        if bool(result.bands) == (memory.frequency_hz.size == 1):  # format 1 had no bands to compare later ones with
            memory.past = None
        silent = GroundDetector(result.sight(site, recipe, model), replace(detector.rule, persistence=_NEVER))
        silent.step(memory, result.observation(outside(time_ns)))
        memory.concerns = []
    if memory.frequency_hz.size == 1:
        memory.past = None
    memory.newest_ns, memory.interval_days = min(memory.newest_ns, now_ns - 1), 0.0

    inherited: dict[str, list[list[str | None]]] = {}
    whole = None  # the number of the first softening of the whole position, which speaks for any others
    for alert in sorted(standing, key=lambda alert: (alert["level"] != "critical", alert["subject"] == "dvv")):
        softening = alert["subject"] not in ("spot", "unreadable") and alert["alert"] is None
        if softening and whole is not None:
            number = whole
        else:
            finding, number = _as_finding(alert, store, narrator, detector), alert["alert"] or memory.alerts + 1
            concern = Concern(finding, None, number=number, level=LEVEL_NAMES.index(alert["level"]))
            concern.raised_ns, concern.worst_percent = alert["time"], min(0.0, finding.percent)
            memory.concerns.append(concern)
            memory.alerts = max(memory.alerts, number)
        whole = number if softening else whole
        if alert["alert"] is None:
            inherited.setdefault(str(number), []).append([alert["subject"], alert["layer"]])
    forget_detector(store, at)
    return memory, inherited


def _as_finding(alert: Row, store: Store, narrator: Narrator, detector: GroundDetector) -> Finding:
    names, sight, subject = list(narrator.strata.names), detector.sight, alert["subject"]
    named = [names.index(name) for name in (alert["layers"] or alert["layer"] or "").split("+") if name in names]
    if subject in ("layer", "group", "bands") and not named:
        subject = "dvv"  # until the next result names it
    suspects = tuple(named) if named and subject != "dvv" else tuple(range(sight.depths.shape[2]))
    watched = last_rows(store, "watches", alert["position_m"], alert["time"], alert["time"] + 1)
    prime = next((row["suspect"] for row in watched if row["subject"] == subject), None)
    from_m, to_m = sight.extent_m
    if subject == "spot":
        from_m, to_m = alert["from_m"] - narrator.first_m, alert["to_m"] - narrator.first_m
    percent = math.nan if alert["change_percent"] is None else alert["change_percent"]
    return Finding(subject, from_m, to_m, suspects, names.index(prime) if prime in names else suspects[-1], percent)
