"""Putting another baseline in force. The old ones stay, and so do the results that were measured against them."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple

import numpy as np

from monitor.alerts.endings import end_alerts
from monitor.pipeline.acquisition.scanner import Cut
from monitor.pipeline.findings import Findings, Window
from monitor.pipeline.plan import Plan
from monitor.store import Baseline, Store
from monitor.store.baseline_records import BaselineRecord, delete_records, load_records, save_record
from monitor.store.baseline_steps import has_step, save_step
from monitor.store.baselines import set_model, start_baseline
from monitor.store.passages import last_passage, stacked_range
from monitor.store.reader import EARLIEST
from monitor.times import iso
from processing.errors import InputError
from processing.passage.detect import Span
from processing.passage.measure import Passage, measure_passage
from processing.recipe import Recipe
from processing.stack import Sums

log = logging.getLogger(__name__)

MOST_TRAINS = 32
REMADE = "the same trains, on the channels that the array has now"
MOST_POSITIONS = 8  # on a longer line a recorder's positions simply end, and the samples would take too much room
KEY = "remade"  # in `meta`, by baseline: whose samples it was made from, and without which channels


def start_anew(store: Store, at: float, note: str) -> None:
    """The next passages form the baseline, as after maintenance."""
    replace_baseline(store, at, _newest_ns(store, at), note, None)


def set_from_range(store: Store, at: float, start_ns: int, end_ns: int, note: str) -> int:
    """Take the baseline from stored sums, evenly spread over the range. Returns how many it took."""
    items = sums_in_range(store, at, start_ns, end_ns)
    count = min(len(items), max(MOST_TRAINS, store.site().baseline.passages))
    chosen = [items[(2 * i + 1) * len(items) // (2 * count)] for i in range(count)]
    replace_baseline(
        store, at, _newest_ns(store, at), note, ((item[0], store.history_sums(at, item)) for item in chosen)
    )
    return count


def sums_in_range(store: Store, at: float, start_ns: int, end_ns: int) -> list[tuple[int, int | None]]:
    """As `Reader.history` gives them. Raises InputError if there are none."""
    if not (items := store.history(at, start_ns, end_ns)):
        span = stacked_range(store, at)
        held = "none at all" if span is None else f"some from {iso(span[0])} to {iso(span[1])}"
        raise InputError(f"No passage was stacked at {at:g} m in that range; there are {held}. Nothing was changed.")
    return items


def replace_baseline(
    store: Store, at: float, start_ns: int, note: str, trains: Iterable[tuple[int, Sums]] | None
) -> None:
    """In force for passages after `start_ns`: made of `trains`, or else of the first of those passages."""
    with store.transaction():
        end_alerts(store, at, start_ns + 10**6, "a new baseline is in force")
        start_baseline(store, at, start_ns, note, trains)


def step_is_due(store: Store, baseline: Baseline) -> bool:
    """Whether a baseline that replaced another is complete, and has yet to be measured against it."""
    return baseline.start > EARLIEST and baseline.complete is not None and not has_step(store, baseline)


def measure_step(store: Store, baseline: Baseline, study: Callable[[Baseline, Window], Findings]) -> None:
    """Read a new baseline's passages as one window against the baseline before, and keep the change.

    `study` gives a window's findings against a baseline. The step holds whatever happened between the two, such as
    tamping, which the last result against the old baseline does not.
    """
    earlier = [old for old in store.baselines(baseline.position_m) if old.id < baseline.id and old.complete is not None]
    changes: dict[str | None, tuple[float, float]] = {}
    if earlier:
        trains = dict(zip(store.baseline_times(baseline), store.baseline_trains(baseline), strict=True))
        try:
            found = study(earlier[-1], Window(list(trains), trains.__getitem__))
        except (ArithmeticError, LookupError, ValueError) as error:  # the array or its rate changed between the two
            log.warning("The new baseline at %g m cannot be compared with the old one: %r", baseline.position_m, error)
        else:
            if found.dvv is not None:
                changes[None] = float(found.dvv.percent), float(found.dvv.sigma_percent)
            if (layers := found.layers) is not None and (posterior := store.posterior(earlier[-1])) is not None:
                for index in layers.resolved.nonzero()[0]:
                    changes[posterior.names[index]] = float(layers.percent[index]), float(layers.sigma_percent[index])
    save_step(store, baseline, changes)


def keep_samples(plan: Plan, store: Store, cut: Cut, time_ns: int) -> None:
    """Keep a passage's samples if it has just become one of its position's baseline trains."""
    if plan.line.sensor != "geophone" or len(plan.positions) > MOST_POSITIONS or not plan.site.storage.raw_days:
        return
    if not (baselines := store.baselines(plan.positions[cut.span.position].position_m)):
        return
    *replaced, baseline = baselines
    if baseline.complete in (None, time_ns) and time_ns in store.baseline_times(baseline):
        for old in replaced:
            delete_records(store.state, old.id)
        save_record(store.state, baseline.id, BaselineRecord(time_ns, cut.samples, astuple(cut.span)[1:5], cut.skew_s))


def match_baseline(plan: Plan, store: Store, number: int, recipe: Recipe, passage: Passage) -> None:
    """Before a passage is stored: if the array has lost or regained channels, put a baseline on the same in force.

    A gather averages the ground under all of its channels. On uneven ground, three quarters of a spread differ from the
    whole by up to 1 % in dv/v, which would read as a change. Sums cannot be taken apart by channel, so the baseline is
    made again from its samples.
    """
    position, remade = plan.positions[number], store.meta(KEY, {})
    if passage.sums is None or not (recipe.retired or remade):
        return
    baseline, last = store.baseline(position.position_m), last_passage(store, position.position_m)
    if baseline is None or baseline.complete is None or last is None:
        return
    missing = sorted(index for index, fault in passage.faults.items() if fault == "missing")
    named = [row - position.first for row in plan.retired if position.rows.start <= row < position.rows.stop]
    source, before = remade.get(str(baseline.id), (baseline.id, named if baseline.note == REMADE else []))
    if len(before) == len(named) or (
        len(missing) < len(named) if len(named) > len(before) else set(before) <= {*missing}
    ):
        return  # nothing has changed, or this passage is from before it did
    # A lower count alone does not say which channels have gone, but the passage does.
    without = named if set(named) <= set(missing) else _longest_run(missing, len(named))
    trains = list(_measure_again(plan, store, source, recipe, without))
    if 2 * len(trains) > len(store.baseline_times(baseline)):
        baseline = continue_baseline(store, baseline, last.time_ns, trains)
        log.warning("The baseline at %g m is made again from %s.", position.position_m, REMADE)
    else:
        log.warning(
            "The samples of the baseline at %g m are not kept, so it does not cover the same channels. On uneven "
            "ground that can move dv/v by 1 %%. `railmon baseline new` ends that, but takes the ground as it is now.",
            position.position_m,
        )
    store.set_meta(KEY, remade | {str(baseline.id): (source, without)})


def continue_baseline(store: Store, old: Baseline, start_ns: int, trains: Iterable[tuple[int, Sums]]) -> Baseline:
    """Put in force a baseline of the same ground as `old`. Its model and its watches go on, with no step between."""
    start_baseline(store, old.position_m, start_ns, REMADE, trains)
    new = store.baselines(old.position_m)[-1]
    if (posterior := store.posterior(old)) is not None:
        set_model(store, new, posterior)
    save_step(store, new, dict.fromkeys((None, *(posterior.names if posterior else ())), (0.0, 0.0)))
    return new


def _longest_run(missing: list[int], count: int) -> list[int]:
    """The `count` of these channels that lie closest together, as a recorder's do."""
    first = min(range(len(missing) - count + 1), key=lambda at: missing[at + count - 1] - missing[at])
    return missing[first : first + count]


def _measure_again(
    plan: Plan, store: Store, source: int, recipe: Recipe, without: list[int]
) -> Iterator[tuple[int, Sums]]:
    for record in load_records(store.state, source):
        record.samples[without] = np.nan
        span, continuous = Span(0, *record.span), plan.site.detection.mode == "continuous"
        passage = measure_passage(record.samples, span, recipe, record.skew_s, continuous)
        if passage is not None and passage.sums is not None:
            yield record.time_ns, passage.sums


def _newest_ns(store: Store, at: float) -> int:
    last = last_passage(store, at)
    return EARLIEST if last is None else last.time_ns
