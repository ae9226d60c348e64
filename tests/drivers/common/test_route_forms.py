"""Chainage in other countries' forms, equations, and coordinates from a drawn line."""

import json
import math
import zipfile

import numpy as np
import pytest

from drivers.common.geometry.route import read_route
from monitor.site import parse_site, site_from_json
from monitor.site.notation import Notation
from monitor.site.positions import lay_out
from monitor.study.geojson import RouteMap
from processing.errors import InputError


def site_of(tmp_path, text, **keys):
    (tmp_path / "route.csv").write_text(text)
    array = {"channels": 200, "spacing_m": 5, "sensor": "das", "route_file": "route.csv"}
    return parse_site({"site": {"name": "a"}, "array": array | keys}, folder=tmp_path)


def route_of(tmp_path, text, **keys):
    return site_of(tmp_path, text, **keys).array.line().route


MILES = (7 * 1609.344 + 50 * 20.1168, 8 * 1609.344 + 20 * 20.1168)


@pytest.mark.parametrize(
    ("heading", "first", "last", "ends_m", "shown"),
    [
        ("chainage", "31+000", "32+000", (31_000, 32_000), "31+067.5"),
        ("chainage", "31000", "32000", (31_000, 32_000), "31067.5 m"),
        ("km", "48,7+15", "km 49,7 + 5,5", (48_715, 49_705.5), "48,7+82,5"),
        ("chainage", "7m 50ch", "8 M 20 C", MILES, "7m 53.36ch"),
        ("Mileage", "ECM1 7mi 1100yds", "8 miles 440 yards", MILES, "7m 1173.8yd"),
        ("Miles;Chains", "7;50", "8;20", MILES, "7m 53.36ch"),
        ("miles;yards", "7;1100", "8;440", MILES, "7m 1173.8yd"),
        ("miles;chains;yards", "7;50;0", "8;20;", MILES, "7m 1173.8yd"),
        ("Mileage (miles.chains)", "7.5", "8.20", MILES, "7m 53.36ch"),
        ("miles.yards", "7.11", "8.044", MILES, "7m 1173.8yd"),
        ("Miles (decimal)", "7.625", "8,25", MILES, "7m 1173.8yd"),
    ],
)
def test_a_route_is_read_and_shown_as_it_was_typed_also_from_the_store(tmp_path, heading, first, last, ends_m, shown):
    site = site_of(tmp_path, f"fibre_m;{heading}\n0;{first}\n1010;{last}\n")
    assert site.array.line().route.chainage_m == pytest.approx(ends_m, abs=0.001)
    (tmp_path / "route.csv").unlink()
    stored = site_from_json(site.model_dump_json(by_alias=True, exclude_unset=True))
    assert Notation.of(stored).place(ends_m[0] + 67.5) == shown


def test_a_geometry_file_is_shown_as_it_was_typed_unless_the_site_says_otherwise(tmp_path):
    (tmp_path / "line.csv").write_text("id;position\n" + "".join(f"G{n};3,1+{n}0\n" for n in range(4)))
    array = {"channels": 4, "spacing_m": 10, "geometry_file": "line.csv"}
    sites = [
        parse_site({"site": {"name": "a"} | keys, "array": array}, folder=tmp_path)
        for keys in ({}, {"places": "metres"})
    ]
    assert [Notation.of(site).place(3115) for site in sites] == ["3,1+15", "3115 m"]


def test_whole_chains_may_gain_a_chain_too_much_with_a_warning(tmp_path, caplog):
    assert route_of(tmp_path, "fibre_m,chainage\n0,7m 0ch\n205,7m 11ch\n1000,7m 50ch\n").left_out == ("", "")
    assert "line 3" in caplog.text and "give yards" in caplog.text


def test_cells_beyond_the_last_heading_are_named(tmp_path, caplog):
    route_of(tmp_path, "fibre_m;chainage\n0;5+000\n400;5+400;viaduct\n1000;6+000\n")
    assert "line 3: 'viaduct' stands beyond the last heading" in caplog.text


EQUATION = "fibre_m;chainage;leave_out\n0;8+100;\n400;8+500;equation\n{second};8+380;\n{more}1000;8+980;\n"


@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize("upside_down", [False, True])
@pytest.mark.parametrize("keys", [{"second": 400, "more": ""}, {"second": 400.5, "more": "450;8+430;\n"}])
def test_chainage_that_steps_back_is_monitored_once_and_the_rest_keeps_its_own(tmp_path, keys, upside_down, falling):
    header, *rows = (line.split(";") for line in EQUATION.format(**keys).splitlines())
    sign = -1 if falling else 1
    rows = [[fibre, str(20_000 + sign * int(at.replace("+", ""))), why] for fibre, at, why in rows]
    site = site_of(tmp_path, "\n".join(map(";".join, [header, *rows[:: -1 if upside_down else 1]])))
    line = site.array.line()
    fibre_m = 5.0 * np.array(line.ranks or range(200))
    kept = np.setdiff1d(range(200), line.left_out)
    true_m = 20_000 + sign * np.where(fibre_m <= 400, 8100 + fibre_m, 7980 + fibre_m)
    assert np.array(line.positions_m)[kept] == pytest.approx(true_m[kept])
    assert sorted(fibre_m[list(line.left_out)]) == list(range(405, 525, 5))
    ((*_, why),) = line.route.gaps()
    assert "120 m of fibre overlap" in why
    positions = lay_out(site, line)
    assert all(np.ptp(fibre_m[p.rows]) == pytest.approx(np.ptp(p.channels_m), abs=0.01) for p in positions)
    assert (np.diff([p.position_m for p in positions]) > 0).all()


def test_an_overlap_keeps_its_length_on_the_map(tmp_path, caplog):
    text = "fibre_m,chainage,lat,lon,omit\n0,100,0,10,\n400,500,,,equation\n400,380,,,\n1000,980,0,10.009,\n"
    on_map = RouteMap(list(route_of(tmp_path, text).map_points))
    east = [on_map.geometry(at_m, at_m)["coordinates"][0] for at_m in (480, 520)]
    assert east == pytest.approx([10 + 0.009 * 0.38, 10 + 0.009 * 0.54], abs=1e-6)
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (EQUATION.format(second=401, more="").replace("equation", ""), "line 4.*chainage overlap.*leave_out"),
        (EQUATION.format(second=401, more="").replace("8+380", "0+000").replace("8+980", "0+599"), "another site"),
        (EQUATION.format(second=400, more="").replace("equation", ""), "line 4.*given twice.*equation"),
        ("fibre_m;mileage\n0;7.50\n1010;8.20\n", "line 2.*ambiguous.*miles.chains"),
        ("fibre_m;chainage\n0;7m 50ch\n1010;7m 99ch\n", "line 3.*not a mileage"),
        ("fibre_m;miles;chains\n0;7;50\n1010;7;100\n", "line 3.*80 chains"),
        ("fibre_m;chainage\n0;7m 50ch\n900;8m 20ch\n", "line 3.*the fibre only 900 m"),
        ("fibre_m,chainage\n0,48,7+15\n1010,49,7+15\n", "semicolons"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        site_of(tmp_path, text)


def on_curve(track_m):
    """(longitude, latitude) on a curve of 600 m radius at 60 degrees north."""
    east_m, north_m = 600 * math.sin(track_m / 600), 600 * (1 - math.cos(track_m / 600))
    return [10 + east_m / 55_597.5, 60 + north_m / 111_195]


def curve(from_m, to_m):
    return [on_curve(at_m) for at_m in np.linspace(from_m, to_m, 40)]


def kml(*lines):
    strings = (" ".join(f"{east},{north},0" for east, north in line) for line in lines)
    marks = "".join(
        f"<Placemark><LineString><coordinates>\n{s}\n</coordinates></LineString></Placemark>" for s in strings
    )
    pin = "<Placemark><Point><coordinates>1,2,0</coordinates></Point></Placemark>"
    return f'<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>{pin}{marks}</Document></kml>'


def geojson(*lines):
    geometry = {"type": "MultiLineString", "coordinates": lines}
    return json.dumps({"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": geometry}]})


def mapped(tmp_path, line, ties=(), name="track.kml"):
    """The route has a slack loop, and its chainage falls."""
    rows = [(0, 0), (306, 300), (350, 301), (1060, 1000)]
    cells = [(fibre, 9000 - at, *(on_curve(at) if at in ties else ("", ""))) for fibre, at in rows]
    if name.endswith("kmz"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("doc.kml", line)
    else:
        (tmp_path / name).write_text(line)
    text = "fibre_m,chainage,lon,lat\n" + "".join(",".join(map(str, row)) + "\n" for row in cells)
    return RouteMap(list(route_of(tmp_path, text, map_file=name).map_points))


@pytest.mark.parametrize(
    ("line", "ties", "name"),
    [
        (kml(curve(0, 1000)), (), "track.kml"),
        (kml(curve(400, 700), curve(1000, 700), curve(0, 400)), (), "track.kmz"),
        (geojson(curve(1300, -200)), (0, 1000), "track.geojson"),
        (geojson(curve(-200, 1300)), (300, 1000), "track.json"),
        (geojson(curve(1000, 0)), (0,), "track.json"),
    ],
    ids=["ends", "parts", "longer and reversed", "tied inside", "one tie"],
)
def test_a_drawn_line_puts_each_chainage_on_its_curve(tmp_path, line, ties, name):
    on_map = mapped(tmp_path, line, ties, name)
    for track_m in (1, 150, 620, 999):
        assert on_map.geometry(9000 - track_m, 9000 - track_m)["coordinates"] == pytest.approx(
            on_curve(track_m), abs=2e-5
        )


@pytest.mark.parametrize(
    ("line", "ties", "words"),
    [
        (kml(curve(0, 1300)), (), "1300 m long from end to end, and the route table 1000 m"),
        (kml(curve(0, 400), curve(450, 1000)), (), "2 lines that do not join"),
        (geojson([corner[::-1] for corner in curve(0, 1000)]), (0,), r"passes \d+ m from"),
        (geojson([[412_000, 5_300_000], [413_000, 5_300_000]]), (), "WGS 84"),
        (geojson([[1], [2]]), (), "not pairs"),
        (kml(), (), "0 lines"),
        ("a,b\n", (), "neither KML nor GeoJSON"),
    ],
    ids=range(7),
)
def test_a_line_that_does_not_fit_is_refused(tmp_path, line, ties, words):
    with pytest.raises(InputError, match=words):
        mapped(tmp_path, line, ties)


def test_a_line_in_place_of_the_table_is_pointed_to_its_key(tmp_path):
    with pytest.raises(InputError, match="map_file"):
        read_route(tmp_path / "track.kml")
