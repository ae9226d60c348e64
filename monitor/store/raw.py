"""Where a state folder keeps the samples of recent passages."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from monitor.times import iso, parse_time

RAW = "raw"
_NAME = re.compile(r"(\d{8}T\d{6})Z_.*m\.(mseed|part)")


def raw_path(state: Path, start_ns: int, position_m: float) -> Path:
    """Where the passage that starts at this time is kept: a folder a day, and a file a passage."""
    start = iso(start_ns, "seconds")
    return state / RAW / start[:10] / f"{re.sub('[-:]', '', start)}_{position_m:.3f}m.mseed"


def raw_files(folder: Path) -> Iterator[tuple[int, Path]]:
    """Each kept passage's start and file, oldest first. Files that railmon did not write are left out."""
    for day in sorted(folder.glob("????-??-??")):
        for path in sorted(day.glob("*")):
            if found := _NAME.fullmatch(path.name):
                yield parse_time(found[1]), path
