"""A copy of a state folder's store, as it stood at one instant."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path

from monitor.store import database
from monitor.store.arrays import unpack
from monitor.store.hazards import put_in_place
from processing.errors import InputError

BLOBS = {"passage_sums": "sums", "daily_sums": "sums", "baseline_sums": "sums", "baselines": "model"}


def back_up(state: Path, out: Path) -> Path:
    """Make `out` a state folder of its own, and return the store in it. The daemon may go on writing meanwhile."""
    source, target = state / database.FILE, out / database.FILE
    with closing(database.open_for_reading(source)) as live:
        if target.exists():
            raise InputError(f"{out} already holds a store, and a backup never overwrites one. Give a new folder.")
        draft = target.with_suffix(".partial")
        with database.lock(out), database.plain_errors(target):
            try:
                for leftover in out.glob(f"{draft.name}*"):  # with its journal, if a backup was killed
                    leftover.unlink()
                with closing(sqlite3.connect(draft)) as copy:
                    live.backup(copy)
                    verdict = copy.execute("PRAGMA quick_check(1)").fetchone()[0]
                    if verdict != "ok":
                        raise database.DamagedStore(source, verdict.splitlines()[-1])
                    for table, column in BLOBS.items():  # a damaged store must not rotate the good backups away
                        for (blob,) in copy.execute(f"SELECT {column} FROM {table} WHERE {column} NOT NULL"):
                            unpack(blob, source)
                put_in_place(draft, target)
                # Copied over a state folder, this blanks the old log, which would otherwise be applied to the backup.
                database.log_of(target).touch()
            finally:
                draft.unlink(missing_ok=True)
    return target
