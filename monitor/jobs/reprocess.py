"""History again from its stored sums, with other settings, into a new state folder."""

from __future__ import annotations

import shutil
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from monitor.jobs.cluster.connection import connect
from monitor.jobs.cluster.crew import Crew
from monitor.jobs.cluster.reading import Arrival, Harvest
from monitor.pipeline.acquisition.scanner import Progress
from monitor.pipeline.analysis import LedgerEntry, Trains
from monitor.pipeline.baselines import REMADE, continue_baseline, replace_baseline
from monitor.pipeline.engine import Engine
from monitor.pipeline.plan import Incomparable, resume_plan
from monitor.pipeline.runner import PendingJob, Runner
from monitor.site import Site
from monitor.store import Baseline, Reader, Store, database
from monitor.store.baseline_steps import save_step
from monitor.store.breaks import BREAK
from monitor.store.copying import (
    copy_daily_sums,
    copy_ended_results,
    copy_equipment_history,
    copy_peoples_entries,
    copy_table,
    forget_source_from,
)
from monitor.store.hazards import put_in_place
from monitor.store.passages import stacking_order
from monitor.store.reader import EARLIEST, LATEST
from monitor.store.relabel import REWRITTEN, note_rewritten
from monitor.store.tables import NewRows
from monitor.store.vehicles import VEHICLE_TABLES
from processing.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

BATCH_PASSAGES, MOST_IN_BATCH = 32, 1000  # for each position and in all, which bounds the sums that are in flight
BATCHES_AHEAD = 2

# Enough for a daemon to carry on in the new folder from where the old one stood.
CARRIED_TABLES = ("marks", "outside", "channels", "latest_passage", "skipped", *VEHICLE_TABLES)
CARRIED_META = (
    "layout",
    "channel order",
    "shape",
    "recipes",
    "progress",
    "first sample",
    "positions",
    "retired",
    "route",
    REWRITTEN,
    BREAK,
)

Item = tuple[float, int, int | None]  # position, time, and the day if only that day's sums are left


def _check_source(site: Site, old: Reader) -> None:
    """Also pins `old` to this instant, so that a daemon may go on writing to it."""
    old.pin()
    if old.meta("layout") is None:
        raise InputError(f"{old.state} holds no passages to reprocess.")
    try:
        plan = resume_plan(site, old)
    except Incomparable as error:
        raise InputError(
            f"{error.cause}. Those settings need the samples: use `railmon replay` on the records."
        ) from error
    if [position.position_m for position in plan.positions] != old.positions():
        raise InputError(
            f"[array] has changed since {old.state} was last run. Reprocess with the array as it was: "
            "the next `railmon run` or `replay` then carries the history over to the new one."
        )


def reprocess(
    site: Site,
    old: Reader,
    out: Path,
    advance: Callable[[int, int], None],
    end_ns: int | None = None,
    *,
    workers: int | None = None,
    address: str | None = None,
) -> tuple[int, int]:
    """Returns how many passages and how many whole days were redone. Nothing goes to the site's sinks.

    The store is built aside, so that one which was cut short is never taken for a whole history. With so many
    `workers`, or the Dask scheduler at `address`, stretches of the line are inverted and studied side by side.
    """
    _check_source(site, old)
    if (out / database.FILE).exists():
        raise InputError(f"{out} already holds results. Give a new folder as --out.")
    draft = out / "unfinished"
    with database.lock(out):
        shutil.rmtree(draft, ignore_errors=True)
        try:
            with Store(draft, durable=False) as new, _cluster(workers, address) as client:
                counts = _fill(site, old, new, advance, LATEST if end_ns is None else end_ns, client)
                new.empty_log()
            put_in_place(draft / database.FILE, out / database.FILE)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return counts


def _cluster(workers: int | None, address: str | None) -> AbstractContextManager[Client | None]:
    return nullcontext() if workers is None and address is None else connect(workers, address, threading.Event())


def _with_entries(
    engine: Engine, old: Reader, items: list[Item], client: Client | None
) -> Iterator[tuple[Item, LedgerEntry | None]]:
    """Each item in its turn and, given a cluster, what a worker made of it. Whole days come first and are done here."""
    here = len(items) if client is None else sum(day_ns is not None for _, _, day_ns in items)
    yield from ((item, None) for item in items[:here])
    if client is None:
        return
    crew, numbers = Crew(engine, client), {at: number for number, at in enumerate(old.positions())}
    size = min(BATCH_PASSAGES * len(numbers), MOST_IN_BATCH)

    def start(first: int) -> PendingJob[list[Item], list[Harvest]]:
        batch = items[first : first + size]
        found = [Arrival((n,), numbers[at], t, old.passage_sums(at, t)) for n, (at, t, _) in enumerate(batch)]
        own = {lane.numbers: [one for one in found if one.number in lane.numbers] for lane in crew.lanes}
        crew.start({lane: partial(Harvest, arrivals) for lane, arrivals in own.items()}, at_home=True)
        return PendingJob(batch, 1, crew.result)

    for job in Runner[list[Item], list[Harvest]](BATCHES_AHEAD).run(map(start, range(here, len(items), size))):
        entries = {one.order: one.entry for harvest in job.result() for one in harvest.found}
        yield from ((item, entries[n,]) for n, item in enumerate(job.origin))
    crew.close()


def _fill(
    site: Site, old: Reader, new: Store, advance: Callable[[int, int], None], end_ns: int, client: Client | None
) -> tuple[int, int]:
    ended = old.meta(BREAK, {"time": EARLIEST, "baseline": 0})
    with new.transaction():
        copy_table(old, new, "settings")  # which the rows that are copied refer to
        new.use_settings(old.site())
        for key in CARRIED_META:
            if (value := old.meta(key)) is not None:
                new.set_meta(key, value)
        for table in CARRIED_TABLES:
            copy_table(old, new, table)
        copy_peoples_entries(old, new)
        copy_ended_results(old, new, ended["time"], ended["baseline"])
    engine = Engine(
        site.model_copy(update={"influxdb": None, "mqtt": None, "webhook": None, "notify": None}), new, live=False
    )
    if site.seasons is not None:
        from monitor.alerts.outside import load_files

        load_files(new, site.seasons)
    items = [item for item in _history(old) if item[1] < end_ns]
    numbers = {at: number for number, at in enumerate(old.positions())}
    coming = {
        at: deque(b for b in old.baselines(at) if b.start < end_ns and b.id > ended["baseline"]) for at in numbers
    }
    for done, (item, entry) in enumerate(_with_entries(engine, old, items, client)):
        at, time_ns, _ = item
        while coming[at] and coming[at][0].start < time_ns:
            engine.record(partial(_carry_baseline, old, new, coming[at].popleft()))
        engine.record_passage(numbers[at], time_ns, partial(_redo, engine, old, numbers[at], item, entry))
        engine.commit(partial(engine.incidents.after_passage, at, time_ns))
        advance(done + 1, len(items))
    for baselines in coming.values():
        for baseline in baselines:
            engine.record(partial(_carry_baseline, old, new, baseline))
    with new.transaction():
        for row in old.rows("passages", end_ns=end_ns):
            new.add("passages", [{name: value for name, value in row.items() if name != "settings"}])
        copy_equipment_history(old, new, end_ns)
        note_rewritten(new)
        engine.checkpoint()
        _rewind(engine, end_ns)
    engine.retention.tidy()
    days = sum(day is not None for _, _, day in items)
    return len(items) - days, days


def _rewind(engine: Engine, end_ns: int) -> None:
    """Make the source give again whatever came from this time on."""
    layout, progress, store = engine.intake.layout, engine.intake.progress, engine.store
    if layout is not None and progress is not None and end_ns < layout.grid.page_ns(progress.scanned):
        page = layout.grid.locate(end_ns)[0] // layout.grid.page_samples
        store.set_meta("progress", asdict(Progress(page, page)))
        forget_source_from(store, end_ns)


def _history(old: Reader) -> list[Item]:
    """Days first, then passages in the order they came, which is the order their baselines were inverted in."""
    items = [(at, *item) for at in old.positions() for item in old.history(at)]
    arrival = stacking_order(old)
    return sorted(items, key=lambda item: (0, item[1]) if item[2] is not None else (1, arrival[item[:2]]))


def _carry_baseline(old: Reader, new: Store, baseline: Baseline) -> NewRows:
    """One that was learnt from passages whose sums are all still there is learnt again; any other is copied."""
    at, times = baseline.position_m, old.baseline_times(baseline)
    if baseline.note == REMADE and (before := new.baseline(at)) is not None:
        continue_baseline(new, before, baseline.start, zip(times, old.baseline_trains(baseline), strict=True))
        return [("baselines", {"time": baseline.start, "position_m": at, "passages": len(times)})]
    alone = {time_ns for time_ns, day in old.history(at, baseline.start + 1) if day is None}
    if baseline.complete is None or alone.issuperset(times):
        replace_baseline(new, at, baseline.start, baseline.note, None)
        if baseline.start == old.meta(BREAK, {}).get("time"):  # no step can be measured across a break
            save_step(new, new.baselines(at)[-1], {})
        return []
    replace_baseline(new, at, baseline.start, baseline.note, zip(times, old.baseline_trains(baseline), strict=True))
    return [("baselines", {"time": baseline.start, "position_m": at, "passages": len(times)})]


def _redo(engine: Engine, old: Reader, number: int, item: Item, entry: LedgerEntry | None) -> NewRows:
    at, time_ns, day_ns = item
    assert engine.ledger is not None
    sums = old.history_sums(at, (time_ns, day_ns))
    if day_ns is None:
        return engine.ledger.add(number, time_ns, sums, entry=entry)
    copy_daily_sums(old, engine.store, at, day_ns)
    return engine.ledger.add_results(number, Trains([time_ns], held={time_ns: sums}))
