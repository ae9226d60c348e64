"""A fibre's results and alerts as GeoJSON (RFC 7946), placed by the coordinates of its route table."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from monitor.status.stretches import grade_stretches, is_tracked
from monitor.store.tables import Row
from monitor.study.api import Study, Time
from monitor.times import iso
from processing.errors import InputError

DECIMALS = 7  # of a degree, which is a centimetre
_LAYER_COLUMNS = ("vs_m_s", "shear_modulus_mpa", "change_percent", "change_sigma_percent", "resolved")
_ALERT_COLUMNS = ("level", "subject", "layers", "change_percent", "message", "position_m", "from_m", "to_m")

Feature = dict[str, Any]


class RouteMap:
    """From chainage to longitude and latitude, given (chainage in m, longitude, latitude) points in rising chainage."""

    def __init__(self, points: list[list[float]]) -> None:
        self._chainage_m, longitude, self._latitude = np.array(points).T
        self._longitude = np.unwrap(longitude, period=360)

    def geometry(self, from_m: float, to_m: float) -> Feature | None:
        """The point or the line that follows the route. None beyond the points that have coordinates."""
        if to_m < self._chainage_m[0] or from_m > self._chainage_m[-1]:
            return None
        between_m = self._chainage_m[(self._chainage_m > from_m) & (self._chainage_m < to_m)]
        places_m = np.concatenate([[from_m], between_m, [to_m]])
        longitude = (np.interp(places_m, self._chainage_m, self._longitude) + 180) % 360 - 180
        points = np.column_stack([longitude, np.interp(places_m, self._chainage_m, self._latitude)]).round(DECIMALS)
        if from_m == to_m:
            return {"type": "Point", "coordinates": points[0].tolist()}
        return {"type": "LineString", "coordinates": points.tolist()}


def route_map(study: Study) -> RouteMap:
    """The map of a state folder's route table, as it was at the last run."""
    points = study.reader.meta("route", {}).get("map", [])
    if len(points) < 2:
        raise InputError(
            f"{study.reader.state} has no coordinates. Give [array] route_file a table with latitude and longitude, "
            "and run or replay the site again."
        )
    return RouteMap(points)


def write_geojson(study: Study, route: RouteMap, out: IO[str], start: Time = None, end: Time = None) -> None:
    """Write the stretches' quality, the positions' newest results, and the ground alerts of a time range.

    The property `feature` says which of `stretch`, `position` and `alert` a feature is.
    """
    features = [
        {"type": "Feature", "geometry": route.geometry(from_m, to_m), "properties": properties}
        for from_m, to_m, properties in (*_stretches(study), *_positions(study), *_alerts(study, start, end))
    ]
    collection = {"type": "FeatureCollection", "name": study.site.site.name, "features": features}
    json.dump(collection, out, ensure_ascii=False, allow_nan=False)
    out.write("\n")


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
