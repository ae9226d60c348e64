"""Notices new and changed files in a folder tree by polling, which also works on a network share."""

from __future__ import annotations

import os
import stat
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from drivers.base import Skipped
from drivers.files.header import UNREADABLE
from drivers.files.index import Found, printable
from drivers.files.listing import is_passed_over

OLD_FILES_A_POLL = FOLDERS_A_POLL = 100
LISTING_SHARE = 0.02  # of the time, at most, is spent in listing one folder again
STAMP_STEP_S = 2.5  # FAT stamps times in steps of 2 s, so a change this soon after another may not show
RELIST_S = 600.0  # some shares never change a folder's stamp


@dataclass(frozen=True)
class Gone:
    """A file that is no longer in the folder, by its real path."""

    real: str


@dataclass(eq=False)
class _Folder:
    path: str
    real: str
    names: set[str] = field(default_factory=set)
    stamp: tuple[int, int] | None = None
    changed_s: float = 0.0
    listed_s: float = -RELIST_S
    not_before_s: float = 0.0
    failing: bool = False


class Watcher:
    """A poll costs the same however many files there are.

    Folders are listed when their stamp changes. The files that changed last are looked at in every poll, in case they
    grow, and the others a few at a time.
    """

    def __init__(self, root: Path, recent_files: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._root = root
        self._recent_files = recent_files
        self._folders: dict[str, _Folder] = {}  # by real path
        self._busy: OrderedDict[str, None] = OrderedDict()
        self._folder_turns: deque[str] = deque()
        self._files: dict[str, Found] = {}
        self._recent: OrderedDict[str, None] = OrderedDict()
        self._file_turns: deque[str] = deque()

    @property
    def files(self) -> int:
        """How many files are known in the folder."""
        return len(self._files)

    def poll(self, awaited: Iterable[str] = ()) -> Iterator[Found | Gone | Skipped]:
        """What has changed. `awaited` are paths to look at in any case. Raises OSError if the root cannot be listed."""
        real = os.path.realpath(self._root, strict=True)
        self._folders.setdefault(real, _Folder(str(self._root), real))
        due = [real, *self._busy, *_take_turn(self._folder_turns, self._folders, FOLDERS_A_POLL)]
        queue, listed = deque(dict.fromkeys(due)), []
        while queue:
            if folder := self._folders.get(queue.popleft()):
                for change in self._look_in(folder, queue, is_root=folder.real == real):
                    listed += [change] if isinstance(change, Found) else []
                    yield change
        for found in sorted(listed, key=lambda found: found.modified_ns)[-self._recent_files :]:
            _touch(self._recent, found.path, self._recent_files)
        turn = _take_turn(self._file_turns, self._files, OLD_FILES_A_POLL)
        for path in dict.fromkeys([*awaited, *self._recent, *turn]):
            if (before := self._files.get(path)) is None:
                continue
            try:
                status = os.stat(path)  # noqa: PTH116 (making a Path costs more than the call)
            except OSError:
                continue  # the next listing tells
            if (status.st_size, status.st_mtime_ns) != before[2:]:
                self._files[path] = before._replace(size=status.st_size, modified_ns=status.st_mtime_ns)
                _touch(self._recent, path, self._recent_files)
                yield self._files[path]

    def _look_in(self, folder: _Folder, queue: deque[str], is_root: bool) -> Iterator[Found | Gone | Skipped]:
        now_s = self._clock()
        try:
            status = Path(folder.path).stat()
            if folder.stamp != (stamp := (status.st_ino, status.st_ctime_ns)):
                folder.stamp, folder.changed_s = stamp, now_s
                _touch(self._busy, folder.real, FOLDERS_A_POLL)
            unsure = folder.listed_s < folder.changed_s + STAMP_STEP_S or now_s > folder.listed_s + RELIST_S
            if not folder.failing and (not unsure or now_s < folder.not_before_s):
                return
            cpu_s = time.thread_time()
            names = set(os.listdir(folder.path))  # noqa: PTH208
        except OSError as error:
            known, folder.failing = folder.failing, True
            if is_root:
                raise
            if isinstance(error, FileNotFoundError | NotADirectoryError):
                del self._folders[folder.real]
                yield from self._drop(folder, folder.names)
            elif not known:
                yield Skipped(UNREADABLE, printable(f"{folder.path}: {error.strerror}."))
            return
        new, gone = names - folder.names, folder.names - names
        folder.names, folder.listed_s, folder.failing = names, now_s, False
        folder.not_before_s = now_s + (time.thread_time() - cpu_s) / LISTING_SHARE
        yield from self._drop(folder, gone)
        for name in sorted(new):
            if change := self._add(folder, name, queue):
                yield change

    def _drop(self, folder: _Folder, names: Iterable[str]) -> Iterator[Gone]:
        for name in names:
            if found := self._files.pop(f"{folder.path}/{name}", None):
                yield Gone(found.real)

    def _add(self, folder: _Folder, name: str, queue: deque[str]) -> Found | Skipped | None:
        path = f"{folder.path}/{name}"
        real = path if folder.path == folder.real else f"{folder.real}/{name}"
        try:
            status = os.lstat(path)
            if stat.S_ISLNK(status.st_mode):
                real, status = os.path.realpath(path), Path(path).stat()
        except OSError as error:
            if os.path.lexists(path):
                return Skipped(UNREADABLE, printable(f"{path}: {error.strerror}."))
            folder.names.discard(name)
            return None
        if not stat.S_ISDIR(status.st_mode):
            self._files[path] = Found(path, real, status.st_size, status.st_mtime_ns)
            return self._files[path]
        if real not in self._folders and not is_passed_over(Path(path)):
            self._folders[real] = _Folder(path, real)
            queue.append(real)
        return None


def _touch(latest: OrderedDict[str, None], key: str, most: int) -> None:
    latest[key] = None
    latest.move_to_end(key)
    if len(latest) > most:
        latest.popitem(last=False)


def _take_turn(turns: deque[str], everyone: Iterable[str], count: int) -> list[str]:
    if not turns:
        turns.extend(everyone)
    return [turns.popleft() for _ in range(min(count, len(turns)))]
