"""Maps of a route and of many sites, coloured by state. They are drawn from the site files, with no background.

`templates/map.html` draws them. Places on it are in percent of its width and height, so that its letters keep their
size on a phone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from monitor.status.coverage import line_parts
from monitor.status.overview import SiteLine
from monitor.status.summary import Status
from monitor.store import Reader
from monitor.study.geojson import RouteMap

_DEGREE_M = 111_195.0  # of latitude, on a sphere of the Earth's mean radius
_ASPECT = 1.5  # width over height, as in style.css
_FILLED = 0.75  # the share of the width or the height that the features take
_LEAST_WIDTH_M = 200.0
_LETTER, _LINE = 2.1, 7.0  # the width of a letter and the height of a line, in percent of the map on a phone
_LONGEST_LABEL = 22
_ALERTING = ("critical", "warning")
_UNMEASURED = "unmeasured"


@dataclass(frozen=True)
class MapPath:
    """A stretch of one state. `position_m` is the position that stands for it, if one does."""

    level: str
    title: str
    points: str
    position_m: float | None


@dataclass(frozen=True)
class MapMark:
    """A dot. `label` is empty where a more urgent one has taken the room, and lies to the left if `leftward`."""

    level: str
    title: str
    x: float
    y: float
    label: str
    leftward: bool
    address: str | None = None
    position_m: float | None = None


@dataclass(frozen=True)
class DrawnMap:
    """In the order of drawing, so the worst comes last. `scale` is a bar's length in percent, and in words."""

    paths: list[MapPath]
    marks: list[MapMark]
    scale: tuple[float, str]
    remark: str

    @property
    def levels(self) -> set[str]:
        """Those that need a key."""
        return {path.level for path in self.paths} | {mark.level for mark in self.marks}


class _Sheet:
    """An equirectangular projection, north up, that holds these (longitude, latitude) points."""

    def __init__(self, points: Sequence[Sequence[float]]) -> None:
        degrees = np.array(points, float)
        self._first = degrees[0]
        self._narrowing = math.cos(math.radians((degrees[:, 1].min() + degrees[:, 1].max()) / 2))
        places_m = self._metres(degrees)
        self._middle_m = (places_m.min(axis=0) + places_m.max(axis=0)) / 2
        self._width_m = max(float((np.ptp(places_m, axis=0) * (1, _ASPECT)).max()) / _FILLED, _LEAST_WIDTH_M)
        self._labelled: list[tuple[float, float, float]] = []

    def _metres(self, degrees: np.ndarray) -> np.ndarray:
        return ((degrees - self._first + 180) % 360 - 180) * (self._narrowing * _DEGREE_M, _DEGREE_M)

    def place(self, points: Sequence[Sequence[float]]) -> list[tuple[float, float]]:
        shares = (self._metres(np.array(points, float)) - self._middle_m) / self._width_m
        return [(x, y) for x, y in (50 + 100 * shares * (1, -_ASPECT)).round(2).tolist()]

    def label(self, text: str, x: float, y: float) -> tuple[str, bool]:
        """The text, unless earlier ones have taken the room, and whether it goes to the left of its dot."""
        text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
        length = _LETTER * (len(text) + 2)
        for leftward in (False, True):
            left, right = (x - length, x) if leftward else (x, x + length)
            clear = all(right <= a or left >= b or abs(y - row) >= _LINE for a, b, row in self._labelled)
            if clear and left >= 0 and right <= 100:
                self._labelled.append((left, right, y))
                return text, leftward
        return "", False

    def scale(self) -> tuple[float, str]:
        power = 10 ** math.floor(math.log10(self._width_m / 4))
        bar_m = max(factor * power for factor in (1, 2, 5) if factor * power <= self._width_m / 4)
        return round(100 * bar_m / self._width_m, 2), f"{bar_m / 1000:g} km" if bar_m >= 1000 else f"{bar_m:g} m"


def map_of_route(reader: Reader, status: Status) -> DrawnMap | None:
    """Each stretch in the colour of its verdict, with a dot on each run of alerts. None without coordinates."""
    points = reader.meta("route", {}).get("map", [])
    if len(points) < 2 or not (parts := line_parts(reader)):
        return None
    route, say, verdicts = RouteMap(points), status.say, status.verdicts
    level_at: dict[float | None, str] = {at: verdict.level for at, verdict in verdicts.items()}
    runs, unmapped_m = [], 0.0
    for level, alike in groupby(parts, lambda part: level_at.get(part.position_m, _UNMEASURED)):
        run = list(alike)
        from_m, to_m = run[0].from_m, run[-1].to_m
        positions_m = [part.position_m for part in run if part.position_m in verdicts and part.position_m is not None]
        at = positions_m[len(positions_m) // 2] if positions_m else None
        title = run[0].explained(say) if at is None else f"{say.stretch(from_m, to_m)}: {verdicts[at].headline}"
        pieces = route.mapped_parts(from_m, to_m)
        unmapped_m += to_m - from_m - sum(b - a for a, b in pieces)
        runs += [(level, title, at, ends_m, route.line(*ends_m)) for ends_m in pieces]
    if not runs:
        return None
    sheet = _Sheet([point for *_, line in runs for point in line])
    ends_m = runs[0][3][0], runs[-1][3][1]
    runs.sort(key=lambda run: (run[0] != "critical", run[0] != "warning"))
    spots = [(level, title, at, sum(piece_m) / 2) for level, title, at, piece_m, _ in runs if level in _ALERTING]
    marks = []
    for level, title, at, place_m in [*spots, *(("end", "", None, end_m) for end_m in ends_m)]:
        x, y = sheet.place(route.line(place_m, place_m))[0]
        marks.append(MapMark(level, title, x, y, *sheet.label(say.stretch(place_m, place_m), x, y), position_m=at))
    paths = [
        MapPath(level, title, " ".join(f"{x},{y}" for x, y in sheet.place(line)), at)
        for level, title, at, _, line in runs
    ]
    remark = f"{unmapped_m:.0f} m of the line is not drawn, alerts there included: the route table does not place it."
    return DrawnMap(paths[::-1], marks[::-1], sheet.scale(), remark * (unmapped_m >= 1))


def map_of_sites(sites: Sequence[SiteLine]) -> DrawnMap | None:
    """A dot for each site, in the colour of its ground. `sites` come worst first. None if none says where it is."""
    placed = [(site, site.report.location) for site in sites if site.report and site.report.location]
    if not placed:
        return None
    points = [location for _, location in placed]
    sheet, marks = _Sheet(points), []
    for (site, _), (x, y) in zip(placed, sheet.place(points), strict=True):
        title = f"{site.name}: {site.ground[1]}" + ". Not reporting" * site.silent
        label, leftward = sheet.label(site.name, x, y)
        marks.append(MapMark(site.ground[0], title, x, y, label, leftward, site.url or f"sites/{site.number}/"))
    missing = len(sites) - len(placed)
    remark = f"Not on the map: {missing} of the {len(sites)} sites, for want of coordinates or of an answer."
    return DrawnMap([], marks[::-1], sheet.scale(), remark * bool(missing))
