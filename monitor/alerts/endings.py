"""Ending a position's alerts without a recovery: for a new baseline, or because its channels have gone."""

from __future__ import annotations

from monitor.alerts.sentences import where
from monitor.store import Store
from monitor.store.detectors import forget_detector


def end_alerts(store: Store, at: float, time_ns: int, why: str) -> None:
    """Forget the position's detector, and clear its alerts, so that nobody goes on waiting for news of them."""
    forget_detector(store, at)
    for alert in store.active_alerts():
        if alert["kind"] == "ground" and alert["position_m"] == at:
            what = (alert["subject"] != "dvv" and (alert["layers"] or alert["layer"])) or "the ground"
            message = f"{where(store.site(), at)}: the alert on {what} is closed, as {why}."
            named = {name: value for name, value in alert.items() if name != "settings"}
            store.add(
                "alerts", [named | {"time": time_ns, "level": "cleared", "change_percent": None, "message": message}]
            )
