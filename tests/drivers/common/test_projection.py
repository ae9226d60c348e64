"""Geometry files with map coordinates, against lines whose true distances are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.core.inventory import Channel, Inventory, Network, Station
from obspy.geodetics import gps2dist_azimuth

from drivers.common.geometry import ArraySettings
from drivers.common.geometry.projection import east_north_m, project
from processing.errors import InputError

ALONG_M = 2.0 * np.arange(24)
IDS = tuple(f"G{number}" for number in range(1, 25))


def line(tmp_path, header, *columns, **keys):
    rows = [";".join(map(str, row)) for row in zip(IDS, *columns, strict=False)]
    (path := tmp_path / "line.csv").write_text("\n".join([header, *rows[::-1]]), encoding="utf-8")
    return ArraySettings(channels=24, spacing_m=2, geometry_file=path, **keys).line()


@given(st.floats(0, 2 * np.pi), st.sampled_from([0, 150, 400, -2000]), st.sampled_from([24, 96]), st.integers(0, 99))
def test_distance_along_a_straight_or_curved_line_in_any_direction(azimuth, radius_m, count, seed):
    along_m = np.random.default_rng(seed).permutation(2.0 * np.arange(count))
    aside_m = np.random.default_rng(seed).uniform(-0.05, 0.05, count)
    points = (radius_m + aside_m) * np.exp(1j * along_m / radius_m) if radius_m else along_m + 1j * aside_m
    points = points * np.exp(1j * azimuth) + 450_000 + 5_310_000j
    found_m = project(np.column_stack([points.real, points.imag]), along_m.argmin()).along_m
    np.testing.assert_allclose(found_m, along_m, atol=0.003 * along_m.max())


@pytest.mark.parametrize(("latitude", "longitude"), [(0, 0), (48, 2.3), (-33, 179.99), (78, -15)])
def test_degrees_to_metres_agrees_with_geodesics(latitude, longitude):
    end = (latitude + 0.02, (longitude + 0.03 + 180) % 360 - 180)
    points_m = east_north_m(*np.array([(latitude, longitude), end]).T)
    assert np.hypot(*points_m[1]) == pytest.approx(gps2dist_azimuth(latitude, longitude, *end)[0], rel=1e-5)


@pytest.mark.parametrize(
    ("header", "unit_m"),
    [
        ("station;x;y", 1),
        ("ID;Northing (m);Easting (m)", 1),
        ("Point;E;N", 1),
        ("id;UTM X [ft];UTM Y [ft]", 0.3048),
        ("id;x;y\n;ft;ft", 0.3048),
        ("Point;Easting (US ft);Northing (ftUS)", 1200 / 3937),
        ("id;x (in);y (in)", 0.0254),
        ("Heights in feet\nid;x in metres;y (m)", 1),
    ],
)
def test_grid_coordinates(tmp_path, header, unit_m):
    found = line(tmp_path, header, (450_000 - 0.8 * ALONG_M) / unit_m, (5_310_000 + 0.6 * ALONG_M) / unit_m)
    assert (found.ids, found.positions_m) == (IDS, pytest.approx(ALONG_M, abs=1e-3))


def test_a_column_of_units(tmp_path):
    assert line(tmp_path, "id;position;unit", ALONG_M / 0.3048, ["ft"] * 24).positions_m == pytest.approx(ALONG_M)


def test_bare_coordinates_are_not_taken_for_ids_and_positions(tmp_path):
    (path := tmp_path / "line.csv").write_text("".join(f"{0.8 * at_m:.1f},{0.6 * at_m:.1f}\n" for at_m in ALONG_M))
    with pytest.raises(InputError, match="needs a header line"):
        ArraySettings(channels=24, spacing_m=2, geometry_file=path).line()


def sexagesimal(degrees, hemisphere):
    return f"{int(degrees)}°{int(degrees * 60 % 60)}′{degrees * 3600 % 60:.5f}″ {hemisphere}".replace(".", ",")


@pytest.mark.parametrize("spell", [lambda degrees, hemisphere: f"{-degrees:.9f}", sexagesimal])
def test_latitude_and_longitude(tmp_path, spell):
    latitudes = 47.9999 + ALONG_M / 111_190
    found = line(tmp_path, "Station;Lat (°);Long (°)", [spell(one, "S") for one in latitudes], [spell(2.3, "W")] * 24)
    assert found.positions_m == pytest.approx(ALONG_M, abs=1e-3)


def test_x_along_the_line_keeps_its_values(tmp_path):
    assert line(tmp_path, "id;x;y", 100 + ALONG_M, [0, 0.02] * 12).positions_m == tuple(100 + ALONG_M)


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("id;x;y", (np.minimum(ALONG_M, 24), np.maximum(ALONG_M - 24, 0)), "too crooked"),
        ("id;x;y", (30 * np.sin(ALONG_M / 30), 30 * np.cos(ALONG_M / 30)), "too crooked"),
        ("id;x;y", (ALONG_M, 5 * (ALONG_M == 10)), "Point 19 lies 4.\\d+ m off"),
        ("id;x;y", (2.3 + ALONG_M / 1e5, 48 + ALONG_M / 1e5), "look like degrees"),
        ("id;x (deg);y (deg)", (2.3 + ALONG_M / 1e3, 48 + ALONG_M / 1e3), "is in degrees"),
        ("Coordinates in feet\nid;x;y", (ALONG_M, ALONG_M), "unit of x is in doubt"),
        ("id;x (ft);y", (ALONG_M, ALONG_M), "unit of y is in doubt"),
        ("id;x;y_measured", (ALONG_M, ALONG_M), "may be its y"),
        ("id;lat;lon", (4851 + ALONG_M / 1e3, [2.3] * 24), "not an angle"),
    ],
)
def test_what_cannot_be_used_is_refused(tmp_path, header, columns, message):
    with pytest.raises(InputError, match=message):
        line(tmp_path, header, *columns)


def test_no_column_is_ignored_in_silence(tmp_path, caplog):
    line(
        tmp_path,
        "id;position_m;elevation;polarity;notes;x;y",
        ALONG_M,
        ALONG_M / 9,
        [1] * 24,
        ["ok"] * 24,
        ALONG_M,
        ALONG_M,
    )
    assert "not used: elevation, polarity." in caplog.text
    assert "46 m long, and by x and y 65.05 m" in caplog.text


def from_inventory(tmp_path, stations):
    Inventory([Network("XX", stations)]).write(str(path := tmp_path / "a.xml"), "STATIONXML")
    return ArraySettings(channels=24, spacing_m=2, geometry_file=path).line()


def test_station_xml_by_station_with_the_latest_epoch(tmp_path, caplog):
    def station(code, latitude, year, channels=("DPZ", "DPN")):
        inputs = [Channel(name, "", latitude, 2.3, 0, 0) for name in channels]
        return Station(code, latitude, 2.3, 0, inputs, start_date=f"{year}-01-01")

    stations = [station(code, 48 + at_m / 111_190, 2024) for code, at_m in zip(IDS, ALONG_M, strict=True)]
    found = from_inventory(tmp_path, [*stations[::-1], station("G3", 47, 2020), station("FAR", 40, 2020, ["BHE"])])
    assert (found.ids, found.positions_m) == (tuple(f"XX.{code}" for code in IDS), pytest.approx(ALONG_M, abs=1e-3))
    assert "have moved, such as XX.G3" in caplog.text


def test_station_xml_of_a_fibre_by_channel(tmp_path):
    channels = [Channel("HSF", f"{i:02}", 48 + at_m / 111_190, 2.3, 0, 0) for i, at_m in enumerate(ALONG_M)]
    found = from_inventory(tmp_path, [Station("DAS", 48, 2.3, 0, channels)])
    assert (found.ids[5], found.positions_m) == ("XX.DAS.05.HSF", pytest.approx(ALONG_M, abs=1e-3))
