"""The page and the report in headless Chromium."""

import time

import pytest
from click.testing import CliRunner

from monitor.cli import main
from tests.support.pages import DESKTOP, PHONE, chromium, opened, served
from tests.support.states import add_alert, make_site, running_site
from tests.support.watched import add_bands, add_watch

MARKUP = "<img src=x onerror=alert(1)> {{ 7*7 }} & é"
LAYERS = ("$\\frac{$ 路基", "</svg><script>alert(1)</script>", "<b>subgrade", "a" * 150)

WINDOW = {"image_now", "gather", "passage"}
EVERYTHING = WINDOW | {"layer", "dvv", "image_baseline", "shift", "profile"}
SITES = {
    "empty": ({"passages": 0}, "unknown", set()),
    "learning": ({"passages": 2}, "learning", WINDOW),
    "healthy": ({}, "ok", EVERYTHING),
    "alerting": ({"drop_percent": 5, "alert": True, "unresolved": ["substratum"]}, "warning", EVERYTHING),
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def figures(page):
    return set(page.eval_on_selector_all("[data-figure]", "all => all.map(figure => figure.dataset.figure)"))


def assert_fits(page, width):
    """Nothing sticks out sideways, and no figure's 12 px lettering is shrunk under 11 px."""
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    scales = page.eval_on_selector_all(
        "img:visible", "all => all.map(image => image.width / (0.75 * image.naturalWidth))"
    )
    assert all(scale > 11 / 12 for scale in scales)


@pytest.mark.parametrize("name", SITES)
def test_the_page_opens_on_the_answer(browser, tmp_path, name):
    case, level, shown = SITES[name]
    with running_site(tmp_path, **case), served(tmp_path) as url:
        for width in (DESKTOP, PHONE):
            with opened(browser, url, width) as (page, troubles):
                assert page.get_attribute("#ground", "data-level") == level
                assert ("all right" in page.inner_text("#ground").lower()) == (level == "ok")
                box = page.locator("#equipment .headline").bounding_box()
                assert box["y"] + box["height"] < 667
                assert figures(page) == shown
                assert_fits(page, width)
                assert troubles == []


def test_a_fibre_opens_at_its_soft_zone_and_any_position_can_be_picked(browser, tmp_path):
    line = {"positions_m": [12.0 * n for n in range(1, 41)], "passages": 6, "soft_m": (295, 305)}
    with (
        running_site(tmp_path, drop_percent=5, alert=True, **line),
        served(tmp_path) as url,
        opened(browser, url, PHONE) as (page, troubles),
    ):
        assert page.inner_text("#ground .headline") == "Softening in capping at 300 m"
        assert page.inner_text("#position h2") == "At 300 m"
        assert figures(page) == EVERYTHING | {"line_dvv", "line_history", "line_vs", "line_change"}
        assert_fits(page, PHONE)
        assert troubles == []
        with page.expect_navigation():
            page.select_option("#position select", "48.0")
        assert page.inner_text("#position h2") == "At 48 m"
        assert "all right" in page.inner_text("#position .notice")


def test_an_open_page_follows_the_answer_and_owns_up_to_lost_contact(browser, tmp_path):
    page = browser.new_page()
    page.set_default_timeout(180_000)
    page.route("**/figures/**", lambda route: route.abort())
    page.route("**/explore.js", lambda route: route.abort())
    look_again = "document.dispatchEvent(new Event('visibilitychange'))"
    with running_site(tmp_path) as store, served(tmp_path) as url:
        page.goto(url)
        assert page.get_attribute("#ground", "data-level") == "ok" and page.is_hidden("#lost")
        add_alert(store, time.time_ns(), 11.75, "capping", "critical")
        with page.expect_navigation():
            page.evaluate(look_again)
        assert page.get_attribute("#ground", "data-level") == "critical"
    page.evaluate(look_again)
    assert "Contact with railmon is lost" in page.wait_for_selector("#lost").inner_text()
    page.close()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_and_notes_stay_text_in_the_page_and_in_a_report_that_stands_alone(browser, tmp_path):
    state, report = tmp_path / "state", tmp_path / "report.html"
    case = {"site": make_site(MARKUP, LAYERS), "note": "<i>tamped</i>", "notes": ["<u>doubt</u>."]}
    with running_site(state, drop_percent=5, alert=True, **case) as store, served(state) as url:
        add_bands(store)
        add_watch(store, "spot", "critical", layers="+".join(LAYERS[:2]), suspect=LAYERS[1])
        assert CliRunner().invoke(main, ["report", "--state", state, "--out", report]).exit_code == 0
        for address, width in ((url, PHONE), (report.as_uri(), PHONE), (report.as_uri(), DESKTOP)):
            with opened(browser, address, width) as (page, troubles):
                shown = page.inner_text("body")
                assert page.inner_text("h1") == MARKUP and MARKUP in page.title()
                assert all(text in shown for text in (*LAYERS, "<i>tamped</i>", "<u>doubt</u>"))
                assert page.locator("body script, body b, body u, img[onerror]").count() == 0
                assert page.evaluate("getComputedStyle(document.body).marginTop") == "0px"  # the style was let in
                assert figures(page) == EVERYTHING | {"bands", "along", "place_history"}
                assert_fits(page, width)
                assert troubles == []
