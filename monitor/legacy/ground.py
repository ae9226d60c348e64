"""Judges a window of one position with all its ground watches, and stores the results and the alerts.

It goes in two steps. What needs no ground model is judged as soon as the passage is stacked. The layers, and the group
of layers, follow when the baseline is inverted, which is at once except in the first seconds of a new baseline.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from monitor.legacy import precedence, softening
from monitor.legacy.band_history import BandHistory, column, measured_covariance
from monitor.legacy.detectable import detectable_percent
from monitor.legacy.softening import Strata
from monitor.legacy.suspects import Softening, Suspects
from monitor.legacy.unreadable import LEAST_WORKING_SHARE
from monitor.legacy.watches import Pending, Watches
from monitor.site import Site
from monitor.site.positions import Position
from monitor.store import Store
from monitor.store.baseline_steps import with_change_since_first
from monitor.store.tables import NewRows, Row
from processing.change.bands import BandChanges
from processing.change.legibility import why_unreadable
from processing.change.window import WindowChange
from processing.ground.model import LayerBounds
from processing.ground.timelapse.sensitivity import BandSensitivity, design_kernels

HINTED = 0.3  # the probability of softening from which the bands are asked how deep a spot, or dv/v's drop, lies
FELT = 0.2  # of the best-felt layer's sensitivity: where the bands do not say, any layer with more may hold a spot


class GroundWatches:
    """Call its methods inside a transaction. Each returns the rows that an operator would want to hear of."""

    def __init__(self, site: Site, store: Store) -> None:
        self._site = site
        self._store = store
        self._watches = Watches(site, store)
        thickness_m = [math.sqrt(math.prod(layer.thickness_m or ())) for layer in site.layers[:-1]]
        self._design = Strata([layer.name for layer in site.layers], np.cumsum([0, *thickness_m]).tolist())

    def add_change(self, position: Position, dvv: Row, bands: list[Row], change: WindowChange) -> NewRows:
        """Judge and store dv/v, the bands, any soft spot, and whether all this can be read."""
        site, at, outside = self._site, position.position_m, self._watches.outside(dvv["time"])
        common = {name: dvv[name] for name in ("time", "position_m", "baseline")} | _extent(position)
        history = self._band_history(at, len(bands))
        if bands:
            bands = history.step(bands, outside)
            self._watches.remember(at, "band history", history.state())
            self._store.add("bands", bands)

        derived = [] if change.line is None else [common | self._spot(position, change)]
        spot_speaks = (
            change.spot is not None and change.spot.alone and precedence.reaches_warning(derived[0], site.alerts)
        )
        held = precedence.BY_SPOT if spot_speaks else None
        overall = self._watches.weigh(dvv | _extent(position) | {"held": held}, outside)
        alerts = self._watches.keep(overall)
        for alert in alerts:
            alert["layers"] = self._design.joined(self._suspects(change.bands)[0]) or None
        ended = "bands" if site.layers else "group"
        alerts += self._watches.retire(at, ended, None, dvv["time"], "the site file's layers have changed")
        if np.isfinite(change.bands.percent).any():
            derived.append(common | self._unreadable(change, held))
        if bands and not site.layers:
            group = softening.bands_row(column(bands, "wavelength_m"), *history.evidence(bands))
            holds = precedence.settle(group, None, *self._drops(at, [overall.row]), site.alerts)
            derived.append(common | group | {"held": held or holds.group})
        return self._store_all("dvv", [overall.row], derived, alerts)

    def add_layers(self, position: Position, layers: list[Row], sensitivity: BandSensitivity | None) -> NewRows:
        """Judge and store the layers of a window that `add_change` has had, and the group that may have softened."""
        site, at, time_ns = self._site, position.position_m, layers[0]["time"]
        dvv, bands = (list(self._store.rows(table, time_ns, time_ns + 1, at)) for table in ("dvv", "bands"))
        outside, held = self._watches.outside(time_ns), dvv[0]["held"] if dvv else None
        closed = self._retire_unresolved(layers)
        judged = [self._watches.weigh(row | _extent(position) | {"held": held}, outside) for row in layers]

        derived, natural = [], None
        if sensitivity is not None and dvv and len(bands) == sensitivity.kernels.shape[1]:
            history = self._band_history(at, len(bands))
            natural = history.natural_covariance(bands)
            found = Suspects(sensitivity.kernels).weigh(*history.evidence(bands))
            strata = Strata([row["layer"] for row in layers], [row["top_m"] for row in layers])
            drops = self._drops(at, [*(pending.row for pending in judged), dvv[0]])
            holds = precedence.settle(softening.group_row(found, strata), found, *drops, site.alerts)
            for layer in holds.layers:
                judged[layer] = self._watches.weigh(judged[layer].row | {"held": held or precedence.BY_BANDS}, outside)
            common = {name: layers[0][name] for name in ("time", "position_m", "baseline")} | _extent(position)
            derived = [common | softening.group_row(found, strata, holds.layers) | {"held": held or holds.group}]
            if not found.suspects and self._is_blind_to_its_alert(at, found, strata):
                derived[0] |= {"change_percent": None, "sigma_percent": None}

        limits = self._detectable(judged, sensitivity, natural)
        rows = [pending.row | {"detectable_percent": limit} for pending, limit in zip(judged, limits, strict=True)]
        raised = [row for pending in judged for row in self._watches.keep(pending)]
        return self._store_all("layers", rows, derived, closed + raised)

    def _is_blind_to_its_alert(self, at: float, found: Softening, strata: Strata) -> bool:
        """Whether these bands are too noisy to show the drop that the group was alerted for, and so cannot clear it."""
        suspect, percent = (self._watches.recall(at, "group") or {}).get("drop") or (None, 0.0)
        if suspect not in strata.names or found.alone_sigma_percent is None:
            return False
        return bool(self._site.alerts.significance * found.alone_sigma_percent[strata.names.index(suspect)] > -percent)

    def _retire_unresolved(self, layers: Sequence[Row]) -> list[Row]:
        """A new inversion may no longer resolve a layer that has an alert. The group's watch then takes it over."""
        why = "the data no longer single that layer out"
        return [
            alert
            for row in layers
            if not row["resolved"] and math.isfinite(row["change_percent"])
            for alert in self._watches.retire(row["position_m"], "layer", row["layer"], row["time"], why)
        ]

    def _store_all(self, table: str, rows: list[Row], derived: Sequence[Row], alerts: list[Row]) -> NewRows:
        judged = [self._watches.judge_derived(row) for row in derived]
        alerts = alerts + [alert for _, raised in judged for alert in raised]
        self._store.add(table, with_change_since_first(self._store, rows))
        self._store.add("watches", [row for row, _ in judged])
        self._store.add("alerts", alerts)
        return [(table, row) for row in rows] + [("alerts", row) for row in alerts]

    def _band_history(self, at: float, bands: int) -> BandHistory:
        return BandHistory(bands, self._site.alerts, self._site.seasons, self._watches.recall(at, "band history"))

    def _drops(self, at: float, rows: Sequence[Row]) -> tuple[list[float], list[float]]:
        """The significant drop in each of these rows, and what each was in the window before."""
        drops, earlier = [precedence.judged_drop(row) for row in rows], self._watches.recall(at, "earlier drops")
        self._watches.remember(at, "earlier drops", drops, earlier)
        return drops, earlier if earlier and len(earlier) == len(drops) else [0.0] * len(drops)

    def _spot(self, position: Position, change: WindowChange) -> Row:
        if change.spot is None or change.spot_bands is None or change.line is None:
            return {"subject": "spot", "from_m": None, "to_m": None}
        if not self._site.layers:
            return softening.spot_row(change.spot, position.channels_m[0])
        felt = change.line.band_weights @ self._design_suspects(change.bands).kernels.mean(axis=0)
        possible = np.flatnonzero(felt > FELT * felt.max()).tolist()
        layers, probability = self._suspects(change.spot_bands)
        if probability is None or not set(layers) & set(possible):
            layers, probability = possible, felt
        prime = max(sorted(set(layers) & set(possible)), key=probability.__getitem__)
        return softening.layered_spot_row(change.spot, position.channels_m[0], self._design, layers, prime, felt[prime])

    def _unreadable(self, change: WindowChange, held: str | None) -> Row:
        why = why_unreadable(change.bands, self._site.alerts.warning_percent)
        if why is None:
            return {"subject": "unreadable"}
        held = "equipment" if change.working_share < LEAST_WORKING_SHARE else held
        return {"subject": "unreadable", "finding": why, "held": held, "layers": "+".join(self._design.names) or None}

    def _suspects(self, bands: BandChanges) -> tuple[list[int], np.ndarray | None]:
        """The layers that may hold a drop, and every layer's probability. All, and None, if the bands do not say.

        This does without the inversion, and so never singles one layer out.
        """
        if self._site.layers and np.isfinite(bands.percent).any():
            covariance = measured_covariance(bands.sigma_percent, bands.shared_sigma_percent)
            found = self._design_suspects(bands).weigh(bands.percent, covariance, HINTED)
            if found.suspects:
                named = [*found.suspects, *np.argsort(-found.probability)[:2].tolist()]
                return list(range(min(named), max(named) + 1)), found.probability
        return list(range(len(self._site.layers))), None

    def _design_suspects(self, bands: BandChanges) -> Suspects:
        return _design_suspects(self._site.bounds(), tuple(bands.frequency_hz), tuple(bands.wavelength_m))

    def _detectable(
        self, judged: Sequence[Pending], sensitivity: BandSensitivity | None, natural: np.ndarray | None
    ) -> np.ndarray:
        site = self._site
        sigmas = [pending.sigma_percent if pending.row["resolved"] else math.nan for pending in judged]
        rule = (site.alerts.warning_percent, site.alerts.significance)
        return detectable_percent(sensitivity, site.stack.passages, natural, np.array(sigmas), *rule)


@lru_cache(maxsize=64)
def _design_suspects(
    bounds: tuple[LayerBounds, ...], frequency_hz: tuple[float, ...], wavelength_m: tuple[float, ...]
) -> Suspects:
    return Suspects(design_kernels(bounds, np.array(frequency_hz), np.array(wavelength_m)))


def _extent(position: Position) -> Row:
    return {"from_m": position.channels_m[0], "to_m": position.channels_m[-1]}
