"""Keeps the state folder within its budget. Raw passages go first, then passages' sums; never days or results."""

from __future__ import annotations

import json
import logging
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from monitor.site import Site
from monitor.store import Store
from monitor.store.baseline_records import delete_records
from monitor.store.breaks import ERAS
from monitor.store.database import DiskFull
from monitor.store.raw import RAW, raw_files
from monitor.store.reader import EARLIEST, LATEST
from monitor.store.spool import SPOOL
from monitor.store.sums import SumsShelf
from processing.durations import DAY_NS

log = logging.getLogger(__name__)

MB = 10**6
TIDY_EVERY_S, TIDY_EVERY_PASSAGES = 30.0, 50
HEALTH_DAYS = 90
ROOM_BYTES = 32 * MB  # what is freed at a time when the disk is full
RESERVE, RESERVE_BYTES = "reserve", 8 * MB


def folder_bytes(folder: Path) -> int:
    """Without a backlog's waiting samples and the stores from before breaks, for which nothing should be given up."""
    total = 0
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name not in (SPOOL, ERAS)]
        for name in names:
            with suppress(FileNotFoundError):
                total += Path(parent, name).stat().st_size
    return total


def spend_reserve_if_full(state: Path) -> None:
    """Before the store is opened, as that alone takes a little room."""
    with suppress(OSError):
        if shutil.disk_usage(state).free < MB:
            (state / RESERVE).unlink()


class Retention:
    """With `reserve`, a small file is held back for a full disk: deleting rows and alerting take room too."""

    def __init__(self, site: Site, store: Store, reserve: bool) -> None:
        self._site = site
        self._store = store
        self._reserve = store.state / RESERVE if reserve else None
        self._passages = 0
        self._tidy_at = time.monotonic() + TIDY_EVERY_S
        self._hold_reserve()

    def tidy_if_due(self, passages: int = 0) -> None:
        """By count as well as by time, since a backlog fills the disk much faster than trains do."""
        self._passages += passages
        if time.monotonic() > self._tidy_at or self._passages >= TIDY_EVERY_PASSAGES:
            self.tidy()

    def tidy(self) -> None:
        self._tidy_at, self._passages = time.monotonic() + TIDY_EVERY_S, 0
        store, settings = self._store, self._site.storage
        try:
            if (newest_ns := store.value("SELECT max(time) FROM passages")) is not None:
                self._drop_raw(None, newest_ns - round(settings.raw_days * DAY_NS))
                self._drop_sums(None, max(EARLIEST, newest_ns - round(settings.sums_days * DAY_NS)))
            # By the data's time as well as the clock's, or one wrong leap of the clock would delete every row.
            now_ns = min(time.time_ns(), newest_ns or time.time_ns())
            store.execute("DELETE FROM health WHERE time < ?", (now_ns - HEALTH_DAYS * DAY_NS,))
            free = shutil.disk_usage(store.state).free
            # Half the alarm level: the alert that the disk is filling comes before anything is given up.
            short = round(self._site.equipment.min_disk_free_mb * MB / 2) - free
            self._free(max(folder_bytes(store.state) - round(settings.budget_mb * MB), short))
            self._hold_reserve()
        except (DiskFull, OSError) as error:
            log.warning("Could not tidy the state folder: %s", error)
            self.make_room()

    def _hold_reserve(self) -> None:
        if self._reserve is None or self._reserve.exists():
            return
        try:
            if shutil.disk_usage(self._store.state).free > 4 * RESERVE_BYTES:
                self._reserve.write_bytes(os.urandom(RESERVE_BYTES))  # random, or a file system may store nothing
        except OSError:  # a quota, which the free space does not show
            self._reserve.unlink(missing_ok=True)

    def make_room(self) -> bool:
        """The disk is full. Says whether anything could be freed."""
        freed = self._drop_raw(ROOM_BYTES)
        if not freed:
            if self._reserve is not None and self._reserve.exists():
                self._reserve.unlink()
                freed = RESERVE_BYTES
            with suppress(DiskFull):
                freed += self._drop_sums(ROOM_BYTES)
        if freed:
            log.warning("The disk is full: gave up %.0f MB of raw passages and old passages' sums.", freed / MB)
        return freed > 0

    def _free(self, size: int) -> None:
        if size > 0 and (size := size - self._drop_raw(size)) > 0:
            if self._drop_sums(size) < size:
                delete_records(self._store.state)
            self._store.shrink()

    def _drop_raw(self, size: int | None, before_ns: int | None = None) -> int:
        """Oldest first, until `size` bytes are freed or the time is reached."""
        freed = 0
        for time_ns, path in raw_files(self._store.state / RAW):
            if (size is not None and freed >= size) or (before_ns is not None and time_ns >= before_ns):
                break
            with suppress(OSError):
                length = path.stat().st_size
                path.unlink()
                freed += length
                path.parent.rmdir()
        return freed

    def _drop_sums(self, size: int | None, before_ns: int | None = None) -> int:
        """Likewise. Each passage is in its day's sums before its own go."""
        store, shelf = self._store, SumsShelf(self._store)
        limits = {}
        # Usually none is that old, and a long fibre has hundreds of positions to ask.
        for (at,) in store.query(
            "SELECT value FROM json_each(?) WHERE "
            "EXISTS (SELECT 1 FROM passage_sums WHERE position_m = value AND time < ?)",
            (json.dumps(store.positions()), LATEST if before_ns is None else before_ns),
        ):
            limits[at] = self._needed_from(at) if before_ns is None else min(before_ns, self._needed_from(at))
        spare = sorted(
            (time_ns, at)
            for at, limit in limits.items()
            for (time_ns,) in store.query(
                "SELECT time FROM passage_sums WHERE position_m = ? AND time < ?", (at, limit)
            )
        )
        freed = 0
        for time_ns, at in spare:
            if size is not None and freed >= size:
                break
            with store.transaction():
                if not store.value("SELECT 1 FROM daily_sums WHERE position_m = ? AND until >= ?", (at, time_ns)):
                    shelf.fold(at, limits[at])
                where = "FROM passage_sums WHERE position_m = ? AND time = ?"
                freed += store.value(f"SELECT length(sums) {where}", (at, time_ns))
                store.execute(f"DELETE {where}", (at, time_ns))
        return freed

    def _needed_from(self, at: float) -> int:
        """The oldest passage of the rolling window, or of one that still waits for its layers."""
        baseline, count = self._store.baseline(at), self._site.stack.passages
        if self._site.layers and baseline is not None and baseline.tracked is not None:
            times = self._store.window_times(at, count, last_ns=baseline.tracked)
        else:
            times = self._store.window_times(at, count)
        return times[0] if times else EARLIEST
