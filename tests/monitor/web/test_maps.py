"""The maps of a route and of many sites."""

import math
from contextlib import ExitStack
from urllib.request import urlopen

import pytest

from monitor.site.web import WebSettings
from monitor.status.overview import Overview, SiteLine, SiteReport
from monitor.study import Study
from monitor.web.maps import map_of_route, map_of_sites
from monitor.web.page import site_context
from processing.errors import InputError
from tests.support.incidents import POSITIONS_M, fibre_site, made_up_line
from tests.support.pages import PHONE, chromium, opened, served
from tests.support.states import make_site, running_site

MARKUP = "<b>Arras</b> & é"
FIRST_M, LAST_M = POSITIONS_M[0] - 6, POSITIONS_M[-1] + 6


def along(chainage_m, turn_m=12_500):
    """A route that runs east along 60 N, and then north."""
    east_m, north_m = min(chainage_m, turn_m) - FIRST_M, max(chainage_m - turn_m, 0)
    return [chainage_m, 10 + east_m / 55_800, 60 + north_m / 111_400]


def routed(line, last_m=LAST_M):
    places_m = [place_m for at in POSITIONS_M for place_m in (at - 6, at + 6)]
    shape = {"[array] positions or chainage": places_m, "[array] spacing_m": 1}
    line.store.set_meta(
        "shape", shape | {"[positions] window_m or step_m": [[n, 2] for n in range(0, len(places_m), 2)]}
    )
    route = {"map": [along(FIRST_M), along(12_500), along(last_m)], "left out": [[12_420, 12_440, "bridge"]]}
    line.store.set_meta("route", route)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    folder = tmp_path_factory.mktemp("maps")
    with ExitStack() as stack:
        line = stack.enter_context(made_up_line(folder / "fibre"))
        line.trains(3, (12_480, 12_510, 9))
        routed(line)
        placed = make_site(site={"name": MARKUP, "latitude": 59.9, "longitude": 10.3})
        stack.enter_context(running_site(folder / "placed", site=placed))
        stack.enter_context(running_site(folder / "nowhere"))
        yield line, [folder / name for name in ("fibre", "placed", "nowhere")]


def test_an_alert_is_drawn_where_it_is_and_what_has_no_place_is_said(folders):
    line, (state, *_) = folders
    with Study(state) as study:
        drawn = map_of_route(study.reader, study.status())
        routed(line, LAST_M - 30)
        short = map_of_route(study.reader, study.status())
        routed(line)
    north, west, alert = drawn.marks
    assert (alert.level, drawn.paths[-1].level, drawn.remark) == ("critical", "critical", "")
    assert 12_480 <= alert.position_m <= 12_510 and west.x < alert.x <= north.x and north.y < alert.y <= west.y
    assert (north.x - west.x) / ((west.y - north.y) / 1.5) == pytest.approx(
        (12_500 - FIRST_M) / (LAST_M - 12_500), 0.01
    )
    assert any("bridge" in path.title for path in drawn.paths if path.level == "unmeasured")
    assert short.remark.startswith("30 m of the line is not drawn")


def site_at(number, longitude, latitude):
    verdict = {"level": "ok", "headline": "All right"}
    common = {"running": True, "simulated": False, "newest_result": None, "ground": verdict, "equipment": verdict}
    return SiteLine(number, "", None, SiteReport(site=f"site {number}", location=(longitude, latitude), **common), None)


def test_the_scale_is_true_across_the_date_line_and_crowded_names_give_way_to_the_worst():
    drawn = map_of_sites([site_at(1, 179.9, -17), site_at(2, -179.9, -17)])
    east, west = drawn.marks
    kilometres = (east.x - west.x) / drawn.scale[0] * float(drawn.scale[1].removesuffix(" km"))
    assert kilometres == pytest.approx(0.2 * 111.2 * math.cos(math.radians(17)), rel=0.01)
    crowd = map_of_sites([site_at(number, 2, 48) for number in range(1, 5)])
    assert [mark.label for mark in crowd.marks] == ["", "", "site 2", "site 1"]


def test_half_a_location_is_refused():
    with pytest.raises(InputError, match="both latitude and longitude"):
        make_site(site={"name": "a", "latitude": 50})


def test_tiles_cover_the_map_and_a_site_lies_on_its_own_pixel_of_them():
    web = WebSettings(tile_url="https://{s}.tiles.example.org/{Z}/{X}/{Y}{r}.png")
    drawn = map_of_sites([site_at(1, 13.4, 52.5), site_at(2, 2.35, 48.85)], web)
    berlin = drawn.marks[-1]
    ((url, left, top, width, height),) = [
        tile for tile in drawn.tiles if 0 <= berlin.x - tile[1] < tile[3] and 0 <= berlin.y - tile[2] < tile[4]
    ]
    assert url == "https://a.tiles.example.org/6/34/20.png"
    row = 32 * (1 - math.log(math.tan(math.radians(45 + 52.5 / 2))) / math.pi)
    assert ((berlin.x - left) / width, (berlin.y - top) / height) == pytest.approx(
        (64 * 193.4 / 360 - 34, row - 20), abs=1e-3
    )
    _, lefts, tops, *_ = zip(*drawn.tiles, strict=True)
    assert min(lefts) <= 0 >= min(tops) and max(lefts) + width >= 100 <= max(tops) + height


@pytest.mark.parametrize(
    "url", ["https://a.example/{z}/{x}.png", "https://u:p@a.example/{z}/{x}/{y}", "https://a.example; b/{z}/{x}/{y}"]
)
def test_an_address_that_is_no_pattern_of_tiles_is_refused(url):
    with pytest.raises(InputError, match=r"tile_url.*must be like"):
        make_site(web={"tile_url": url})


def test_a_page_may_show_pictures_from_its_tile_server_alone_and_a_report_has_none(tmp_path):
    web = {"tile_url": "http://127.0.0.1:1/{z}/{x}/{y}.png", "tile_credit": MARKUP}
    with made_up_line(tmp_path, fibre_site(web=web)) as line, served(tmp_path) as url, urlopen(url) as page:
        assert "img-src 'self' http://127.0.0.1:1 data:;" in page.headers["content-security-policy"]
        routed(line)
        with urlopen(url) as page, Study(tmp_path) as study:
            text, reported = page.read().decode(), site_context(study.reader, study.status(), 1)["map"]
    assert 'src="http://127.0.0.1:1/1' in text and "&lt;b&gt;Arras" in text and not reported.tiles


def test_on_a_phone_a_dot_leads_to_its_site_and_on_to_its_alert_with_nothing_from_outside(folders):
    with served(Overview(folders[1], wait_s=15)) as url, chromium() as browser, opened(browser, url, PHONE) as seen:
        page, troubles = seen
        assert {"Valley line", MARKUP} <= set(page.locator(".map text").all_text_contents())
        assert "1 of the 3 sites" in page.inner_text("#map")
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE
        page.click(".map circle.critical")
        page.wait_for_selector(".map polyline.critical", state="attached")
        page.click(".map circle.critical")
        page.wait_for_url("**position=124*")
        assert troubles == []
