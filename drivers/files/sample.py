"""A quick look at the files of a folder, for `railmon check` and `railmon init`."""

from __future__ import annotations

import random
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from drivers.base import Skipped
from drivers.common.geometry import Line, assign_channels, natural_key
from drivers.files.formats import open_reader, reading
from drivers.files.header import FileError, Header
from drivers.files.ledger import Found
from drivers.files.listing import is_temporary, require, walk
from drivers.files.settings import FileOptions, FolderSource
from processing.errors import InputError

_NEWEST = 50  # files, which are looked at first


@dataclass(frozen=True)
class Sample:
    """`headers` are of the files at the rate that holds the most data, the newest first."""

    files: int
    headers: tuple[Header, ...]
    refusals: tuple[str, ...]

    @property
    def ids(self) -> list[str]:
        return sorted({name for header in self.headers for name in header.channels}, key=natural_key)


def sample_files(paths: Iterable[Path], options: FileOptions, timeout_s: float) -> Sample:
    deadline_s = time.monotonic() + timeout_s
    paths = require(paths)
    listed = list(walk(paths))
    refusals = [one.detail for one in listed if isinstance(one, Skipped)]
    files = [one for one in listed if isinstance(one, Found)]
    by_rate: dict[float, list[Header]] = {}
    seen: set[str] = set()
    repeats, width = 0, 1  # files in a row with no new channel, and the channels of the last
    files.sort(key=lambda found: (found.modified_ns, found.path), reverse=True)
    # The others at random, since a copy made station by station puts one channel's files together.
    for found in files[:_NEWEST] + random.Random(0).sample(files[_NEWEST:], len(files[_NEWEST:])):
        if repeats > _NEWEST + 10 * len(seen) / width or (seen and time.monotonic() > deadline_s):
            break
        path = Path(found.path)
        if is_temporary(path.name) and path not in paths:
            continue
        try:
            with reading(path):
                header = open_reader(path, options).header
        except FileError as error:
            refusals.append(str(error))
            continue
        by_rate.setdefault(header.rate_hz, []).append(header)
        repeats, width = (repeats + 1) * seen.issuperset(header.channels), len(header.channels)
        seen.update(header.channels)
    best = max(by_rate.values(), key=lambda all_: sum(h.samples * len(h.channels) for h in all_), default=[])
    return Sample(len(files), tuple(best), tuple(refusals))


def probe_folder(source: FolderSource, line: Line, timeout_s: float) -> str:
    sample = sample_files([source.path], source, timeout_s)
    if not sample.headers:
        if sample.refusals:
            raise InputError(f"{source.path} holds no readable recording. {sample.refusals[0]}")
        return f"{source.path} can be read, and holds no recording yet."
    newest = sample.headers[0]
    if problem := next((header.time_problem for header in sample.headers if header.time_problem), ""):
        raise InputError(f"{source.path}: {problem}")
    try:
        channels = assign_channels(line, sample.ids)
    except InputError as error:
        try:  # older files may be from before the ids were changed
            channels = assign_channels(line, replace(sample, headers=sample.headers[:_NEWEST]).ids)
        except InputError:
            raise InputError(f"{source.path}: {error}") from error
    present = sum(name is not None for name in channels.ids)
    return (
        f"{source.path} holds {sample.files:,} file(s). The newest are {newest.format}, "
        f"with {present} of {line.channels} channels at {newest.rate_hz:g} Hz."
    )
