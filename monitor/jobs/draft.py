"""Drafts a site file from sample data."""

from __future__ import annotations

import datetime
import json
import os
import statistics
import tomllib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, Literal

from drivers.common.dates import DateOrder
from drivers.common.geometry import Line, assign_channels, select_component
from drivers.common.geometry.ids import codes, some
from drivers.common.geometry.numbering import complete_series
from drivers.common.geometry.survey import read_survey
from drivers.common.stamps import propose_pattern
from drivers.files.agreement import require_agreement
from drivers.files.describe import spacing_m
from drivers.files.formats import KNOWN
from drivers.files.formats.traces import NO_ZONE
from drivers.files.header import Header
from drivers.files.index import Found
from drivers.files.listing import walk
from drivers.files.sample import Sample, sample_files
from drivers.files.settings import FileOptions, TimeAxis
from monitor.site.load import parse_site
from monitor.site.model import Site
from processing.errors import InputError

SAMPLING_S = 20.0
LOWEST_HZ = 1.0
NAMES_TRIED = 200
SHOT_S = 5.0  # a record shorter than this holds no passage

_LAYERS = """\
# Without layers there are picks and dv/v only. For each layer's Vs, shear modulus and alerts, list the layers from
# the top down, with bounds from the track's design or a borehole. These values are only examples.
#
# [[layer]]
# name = "sub_ballast"
# density_kg_m3 = 2100
# vs_m_s = [80, 600]
# thickness_m = [0.2, 0.5]
#
# [[layer]]
# name = "capping"
# density_kg_m3 = 2000
# vs_m_s = [80, 600]
# thickness_m = [0.2, 0.8]
#
# [[layer]]
# name = "subgrade"
# density_kg_m3 = 1900
# vs_m_s = [80, 600]
# thickness_m = [2, 8]
#
# [[layer]]  # the half-space, which has no thickness
# name = "substratum"
# density_kg_m3 = 2100
# vs_m_s = [150, 1500]

# Results are always kept in the state folder. To send them to InfluxDB too:
#
# [influxdb]
# url = "http://localhost:8086"
# database = "railmon"
"""


@dataclass(frozen=True)
class Wishes:
    """What the user told `railmon init`. Whatever is None is taken from the sample files."""

    name: str | None = None
    spacing_m: float | None = None
    gauge_length_m: float | None = None
    component: str | None = None
    location: str | None = None
    mode: str = "trains"
    time_zone: str | None = None
    date_order: DateOrder | None = None
    sampling_rate_hz: float | None = None
    time_axis: TimeAxis | None = None
    time_pattern: str | None = None
    date: datetime.date | None = None
    dataset: str | None = None
    header_positions: Literal["check", "ignore"] = "check"
    geometry_file: Path | None = None

    def file_options(self) -> FileOptions:
        """Those of the wishes that say how files are read."""
        return FileOptions(**{key: value for key, value in vars(self).items() if key in FileOptions.model_fields})


@dataclass(frozen=True)
class Draft:
    """The text of a new site file, and what to tell the user about it."""

    text: str
    summary: str
    notes: tuple[str, ...]
    command: str  # the one to try on the sample


def draft_site(paths: Sequence[Path], folder: Path, wishes: Wishes) -> Draft:
    """For a site file to be saved in `folder`. What is returned has been loaded and found valid."""
    sample = sample_files(paths, wishes.file_options(), SAMPLING_S, wishes.component, wishes.location)
    undated = any(header.time_axis and header.time_problem for header in sample.headers)
    if undated and not wishes.time_pattern and (pattern := _usual_pattern(paths)):
        wishes = replace(wishes, time_pattern=pattern)
        sample = sample_files(paths, wishes.file_options(), SAMPLING_S, wishes.component, wishes.location)
    if not sample.headers:
        raise InputError(sample.refusals[0] if sample.refusals else f"{paths[0]} holds no file. Give {KNOWN}.")
    header = max(sample.headers, key=lambda header: len(header.channels))
    places = [path.absolute() if path.is_dir() else path.absolute().parent for path in paths]
    data = Path(os.path.commonpath([os.path.normpath(place) for place in places]))
    notes = [f"Passed over {len(sample.refusals)} file(s): {sample.refusals[0]}"] if sample.refusals else []
    if sample.rate_hz < LOWEST_HZ:
        raise InputError(
            f"{paths[0]} is sampled at {sample.rate_hz:g} Hz. Surface waves need {LOWEST_HZ:g} Hz or more."
        )
    if sample.other_rates_hz:
        wishes = _pinned(sample, wishes, notes)
    if wishes.header_positions == "ignore":
        header = replace(header, positions_m={})
    array = _array(sample, header, wishes, str(paths[0]), notes, folder)
    source = _source(sample, data, folder, wishes, notes)
    defaults = {name: field.default for name, field in Site.model_fields.items()}
    tables = {
        "site": [
            _key("name", wishes.name or data.name or "site"),
            _key("mains_hz", 50, "the hum to remove: 60 in the Americas, 16.7 on some railways, 0 for none"),
        ],
        "array": array,
        "source": source,
        "detection": [_key("mode", wishes.mode, '"trains", or "continuous" to use all the noise, as beside a road')],
        "stack": [_hint("passages", defaults["stack"].passages, "in the rolling window")],
        "baseline": [_hint("passages", defaults["baseline"].passages, "that form the first baseline")],
        "alerts": [
            _hint("warning_percent", defaults["alerts"].warning_percent, "drop of Vs below the baseline"),
            _hint("critical_percent", 2 * defaults["alerts"].warning_percent),
        ],
    }
    text = f"# A railmon site, drafted from {header.format} data at {sample.rate_hz:g} Hz.\n\n"
    text += "".join(f"[{table}]\n" + "".join(lines) + "\n" for table, lines in tables.items()) + _LAYERS
    try:
        site = parse_site(tomllib.loads(text), f"no site can be made from {paths[0]}", folder)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"no site can be made from {paths[0]}: a name or number is not valid ({error}).") from error
    line = site.array.line()
    try:
        assign_channels(line, sample.ids)
    except InputError as error:
        raise InputError(f"{wishes.geometry_file or paths[0]}: {error}") from error
    require_agreement(str(paths[0]), header, line, wishes.file_options())
    summary = f"{site.array.channels} channels {site.array.spacing_m:g} m apart, at {sample.rate_hz:g} Hz"
    triggered = header.format.startswith(("SEG", "SU")) or (header.time_axis and site.array.sensor == "geophone")
    shot = triggered and header.samples < SHOT_S * header.rate_hz
    return Draft(text, summary, tuple(notes), "shot" if shot else "replay")


def _pinned(sample: Sample, wishes: Wishes, notes: list[str]) -> Wishes:
    """Names the stream that was described, so that no run can settle on one at another rate."""
    others = ", ".join(f"{rate_hz:g}" for rate_hz in sorted(sample.other_rates_hz)[:5])
    notes.append(f"There is also data at {others} Hz, which is not used. Choose a stream with --component.")
    names = select_component(sample.ids, wishes.component, wishes.location)
    channels = {name.rpartition(".")[2] for name in names if codes(name).channel}
    return replace(wishes, component=channels.pop()) if len(channels) == 1 else wishes


def _usual_pattern(paths: Sequence[Path]) -> str | None:
    """The pattern of the time in most of the files' names."""
    files = (found for found in islice(walk(paths), NAMES_TRIED) if isinstance(found, Found))
    patterns = Counter(filter(None, (propose_pattern(str(Path(found.path).absolute())) for found in files)))
    return patterns.most_common(1)[0][0] if patterns else None


def _array(sample: Sample, header: Header, wishes: Wishes, where: str, notes: list[str], folder: Path) -> list[str]:
    names = select_component(sample.ids, wishes.component, wishes.location)
    if len(names) < 2:
        raise InputError(f"{where} has a single channel. With one file a channel, give the folder that holds them all.")
    if wishes.geometry_file:
        return _surveyed_array(wishes.geometry_file, header, wishes, notes, folder)
    step_m = spacing_m(header) if wishes.spacing_m is None else wishes.spacing_m
    if step_m is None:
        raise InputError(
            f"{where} has {len(names)} channels at {header.rate_hz:g} Hz, but its headers hold no positions. "
            "Give the distance between channels in metres, as in --spacing-m 2, or give --geometry-file."
        )
    places_m = [header.positions_m[name] for name in names if name in header.positions_m]
    surveyed = wishes.spacing_m is None and len(set(places_m)) == len(names)
    count = len(names) if surveyed else _count(names, notes)
    stations = {name.rsplit(".", 2)[0] for name in names}
    if 4 <= len(stations) < len(names):
        notes.append(f"{len(stations)} stations give {len(names)} channels. If each is one place, use --location.")
    try:
        assign_channels(Line(count, step_m, (), None, wishes.component, location=wishes.location), sample.ids)
    except InputError as error:
        raise InputError(f"{where}: {error} Here, that is --location or --component.") from error
    origin = "from the headers: check it against the line" if wishes.spacing_m is None else ""
    lines = [_key("channels", count, f"found: {some(names)}"), _key("spacing_m", step_m, origin)]
    lines += _sensor_keys(header, wishes, notes)
    steps_m = [b - a for a, b in pairwise(places_m)]
    if surveyed and any(abs(step - steps_m[0]) > 0.05 * step_m for step in steps_m):
        lines.append(_key("positions_m", places_m, "from the headers, channel by channel"))
    else:
        backwards = surveyed and steps_m[0] < 0
        lines.append((_key if backwards else _hint)("reversed", True, "the first channel is at the right end"))
    if surveyed and min(places_m):
        lines.append(_hint("chainage_m", min(places_m), "of the left end; this is the headers' figure"))
    else:
        lines.append(_hint("chainage_m", "12+345", "of the left end"))
    return [*lines, _hint("geometry_file", "line.csv", "columns id and position_m, for an uneven line")]


def _surveyed_array(path: Path, header: Header, wishes: Wishes, notes: list[str], folder: Path) -> list[str]:
    ids, places_m = read_survey(path, wishes.component, wishes.location)
    steps_m = [b - a for a, b in pairwise(sorted(places_m or ()))]
    if not (step_m := wishes.spacing_m or (steps_m and float(f"{statistics.median(steps_m):.4g}"))):
        raise InputError(f"{path} gives no distance between the channels. Give it as in --spacing-m 2.")
    return [
        _key("channels", len(ids or places_m or ())),
        _key("spacing_m", step_m, "the usual step"),
        _key("geometry_file", _beside(path.absolute(), folder)),
        *_sensor_keys(header, wishes, notes),
        _hint("chainage_m", "12+345", "of the left end"),
    ]


def _sensor_keys(header: Header, wishes: Wishes, notes: list[str]) -> list[str]:
    lines = []
    if header.fibre or wishes.gauge_length_m:
        gauge_m = wishes.gauge_length_m or header.gauge_length_m
        lines.append(_key("sensor", "das"))
        lines.append(_key("gauge_length_m", round(gauge_m, 4)) if gauge_m else _hint("gauge_length_m", 10))
        notes += ["The headers give no gauge length. Set gauge_length_m in [array]."] * (not gauge_m)
    return lines + [
        _key(key, value) for key in ("component", "location") if (value := getattr(wishes, key)) is not None
    ]


def _beside(path: Path, folder: Path) -> str:
    """As a site file in `folder` names it."""
    return str(path.relative_to(folder) if path.is_relative_to(folder) else path)


def _count(names: list[str], notes: list[str]) -> int:
    """A hole in the numbering is a channel missing from the sample, and to close it up would shorten the line."""
    for count in range(len(names), len(names) * 4 // 3 + 1):
        if series := complete_series(names, count):
            if absent := sorted(set(series) - set(names), key=series.index)[: count - len(names)]:
                notes.append(f"The sample lacks {some(absent)}, counted as missing from the line. Check channels.")
            return count
    return len(names)


def _source(sample: Sample, data: Path, folder: Path, wishes: Wishes, notes: list[str]) -> list[str]:
    lines = [_key("kind", "folder"), _key("path", _beside(data, folder), "watched by `railmon run`")]
    if wishes.header_positions == "ignore":
        lines.append(_key("header_positions", "ignore"))
    notes += [warning for warning in sample.headers[0].warnings if warning != NO_ZONE]
    if wishes.time_zone:
        lines.append(_key("time_zone", wishes.time_zone))
    elif any(NO_ZONE in header.warnings for header in sample.headers):
        lines.append(_hint("time_zone", "Europe/Paris", "the headers name none, so UTC is assumed"))
        notes.append(NO_ZONE)
    if sample.headers[0].time_axis:
        return lines + _matrix_keys(sample.headers[0], wishes, notes)
    proven = {header.date_order for header in sample.headers} - {None}
    if order := wishes.date_order or (proven.pop() if len(proven) == 1 else None):
        lines.append(_key("date_order", order))
    elif problem := next((header.time_problem for header in sample.headers if header.time_problem), ""):
        lines.append(_hint("date_order", "day-first", 'or "month-first"'))
        notes.append(problem)
    if sample.headers[0].fibre:
        lines.append("# After setting any of these, make [array] channels and spacing_m match what is left.\n")
        lines.append(_hint("distance_m", [100, 600], "the stretch to use, as the interrogator counts"))
        lines += [_hint("decimate_time", 2), _hint("decimate_space", 2)]
    return lines


def _matrix_keys(header: Header, wishes: Wishes, notes: list[str]) -> list[str]:
    """What [source] must say of bare matrices."""
    lines = [_key("time_axis", header.time_axis, '"rows" if each row is one instant, or else "columns"')]
    if wishes.sampling_rate_hz:
        lines.append(_key("sampling_rate_hz", wishes.sampling_rate_hz))
    else:
        lines.append(_hint("sampling_rate_hz", header.rate_hz, "as the files state it"))
    lines += [_key(key, str(value)) for key in ("dataset", "date", "date_order") if (value := getattr(wishes, key))]
    pattern = wishes.time_pattern or "%Y%m%d_%H%M%S"
    lines.append((_key if wishes.time_pattern else _hint)("time_pattern", pattern, "the start, in each file's name"))
    notes += filter(None, [header.time_problem])
    return lines


def _key(key: str, value: Any, comment: str = "") -> str:
    """JSON's strings, numbers and lists are TOML's too."""
    comment = "".join(c if c.isprintable() else "?" for c in comment)
    text = json.dumps(value, ensure_ascii=False).encode(errors="replace").decode()
    return f"{key} = {text}" + f"  # {comment}" * bool(comment) + "\n"


def _hint(key: str, value: Any, comment: str = "") -> str:
    return "# " + _key(key, value, comment)
