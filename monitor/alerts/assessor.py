"""Runs one result past its position's detector, and gives the rows that follow from it. It needs no store."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from monitor.alerts.observations import (
    Model,
    Result,
    narrator_of,
    rule_of,
    use_seasons,
)
from monitor.alerts.sentences import LEVEL_NAMES, Narrator
from monitor.site import Site
from monitor.store.detectors import (
    Learnt,
)
from monitor.store.tables import BY_SPOT, Row
from processing.detector.detector import GroundDetector, Ruling
from processing.detector.keeping import memory_from_arrays, memory_to_arrays
from processing.detector.memory import DetectorMemory
from processing.detector.reach import LARGEST_PERCENT
from processing.detector.rule import Concern
from processing.recipe import Recipe


class Recollection(NamedTuple):
    """A position's detector between two results: what it has learnt, and its memory as the store keeps that."""

    learnt: Learnt
    arrays: Mapping[str, np.ndarray]


class Assessment(NamedTuple):
    """A judged result's rows by table, and the detector after it. One that only gets its layers moves no detector."""

    tables: Mapping[str, Sequence[Row]]
    detector: Recollection | None


class Assessor:
    """Judges results by a site's rule, with no store."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def begin(self, baseline_times_ns: Sequence[int], last_alert: int) -> Recollection:
        """The detector of a baseline that has had no result yet."""
        memory = DetectorMemory(sum(baseline_times_ns) // len(baseline_times_ns), alerts=last_alert)
        return Recollection(Learnt(), memory_to_arrays(memory))

    def instruments(self, result: Result, recipe: Recipe, model: Model | None) -> tuple[GroundDetector, Narrator]:
        """What judges a result, and what puts the judgement into words."""
        at, half_m = result.dvv["position_m"], recipe.aperture_m / 2
        rule = rule_of(self._site.alerts.over(at - half_m, at + half_m), self._site.seasons)
        detector = GroundDetector(result.sight(self._site, recipe, model), rule)
        return detector, narrator_of(self._site, at, recipe, result, detector.sight, model)

    def assess(
        self,
        result: Result,
        recipe: Recipe,
        model: Model | None,
        before: Recollection,
        outside: Mapping[str, float],
        air_m_s: float | None,
        stored_findings: Sequence[Row] = (),
    ) -> Assessment:
        """A result that was judged while the inversion failed has its `stored_findings`, and only gets its layers."""
        at, time_ns = result.dvv["position_m"], result.dvv["time"]
        detector, narrator = self.instruments(result, recipe, model)
        memory, learnt = self._fit_for_today(before, detector, narrator)
        seen = result.observation(outside)
        fresh = time_ns > memory.newest_ns
        ruling = detector.step(memory, seen) if fresh else Ruling()

        common = {"time": time_ns, "position_m": at}
        rows = {concern: common | _finding(concern, narrator, learnt) for concern in ruling.concerns}
        findings = [row | {"rank": rank} for rank, row in enumerate(sorted(rows.values(), key=_urgency), 1)]
        if not fresh:
            findings = list(stored_findings)
        diluted = {row["subject"] for row in findings if row["level"]} - {"unreadable"} == {"spot"}
        held = {"held": BY_SPOT if diluted else None}
        reach = np.full((2, len(result.layers)), LARGEST_PERCENT)  # where the baseline's trains agree in no band
        if result.layers and result.bands:
            reach = detector.reach(memory, seen, ruling.stiffened)
        layers = [
            self._beside_the_season(row, ruling, "change_percent", "change_sigma_percent")
            | held
            | _standing_against(row["layer"], findings)
            | {"detectable_percent": sudden, "detectable_slow_percent": slow}
            for row, sudden, slow in zip(result.layers, *reach.tolist(), strict=True)
        ]
        if not fresh:
            return Assessment({"layers": layers}, None)

        dvv = self._beside_the_season(result.dvv, ruling) | held
        dvv |= {"expected_percent": ruling.expected, "expected_sigma_percent": ruling.expected_sigma}
        alerts = [
            rows[change.concern]
            | {"kind": "ground", "level": LEVEL_NAMES[change.concern.level]}
            | {"message": narrator.message(change, time_ns, detector.rule)}
            for change in ruling.changes
        ]
        for row, change in zip(list(alerts), ruling.changes, strict=True):
            # Earlier formats could hold several alerts for one softening. The worst speaks, and all end with it.
            others = [] if change.concern.level else learnt.inherited.get(str(change.concern.number), [])[1:]
            alerts += [row | {"subject": subject, "layer": layer} for subject, layer in others]
        tables = {
            "dvv": [dvv],
            "layers": layers,
            "bands": [self._beside_the_season(row, ruling) for row in result.bands],
            "findings": findings,
            "watches": [common | row for row in self._worst_of_each(result, findings, ruling)],
            "alerts": alerts,
        }
        expectation = memory.expectation
        learnt = replace(learnt, days=expectation.days, trusted=expectation.trusted, stiffened_percent=ruling.stiffened)
        return Assessment(tables, Recollection(replace(learnt, air_m_s=air_m_s), memory_to_arrays(memory)))

    def _fit_for_today(
        self, before: Recollection, detector: GroundDetector, narrator: Narrator
    ) -> tuple[DetectorMemory, Learnt]:
        """The position's memory, fit for today's site file."""
        names, learnt, memory = list(narrator.strata.names), before.learnt, memory_from_arrays(before.arrays)
        use_seasons(memory, self._site.seasons)
        depths = detector.sight.depths.shape[2]
        if list(learnt.layers) != names or any(max(c.finding.suspects, default=0) >= depths for c in memory.concerns):
            memory.use_layers(depths)
        return memory, replace(learnt, layers=names)

    def _beside_the_season(
        self, row: Row, ruling: Ruling, value: str = "dvv_percent", error: str = "sigma_percent"
    ) -> Row:
        """A row with its change less the season's part, and whether that is more than the ground does by itself."""
        percent, sigma = row[value], math.hypot(row[error], ruling.wander_sigma)
        known = row.get("resolved", True) and math.isfinite(percent + sigma)
        corrected: Row = {"corrected_percent": None, "corrected_sigma_percent": None}
        if known and ruling.seasonal is not None:
            percent = 100 * (100 + percent) / (100 + ruling.seasonal) - 100
            corrected = {"corrected_percent": percent, "corrected_sigma_percent": sigma}
        return row | corrected | {"significant": bool(known and abs(percent) > self._site.alerts.significance * sigma)}

    def _worst_of_each(self, result: Result, findings: Sequence[Row], ruling: Ruling) -> Iterator[Row]:
        """The rows of `watches`: the worst softening of the whole position, the worst spot, and the legibility."""

        def worst(subject: str, *subjects: str) -> Row:
            found = next((row for row in findings if row["subject"] in (subject, *subjects)), {})
            sure = bool(found) and (found["errors"] >= self._site.alerts.significance or found["level"] > 0)
            return found | {"subject": subject, "significant": sure}

        if result.bands:
            yield worst("group" if self._site.layers else "bands", "layer", "dvv")
            yield {"subject": "unreadable", "significant": result.legibility is not None} | (result.legibility or {})
        if result.places is not None:
            yield worst("spot") | {"detectable_percent": ruling.smallest_spot}


def _finding(concern: Concern, narrator: Narrator, learnt: Learnt) -> Row:
    """The columns that `findings` and `alerts` share. An alert from an earlier format keeps the name that it had."""
    found, strata = concern.finding, narrator.strata
    legible = found.subject != "unreadable"
    layers = strata.joined(found.suspects if legible else range(len(strata.names))) if strata.names else None
    alone = layers if strata.names and legible and len(found.suspects) == 1 and found.subject != "dvv" else None
    inherited = learnt.inherited.get(str(concern.number))
    subject, layer = inherited[0] if inherited else (found.subject, alone)
    return {
        "alert": None if inherited else concern.number or None,
        "level": concern.level,
        "subject": subject,
        "layer": layer,
        "layers": layers,
        "suspect": strata.names[found.prime] if strata.names and found.subject not in ("dvv", "unreadable") else None,
        "from_m": round(narrator.first_m + found.from_m, 3),
        "to_m": round(narrator.first_m + found.to_m, 3),
        "change_percent": found.percent if legible else None,
        "sigma_percent": found.sigma_percent if legible else None,
        "errors": found.errors,
        "since": found.since_ns if legible else None,
        "evidence": "+".join(found.evidence) or None,
        "finding": narrator.finding(found, concern.level > 0),
    }


def _urgency(finding: Row) -> tuple[int, float]:
    return -finding["level"], finding["change_percent"] or 0.0


def _standing_against(layer: str, findings: Sequence[Row]) -> Row:
    """`findings` are in the order of urgency."""
    naming = (row for row in findings if row["level"] and f"+{layer}+" in f"+{row['layers']}+")
    worst = next((row for row in naming if row["subject"] != "unreadable"), {})
    return {"alert_level": worst.get("level", 0), "alert_percent": worst.get("change_percent")}
