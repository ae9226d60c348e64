"""From a survey's files to one record for each blow, on the site file's array."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from drivers.base import Skipped
from drivers.common.geometry import Line, assign_channels
from drivers.common.geometry.channels import ChannelMap
from drivers.common.geometry.ids import natural_key, some
from drivers.files import FileOptions, Recording
from drivers.files.agreement import require_agreement
from drivers.files.listing import is_temporary, require, walk
from drivers.files.recording import read_each
from processing.errors import InputError
from processing.survey.records import Shot

MAX_BLOWS = 500
MAX_FILES = 20_000  # Enough for 200 blows of 96 channels, with one file a channel.
MAX_SAMPLES = 1 << 24  # Of one blow.
MAX_SURVEY_SAMPLES = 1 << 28  # Of all blows, which are held in memory together: 1 GB.
SPACING_TOLERANCE = 0.02  # By this share, the headers' spacing may differ from the site file's without remark.


@dataclass(frozen=True, eq=False)
class SurveyRecords:
    """The shots in the order they were struck, the time of the last one in ns, and sentences on the files."""

    shots: list[Shot]
    time_ns: int
    notes: list[str]


@dataclass(frozen=True, eq=False)
class _File:
    path: Path
    name: str  # As short as tells it from the survey's other files.
    recording: Recording


def read_shots(paths: Sequence[Path], line: Line, options: FileOptions) -> SurveyRecords:
    """Read files and folders. Files that cover the same time with different channels are one blow.

    A file that cannot be used is skipped, and named in the notes.

    Raises:
        InputError: If a path is missing, a limit of size is passed, or no blow is left.
    """
    files, errors = _read_files(paths, options)
    blows: list[list[_File]] = []
    for simultaneous in _by_time(files):
        try:
            blows += _by_blow(simultaneous)
        except InputError as error:
            errors.insert(0, error)
    if len(blows) > MAX_BLOWS:
        raise InputError(
            f"that is {len(blows)} blows, and a survey takes at most {MAX_BLOWS}. Give one spread's shots."
        )

    shots, times_ns = [], []
    warned: dict[str, list[str]] = defaultdict(list)  # The shots that each warning applies to.
    for blow in blows:
        try:
            require_agreement(str(blow[0].path), blow[0].recording, line, options)
            shot, warnings = _shot(blow, line)
        except InputError as error:
            errors.insert(0, error)  # It says more than a stray file's error does, if nothing is left.
            continue
        shots.append(shot)
        times_ns.append(blow[0].recording.start_ns - round(blow[0].recording.delay_s * 1e9))
        for warning in warnings:
            warned[warning].append(shot.name)
    if not shots:
        raise errors[0] if errors else InputError(f"{paths[0]} holds no files.")
    notes = [f"{some(names)}: {warning}" for warning, names in warned.items()]
    notes += _moved_spread([blow[0].recording for blow in blows if len(blow) == 1], line)
    skipped = [f"Skipped: {_without_folders(str(error), paths)}" for error in errors]
    return SurveyRecords(shots, max(times_ns), [*notes, *skipped])


def _moved_spread(recordings: Sequence[Recording], line: Line) -> list[str]:
    """A note if the headers show that the geophones were moved between blows, as in a roll-along survey."""
    places_m = [list(recording.positions_m.values()) for recording in recordings]
    starts_m = [min(places) for places in places_m if len(set(places)) == line.channels]
    if not starts_m or max(starts_m) - min(starts_m) < line.spacing_m:
        return []
    return [
        f"The headers start the spread at places from {min(starts_m):g} to {max(starts_m):g} m. If it was moved, these "
        "results average different ground: give each spread's shots on their own."
    ]


def _without_folders(message: str, paths: Sequence[Path]) -> str:
    """Notes go into reports, which are sent to others and are to hold no paths."""
    folders = {str(path if path.is_dir() else path.parent) for path in paths} - {".", "/"}
    for folder in sorted(folders, key=len, reverse=True):
        message = re.sub(rf"(?<!\S){re.escape(folder)}/", "", message)
    return message


def _read_files(paths: Sequence[Path], options: FileOptions) -> tuple[list[_File], list[InputError]]:
    """The readable files in natural order of their paths, and why the others are not."""
    found = list(islice(walk(require(paths)), MAX_FILES + 1))
    if len(found) > MAX_FILES:
        raise InputError(f"a survey takes at most {MAX_FILES:,} files, and there are more. Give one spread's shots.")
    errors = [InputError(entry.detail) for entry in found if isinstance(entry, Skipped)]
    listed = [Path(entry.path) for entry in found if not isinstance(entry, Skipped)]
    listed = [path for path in listed if path in paths or not is_temporary(path.name)]
    names_differ = len({path.name for path in listed}) == len(listed)
    files, samples = [], 0
    listed.sort(key=lambda path: (natural_key(str(path)), path))
    for path, recording in (one for file in listed for one in read_each(file, options)):
        if isinstance(recording, InputError):
            errors.append(recording)
            continue
        samples += sum(block.samples.size for block in recording.blocks)
        if samples > MAX_SURVEY_SAMPLES:
            raise InputError(
                f"a survey takes at most {MAX_SURVEY_SAMPLES:,} samples. Cut the records around the blows."
            )
        files.append(_File(path, path.name if names_differ else f"{path.parent.name}/{path.name}", recording))
    return files, errors


def _by_time(files: Sequence[_File]) -> list[list[_File]]:
    """Groups of files, oldest first, that start within the first half of their group's first file."""
    groups: list[list[int]] = []
    middle_ns = 0
    for index in sorted(range(len(files)), key=lambda index: files[index].recording.start_ns):
        recording = files[index].recording
        if not groups or recording.start_ns > middle_ns:
            groups.append([])
            middle_ns = (recording.start_ns + recording.end_ns) // 2
        groups[-1].append(index)
    return [[files[index] for index in sorted(group)] for group in groups]


def _by_blow(files: Sequence[_File]) -> list[list[_File]]:
    """Part files of one time into blows. There may be several, since many exports give every blow the same time.

    Then a channel's first file goes with the other channels' first files, and so on, which is safe only if all
    channels have as many. Failing that, each folder must hold its own blows.
    """
    widest = max(len(file.recording.channels) for file in files)
    if widest > 1 and len({name for file in files for name in file.recording.channels}) == widest:
        return [[file] for file in files]
    by_channels: dict[tuple[str, ...], list[_File]] = defaultdict(list)
    by_folder: dict[Path, list[_File]] = defaultdict(list)
    for file in files:
        by_channels[file.recording.channels].append(file)
        by_folder[file.path.parent].append(file)
    names = [name for channels in by_channels for name in channels]
    if len(set(names)) < len(names):  # Whole blows, which lack different channels.
        return [[file] for file in files]
    if len({len(repeats) for repeats in by_channels.values()}) == 1:
        return [list(blow) for blow in zip(*by_channels.values(), strict=True)]
    if len(by_folder) > 1:
        return [blow for folder in by_folder.values() for blow in _by_blow(folder)]
    raise InputError(
        f"{some([file.name for file in files])} have one time, and some channels are among them more often than "
        "others, so it is not clear which belong together. Put each blow's files in a folder of its own."
    )


def _shot(files: Sequence[_File], line: Line) -> tuple[Shot, list[str]]:
    """One blow's files as a record, with their warnings."""
    first, others = files[0], f" and {len(files) - 1} more" * (len(files) > 1)
    try:
        channels = assign_channels(line, [name for file in files for name in file.recording.channels])
    except InputError as error:
        raise InputError(f"{first.path}{others}: {error}") from error
    blocks = [block for file in files for block in file.recording.blocks]
    blocks = [block for block in blocks if any(channels.row(name) is not None for name in block.channels)]
    rate_hz, start_ns = blocks[0].rate_hz, min(block.start_ns for block in blocks)
    length = round((max(block.end_ns for block in blocks) - start_ns) * rate_hz / 1e9)
    if length * line.channels > MAX_SAMPLES:
        raise InputError(
            f"{first.path}{others} lasts {length / rate_hz:.0f} s, too long for one shot. Cut it around the blow."
        )

    warnings = [warning for file in files for warning in file.recording.warnings]
    samples = np.full((line.channels, length), np.nan, np.float32)
    for block in blocks:
        # The instants of the record, counted in this block's own samples.
        instants = (np.arange(length) / rate_hz - (block.start_ns - start_ns) / 1e9) * block.rate_hz
        inside = (instants > -0.5) & (instants < block.samples.shape[1] - 0.5)
        for name, trace in zip(block.channels, block.samples, strict=True):
            if (row := channels.row(name)) is not None:
                samples[row, inside] = np.interp(instants[inside], np.arange(trace.size), trace)

    source_m, spacing_m = _header_geometry([file.recording for file in files], channels, line)
    if spacing_m is not None and abs(line.spacing_m / spacing_m - 1) > SPACING_TOLERANCE:
        warnings.append(
            f"The headers put the channels {spacing_m:.3g} m apart. [array] says {line.spacing_m:g} m, and was used: "
            "if it is wrong, so is every velocity."
        )
    first_s = first.recording.delay_s + (start_ns - first.recording.start_ns) / 1e9
    return Shot(first.name + others, samples, rate_hz, first_s, source_m), list(dict.fromkeys(warnings))


def _header_geometry(
    recordings: Sequence[Recording], channels: ChannelMap, line: Line
) -> tuple[float | None, float | None]:
    """The source's distance from the line's left end, and the channels' spacing, as far as the headers give them.

    The headers have an axis of their own, which may be shifted or run the other way.
    """
    headers_m = {name: place_m for recording in recordings for name, place_m in recording.positions_m.items()}
    pairs = [
        (headers_m[name], place_m - line.positions_m[0])
        for name, place_m in zip(channels.ids, line.positions_m, strict=True)
        if name is not None and name in headers_m
    ]
    if len({header_m for header_m, _ in pairs}) < 2:
        return None, None
    scale, shift_m = np.polyfit(np.array(pairs)[:, 0], np.array(pairs)[:, 1], 1)
    header_m = recordings[0].source_m
    return None if header_m is None else round(float(scale * header_m + shift_m), 4), line.spacing_m / abs(scale)
