"""Putting another baseline in force. The old ones stay, and so do the results that were measured against them."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable

from monitor.alerts.endings import end_alerts
from monitor.pipeline.findings import Findings, Window
from monitor.store import Baseline, Store
from monitor.store.baseline_steps import has_step, save_step
from monitor.store.baselines import start_baseline
from monitor.store.passages import last_passage, stacked_range
from monitor.store.reader import EARLIEST
from monitor.times import iso
from processing.errors import InputError
from processing.stack import Sums

log = logging.getLogger(__name__)

MOST_TRAINS = 32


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


def _newest_ns(store: Store, at: float) -> int:
    last = last_passage(store, at)
    return EARLIEST if last is None else last.time_ns
