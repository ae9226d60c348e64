"""Finds Numba and Matplotlib a folder to cache in, for a user who can write neither to the install nor to a home."""

from __future__ import annotations

import os
import stat
from pathlib import Path


def choose_cache_folders() -> None:
    """Call it before either is imported. Numba refuses to compile at all when it has nowhere to keep the result."""
    home = Path("~").expanduser() if "HOME" in os.environ else Path("/nonexistent")
    own_cache = _writable(Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache"))
    own_config = _writable(Path(os.environ.get("XDG_CONFIG_HOME") or home / ".config"))
    in_place = _writable(Path(__file__).parents[2] / "processing" / "__pycache__")
    for variable, has_default in (
        ("NUMBA_CACHE_DIR", in_place or own_cache),
        ("MPLCONFIGDIR", own_cache and own_config),
    ):
        given = os.environ.get(variable)
        if not (_writable(Path(given)) if given else has_default):
            os.environ[variable] = str(_private_folder() / variable.lower())


def _writable(folder: Path) -> bool:
    """Whether it can be written to, or made."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.isdir(path)), folder)  # noqa: PTH112
    return os.access(nearest, os.W_OK | os.X_OK)


def _private_folder() -> Path:
    """Cached code is run, so a folder that anyone else has made or can write to will not do."""
    import atexit
    import shutil
    import tempfile

    folder = Path(tempfile.gettempdir(), f"railmon-cache-{os.geteuid()}")
    try:
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o077:
            return folder
    except OSError:
        pass
    passing = tempfile.mkdtemp(prefix="railmon-cache-")
    atexit.register(shutil.rmtree, passing, ignore_errors=True)
    return Path(passing)
