"""Recorded files: one at a time, as an archive in time order, or as they appear in a folder."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from drivers.files.archive import FilesDriver
    from drivers.files.plan import plan_files
    from drivers.files.recording import Recording, read_file
    from drivers.files.settings import FileOptions, FolderSource

__all__ = ["FileOptions", "FilesDriver", "FolderSource", "Recording", "plan_files", "read_file"]

_HOMES = dict(zip(__all__, ("settings", "archive", "settings", "recording", "plan", "recording"), strict=True))


def __getattr__(name: str) -> Any:
    """Imported on first use, since reading a site file needs the settings alone."""
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
