"""A route's coordinates from a line that was drawn on a map, as KML, KMZ or GeoJSON."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drivers.common.geometry.coordinates import AGREE_M, ROUNDING_M, MapPoint, steps_m
from drivers.common.geometry.projection import east_north_m
from drivers.common.markup import parse_json, xml_elements
from drivers.common.text import decode_text, read_limited, unpacked
from processing.errors import InputError

_MAX_BYTES = 4 << 20
_MOST_PARTS = 1000
_JOIN_M = 5.0  # between the ends of two parts of one line
_LENGTHS_AGREE = 0.03  # a drawn line follows the curves, and is wrong only by its corners and the Earth's flattening


def points_on_line(
    path: Path, chainage_m: np.ndarray, track_m: np.ndarray, ties: Sequence[MapPoint]
) -> tuple[MapPoint, ...]:
    """(chainage in m, longitude, latitude) in rising chainage, for each row of a route and each corner of the line.

    Args:
        path: The line's file.
        chainage_m: Each row's chainage, in the order of the fibre.
        track_m: Each row's distance along the track from the first.
        ties: The rows that have coordinates of their own. Without any, the line runs from the first row to the last.
    """
    line = _joined(_read_parts(path), path)
    along_m = np.r_[0, np.cumsum(steps_m(line[:, 1], line[:, 0]))]
    order = np.argsort(chainage_m, kind="stable")
    if ties:
        tied_m = np.interp([tie[0] for tie in ties], chainage_m[order], track_m[order])
        drawn_m = np.array([_nearest_m(line, along_m, tie, path) for tie in ties])[np.argsort(tied_m)]
        tied_m.sort()
    else:
        tied_m, drawn_m = track_m[[0, -1]], along_m[[0, -1]]
    if drawn_m[-1] < drawn_m[0] or (len(ties) == 1 and _fits_reversed(tied_m[0], track_m[-1], drawn_m[0], along_m[-1])):
        line, along_m, drawn_m = line[::-1], along_m[-1] - along_m[::-1], along_m[-1] - drawn_m
    for on_line_m, on_track_m in zip(np.diff(drawn_m), np.diff(tied_m), strict=True):
        if abs(on_line_m - on_track_m) > _LENGTHS_AGREE * on_track_m + AGREE_M:
            fix = "Correct one of them" if ties else "Trim the line, or give two rows their latitude and longitude"
            where = "between two rows with coordinates" if ties else "from end to end"
            raise InputError(
                f"{path} is {on_line_m:.0f} m long {where}, and the route table {on_track_m:.0f} m. {fix}."
            )
    # Beyond the outermost ties, a metre of the line is a metre of track.
    offsets_m = tied_m - drawn_m
    corners_m = along_m + np.interp(along_m, drawn_m, offsets_m)
    places_m = np.union1d(corners_m, track_m)
    places_m = places_m[
        (places_m >= max(corners_m[0], 0) - 1e-6) & (places_m <= min(corners_m[-1], track_m[-1]) + 1e-6)
    ]
    east = (np.interp(places_m, corners_m, np.unwrap(line[:, 0], period=360)) + 180) % 360 - 180
    north = np.interp(places_m, corners_m, line[:, 1])
    at_m = np.interp(places_m, track_m, chainage_m).round(3)
    points = dict(zip(at_m.tolist(), zip(east.tolist(), north.tolist(), strict=True), strict=True))
    return tuple((at, *place) for at, place in sorted(points.items()))


def _fits_reversed(tied_m: float, track_m: float, drawn_m: float, line_m: float) -> bool:
    """With one tie, the line runs as it was drawn, unless it covers much more of the route the other way round."""
    forwards_m = min(tied_m, drawn_m) + min(track_m - tied_m, line_m - drawn_m)
    return min(tied_m, line_m - drawn_m) + min(track_m - tied_m, drawn_m) > forwards_m + AGREE_M


def _nearest_m(line: np.ndarray, along_m: np.ndarray, tie: MapPoint, path: Path) -> float:
    """How far along the line it comes nearest to a row's coordinates."""
    corners = east_north_m(np.r_[tie[2], line[:, 1]], np.r_[tie[1], line[:, 0]])[1:]
    steps = np.diff(corners, axis=0)
    shares = (-(corners[:-1] * steps).sum(axis=1) / np.maximum((steps**2).sum(axis=1), 1e-12)).clip(0, 1)
    aside_m = np.hypot(*(corners[:-1] + shares[:, None] * steps).T)
    if aside_m[step := aside_m.argmin()] > ROUNDING_M:
        raise InputError(
            f"{path} passes {aside_m[step]:.0f} m from the route table's latitude {tie[2]:.9g}, longitude "
            f"{tie[1]:.9g}. Correct one of them."
        )
    return float(along_m[step] + shares[step] * (along_m[step + 1] - along_m[step]))


def _read_parts(path: Path) -> list[np.ndarray]:
    """Each is (corner, 2), in degrees of longitude and latitude. Markers and areas are passed over."""
    content = read_limited(path, _MAX_BYTES, too_large=f"is over the limit of {_MAX_BYTES >> 20} MiB for a line.")
    text = decode_text(unpacked(content, str(path), _MAX_BYTES), str(path))
    if not text.lstrip().startswith(("<", "{")):
        raise InputError(f"{path} is neither KML nor GeoJSON.")
    found = _kml_lines(text, path) if text.lstrip().startswith("<") else _geojson_lines(parse_json(text, str(path)))
    try:
        parts = [np.array([corner[:2] for corner in line], float).reshape(len(line), 2) for line in found]
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        raise InputError(f"{path} has a line whose corners are not pairs of longitude and latitude.") from None
    if not all((np.abs(part) <= (180, 90)).all() for part in parts):
        raise InputError(f"{path} is not in degrees of longitude and latitude. Export it in WGS 84 (EPSG:4326).")
    if not 0 < len(parts := [part for part in parts if len(part) > 1]) <= _MOST_PARTS:
        raise InputError(f"{path} has {len(parts)} lines. It needs one LineString, or up to {_MOST_PARTS} that join.")
    return parts


def _kml_lines(text: str, path: Path) -> Iterator[Any]:
    for element in xml_elements(text, str(path)):
        if element.tag == "LineString":
            corners = re.sub(r",\s+", ",", element.findtext("coordinates", "")).split()
            yield [corner.split(",") for corner in corners]
        elif element.tag == "Track":  # of a receiver that was carried along
            yield [(corner.text or "").split() for corner in element.iterfind("coord")]


def _geojson_lines(node: Any) -> Iterator[Any]:
    if not isinstance(node, dict):
        return
    if node.get("type") == "LineString":
        yield node["coordinates"]
    elif node.get("type") == "MultiLineString":
        yield from node["coordinates"]
    for inner in (node.get("geometry"), *node.get("features", ()), *node.get("geometries", ())):
        yield from _geojson_lines(inner)


def _joined(parts: list[np.ndarray], path: Path) -> np.ndarray:
    """One line in the direction of its first part. A map program keeps the others in any order and direction."""
    line, rest = parts[0], parts[1:]
    for _ in ("onwards", "backwards"):
        while rest:
            ends = np.array([part[end] for part in rest for end in (0, -1)])
            pairs = np.column_stack([np.broadcast_to(line[-1], ends.shape), ends]).reshape(-1, 2)
            gaps_m = steps_m(pairs[:, 1], pairs[:, 0])[::2]
            if gaps_m.min() > _JOIN_M:
                break
            number, turned = divmod(int(gaps_m.argmin()), 2)
            line = np.concatenate([line, rest.pop(number)[:: -1 if turned else 1]])
        line = line[::-1]
    if rest:
        raise InputError(f"{path} has {len(parts)} lines that do not join end to end. Keep only that of the track.")
    return line
