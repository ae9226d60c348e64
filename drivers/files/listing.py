"""Finding the files under a path."""

from __future__ import annotations

import fcntl
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from drivers.base import Skipped
from drivers.common.store_files import is_store_file
from drivers.files.header import UNREADABLE
from drivers.files.index import Found, printable
from processing.errors import InputError

_TEMPORARY = re.compile(r"^[.~#]|(~|\.(tmp|temp|part|partial|filepart|crdownload|swp|lock))$", re.IGNORECASE)


def is_temporary(name: str) -> bool:
    """Hidden, or named as a copy is while it is under way."""
    return bool(_TEMPORARY.search(name))


def is_locked(path: str) -> bool:
    """Whether another program holds the lock that HDF5 takes while it writes. A share may have no locks at all."""
    if is_store_file(Path(path)):
        return False
    try:
        handle = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
        finally:
            os.close(handle)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def is_passed_over(folder: Path) -> bool:
    """A state folder is among them: its saved passages would come round again as new data."""
    return folder.name.startswith(".") or folder.name == "lost+found" or os.access(folder / "railmon.sqlite", os.F_OK)


def find(path: str, real: str | None = None) -> Found:
    """A file as it is now. `real` is its real path, if that is already known."""
    status = os.stat(path)  # noqa: PTH116 (a Path for each of 100,000 files costs more than the call)
    return Found(path, real or os.path.realpath(path), status.st_size, status.st_mtime_ns)


def require(paths: Iterable[Path]) -> list[Path]:
    """The paths, each of which must exist."""
    paths = [Path(path) for path in paths]
    for path in paths:
        try:
            path.stat()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Give recorded files, or folders that hold them.") from error
    return paths


def walk(paths: Iterable[Path]) -> Iterator[Found | Skipped]:
    """Each file once, however many ways it is reached."""
    seen: set[str] = set()
    stack: list[tuple[str, str, bool]] = [(str(p), os.path.realpath(p), p.is_dir()) for p in paths][::-1]
    while stack:
        path, real, is_folder = stack.pop()
        if real in seen:
            continue
        seen.add(real)
        try:
            if not is_folder:
                yield find(path, real)
                continue
            with os.scandir(path) as listing:
                for entry in sorted(listing, key=lambda entry: entry.name, reverse=True):
                    if not (entry.is_dir() and is_passed_over(Path(entry))):
                        stack.append((entry.path, real_path(entry, real), entry.is_dir()))
        except OSError as error:
            yield Skipped(UNREADABLE, printable(f"{path}: {error.strerror}."))


def real_path(entry: os.DirEntry[str], real_folder: str) -> str:
    """An entry's path without links, given that of its folder."""
    return os.path.realpath(entry.path) if entry.is_symlink() else f"{real_folder.rstrip('/')}/{entry.name}"
