"""Guards against those of SQLite's "How To Corrupt An SQLite Database File" that lie outside SQLite's own reach.

docs/reference/architecture.md goes through the whole list.
"""

from __future__ import annotations

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from processing.errors import RailmonError

_TURN_WAIT_S, _TURN_POLL_S = 30.0, 0.002
_NETWORK_FILE_SYSTEMS = {"nfs", "nfs4", "cifs", "smb3", "9p", "ceph", "afs", "fuse.sshfs", "fuse.glusterfs"}
_MOUNTS = Path("/proc/self/mounts")


class MovedStore(RailmonError):
    """One of the store's files is no longer the one that was opened."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            f"{path} was deleted, moved or replaced while railmon had it open, so that nothing more could be stored. "
            "Start railmon again, and stop it before you change anything in its state folder."
        )


class WritingTurns:
    """Lets the writers of one store take turns, and stops one whose files have been taken from under it.

    SQLite lets one connection commit while another folds the log into the file, and before 3.51.3 that can lose pages
    (the "WAL-reset bug" of its documentation). A turn covers both. It is a lock on the state folder itself.
    """

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._folder = os.open(path.parent, os.O_RDONLY)
        self._inodes: dict[Path, int] = {}
        self._held = False

    def note_files(self) -> None:
        """Remember which files are the store's. Call it once SQLite has opened them."""
        real = self._path.resolve()  # SQLite keeps the log beside the file that a link leads to
        files = (self._path, Path(f"{real}-wal"), Path(f"{real}-shm"))
        self._inodes = {file: inode for file in files if (inode := _inode(file)) is not None}

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait for the other writers. The caller keeps its own threads apart, and one turn may lie inside another."""
        if self._held:
            yield
            return
        self._wait()
        self._held = True
        try:
            for file, inode in self._inodes.items():
                if _inode(file) != inode:
                    raise MovedStore(file)
            yield
        finally:
            self._held = False
            with suppress(OSError):
                fcntl.flock(self._folder, fcntl.LOCK_UN)

    def close(self) -> None:
        """Let go of the folder."""
        if self._folder >= 0:
            os.close(self._folder)
            self._folder = -1

    def _wait(self) -> None:
        for _ in range(round(_TURN_WAIT_S / _TURN_POLL_S)):
            try:
                fcntl.flock(self._folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(_TURN_POLL_S)
            except OSError:  # some network file systems cannot lock a folder, which leaves SQLite's own locks
                return
            else:
                return
        # Past this, SQLite's own lock decides, and its error says that the store is busy.


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except (FileNotFoundError, NotADirectoryError):
        return None


def risks_to(path: Path) -> list[str]:
    """A sentence for each thing about the place of a store's file that could one day damage it."""
    risks = []
    if (kind := _file_system(path.resolve())) in _NETWORK_FILE_SYSTEMS:
        risks.append(
            f"{path.parent} is on a network file system ({kind}), where SQLite's locks cannot be trusted. "
            "Move the state folder to a local disk."
        )
    with suppress(OSError):
        if path.stat().st_nlink > 1:
            risks.append(
                f"{path} has a second name, as `cp -l` gives it, and using both would damage it. "
                "Delete the other, and make copies with `railmon backup`."
            )
    return risks


def _file_system(path: Path) -> str:
    try:
        mounts = [line.split() for line in _MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return ""
    kinds = {Path(point.replace(r"\040", " ")): kind for _, point, kind, *_ in mounts}
    return next((kinds[folder] for folder in path.parents if folder in kinds), "")


def put_in_place(draft: Path, path: Path) -> None:
    """Give a finished and closed store its name, so that a power cut leaves either all of it or none.

    A log that lies there is of a store that was moved away, and SQLite would apply it to this one.
    """
    _sync(draft)
    if (log := Path(f"{path}-wal")).exists():
        log.rename(path.with_name("orphaned-wal"))
    Path(f"{path}-shm").unlink(missing_ok=True)
    draft.rename(path)
    with suppress(OSError):  # not every file system syncs a folder
        _sync(path.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
