"""Writing a file for the user."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from monitor.store import database
from processing.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a path to write to, which takes `path`'s place only once whole."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --out a file name.")
    if path.exists() and not path.is_file():  # a pipe or a device, such as /dev/stdout
        yield path
        return
    target = path.resolve()
    is_lock = target.name == "lock" and target.with_name(database.FILE).exists()
    if is_lock or any(name.startswith(database.FILE) for name in (path.name, target.name)):
        raise InputError(f"{path} is the name of a store, or of one of its files. Give --out another name.")
    draft = target.with_name(f".railmon-{os.getpid()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Give --out a writable place.") from error
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
