"""The files of a railmon store, which nothing but SQLite may open.

Closing any descriptor of one drops every lock that the process holds on it. The next command to end then takes itself
for the store's last user, and deletes the write-ahead log under the daemon. So whatever opens a path that a user gave,
or that it found in a user's folder, asks here first.
"""

from __future__ import annotations

import os
import stat
from pathlib import Path

_NAMES = tuple(f"railmon.sqlite{ending}" for ending in ("", "-wal", "-shm"))
_opened: set[Path] = set()  # the folders whose stores this process has opened


def note_store_folder(folder: Path) -> None:
    """Have the files of this folder's store known under any other name too."""
    _opened.add(folder.absolute())


def is_store_file(path: Path) -> bool:
    """Whether a path leads to a store's file, by its name, by a symbolic link or by a hard link."""
    if path.name in _NAMES:
        return True
    try:
        status = path.lstat()
        if stat.S_ISLNK(status.st_mode):
            return is_store_file(Path(os.path.realpath(path, strict=True)))
        if status.st_nlink < 2:
            return False
        files = (folder / name for folder in tuple(_opened) for name in _NAMES)
        return any(os.access(file, os.F_OK) and os.path.samestat(status, file.stat()) for file in files)
    except OSError:
        return False  # whoever opens it will report that
