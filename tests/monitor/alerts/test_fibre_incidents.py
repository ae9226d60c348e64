"""Several incidents on one fibre, and levels by stretch. The results are made up; the detector is the daemon's."""

import re
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.alerts.rehearsal import PastResults, rehearse, stored_results
from monitor.alerts.sentences import Narrator, Strata
from monitor.site.alerts import AlertSettings
from monitor.status.readings import readings
from monitor.status.summary import read_status
from monitor.study import Study
from monitor.web.page import render_page
from processing.errors import InputError
from tests.support import years
from tests.support.daemon import SITE, railmon
from tests.support.incidents import made_up_line
from tests.support.judged import judged_line, judged_site
from tests.support.reference import ROOT

ZONE, SPOT, UNDER_BRIDGE, IN_CUTTING = (
    (12_390, 12_450, 8),
    (12_416, 12_420, 35),
    (12_484, 12_508, 2.6),
    (12_534, 12_600, 7),
)
STRETCHES = [
    {"name": "Bridge approach", "from_m": "12+490", "to_m": "12+500", "warning_percent": 2, "critical_percent": 9},
    {"from_m": "12+520", "to_m": "12+580", "warning_percent": 10},
]


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    with judged_line(tmp_path_factory.mktemp("line"), judged_site(12, alerts={"stretch": STRETCHES})) as line:
        line.trains(4, ZONE)
        line.trains(2, ZONE, SPOT, UNDER_BRIDGE, IN_CUTTING)
        yield line


def test_a_zone_a_later_spot_in_it_and_a_small_drop_on_a_strict_stretch_are_mailed_once_each(line):
    titles = [re.sub(" in .*,", ",", notice["title"]) for notice in line.notices()]
    assert titles == [
        "Critical: Softening, 12+400 to 12+450",
        "Critical: A soft spot, 12+416 to 12+420",
        "Warning: Softening, 12+484 to 12+508",
    ]
    zone, spot, bridge = (" ".join(notice["paragraphs"][0]) for notice in line.notices())
    assert "than along the rest" not in zone and spot.count("is softer") == 1
    assert "a warning at 3 % and critical at 6 %." in zone
    assert "2 %, as set for Bridge approach (12+490 to 12+500), and critical at 6 %, as set for the whole" in bridge


def test_the_text_under_the_headline_and_the_position_shown_are_the_worst_incidents(line):
    status = read_status(line.store, line.time_ns)
    assert status.ground.headline.endswith("12+416 to 12+420, and 2 other incidents")
    assert [text[:21] for text in status.ground.details if "softer" in text] == ["From 12+416 to 12+420"]
    assert status.focus_m == status.incidents[0].position_m


def test_no_position_under_an_alert_says_that_it_has_not_changed(line):
    status = read_status(line.store, line.time_ns)
    for at in [at for at, alerts in status.ground_alerts.items() if alerts]:
        status.latest[at].dvv["significant"] = False
        assert readings(status, at)[-1].finding == "Too diluted to show the alert"
    assert readings(status, 12_471.75)[-1].finding == "No significant change"


def test_the_page_and_backtest_go_by_each_positions_own_levels(line):
    with Study(line.store.state) as study:
        text = render_page(study, 12_543.75, "all")
    assert "a warning at 10 % and critical at 20 %, as set for 12+520 to 12+580" in text and "Warning, −10 %" in text
    said = railmon("backtest", "--state", line.store.state).stdout
    assert "Bridge approach, 12+490 to 12+500: a warning at 2 % and critical at 9 %." in said
    assert "outside the stretches keeps the site's critical level of 6 %." in said
    windows_m = {past.window_m for past in stored_results(line.store)}
    assert (12_484, 12_507.5) in windows_m
    slight = list(years.results(8, damage=[years.drop(years.CAPPING, 8, 4)], seasons=0))
    past = PastResults("", years.SIGHT, Narrator("", Strata("abcd", range(4))), years.START_NS, slight)
    raised = [rehearse(replace(past, window_m=one), line.site.alerts).raised for one in sorted(windows_m)[::11]]
    assert list(map(len, raised)) == [1, 0]


def test_what_clears_bit_by_bit_is_told_as_cleared_over_all_of_it(tmp_path):
    with made_up_line(tmp_path) as line:
        for zones in ([(12_480, 12_510, 5)], [(12_500, 12_510, 5)], []):
            line.trains(2, *zones)
        assert line.titles()[-1] == "Cleared: Softening in capping, 12+472 to 12+520"


def test_check_says_which_positions_go_by_which_levels_and_refuses_a_stretch_off_the_line(tmp_path):
    stretch = "[[alerts.stretch]]\nfrom_m = {}\nto_m = {}\nwarning_percent = {}\n"
    (tmp_path / "site.toml").write_text(SITE + stretch.format(2, 6, 2) + stretch.format(8, 12, 5))
    said = railmon("check", tmp_path / "site.toml").stdout
    assert "critical at 4 %, as set for 2 to 6 m" in said and "No position goes by the levels of 8 to 12 m" in said
    with pytest.raises(InputError, match=r"0\+490 to 0\+500 is off the line, which runs from 12\+400"):
        judged_site(alerts={"stretch": [STRETCHES[0] | {"from_m": 490, "to_m": 500}]})


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 9), st.integers(1, 9)), max_size=4), st.integers(0, 9))
def test_a_window_goes_by_the_lowest_level_of_any_of_its_metres(stretches, first):
    tables = [{"from_m": 10 * a, "to_m": 10 * (a + n), "warning_percent": level} for a, n, level in stretches]
    by_place = [min((w for a, n, w in stretches if a <= x < a + n), default=3) for x in range(first, first + 3)]
    assert AlertSettings(stretch=tables).over(10 * first, 10 * first + 30).warning_percent == min(by_place)


def test_the_manuals_messages_are_in_a_track_engineers_words_and_none_contradicts_itself():
    messages = re.findall(r"```text\n(.*?)```", (ROOT / "docs/guides/messages.md").read_text(encoding="utf-8"), re.S)
    assert len(messages) >= 12
    for text in (" ".join(message.split()) for message in messages):
        assert not re.search(r"dv/v|\bVs\b|m long|modulus|\bHz\b", text)
        assert not ("not acknowledged" in text and "Acknowledged by" in text)
        assert "What to do" in text or "To acknowledge it" not in text
