"""The [array] table of the site file."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from drivers.common.geometry.chainage import parse_chainage
from drivers.common.geometry.ids import codes, some
from drivers.common.geometry.line import Line
from drivers.common.geometry.notices import warn_once
from drivers.common.geometry.route import LEAST_RATIO, OFF_THE_TABLE, SLACK, Route, read_route
from drivers.common.geometry.survey import read_survey
from drivers.common.settings import Settings, SitePath
from processing.errors import InputError

MAX_CHANNELS = 50_000
STEPS_AGREE = 0.15  # relative; Web Mercator stretches lengths by more than this beyond 30 degrees of latitude


def _chainage(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if (chainage_m := parse_chainage(value)) is None:
        raise ValueError('must be a number of metres, or a chainage such as "12+345", "12,3+45" or "7m 53ch"')
    return chainage_m


Metres = Annotated[float, Field(ge=-1e8, le=1e8), BeforeValidator(_chainage)]
Code = Annotated[str, Field(max_length=64), BeforeValidator(lambda v: str(v) if type(v) is int else v)]


class ArraySettings(Settings):
    """The `[array]` table: the sensors and where they stand."""

    channels: int = Field(
        ge=2,
        le=MAX_CHANNELS,
        description="How many channels the line has; on a fibre, after the range and decimation of `[source]`.",
    )
    spacing_m: float = Field(
        ge=0.01, le=100, description="The distance between channels. On an uneven line, give the usual step."
    )
    sensor: Literal["geophone", "das"] = Field(
        "geophone", description="Vertical geophones, or a fibre's strain along the line."
    )
    gauge_length_m: float | None = Field(None, ge=0, le=200, description="A fibre's gauge length.")
    ids: tuple[Code, ...] | None = Field(
        None,
        description='The channel map, from left to right: `["G12", "XX.G7", "XX.G3.00.DPZ"]`, or numbers. Other '
        "channels are not used.",
    )
    positions_m: tuple[Metres, ...] | None = Field(
        None, description="One for each of `ids`, or for each channel in natural order."
    )
    geometry_file: SitePath | None = Field(
        None,
        description="A table of up to 4 MiB, or StationXML of up to 32 MiB, in place of `ids` and `positions_m`. "
        "Map coordinates are projected on the line.",
    )
    route_file: SitePath | None = Field(
        None,
        description="A fibre's route table, with the columns `fibre_m` and `chainage`, and perhaps `latitude`, "
        "`longitude` and `leave_out`. Slack loops are left out, and so is the stretch after a row with `leave_out`.",
    )
    map_file: SitePath | None = Field(
        None,
        description="The track as a line in KML, KMZ or GeoJSON, of up to 4 MiB. It puts the route table on the map.",
    )
    fibre_start_m: float | None = Field(
        None,
        ge=-1e6,
        le=1e6,
        description="The first channel's `fibre_m` in the route table. Required with `[source] distance_m`, and "
        "otherwise 0 by default.",
    )
    reversed: bool = Field(False, description="Whether the first channel is at the right end.")
    chainage_m: Metres | None = Field(
        None,
        description='The chainage of the left end: `12345`, `"12+345"`, `"12,3+45"`, `"7m 53ch"` or '
        '`"7m 1166yd"`. Without it, positions count as given, or from 0.',
    )
    component: Annotated[Code, Field(min_length=1)] | None = Field(
        None, description="The channel code or its last letter. By default the vertical, or the only one there is."
    )
    location: Code | None = Field(None, description="The location code, where stations have several.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.gauge_length_m and self.sensor != "das":
            raise ValueError('gauge_length_m is for a fibre; add sensor = "das", or remove it')
        if self.geometry_file and (self.ids or self.positions_m):
            raise ValueError("give either geometry_file, or ids and positions_m")
        if self.route_file and self.sensor != "das":
            raise ValueError('route_file is for a fibre; add sensor = "das", or use geometry_file')
        if self.map_file and not self.route_file:
            raise ValueError("map_file needs route_file, the table that gives the fibre its chainage")
        if self.route_file and (self.geometry_file or self.positions_m or self.reversed or self.chainage_m is not None):
            raise ValueError(
                "route_file places the channels: remove geometry_file, positions_m, reversed and chainage_m"
            )
        return self

    def line(self) -> Line:
        """Reads the geometry file or the route table, if there is one."""
        where = str(self.geometry_file or "[array]")
        ids, places = self.ids, self.positions_m
        if self.geometry_file:
            ids, places = read_survey(self.geometry_file, self.component, self.location)
        for given, what in ((ids, "ids"), (places, "positions")):
            if given is not None and len(given) != self.channels:
                raise InputError(f"{where} has {len(given)} {what}, but [array] channels = {self.channels}.")
        if ids:
            _check_ids(ids, where)
        places = places or tuple(rank * self.spacing_m for rank in range(self.channels))
        if self.reversed:
            ends_m = min(places) + max(places)
            places = tuple(ends_m - place for place in places)
        ranks = sorted(range(self.channels), key=places.__getitem__)
        shift_m = 0.0 if self.chainage_m is None else self.chainage_m - min(places)
        positions_m = tuple(round(places[rank] + shift_m, 6) for rank in ranks)
        _check_positions(positions_m, self.spacing_m, where)
        line = Line(
            channels=self.channels,
            spacing_m=self.spacing_m,
            positions_m=positions_m,
            ids=tuple(ids[rank].strip() for rank in ranks) if ids else None,
            component=self.component.upper() if self.component else None,
            sensor=self.sensor,
            gauge_length_m=self.gauge_length_m,
            location=self.location,
            ranks=None if ids or ranks == sorted(ranks) else tuple(ranks),
        )
        return (
            _along_route(line, self.route_file, self.map_file, self.fibre_start_m or 0.0) if self.route_file else line
        )


def _along_route(line: Line, path: Path, map_file: Path | None, start_m: float) -> Line:
    """A fibre's evenly spaced channels, by chainage. Where that falls along the fibre, they are turned round."""
    route = read_route(path, map_file)
    chainage_m, reasons = route.place(start_m + np.array(line.positions_m))
    if all(reasons):
        cause = _why_no_channel(route, reasons, start_m, start_m + line.positions_m[-1])
        raise InputError(f"{path} leaves no channel to monitor: {cause}")
    turned = route.chainage_m[-1] < route.chainage_m[0]
    order = slice(None, None, -1 if turned else 1)
    return replace(
        line,
        positions_m=tuple(chainage_m[order].round(6).tolist()),
        ids=line.ids and line.ids[order],
        ranks=tuple(range(line.channels)[order]) if turned and not line.ids else None,
        left_out=tuple(row for row, reason in enumerate(reasons[order]) if reason),
        route=route,
    )


def _why_no_channel(route: Route, reasons: Sequence[str], first_m: float, last_m: float) -> str:
    """The table may leave everything out, or the channels may miss what it keeps."""
    if set(route.left_out) == {SLACK}:
        return (
            f"every stretch gains under {100 * LEAST_RATIO:g} % of its fibre's length in chainage, and so counts as "
            "a slack loop. Check the units of both columns, and give each loop a row at either end."
        )
    if all(route.left_out):
        return (
            f"every stretch is left out, as {some(map(repr, dict.fromkeys(route.left_out)))}. "
            "Keep leave_out empty where the stretch after a row is to be monitored."
        )
    met = [repr(reason) for reason in dict.fromkeys(reasons) if reason != OFF_THE_TABLE]
    return (
        f"it runs from {route.fibre_m[0]:g} to {route.fibre_m[-1]:g} m of fibre, and the channels from {first_m:g} "
        f"to {last_m:g} m{f', where it leaves out {some(met)}' if met else ''}. Check [array] fibre_start_m."
    )


def _check_ids(ids: Sequence[str], where: str) -> None:
    counts = Counter(map(codes, ids))
    for name in ids:
        if not name.strip() or counts[codes(name)] > 1:
            raise InputError(f"{where}: the id {name!r} is empty or given twice. Each channel needs its own.")


def _check_positions(positions_m: Sequence[float], spacing_m: float, where: str) -> None:
    gaps_m = [b - a for a, b in pairwise(positions_m)]
    if min(gaps_m) == 0:
        raise InputError(
            f"{where}: two channels are both at {positions_m[gaps_m.index(0)]:.12g} m. "
            "Look for a repeated row, or too few digits."
        )
    usual_m = statistics.median(gaps_m)
    if not 0.4 <= usual_m / spacing_m <= 2.5:
        raise InputError(
            f"{where}: the channels are typically {usual_m:g} m apart, but [array] spacing_m = "
            f"{spacing_m:g}. Give positions in metres, and their usual step as spacing_m."
        )
    if abs(usual_m / spacing_m - 1) > STEPS_AGREE:
        warn_once(
            f"{where}: the channels are typically {usual_m:.3g} m apart, and [array] spacing_m = "
            f"{spacing_m:g}. The positions are used: check their unit, and that their map grid keeps lengths."
        )
    if sum(gaps_m) > 4 * len(gaps_m) * spacing_m:
        after_m = positions_m[gaps_m.index(max(gaps_m))]
        raise InputError(
            f"{where}: there is a gap of {max(gaps_m):g} m after {after_m:.12g} m, too long for one line. "
            "Look for a mistyped position, or make each part a site."
        )
