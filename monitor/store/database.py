"""The database file: making it, locking it, checking its version, and putting SQLite's errors in plain words."""

from __future__ import annotations

import errno
import fcntl
import os
import resource
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO

from drivers.common.store_files import note_store_folder
from monitor.store.hazards import put_in_place
from monitor.store.migration import migrate, present_as_migrated
from monitor.store.tables import SCHEMA
from processing.errors import InputError, RailmonError

FILE = "railmon.sqlite"
VERSION = 3
APPLICATION_ID = int.from_bytes(b"RLMN")
CHECK_LIMIT_S = 5.0


class DiskFull(RailmonError):
    """A write failed for lack of room. It may be tried again once there is some."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{path}: the disk is full. Nothing stored is lost; free some space and railmon carries on.")


class DamagedStore(RailmonError):
    """The store's file is not sound."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(
            f"{path} is damaged ({cause}) and was left as it is. Restore the state folder from a backup, "
            "or give a new folder with --state."
        )


@contextmanager
def plain_errors(path: Path) -> Iterator[None]:
    """Turn the errors of SQLite and of the disk into railmon's own, which say what to do."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        name = getattr(error, "sqlite_errorname", "")
        if name in ("SQLITE_FULL", "SQLITE_IOERR_SHMSIZE") or (name == "SQLITE_IOERR_WRITE" and _over_quota(path)):
            raise DiskFull(path) from error
        if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            raise DamagedStore(path, str(error)) from error
        if name.startswith(("SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_BUSY", "SQLITE_PERM")):
            raise RailmonError(f"{path}: {error}. Check the disk, its free space and the permissions.") from error
        raise
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise DiskFull(path) from error
        raise


def _over_quota(path: Path) -> bool:
    """SQLite reports a quota or a limit on file size as it does a failing disk, on which nothing should be deleted."""
    if resource.getrlimit(resource.RLIMIT_FSIZE)[0] != resource.RLIM_INFINITY:
        return True
    try:
        with tempfile.TemporaryFile(dir=path.parent) as probe:
            probe.write(os.urandom(1 << 20))
    except OSError as error:
        return error.errno in (errno.ENOSPC, errno.EDQUOT)
    return False


def lock(state: Path) -> IO[str]:
    """Become the folder's only writer until the file is closed. The kernel lets go when the process dies."""
    try:
        with plain_errors(state):
            state.mkdir(parents=True, exist_ok=True)
            file = (state / "lock").open("a")
    except OSError as error:
        raise InputError(f"{state} cannot be the state folder: {error.strerror}. Give a writable folder.") from error
    for _ in range(10):  # a reader that asks whether the daemon is running holds the lock for an instant
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.05)
        else:
            set_waiting_for_room(state, False)
            return file
    file.close()
    raise RailmonError(f"{state} is in use by another railmon. Stop that one first, or give another --state folder.")


def is_locked(state: Path) -> bool:
    """Whether any process is the folder's writer now."""
    try:
        with (state / "lock").open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def set_waiting_for_room(state: Path, waiting: bool) -> None:
    """Tell readers that the writer waits on a full disk. The sign is the lock file's length, which takes no room."""
    with suppress(OSError):
        os.truncate(state / "lock", int(waiting))


def is_waiting_for_room(state: Path) -> bool:
    """Whether the folder's writer, if it has one, can store nothing until there is room on the disk."""
    try:
        return (state / "lock").stat().st_size > 0
    except OSError:
        return False


def open_for_writing(path: Path, durable: bool) -> sqlite3.Connection:
    """Open the store, making or migrating it if need be. With `durable`, a commit survives a power cut."""
    with plain_errors(path):
        if not path.exists():
            _create(path)
        # Checked read-only first: closing a writable connection would fold the log into a damaged file.
        with closing(open_for_reading(path)) as trial:
            _quick_check(trial, path)
        connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False, timeout=30)
        connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        if not durable:  # a replay commits many passages at once, and pages that spill from the cache are summed twice
            connection.execute("PRAGMA cache_size = -16000")
        connection.execute("PRAGMA secure_delete = FAST")
        connection.execute("PRAGMA wal_autocheckpoint = 512")
        connection.execute(f"PRAGMA journal_size_limit = {16 << 20}")
        if _version(connection) < VERSION:
            migrate(connection, VERSION)
    return connection


def open_for_reading(path: Path) -> sqlite3.Connection:
    """Open the store read-only. One of an older format is seen in the present format.

    Only SQLite may open the file. Closing any other descriptor of it would drop every lock that this process holds on
    it, and the next command to end would then delete the daemon's write-ahead log.
    """
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path.parent} holds no railmon results. Give the --state folder of a run.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Run as a user who may read the state folder.") from error
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: {os.strerror(errno.EACCES)}. Run as a user who may read the state folder.")
    # SQLite cannot read a write-ahead database in a read-only folder unless told that nothing is writing to it.
    frozen = not os.access(path.parent, os.W_OK) and not (log_of(path).exists() and log_of(path).stat().st_size)
    frozen = frozen and not is_locked(path.parent)
    note_store_folder(path.parent)
    uri = f"{path.resolve().as_uri()}?mode=ro{'&immutable=1' if frozen else ''}"
    with plain_errors(path):
        connection = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False, timeout=30)
        try:
            if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise DamagedStore(path, "it does not start as a railmon store does")
            version = _version(connection)
            if not 1 <= version <= VERSION:
                raise RailmonError(f"{path} has format {version}, and this railmon knows {VERSION}. Upgrade railmon.")
            if version < VERSION:
                present_as_migrated(connection)
        except BaseException:
            connection.close()
            raise
    return connection


def _version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def log_of(path: Path) -> Path:
    """The path of a store's write-ahead log."""
    return path.with_name(f"{path.name}-wal")


def _create(path: Path) -> None:
    """Built aside and renamed, so that a store that exists is a whole one."""
    draft = path.with_suffix(".new")
    for leftover in path.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
        connection.executescript(
            f"""
            PRAGMA page_size = 16384; PRAGMA auto_vacuum = INCREMENTAL;
            BEGIN; {SCHEMA} PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION}; COMMIT;
            PRAGMA journal_mode = WAL;
            """
        )
    put_in_place(draft, path)


def _quick_check(connection: sqlite3.Connection, path: Path) -> None:
    """Time-limited, so that years of results do not hold up a restart. Later damage is caught as it is read."""
    deadline = time.monotonic() + CHECK_LIMIT_S
    connection.set_progress_handler(lambda: time.monotonic() > deadline, 10_000)
    try:
        verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname != "SQLITE_INTERRUPT":
            raise
    else:
        if verdict != "ok":
            raise DamagedStore(path, verdict.splitlines()[-1])
