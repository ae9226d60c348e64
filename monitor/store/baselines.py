"""A baseline's life in the store: it starts, gathers passages, is completed, is inverted, and tracks later passages.

`Reader.baselines` reads them back. Times are in ns.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from monitor.store import Baseline, Reader, Store
from monitor.store.arrays import pack, pack_sums, unpack_sums
from processing.ground.model import Posterior
from processing.stack import Sums

_IN_FORCE = "id = (SELECT max(id) FROM baselines AS other WHERE other.position_m = baselines.position_m)"


def uninverted_positions(reader: Reader) -> list[float]:
    """Where the baseline in force is complete and has no model, in the order that their last trains were stored.

    That is the order in which a replay inverts them. A train's passages are not all found in the order of their times.
    """
    sql = f"SELECT position_m FROM baselines WHERE complete IS NOT NULL AND length(model) IS NULL AND {_IN_FORCE}"
    order = "ORDER BY (SELECT max(rowid) FROM baseline_sums WHERE baseline = baselines.id), id"
    return [position_m for (position_m,) in reader.query(f"{sql} {order}")]


def inverted_positions(reader: Reader, from_m: float, to_m: float) -> list[float]:
    """Where in a stretch, both ends included, the baseline in force has a model."""
    sql = f"SELECT position_m FROM baselines WHERE position_m BETWEEN ? AND ? AND length(model) AND {_IN_FORCE}"
    return [position_m for (position_m,) in reader.query(sql, (from_m, to_m))]


def start_baseline(
    store: Store, position_m: float, start_ns: int, note: str, trains: Iterable[tuple[int, Sums]] | None = None
) -> None:
    """Put a baseline in force for passages after `start_ns`. Given `trains` (time, sums), it is complete at once."""
    complete_ns = None if trains is None else start_ns
    with store.transaction():
        number = store.execute(
            "INSERT INTO baselines (position_m, start, complete, tracked, note) VALUES (?, ?, ?, ?, ?)",
            (position_m, start_ns, complete_ns, complete_ns, note),
        ).lastrowid
        for time_ns, sums in trains or ():
            store.execute("INSERT INTO baseline_sums VALUES (?, ?, ?)", (number, time_ns, pack_sums(sums)))


def add_to_baseline(store: Store, baseline: Baseline, time_ns: int) -> None:
    """Copy a stored passage's sums into the baseline, where retention does not reach them."""
    store.execute(
        "INSERT INTO baseline_sums SELECT ?, time, sums FROM passage_sums WHERE position_m = ? AND time = ?",
        (baseline.id, baseline.position_m, time_ns),
    )


def complete_baseline(store: Store, baseline: Baseline, time_ns: int) -> None:
    """Close the baseline with the passage at `time_ns`, which is also the first to be compared with it."""
    store.execute("UPDATE baselines SET complete = ?1, tracked = ?1 - 1 WHERE id = ?2", (time_ns, baseline.id))


def set_model(store: Store, baseline: Baseline, posterior: Posterior) -> None:
    """Keep the result of the baseline's inversion."""
    store.execute("UPDATE baselines SET model = ? WHERE id = ?", (pack(posterior.to_arrays()), baseline.id))


def drop_models_in_force(store: Store) -> int:
    """Make every position's baseline due for inversion again. Returns how many had a model."""
    return store.execute(
        "UPDATE baselines SET model = NULL "
        "WHERE length(model) AND id IN (SELECT max(id) FROM baselines GROUP BY position_m)"
    ).rowcount


def set_tracked(store: Store, baseline: Baseline, time_ns: int) -> None:
    """Note that the passages up to `time_ns` have their layer results."""
    store.execute("UPDATE baselines SET tracked = ? WHERE id = ?", (time_ns, baseline.id))


def untracked_times(reader: Reader, baseline: Baseline, most: int) -> list[int]:
    """The oldest passages that still wait for their layer results."""
    found = reader.query(
        "SELECT time FROM passage_sums WHERE position_m = ? AND time > ? ORDER BY time LIMIT ?",
        (baseline.position_m, baseline.tracked, most),
    )
    return [time_ns for (time_ns,) in found]


def each_baseline_train(reader: Reader, baseline: Baseline) -> Iterator[Sums]:
    """As `Reader.baseline_trains`, with one passage's sums in memory at a time."""
    for time_ns in reader.baseline_times(baseline):
        blob = reader.value("SELECT sums FROM baseline_sums WHERE baseline = ? AND time = ?", (baseline.id, time_ns))
        yield unpack_sums(blob, reader.path)


def baseline_bytes(reader: Reader) -> int:
    """The stored size of all baselines' sums."""
    return reader.value("SELECT sum(length(sums)) FROM baseline_sums") or 0
