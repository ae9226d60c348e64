"""What the store holds about the vehicles on a fibre: tracks, trains, pools and pictures. Times are in ns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from monitor.store import Reader, Store
from monitor.store.arrays import pack, pack_sums, unpack_sums
from monitor.store.latest import select
from monitor.store.tables import COLUMNS, Row
from monitor.store.values import plain
from monitor.store.yields import OF_NO_PASSAGE
from processing.tracking.linking import Track
from processing.tracking.pool import Pool

if TYPE_CHECKING:
    import numpy as np

PICTURES_KEPT = 16  # for each position
VEHICLE_TABLES = ("trains", "tracks", "pools", "pool_sums", "passage_pictures")


def passages_between(reader: Reader, position_m: float, from_ns: int, to_ns: int) -> list[Row]:
    """A position's rows of `passages` in a range, both ends included."""
    return select(reader, "passages", "WHERE position_m = ? AND time BETWEEN ? AND ?", position_m, from_ns, to_ns)


def tracks_near(reader: Reader, from_m: float, to_m: float, since_ns: int) -> list[tuple[int, Track]]:
    """The (id, track) pairs of the vehicles that were last heard in a stretch, since a time."""
    found = reader.query(
        "SELECT * FROM tracks WHERE last_ns >= ? AND to_m BETWEEN ? AND ? ORDER BY id", (since_ns, from_m, to_m)
    )
    return [(number, Track(*fields)) for number, *fields in found]


def put_track(store: Store, number: int | None, track: Track) -> int:
    """Store a track in place of the one with this id, or else as a new one. Returns its id."""
    cursor = store.execute("REPLACE INTO tracks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", (number, *vars(track).values()))
    return int(cursor.lastrowid or 0)


def drop_tracks(store: Store, before_ns: int) -> None:
    """Forget the tracks that ended before a time. Their trains stay."""
    store.execute("DELETE FROM tracks WHERE last_ns < ?", (before_ns,))


def speeds_of(reader: Reader, train: int, since_ns: int) -> list[float]:
    """The speeds in m/s of a train's passages since a time."""
    found = reader.query("SELECT speed_m_s FROM passages WHERE time >= ? AND train = ?", (since_ns, train))
    return [speed_m_s for (speed_m_s,) in found]


def update_train(store: Store, row: Row) -> None:
    """Rewrite a row of `trains` without sending it to the sinks again."""
    values = {name: plain([value], name, COLUMNS["trains"][name])[0] for name, value in row.items()}
    store.execute(f"UPDATE trains SET {', '.join(f'{name} = :{name}' for name in row)} WHERE id = :id", values)


def read_pool(reader: Reader, position_m: float) -> Pool:
    """A position's pool, which is empty if it has had none."""
    found = reader.query("SELECT passages, since_ns, train_ns, train_db FROM pools WHERE position_m = ?", (position_m,))
    if not found:
        return Pool()
    blobs = reader.query("SELECT sums FROM pool_sums WHERE position_m = ? ORDER BY half", (position_m,))
    return Pool(tuple(unpack_sums(blob, reader.path) for (blob,) in blobs), *found[0])


def pooled_passages(reader: Reader, position_m: float) -> int:
    """How many passages wait in a position's pool."""
    return int(reader.value("SELECT passages FROM pools WHERE position_m = ?", (position_m,)) or 0)


def write_pool(store: Store, position_m: float, before: Pool, pool: Pool) -> None:
    """Store a pool in place of `before`. Only the halves that have changed are written."""
    fields = (pool.passages, pool.since_ns, pool.train_ns, pool.train_db)
    store.execute("REPLACE INTO pools VALUES (?, ?, ?, ?, ?)", (position_m, *fields))
    if len(pool.halves) < len(before.halves):
        store.execute("DELETE FROM pool_sums WHERE position_m = ? AND half >= ?", (position_m, len(pool.halves)))
    for half, sums in enumerate(pool.halves):
        if sums not in before.halves:
            store.execute("REPLACE INTO pool_sums VALUES (?, ?, ?)", (position_m, half, pack_sums(sums)))


def model_checksum(reader: Reader, baseline: int) -> bytes | None:
    """The first four bytes of a baseline's stored model, which are its CRC. None if it has no model."""
    return reader.value("SELECT substr(model, 1, 4) FROM baselines WHERE id = ?", (baseline,))


def keep_picture(store: Store, position_m: float, time_ns: int, picture: Mapping[str, np.ndarray]) -> None:
    """Keep the arrays that draw a passage, and drop the oldest of its position's."""
    store.execute("REPLACE INTO passage_pictures VALUES (?, ?, ?)", (position_m, time_ns, pack(picture)))
    store.execute(
        "DELETE FROM passage_pictures WHERE position_m = ?1 AND time <= "
        "(SELECT time FROM passage_pictures WHERE position_m = ?1 ORDER BY time DESC LIMIT 1 OFFSET ?2)",
        (position_m, PICTURES_KEPT),
    )


def keep_glimpse(store: Store, position_m: float, time_ns: int, picture: Mapping[str, np.ndarray]) -> None:
    """Keep a picture of a position that is of no passage, in place of the last such."""
    store.execute(f"DELETE FROM passage_pictures WHERE position_m = ? AND {OF_NO_PASSAGE}", (position_m,))
    keep_picture(store, position_m, time_ns, picture)
