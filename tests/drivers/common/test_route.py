import pytest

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
