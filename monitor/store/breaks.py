"""What a change of array, or a break in the history, takes out of the store. Results are never among it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from monitor.store.writer import Store

BREAK = "break"  # in `meta`: the last break's time, and the id of the newest baseline from before it
ERAS = "before-breaks"  # in the state folder: a whole state folder from before each break, numbered from 1
_OF_THE_STACKS = ("layout", "channel order", "shape", "recipes", "retired", "progress", "first sample")


def forget_channel_faults(store: Store, ended_m: Iterable[float]) -> None:
    """Channels are numbered anew. Positions that have ended also lose the picture of their last passage."""
    store.execute("DELETE FROM channels")
    store.execute_many("DELETE FROM latest_passage WHERE position_m = ?", ((at,) for at in ended_m))


def forget_stacks(store: Store, marks: Mapping[str, str]) -> None:
    """Delete the passages' and days' sums and all that describes them, and keep only these of the source's marks."""
    for table in ("passage_sums", "daily_sums", "channels", "latest_passage", "marks", "pools", "pool_sums"):
        store.execute(f"DELETE FROM {table}")
    for key in (*_OF_THE_STACKS, "recorder troubles"):
        store.delete_meta(key)
    store.set_marks(marks.items())
