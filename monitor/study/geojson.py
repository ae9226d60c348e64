"""A fibre's results and alerts as GeoJSON (RFC 7946), placed by the coordinates of its route table."""

from __future__ import annotations

import json
import logging
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from drivers.common.geometry.coordinates import agree, steps_m
from monitor.site.notation import Notation
from monitor.status.stretches import grade_stretches, is_tracked
from monitor.store.tables import Row
from monitor.study.api import Study, Time
from monitor.times import iso
from processing.errors import InputError

log = logging.getLogger(__name__)

DECIMALS = 7  # of a degree, which is a centimetre
NEGLIGIBLE_M = 0.5  # of a stretch; rounding can put its end this far beyond the last coordinates
BEYOND = "beyond the route table's coordinates"
DISAGREE = "between coordinates whose distance is not that of their chainage"
_LAYER_COLUMNS = ("vs_m_s", "shear_modulus_mpa", "change_percent", "change_sigma_percent", "resolved")
_ALERT_COLUMNS = ("level", "subject", "layers", "change_percent", "message", "position_m", "from_m", "to_m")

Feature = dict[str, Any]


class RouteMap:
    """From chainage to longitude and latitude, given (chainage in m, longitude, latitude) points in rising chainage."""

    def __init__(self, points: list[list[float]]) -> None:
        self._chainage_m, longitude, self._latitude = np.array(points).T
        self._longitude = np.unwrap(longitude, period=360)
        # Where the map and the chainage disagree, the track bends or jumps, and a straight line would misplace it.
        straight = agree(steps_m(self._latitude, longitude), np.diff(self._chainage_m))
        spans = np.split(self._chainage_m, np.flatnonzero(~straight) + 1)
        self._mapped_m = [(float(span[0]), float(span[-1])) for span in spans]

    @property
    def ends_m(self) -> tuple[float, float]:
        """The lowest and the highest chainage that has coordinates."""
        return float(self._chainage_m[0]), float(self._chainage_m[-1])

    def mapped_parts(self, from_m: float, to_m: float) -> list[tuple[float, float]]:
        """The parts of a stretch, or the point, whose place the coordinates tell."""
        parts = [(max(from_m, first_m), min(to_m, last_m)) for first_m, last_m in self._mapped_m]
        return [(a, b) for a, b in parts if (a, b) == (from_m, to_m) or b - a > NEGLIGIBLE_M]

    def geometry(self, from_m: float, to_m: float) -> Feature | None:
        """The point, or the line that follows the route as far as its place is known. None if none of it is."""
        lines = [self.line(*part) for part in self.mapped_parts(from_m, to_m)]
        if not lines:
            return None
        if from_m == to_m:
            return {"type": "Point", "coordinates": lines[0][0]}
        if len(lines) > 1:
            return {"type": "MultiLineString", "coordinates": lines}
        return {"type": "LineString", "coordinates": lines[0]}

    def line(self, from_m: float, to_m: float) -> list[list[float]]:
        """The (longitude, latitude) points of one of the `mapped_parts`."""
        between_m = self._chainage_m[(self._chainage_m > from_m) & (self._chainage_m < to_m)]
        places_m = np.concatenate([[from_m], between_m, [to_m]])
        longitude = (np.interp(places_m, self._chainage_m, self._longitude) + 180) % 360 - 180
        points = np.column_stack([longitude, np.interp(places_m, self._chainage_m, self._latitude)])
        return list(points.round(DECIMALS).tolist())


def route_map(study: Study) -> RouteMap:
    """The map of a state folder's route table, as it was at the last run."""
    points = study.reader.meta("route", {}).get("map", [])
    if len(points) < 2:
        raise InputError(
            f"{study.reader.state} has no coordinates. Give [array] route_file a table with latitude and longitude "
            "on two rows or more, and run or replay the site again."
        )
    return RouteMap(points)


def write_geojson(study: Study, route: RouteMap, out: IO[str], start: Time = None, end: Time = None) -> None:
    """Write the stretches' quality, the positions' newest results, and the ground alerts of a time range.

    The property `feature` says which of `stretch`, `position` and `alert` a feature is. Where its place is not
    known, it has no geometry or only a part of it; `unmapped` then says why, and a warning counts such features.
    """
    features = [
        _feature(route, from_m, to_m, properties)
        for from_m, to_m, properties in (*_stretches(study), *_positions(study), *_alerts(study, start, end))
    ]
    collection = {"type": "FeatureCollection", "name": study.site.site.name, "features": features}
    json.dump(collection, out, ensure_ascii=False, allow_nan=False)
    out.write("\n")
    _warn_of_unmapped(features, route, Notation.of(study.site))


def _feature(route: RouteMap, from_m: float, to_m: float, properties: Row) -> Feature:
    geometry = route.geometry(from_m, to_m)
    missing_m = to_m - from_m - sum(b - a for a, b in route.mapped_parts(from_m, to_m))
    if geometry is None or missing_m > 2 * NEGLIGIBLE_M:
        first_m, last_m = route.ends_m
        margin_m = NEGLIGIBLE_M if geometry else 0.0
        beyond = from_m < first_m - margin_m or to_m > last_m + margin_m
        properties = properties | {"unmapped": BEYOND if beyond else DISAGREE}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _warn_of_unmapped(features: list[Feature], route: RouteMap, notation: Notation) -> None:
    advice = {
        BEYOND: f"Those cover {notation.stretch(*route.ends_m)}. Give its first and last rows latitude and longitude",
        DISAGREE: "The track curves there, the chainage jumps, or a number is wrong. Correct or add coordinates",
    }
    for why, fix in advice.items():
        if unmapped := [feature for feature in features if feature["properties"].get("unmapped") == why]:
            placeless = sum(feature["geometry"] is None for feature in unmapped)
            log.warning(
                "Of %d features, %d with no place and %d drawn only in part lie %s. %s, and run the site again.",
                *(len(features), placeless, len(unmapped) - placeless, why, fix),
            )


def _stretches(study: Study) -> Iterator[tuple[float, float, Row]]:
    for part in grade_stretches(study.reader) if is_tracked(study.reader) else ():
        ends = {"from_m": round(part.from_m, 1), "to_m": round(part.to_m, 1)}
        yield part.from_m, part.to_m, {"feature": "stretch", **ends, "quality": part.grade, "meaning": part.meaning}


def _positions(study: Study) -> Iterator[tuple[float, float, Row]]:
    status = study.status()
    for at, found in status.latest.items():
        verdict = status.verdicts[at]
        properties = {"feature": "position", "position_m": at, "level": verdict.level, "verdict": verdict.headline}
        if found.dvv:
            properties |= {name: found.dvv[name] for name in ("dvv_percent", "sigma_percent")}
            properties["time"] = iso(found.dvv["time"])
        for layer in found.layers:
            properties |= {f"{layer['layer']}_{name}": layer[name] for name in _LAYER_COLUMNS}
        yield at, at, properties


def _alerts(study: Study, start: Time, end: Time) -> Iterator[tuple[float, float, Row]]:
    def key(alert: Row) -> tuple[Any, ...]:
        return tuple(alert[name] for name in ("time", "position_m", "subject", "layer"))

    standing = set(map(key, study.reader.active_alerts()))
    for alert in study.rows("alerts", start=start, end=end):
        if alert["kind"] == "ground" and alert["position_m"] is not None:
            ends_m = [alert["position_m"] if alert[name] is None else alert[name] for name in ("from_m", "to_m")]
            properties = {"feature": "alert", "time": iso(alert["time"]), "standing": key(alert) in standing}
            yield ends_m[0], ends_m[1], properties | {name: alert[name] for name in _ALERT_COLUMNS}
