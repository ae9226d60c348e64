"""Keeps one history through a change of site: carried over where the stacks can be compared, and marked where not."""

from __future__ import annotations

import logging
from pathlib import Path

from drivers.files.index import PREFIX, Taken
from monitor.alerts.endings import end_alerts
from monitor.alerts.equipment import report
from monitor.pipeline.acquisition.grid import Grid
from monitor.pipeline.baselines import replace_baseline
from monitor.pipeline.plan import Plan, stored_arrangement
from monitor.store import Store
from monitor.store.backup import back_up
from monitor.store.baseline_records import delete_records
from monitor.store.baseline_steps import save_step
from monitor.store.breaks import BREAK, ERAS, forget_channel_faults, forget_stacks
from monitor.store.passages import last_passage
from monitor.store.relabel import note_rewritten, relabel
from processing.errors import InputError

log = logging.getLogger(__name__)


def carry_over(plan: Plan, store: Store) -> None:
    """Bring the store in line with a rearranged array. Call it in the transaction that stores the new plan."""
    before, now = stored_arrangement(store), plan.arrangement
    if before is None or now is None:
        return
    ends_m = _ends_m(before.line.positions_m, before.retired)
    if now.shift_m:
        note_rewritten(store, {*store.positions(), *(row["from_m"] for row in store.rows("trains"))}, ends_m)
        relabel(store, now.shift_m)
        log.warning(
            "The chainage has moved by %+g m, and all stored results with it.%s",
            now.shift_m,
            " Run `railmon resend` to relabel them in InfluxDB too." * (plan.site.influxdb is not None),
        )
    if (before.line.channels, before.retired) == (now.line.channels, now.retired) and not now.shift_m:
        return
    note_rewritten(store, (), ends_m)
    old, new = set(store.positions()), {position.position_m for position in now.positions}
    for at in sorted(old - new):
        if (last := last_passage(store, at)) is not None:
            end_alerts(store, at, last.time_ns + 10**6, "its channels have left the site file")
    forget_channel_faults(store, old - new)
    if new - old:
        store.delete_meta("first sample")  # from which a position that has seen no train is overdue
    log.warning(
        "The array has changed: %d position(s) keep their baseline, %d are new and learn their own, and %d have ended.",
        *(len(old & new), len(new - old), len(old - new)),
    )


def _ends_m(positions_m: tuple[float, ...], retired: tuple[int, ...]) -> tuple[float, float]:
    own_m = [place for row, place in enumerate(positions_m) if row not in retired]
    return own_m[0], own_m[-1]


def archive_stacks(store: Store) -> tuple[int, Path]:
    """Before a break, copy the store into a state folder within its own. Returns the time that it has reached too."""
    layout, progress = store.meta("layout"), store.meta("progress")
    if layout is None or progress is None:
        raise InputError(f"{store.state} holds no stacks yet, so it takes any settings as it is.")
    time_ns = Grid(layout["rate_hz"], layout["phase_ns"]).page_ns(progress["scanned"])
    archive = store.state / ERAS / str(len(list(store.state.glob(f"{ERAS}/*"))) + 1)
    back_up(store.state, archive)
    delete_records(store.state)
    return time_ns, archive


def mark_break(store: Store, time_ns: int, note: str) -> None:
    """End the stacks and their baselines, so that the next run may have any settings and any rate. Results stay."""
    why = f"a break in the history: {note}" if note else "a break in the history"
    with store.transaction():
        last_baseline = max((baseline.id for baseline in store.baselines()), default=0)
        for at in store.positions():
            replace_baseline(store, at, time_ns, why, None)
            save_step(store, store.baselines(at)[-1], {})  # which cannot be measured
        # The source gives again whatever came after the break, and may have been set aside for its rate.
        read = {key: value for key, value in store.marks().items() if _ends_before(key, value, time_ns)}
        forget_stacks(store, read)
        store.set_meta(BREAK, {"time": time_ns, "baseline": last_baseline})
        trouble = (
            f"there is {why}. Changes from here on are against a new baseline, which takes the ground as it is now"
        )
        report(store, store.site().site.name, time_ns, {"break": trouble})


def _ends_before(key: str, value: str, time_ns: int) -> bool:
    taken = Taken.parse(value) if key.startswith(PREFIX) else None
    return taken is not None and taken.end_ns <= time_ns + 10**9
