"""The charts that can be explored: their numbers, and their controls in headless Chromium."""

import time
from types import SimpleNamespace

import httpx
import pytest

from monitor.site.notation import Notation
from tests.support.daemon import railmon
from tests.support.incidents import made_up_line
from tests.support.pages import DESKTOP, PHONE, chromium, opened, served
from tests.support.states import HOUR_NS

NOTE = '<a href="x">tamped</a> <b>twice</b>'
# Draws a section 400 km down the line in plain metres, and gives how far inside the chart each place's label starts.
FAR_SECTION = """async chart => {
  const { section } = await import(new URL("plots.js", document.querySelector("script[src*='explore.js']").src));
  const figure = section({ ...chart, chainage: false, places_m: chart.places_m.map(at => at + 400000) }, 412484);
  const drawn = await Plotly.newPlot(document.body.appendChild(document.createElement("div")), figure);
  const left = element => element.getBoundingClientRect().left;
  const labels = [...drawn.querySelectorAll(".ytick text")];
  return Object.fromEntries(labels.map(label => [label.textContent, left(label) - left(drawn)]));
}"""


@pytest.fixture(scope="module")
def fibre(tmp_path_factory):
    """A zone drops by 15 %, and half of it gets a new baseline. The trains then pause for two days."""
    state = tmp_path_factory.mktemp("fibre")
    with made_up_line(state) as line, served(state) as url:
        say, line.time_ns = Notation.of(line.site), time.time_ns() - 51 * HOUR_NS
        line.trains(4)
        sound = f"{say.local(line.time_ns + HOUR_NS // 12):%Y-%m-%dT%H:%M}"
        line.trains(4, (12_455, 12_560, 15))
        stretch = ("--between", "12+455", "12+490", "--whole-positions")
        assert railmon("baseline", "new", "--state", state, *stretch, "--note", NOTE).exit_code == 0
        line.time_ns += 49 * HOUR_NS
        line.trains(6, (12_505, 12_560, 15))
        yield SimpleNamespace(url=url, sound=sound)


def chart(fibre, name, **query):
    reply = httpx.get(f"{fibre.url}api/charts/{name}", params={"range": "7d", **query}, timeout=120, trust_env=False)
    return reply.json() if reply.status_code == 200 else (reply.status_code, reply.text)


def test_the_line_breaks_at_a_new_baseline_and_goes_on_from_the_first(fibre):
    found = chart(fibre, "history", position="12+484")
    renewed = found["mean"][found["mean"].index(None) - 1 :]
    assert renewed[:2] == [-5, None] and set(renewed[2:]) == {0}
    assert set(found["since_first"]) == {None, -5} and found["since_first"][-1] == -5
    assert len(found["baselines"]) == 1 and NOTE in found["done"][0]["text"]


def test_a_section_and_a_comparison_do_not_take_a_new_baseline_for_a_recovery(fibre):
    section = chart(fibre, "section", position=12_484, series=1)
    assert [row[-1] for row in section["cells"]] == [0] * 4 + [-15] * 9 + [0] * 7
    assert section["cells"][0][0] is None and section["labels"][0] == "12+412"
    compared = chart(fibre, "compare", position=12_484, series=1, **{"from": fibre.sound})
    assert compared["table"][2] == ["capping", "0.0 ± 0.2 %", "−15.0 ± 0.3 %", "−15.0 %"]
    assert [min(date["profile"]) for date in compared["dates"]] == [0, -15]


@pytest.mark.parametrize("name", ["history", "section", "compare"])
def test_a_range_with_no_results_is_empty_and_a_wrong_one_is_refused(fibre, name):
    assert (
        chart(fibre, name, position=12_484, **{"from": "1999-01-01", "to": "1999-01-01"})["span"][1]
        == "1999-01-02 00:00:00"
    )
    for query in ({"series": 9}, {"from": "soon"}, {"from": "2030-01-01"}, {"to": "9999-01-01"}, {"position": "x"}):
        assert chart(fibre, name, **{"position": 12_484} | query)[0] == 400


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_the_controls(fibre, width):
    phone = width == PHONE
    options = {"unfold": False, "charts": True, "has_touch": phone, "is_mobile": phone, "timezone_id": "Asia/Tokyo"}
    with chromium() as browser, opened(browser, fibre.url, width, **options) as (page, troubles):

        def settled(part="explore"):
            page.wait_for_selector(f"#{part}[aria-busy=false]")

        def drawn(name, what):
            return page.eval_on_selector(f"[data-chart={name}]", f"chart => chart.{what}")

        def point(name, x, y):
            """On the screen, of a share of the chart's plotting area."""
            area = page.locator(f"[data-chart={name}] .nsewdrag")
            area.scroll_into_view_if_needed()
            box = area.bounding_box()
            return box["x"] + x * box["width"], box["y"] + y * box["height"]

        page.locator("#explore").scroll_into_view_if_needed()
        settled()
        assert page.inner_text("#ground .headline") == "Softening in capping, 12+496 to 12+568"
        assert page.input_value("[name=series]") == "1" and drawn("history", "data[1].y.at(-1)") == -15
        size = page.evaluate("[document.documentElement.scrollWidth, document.documentElement.scrollHeight]")
        assert size[0] <= width and size[1] < 3800
        whole = drawn("history", "layout.xaxis.range")

        with page.expect_response("**/api/charts/history*"):
            if phone:
                page.tap("[aria-label='Zoom in']")
            else:
                page.mouse.move(*point("history", 0.5, 0.5))
                page.mouse.down()
                page.mouse.move(*point("history", 1.0, 0.5), steps=3)
                page.mouse.up()
        settled()
        zoomed = drawn("history", "layout.xaxis.range")
        assert whole[0] < zoomed[0] < zoomed[1] and drawn("section", "layout.xaxis.range") == zoomed

        page.fill("[name=from]", fibre.sound)
        page.fill("[name=to]", f"{int(fibre.sound[:4]) - 1}-01-01T00:00")
        assert "must be earlier" in page.wait_for_selector("#explore .notice:visible").inner_text()
        assert troubles and all("400" in trouble or "failed" in trouble for trouble in troubles)
        page.fill("[name=to]", "")
        page.select_option("[name=series]", "dvv")
        settled()
        troubles.clear()
        assert drawn("history", "layout.xaxis.range[0]") == fibre.sound.replace("T", " ") + ":00"
        assert drawn("history", "data[1].y.at(-1)") == -5

        with page.expect_navigation():
            (page.touchscreen.tap if phone else page.mouse.click)(*point("section", 0.99, 1 - 6.5 / 20))
        page.locator("#explore").scroll_into_view_if_needed()
        settled()
        assert "position=12484" in page.url
        assert page.inner_text("#position h2") == "At 12+484" and "about −5.0 %" in page.inner_text("#position")
        assert (page.input_value("[name=from]"), page.input_value("[name=series]")) == (fibre.sound, "dvv")

        spot = page.locator("[data-chart=history] .scatterlayer .trace:last-child .point")
        spot.scroll_into_view_if_needed()
        box = spot.bounding_box()
        (page.touchscreen.tap if phone else page.mouse.move)(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        label = page.wait_for_selector("[data-chart=history] .hoverlayer .legend").text_content()
        assert "Change 0.00 %" in label and "Since the first baseline -5.00 %" in label and NOTE in label

        page.click("#compare summary")
        settled("compare")
        assert "−5.0" in page.inner_text("#compare tbody tr:last-child")
        with page.expect_response("**/api/charts/compare*"):
            page.fill("[name=later]", fibre.sound)
        page.fill("[name=earlier]", f"{int(fibre.sound[:4]) - 1}-01-01T00:00")
        page.wait_for_function("() => !document.querySelector('#compare tbody').innerText.includes('−5.0')")
        assert len(drawn("profiles", "data[1].y")) == 20 and drawn("picks", "data[0].x")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        labels = page.evaluate(FAR_SECTION, chart(fibre, "section", position=12_484))
        assert "412500 m" in labels and min(labels.values()) >= 0
        assert not [trouble for trouble in troubles if "400" not in trouble and "api/charts" not in trouble]
