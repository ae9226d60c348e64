"""Is the equipment all right?"""

from __future__ import annotations

from collections.abc import Sequence

from monitor.site.notation import PLAIN, Notation
from monitor.status import words
from monitor.status.verdict import Verdict
from monitor.store.tables import Row

STALLED_S = 600.0  # the daemon writes a health row every minute
AHEAD_S = 60.0  # and at once when its clock is set


def judge_equipment(
    running: bool,
    health: Row | None,
    alerts: Sequence[Row],
    now_ns: int,
    say: Notation = PLAIN,
    *,
    waiting_for_room: bool = False,
) -> tuple[Verdict, str | None]:
    """The verdict, and why no new results can come, if none can."""
    standing = tuple(alert["message"] for alert in alerts)
    if not running:
        last = () if health is None else (f"It last reported on {say.when(health['time'])}.", *_faults(health))
        why = "The daemon is not running, so nothing is being measured."
        return Verdict("unknown", "Not running", (why, *last, *standing)), why
    if waiting_for_room:
        why = "The disk is full, so nothing is being measured until some space is freed."
        return Verdict("warning", "The disk is full", (why, *standing)), why
    if health is None:
        return Verdict("learning", "Starting", ("The daemon has not reported yet.",)), None
    if health["feed"] == "ended":
        why = "No live source is being read, so nothing new is being measured."
        return Verdict("unknown", "The source has ended", (why, *_faults(health), *standing)), why
    if (age_s := (now_ns - health["time"]) / 1e9) > STALLED_S:
        why = f"The daemon has not reported for {words.span(age_s)}."
        return Verdict("warning", "Not responding", (why, *standing)), why
    if age_s < -AHEAD_S:
        why = "The daemon has not reported since this computer's clock was set back."
        return Verdict("warning", "Not responding", (why, *standing)), why
    cause = (words.sentence(health["feed_detail"]),) if health["feed_detail"] else ()
    if any(alert["subject"] == "feed" for alert in alerts):
        return Verdict("warning", "No data is arriving", standing), "No data is arriving."
    if health["feed"] == "down":
        return Verdict("warning", "The feed is down", (*cause, *standing)), "The feed is down."
    if alerts:
        return Verdict("warning", "The equipment needs attention", (*standing, *_faults(health))), None
    if health["feed"] != "ok":
        why = "No data has arrived since the daemon started."
        return Verdict("learning", "Waiting for data", (why, *cause)), why
    troubles = (*_faults(health), *cause) if health["bad_channels"] else cause
    if health["sink_trouble"]:
        troubles += (f"Results wait to be delivered: {words.sentence(health['sink_trouble'])}",)
    if troubles:
        return Verdict("limited", "Working, with faults", troubles), None
    return Verdict(
        "ok", "The equipment is all right", ("Data is arriving, and no fault has been found.", *_faults(health))
    ), None


def _faults(health: Row) -> tuple[str, ...]:
    """A server may well carry other stations, so channels that are not in the array are named but are no fault."""
    said = []
    if health["bad_channels"]:
        said.append(f"{health['used_channels']} of {health['channels']} channels work ({health['bad_channels']}).")
    if health.get("unmapped_channels"):
        said.append(f"These channels arrive, but are not in the array: {health['unmapped_channels']}.")
    return tuple(said)
