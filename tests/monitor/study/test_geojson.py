"""Nothing is drawn where the route table does not tell the place."""

import io
import json
from types import SimpleNamespace

import pytest

from monitor.study import geojson
from monitor.study.geojson import RouteMap

# Along the equator, where 0.009 degrees are a kilometre. From 2000 to 3000 m, the track is a hairpin.
POINTS = [[1000, 10, 0], [2000, 10.009, 0], [3000, 10.010, 0], [4000, 10.019, 0]]


@pytest.mark.parametrize(
    ("from_m", "to_m", "kind", "coordinates"),
    [
        (1500, 1500, "Point", [10.0045, 0]),
        (4000, 4000, "Point", [10.019, 0]),
        (900, 1500, "LineString", [[10, 0], [10.0045, 0]]),
        (1500, 3500, "MultiLineString", [[[10.0045, 0], [10.009, 0]], [[10.01, 0], [10.0145, 0]]]),
    ],
)
def test_a_feature_is_drawn_as_far_as_its_place_is_known(from_m, to_m, kind, coordinates):
    assert RouteMap(POINTS).geometry(from_m, to_m) == {"type": kind, "coordinates": coordinates}


@pytest.mark.parametrize("ends_m", [(891, 1000), (4000, 4109), (999, 999), (2500, 2500), (2000, 3000)])
def test_a_feature_of_unknown_place_has_no_geometry(ends_m):
    assert RouteMap(POINTS).geometry(*ends_m) is None


def test_features_without_a_place_are_counted_with_their_cause(monkeypatch, caplog):
    ends_m = [(891, 1000), (900, 900), (900, 1500), (999.9, 1500), (2500, 2500)]
    monkeypatch.setattr(geojson, "_stretches", lambda _: [(*ends, {}) for ends in ends_m])
    for name in ("_positions", "_alerts"):
        monkeypatch.setattr(geojson, name, lambda *_: [])
    site = SimpleNamespace(site=SimpleNamespace(name="a", places="km+m", time_zone="UTC"))
    geojson.write_geojson(SimpleNamespace(site=site), RouteMap(POINTS), out := io.StringIO())
    causes = [feature["properties"].get("unmapped") for feature in json.loads(out.getvalue())["features"]]
    assert causes == [geojson.BEYOND] * 3 + [None, geojson.DISAGREE]
    beyond, disagree = caplog.messages
    assert "2 with no place and 1 drawn only in part" in beyond and "1+000 to 4+000" in beyond
    assert "1 with no place and 0 drawn only in part" in disagree
