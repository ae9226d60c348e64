import re

import pytest

from drivers.common.geometry.route import read_route
from monitor.site import parse_site
from monitor.site.positions import lay_out
from processing.errors import InputError

ROUTE = """fibre_m,chainage,latitude,longitude,leave_out
1000,12+000,52.0,17.0,
1510,12+500,,,
1560,12+502,,,
1866,12+802,,,bridge
1917,12+852,,,
2325,13+252,52.0,17.018,
"""


def site_with(tmp_path, text, encoding="utf-8", **keys):
    (tmp_path / "route.csv").write_text(text, encoding)
    array = {"channels": 280, "spacing_m": 5, "sensor": "das", "route_file": str(tmp_path / "route.csv")}
    return parse_site({"site": {"name": "a"}, "array": array | {"fibre_start_m": 1000} | keys})


def test_no_position_spans_a_slack_loop_a_bridge_or_the_end_of_the_table(tmp_path):
    site = site_with(tmp_path, ROUTE)
    line = site.array.line()
    assert line.route.gaps() == [(12500, 12502, "slack"), (12802, 12852, "bridge")]
    assert line.runs() == [range(103), range(112, 174), range(184, 266)]
    positions = lay_out(site, line)
    assert {row for p in positions for row in range(p.rows.start, p.rows.stop)} == set(range(280)) - set(line.left_out)
    # 510 m of fibre lie along 500 m of track, and velocities would be 2 % high if that were passed over.
    assert site.recipe(positions[0].channels_m, 250).spacing_m == pytest.approx(5 * 500 / 510, abs=0.001)


def test_a_spreadsheets_way_of_saving_it_gives_the_same_line(tmp_path):
    clean = site_with(tmp_path, ROUTE).array.line()
    rows = ROUTE.replace(",", ";").replace(".", ",").splitlines()[1:]
    text = "\r\n".join(["Route of cable 7", "Fiber distance (m);Chainage;Lat;Lon;Leave out", *rows[::-1], ";;;;"])
    assert site_with(tmp_path, text, "utf-16").array.line() == clean


def test_a_fibre_that_runs_against_the_chainage_is_turned_round(tmp_path):
    line = site_with(tmp_path, "fibre_m,chainage_m\n1000,5000\n2395,3605\n").array.line()
    assert (line.positions_m[0], line.positions_m[-1], line.ranks[0], line.left_out) == (3605, 5000, 279, ())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,4\n", "fibre_m and chainage"),
        ("fibre_m,chainage\n1000,0\n", "two points"),
        ("fibre_m,chainage\n1000,0\n1500,500\n1600,400\n2000,800\n", "line 4.*turns back"),
        ("fibre_m,chainage\n1000,0\n1500,5000\n", "5000 m on"),
        ("fibre_m,chainage\n0,0\n900,900\n", "fibre_start_m"),
        ("fibre_m,chainage,x,y\n1000,0,1,1\n2000,1000,2,2\n", "latitude and longitude"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        site_with(tmp_path, text).array.line()


def route_of(tmp_path, text):
    (tmp_path / "route.csv").write_text(text)
    return read_route(tmp_path / "route.csv")


IN_KM = ROUTE.replace("+", ".")
SAME = {
    **{name: ROUTE.replace("leave_out", name) for name in ("leave_out (reason)", "Omit? (y/n)", "Reason to exclude")},
    **{name: ROUTE.replace("chainage", name) for name in ("Chainage (km+m)", "Chainage (km)", "PK")},
    **{word: ROUTE.replace(",\n", f",{word}\n") for word in ("none", "N/A", "nein", "0.0", "FALSCH", "–")},
    "along": ROUTE.replace("fibre_m", "Distance along fibre (m)"),
    "km": IN_KM,
    "km, with commas": IN_KM.replace(",", ";").replace(".", ","),
    "km, without zeros": IN_KM.replace("12.000", "12").replace("12.500", "12.5"),
    "thousands": re.sub(r"(\d+)\+(\d+)", r'"\1,\2"', ROUTE),
    "mixed": ROUTE.replace("12+000", "12000"),
    "dashes for coordinates": ROUTE.replace("502,,", "502,-,-"),
}


@pytest.mark.parametrize("name", SAME)
def test_another_spelling_gives_the_same_route_and_no_warning(tmp_path, caplog, name):
    assert route_of(tmp_path, SAME[name]) == route_of(tmp_path, ROUTE)
    assert not caplog.text


@pytest.mark.parametrize("mark", ["x", "✓", "?", "1.0", "no ballast"])
def test_any_other_mark_leaves_the_stretch_out(tmp_path, mark):
    assert route_of(tmp_path, ROUTE.replace("bridge", mark)).gaps()[1] == (12802, 12852, mark)


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("leave_out", "Remarks", "not used: Remarks"),
        ("latitude,longitude", "Breite,Laenge", "not used: Breite, Laenge"),
        ("17.018,", "17.018,cabinet", "line 7: 'cabinet' leaves nothing out"),
        ("17.018", "17.008", "line 7.* 548 m from line 2 on the map, and 1252 m along the track"),
    ],
)
def test_what_has_no_effect_is_named_in_a_warning(tmp_path, caplog, old, new, warning):
    route_of(tmp_path, ROUTE.replace(old, new))
    assert re.search(warning, caplog.text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROUTE.replace("502,,", "502,0,0"), "line 4.*Atlantic"),
        (ROUTE.replace("502,,", "502,,17.0073"), "line 4, latitude"),
        (ROUTE.replace("502,,", "502,52.1,17.0073"), r"line 4: latitude 52.1.* 111\d\d m from line 2"),
        (ROUTE.replace("502,,", "502,52,17.0073").replace("52.0,17.0,", "52.1,17.0,"), "line 2: latitude 52.1"),
        (ROUTE.replace("latitude,longitude", "longitude,latitude"), "swapped"),
        (IN_KM.replace("chainage", "chainage_m"), "name its column chainage_km"),
        (ROUTE.replace("12+500", "12.5"), "line 3.*12.5 m or 12500 m"),
        (ROUTE.replace("12+500", "12+5"), "line 3.*three digits"),
        ("fibre,chainage\n1,12+000\n1.5,12+500\n", "fibre_km"),
        (ROUTE.replace(",\n", ",fine\n"), "every stretch is left out, as 'fine', 'bridge'"),
        ("fibre_m,chainage\n1000,12.0\n2609,13.0\n", "slack loop. Check the units"),  # miles
    ],
)
def test_a_wrong_or_ambiguous_number_is_refused_with_its_row(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        site_with(tmp_path, text).array.line()


def test_a_quarter_circle_is_no_mistake(tmp_path, caplog):
    """Its radius is 1 km, which at the equator is 0.009 degrees."""
    route_of(tmp_path, "fibre_m,chainage,lat,lon\n0,0,0,10\n1590,1571,0.009,10.009\n")
    assert not caplog.text


JUMP = "fibre_m,chainage,lat,lon,omit\n1000,0,0,10,\n1501,501,,,jump\n1502,1502,,,\n2000,2000,0,10.009,\n"


def test_a_jump_of_the_chainage_is_not_spread_over_the_map(tmp_path, caplog):
    longitudes = {at_m: longitude for at_m, longitude, _ in route_of(tmp_path, JUMP).map_points}
    assert longitudes == pytest.approx({0: 10, 501: 10.004509, 1502: 10.004518, 2000: 10.009}, abs=1e-7)
    assert not caplog.text


def test_no_position_spans_a_jump_that_lies_between_two_channels(tmp_path):
    site = site_with(tmp_path, JUMP)
    assert not any(p.channels_m[0] < 1000 < p.channels_m[-1] for p in lay_out(site, site.array.line()))
