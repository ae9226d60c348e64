"""Putting another baseline in force. The old ones stay, and so do the results that were measured against them."""

from __future__ import annotations

from collections.abc import Iterable

from monitor.alerts.watches import end_watch
from monitor.store import Store
from monitor.store.baselines import start_baseline
from monitor.store.passages import last_passage, stacked_range
from monitor.store.reader import EARLIEST
from monitor.times import iso
from processing.errors import InputError
from processing.stack import Sums

MOST_TRAINS = 32


def start_anew(store: Store, at: float, note: str) -> None:
    """The next passages form the baseline, as after maintenance."""
    replace_baseline(store, at, _newest_ns(store, at), note, None)


def set_from_range(store: Store, at: float, start_ns: int, end_ns: int, note: str) -> int:
    """Take the baseline from stored sums, evenly spread over the range. Returns how many it took."""
    items = store.history(at, start_ns, end_ns)
    if not items:
        span = stacked_range(store, at)
        held = "none at all" if span is None else f"some from {iso(span[0])} to {iso(span[1])}"
        raise InputError(f"No passage was stacked at {at:g} m in that range; there are {held}. Nothing was changed.")
    count = min(len(items), max(MOST_TRAINS, store.site().baseline.passages))
    chosen = [items[(2 * i + 1) * len(items) // (2 * count)] for i in range(count)]
    replace_baseline(
        store, at, _newest_ns(store, at), note, ((item[0], store.history_sums(at, item)) for item in chosen)
    )
    return count


def replace_baseline(
    store: Store, at: float, start_ns: int, note: str, trains: Iterable[tuple[int, Sums]] | None
) -> None:
    """In force for passages after `start_ns`: made of `trains`, or else of the first of those passages."""
    with store.transaction():
        for layer in (None, *(layer.name for layer in store.site().layers)):
            end_watch(store, at, layer, start_ns + 10**6, "a new baseline is in force")
        start_baseline(store, at, start_ns, note, trains)


def _newest_ns(store: Store, at: float) -> int:
    last = last_passage(store, at)
    return EARLIEST if last is None else last.time_ns
