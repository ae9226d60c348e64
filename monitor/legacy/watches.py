"""Runs each new change past its alert rule, and keeps the rule's state in the store.

A watch is known by its position and its subject, and a layer's watch by its layer too.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from monitor.alerts.outside import values_at
from monitor.alerts.sentences import where
from monitor.legacy.softening import WHAT
from monitor.legacy.unreadable import UnreadableWatch
from monitor.legacy.watch import Alert, Watch
from monitor.site import Site
from monitor.site.alerts import AlertSettings
from monitor.store import Store
from monitor.store.tables import Row
from processing.change.along_line import recent_trains

# What else a position remembers, beside its watches on dv/v and on each layer.
MEMORIES = ("group", "bands", "spot", "unreadable", "band history", "earlier drops")


class Pending(NamedTuple):
    """A row of `dvv` or `layers` that has been judged, and what follows if that judgement is kept."""

    row: Row
    alert: Alert | None
    state: dict[str, Any]
    sigma_percent: float  # the whole error that it was judged with


class Watches:
    """Call its methods inside a transaction."""

    def __init__(self, site: Site, store: Store) -> None:
        self._site = site
        self._store = store

    def judge(self, changes: list[Row]) -> tuple[list[Row], list[Row]]:
        """One window's `dvv` or `layers` rows with their verdicts filled in, and the alerts that they raise."""
        outside = self.outside(changes[0]["time"])
        judged = [self.weigh(row, outside) for row in changes]
        return [pending.row for pending in judged], [alert for pending in judged for alert in self.keep(pending)]

    def outside(self, time_ns: int) -> Mapping[str, float]:
        """The outside series' values at a time, by name."""
        return values_at(self._store, self._site.seasons, time_ns) if self._site.seasons else {}

    def weigh(self, row: Row, outside: Mapping[str, float]) -> Pending:
        """Judge a row of `dvv` or `layers`, without yet moving its watch on."""
        site, at, layer = self._site, row["position_m"], row.get("layer")
        names = ("dvv_percent", "sigma_percent") if layer is None else ("change_percent", "change_sigma_percent")
        watch = Watch(site.alerts, site.seasons, self._where(at), layer, self._store.meta(_key(at, layer)))
        held = row.get("held") is not None
        found = watch.step(row["time"], row[names[0]], row[names[1]], row.get("resolved", True), outside, held)
        judged = row | {
            "significant": found.significant,
            "corrected_percent": found.corrected_percent,
            "corrected_sigma_percent": found.corrected_sigma_percent,
        }
        return Pending(judged, found.alert, watch.state(), found.sigma_percent)

    def keep(self, pending: Pending) -> list[Row]:
        """Move the watch on. Returns the row of `alerts` that it raises, if any."""
        row, layer = pending.row, pending.row.get("layer")
        self._store.set_meta(_key(row["position_m"], layer), pending.state)
        named = {"subject": "dvv" if layer is None else "layer", "layer": layer, "layers": layer}
        return [] if pending.alert is None else [_alert_row(row | named, pending.alert)]

    def judge_derived(self, row: Row) -> tuple[Row, list[Row]]:
        """A row of `watches` with its verdict filled in, and the alerts that it raises."""
        at, subject, held = row["position_m"], row["subject"], row.get("held") is not None
        stored = self.recall(at, subject) or {}
        alerts = rule_for(subject, self._site.alerts, self._site.stack.passages)
        if subject == "unreadable":
            flag = UnreadableWatch(alerts, self._where(at), stored)
            alert, significant = flag.step(row["time"], row.get("finding"), held), row.get("finding") is not None
            state = flag.state()
        else:
            watch = Watch(alerts, None, self._where(at), None, stored, WHAT[subject])
            found = watch.step(row["time"], *evidence_of(row), True, {}, held, row.get("finding"))
            alert, significant, state = found.alert, found.significant, watch.state()
        standing, drop, raised = stored.get("standing"), stored.get("drop"), []
        if alert is not None:
            raised = self._derived_alerts(row, alert, standing)
            standing = {name: raised[0][name] for name in ("layer", "layers", "from_m", "to_m")}
            standing = None if alert.level == "cleared" else standing
            drop = [row["suspect"], alert.change_percent] if standing and row.get("suspect") else None
        self.remember(at, subject, state | {"standing": standing, "drop": drop}, stored)
        return row | {"significant": significant}, raised

    def retire(self, at: float, subject: str, layer: str | None, time_ns: int, why: str) -> list[Row]:
        """End the alert of a watch that will get no more results. Returns the row of `alerts` that closes it, if any.

        `layer` is given for a layer's own watch only.
        """
        key = _key(at, layer) if subject == "layer" else _key(at, None, subject)
        if not any(on for on, *_ in self._store.meta(key, {}).get("triggers", ())):
            return []
        self._store.delete_meta(key)
        standing = (alert for alert in self._store.active_alerts() if alert["position_m"] == at)
        own = (alert for alert in standing if alert["subject"] == subject and layer in (None, alert["layer"]))
        return [_closing_row(self._site, alert, time_ns, why) for alert in own]

    def recall(self, at: float, name: str) -> Any:
        """One of a position's `MEMORIES`, or None."""
        return self._store.meta(_key(at, None, name))

    def remember(self, at: float, name: str, value: Any, before: Any = None) -> None:
        """Store one of a position's `MEMORIES`, unless it is what it was `before`."""
        if value != before:
            self._store.set_meta(_key(at, None, name), value)

    def _derived_alerts(self, row: Row, alert: Alert, standing: Row | None) -> list[Row]:
        """An alert that falls names what it named when it rose. One that names another layer replaces the old one."""
        if standing is not None and (alert.level == "cleared" or row.get("finding") is None):
            return [_alert_row(row | standing, alert)]
        alone = row["layers"] if row.get("layers") in [layer.name for layer in self._site.layers] else None
        raised = [_alert_row(row | {"layer": None if row["subject"] == "unreadable" else alone}, alert)]
        if standing is not None and standing["layer"] != raised[0]["layer"]:
            message = f"{self._where(row['position_m'])}: the alert on {standing['layers']} is replaced by a newer one."
            raised.append(_alert_row(row | standing, Alert("cleared", None, message)))
        return raised

    def _where(self, at: float) -> str:
        return where(self._site, at)


def rule_for(subject: str, alerts: AlertSettings, window_passages: int) -> AlertSettings:
    """A spot must last until it fills the trains that it is measured with, so that its alert gives its whole size."""
    if subject != "spot":
        return alerts
    return alerts.model_copy(update={"persistence": max(alerts.persistence, recent_trains(window_passages))})


def evidence_of(row: Row) -> tuple[float | None, float | None]:
    """The change and the error that a row of `watches` gives its watch. That no spot stands out is evidence too."""
    if row["subject"] == "spot" and row.get("change_percent") is None:
        return 0.0, 0.0
    return row.get("change_percent"), row.get("sigma_percent")


def end_watch(store: Store, at: float, layer: str | None, time_ns: int, why: str) -> None:
    """Forget a layer's watch, or with None all the position's others, and clear the alerts that they have raised.

    So nobody goes on waiting for news of them.
    """
    store.delete_meta(_key(at, layer))
    standing = [alert for alert in store.active_alerts() if alert["kind"] == "ground" and alert["position_m"] == at]
    if layer is None:
        ended = [alert for alert in standing if alert["subject"] != "layer"]
        forgotten = list(MEMORIES)
    else:
        ended = [alert for alert in standing if alert["layer"] == layer]
        forgotten = [alert["subject"] for alert in ended if alert["subject"] in MEMORIES]
    for name in forgotten:
        store.delete_meta(_key(at, None, name))
    for alert in ended:
        store.add("alerts", [_closing_row(store.site(), alert, time_ns, why)])


def _closing_row(site: Site, alert: Row, time_ns: int, why: str) -> Row:
    what = "dv/v" if alert["subject"] == "dvv" else alert["layer"] or alert["layers"] or "the ground"
    message = f"{where(site, alert['position_m'])}: the alert on {what} is closed, as {why}."
    return _alert_row(alert | {"time": time_ns}, Alert("cleared", None, message))


def _key(at: float, layer: str | None, *name: str) -> str:
    return "watch " + json.dumps([at, layer, *name])


def _alert_row(source: Row, alert: Alert) -> Row:
    named = {name: source.get(name) for name in ("time", "position_m", "subject", "layer", "layers", "from_m", "to_m")}
    return named | {
        "kind": "ground",
        "level": alert.level,
        "change_percent": alert.change_percent,
        "message": alert.message,
    }
