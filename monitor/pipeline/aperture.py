"""Compares like with like after a recorder is removed for good, by making the baseline again without its channels.

A gather averages the ground under all of its channels. On uneven ground, three quarters of a spread differ from the
whole by up to 1 % in dv/v, which would read as a change. Sums cannot be taken apart by channel, so this needs samples.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from dataclasses import astuple

import numpy as np

from monitor.pipeline.acquisition.scanner import Cut
from monitor.pipeline.plan import Plan
from monitor.store import Baseline, Store
from monitor.store.baseline_records import BaselineRecord, delete_records, load_records, save_record
from monitor.store.baseline_steps import save_step
from monitor.store.baselines import set_model, start_baseline
from monitor.store.passages import last_passage
from processing.passage.detect import Span
from processing.passage.measure import Passage, measure_passage
from processing.recipe import Recipe
from processing.stack import Sums

log = logging.getLogger(__name__)

REMADE = "the same trains, on the channels that the array has now"
MOST_POSITIONS = 8  # on a longer line a recorder's positions simply end, and the samples would take too much room
KEY = "remade"  # in `meta`, by baseline: whose samples it was made from, and without which channels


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
    """Before a passage is stored: if the array has lost or regained channels, put a baseline on the same in force."""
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
