"""Maps of a route and of many sites, coloured by state. They need no background, but may have tiles.

`templates/map.html` draws them. Places on it are in percent of its width and height, so that its letters keep their
size on a phone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, product

import numpy as np

from monitor.site.web import WebSettings
from monitor.status.coverage import line_parts
from monitor.status.overview import SiteLine
from monitor.status.summary import Status
from monitor.store import Reader
from monitor.study.geojson import RouteMap

_EQUATOR_M = 360 * 111_195.0  # on a sphere of the Earth's mean radius
_MOST_LATITUDE = 85.05  # where Web Mercator's square ends
_TILES_ACROSS, _DEEPEST_ZOOM = 2.0, 19  # 2 to 4 tiles of 256 pixels span the map, and few servers go deeper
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
    """In the order of drawing, so the worst comes last. `scale` is a bar's length in percent, and in words.

    Each of `tiles` is an address, and its left, top, width and height.
    """

    paths: list[MapPath]
    marks: list[MapMark]
    scale: tuple[float, str]
    remark: str
    tiles: Sequence[tuple[str, float, float, float, float]] = ()
    credit: str = ""

    @property
    def levels(self) -> set[str]:
        """Those that need a key."""
        return {path.level for path in self.paths} | {mark.level for mark in self.marks}


class _Sheet:
    """A Web Mercator projection, as tiles have it, that holds these (longitude, latitude) points.

    Places are shares of the world's square, eastward and southward. The scale is true at the middle of the map.
    """

    def __init__(self, points: Sequence[Sequence[float]]) -> None:
        self._first_longitude = points[0][0]
        places = self._projected(points)
        self._middle = (places.min(axis=0) + places.max(axis=0)) / 2
        world_m = _EQUATOR_M / math.cosh(math.pi * (1 - 2 * self._middle[1]))
        self._width = max(float((np.ptp(places, axis=0) * (1, _ASPECT)).max()) / _FILLED, _LEAST_WIDTH_M / world_m)
        self._width_m = self._width * world_m
        self._labelled: list[tuple[float, float, float]] = []

    def _projected(self, points: Sequence[Sequence[float]]) -> np.ndarray:
        longitude, latitude = np.array(points, float).T
        longitude = self._first_longitude + (longitude - self._first_longitude + 180) % 360 - 180  # over the date line
        northing = np.arcsinh(np.tan(np.radians(latitude.clip(-_MOST_LATITUDE, _MOST_LATITUDE))))
        return np.column_stack([0.5 + longitude / 360, 0.5 - northing / (2 * math.pi)])

    def _percent(self, places: np.ndarray) -> list[tuple[float, float]]:
        shares = (places - self._middle) / self._width
        return [(x, y) for x, y in (50 + 100 * shares * (1, _ASPECT)).round(2).tolist()]

    def place(self, points: Sequence[Sequence[float]]) -> list[tuple[float, float]]:
        return self._percent(self._projected(points))

    def background(self, web: WebSettings | None) -> tuple[list[tuple[str, float, float, float, float]], str]:
        """The tiles that cover the map, and their credit."""
        if web is None or web.tile_url is None:
            return [], ""
        zoom = min(max(math.ceil(math.log2(_TILES_ACROSS / self._width)), 0), _DEEPEST_ZOOM)
        count, half = 2**zoom, np.array([1, 1 / _ASPECT]) * self._width / 2
        (west, north), (east, south) = np.floor([count * (self._middle - half), count * (self._middle + half)])
        tiles = []
        for x, y in product(range(int(west), int(east) + 1), range(max(int(north), 0), min(int(south) + 1, count))):
            (left, top), (right, foot) = self._percent(np.array([(x, y), (x + 1, y + 1)]) / count)
            url = web.tile_url.replace("{z}", str(zoom)).replace("{x}", str(x % count)).replace("{y}", str(y))
            tiles.append((url, left, top, round(right - left, 2), round(foot - top, 2)))
        return tiles, web.tile_credit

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


def map_of_route(reader: Reader, status: Status, web: WebSettings | None = None) -> DrawnMap | None:
    """Each stretch in the colour of its verdict, with a dot on each run of alerts. None without coordinates.

    `web` may name a server of tiles.
    """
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
    return DrawnMap(paths[::-1], marks[::-1], sheet.scale(), remark * (unmapped_m >= 1), *sheet.background(web))


def map_of_sites(sites: Sequence[SiteLine], web: WebSettings | None = None) -> DrawnMap | None:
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
    return DrawnMap([], marks[::-1], sheet.scale(), remark * bool(missing), *sheet.background(web))
