"""Runs each new change past its alert rule, and keeps the rule's state in the store."""

from __future__ import annotations

import json

from monitor.alerts.outside import values_at
from monitor.alerts.watch import Watch
from monitor.site import Site
from monitor.store import Store
from monitor.store.tables import Row


class Watches:
    def __init__(self, site: Site, store: Store) -> None:
        self._site = site
        self._store = store

    def judge(self, changes: list[Row]) -> tuple[list[Row], list[Row]]:
        """One window's `dvv` or `layers` rows with their verdicts filled in, and the alerts that they raise."""
        site, store = self._site, self._store
        time_ns, at = changes[0]["time"], changes[0]["position_m"]
        outside = values_at(store, site.seasons, time_ns) if site.seasons else {}
        judged, alerts = [], []
        for row in changes:
            layer = row.get("layer")
            names = ("dvv_percent", "sigma_percent") if layer is None else ("change_percent", "change_sigma_percent")
            key = _key(at, layer)
            stored = store.meta(key)
            watch = Watch(site.alerts, site.seasons, f"{site.site.name} at {at:.1f} m", layer, stored)
            verdict = watch.step(time_ns, row[names[0]], row[names[1]], row.get("resolved", True), outside)
            if (state := watch.state()) != stored:
                store.set_meta(key, state)
            judged.append(
                row
                | {
                    "significant": verdict.significant,
                    "corrected_percent": verdict.corrected_percent,
                    "corrected_sigma_percent": verdict.corrected_sigma_percent,
                }
            )
            if (alert := verdict.alert) is not None:
                alerts.append(_alert(time_ns, at, layer, alert.level, alert.message, alert.change_percent))
        return judged, alerts


def end_watch(store: Store, at: float, layer: str | None, time_ns: int, why: str) -> None:
    """Forget a watch, and clear its alert if one stands, so that nobody goes on waiting for news of it."""
    store.delete_meta(_key(at, layer))
    standing = [(a["position_m"], a["layer"]) for a in store.active_alerts() if a["kind"] == "ground"]
    if (at, layer) in standing:
        message = f"{store.site().site.name} at {at:.1f} m: the alert on {layer or 'dv/v'} is closed, as {why}."
        store.add("alerts", [_alert(time_ns, at, layer, "cleared", message, None)])


def _key(at: float, layer: str | None) -> str:
    return "watch " + json.dumps([at, layer])


def _alert(time_ns: int, at: float, layer: str | None, level: str, message: str, percent: float | None) -> Row:
    return {
        "time": time_ns,
        "position_m": at,
        "layer": layer,
        "level": level,
        "change_percent": percent,
        "message": message,
        "kind": "ground",
        "subject": "dvv" if layer is None else "layer",
    }
