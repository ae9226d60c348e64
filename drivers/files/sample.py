"""A quick look at the files of a folder, for `railmon check` and `railmon init`."""

from __future__ import annotations

import random
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from drivers.base import Skipped
from drivers.common.geometry import Line, assign_channels, natural_key, select_component
from drivers.common.sampling import main_rate, same_rate
from drivers.files.agreement import require_agreement
from drivers.files.formats import open_reader, reading
from drivers.files.header import FileError, Header
from drivers.files.index import Found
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
    other_rates_hz: tuple[float, ...] = ()
    rate_hz: float = 0.0

    @property
    def ids(self) -> list[str]:
        """Every channel id in the sampled files, in natural order."""
        return sorted({name for header in self.headers for name in header.channels}, key=natural_key)


def sample_files(
    paths: Iterable[Path],
    options: FileOptions,
    timeout_s: float,
    component: str | None = None,
    location: str | None = None,
) -> Sample:
    """Reads headers until no new channel turns up. Of several rates, that of this component and location is taken."""
    deadline_s = time.monotonic() + timeout_s
    paths = require(paths)
    listed = list(walk(paths))
    refusals = [one.detail for one in listed if isinstance(one, Skipped)]
    files = [one for one in listed if isinstance(one, Found)]
    headers: list[Header] = []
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
        headers.append(header)
        repeats, width = (repeats + 1) * seen.issuperset(header.channels), len(header.channels)
        seen.update(header.channels)
    if not headers:
        return Sample(len(files), (), tuple(refusals))
    amounts: Counter[float] = Counter()
    for header in headers:
        amounts[header.rate_hz] += header.samples * _count_wanted(header.channels, component, location)
    best_hz = main_rate(amounts)
    best = tuple(header for header in headers if same_rate(header.rate_hz, best_hz))
    others_hz = tuple(rate_hz for rate_hz in amounts if not same_rate(rate_hz, best_hz))
    return Sample(len(files), best, tuple(refusals), others_hz, best_hz)


@lru_cache(maxsize=64)
def _count_wanted(channels: tuple[str, ...], component: str | None, location: str | None) -> int:
    try:
        return len(select_component(channels, component, location))
    except InputError:
        return 0


def probe_folder(source: FolderSource, line: Line, timeout_s: float) -> str:
    """Say what a sample of the folder's files holds, for `railmon check`, or raise with what is wrong."""
    sample = sample_files([source.path], source, timeout_s, line.component, line.location)
    if not sample.headers:
        if sample.refusals:
            raise InputError(f"{source.path} holds no readable recording. {sample.refusals[0]}")
        return f"{source.path} can be read, and holds no recording yet."
    newest = sample.headers[0]
    if problem := next((header.time_problem for header in sample.headers if header.time_problem), ""):
        raise InputError(f"{source.path}: {problem}")
    require_agreement(str(source.path), newest, line, source)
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
