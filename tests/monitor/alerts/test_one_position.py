"""Two soft spots and a drop of the whole line at one position: each is silenced, pictured and named by itself."""

import time
from dataclasses import replace

import numpy as np
import pytest

from monitor.alerts.incidents import actions
from monitor.alerts.incidents.notices import silence_over
from monitor.sinks.notify import picture
from monitor.status.ground import judge_position
from monitor.status.readings import readings
from monitor.status.summary import read_status
from monitor.store.detectors import Learnt
from monitor.store.journal import JournalEntry, newest_entries
from monitor.store.latest import latest
from monitor.study import Study
from monitor.web.page import render_page
from tests.support.daemon import railmon
from tests.support.judged import judged_line, judged_site
from tests.support.states import HOUR_NS

AT = 12_411.75
FIRST, SECOND, WHOLE = (12_403, 12_407, 14), (12_416, 12_420, 14), (12_390, 12_430, 14)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    with judged_line(tmp_path_factory.mktemp("line"), judged_site(1)) as line:
        line.trains(5, FIRST)
        with line.store.transaction():
            actions.silence(line.store, FIRST[:2], time.time_ns(), time.time_ns() + HOUR_NS, "Ana", "drain works")
        line.trains(5, FIRST, SECOND)
        line.trains(5, (*FIRST[:2], 26), (*SECOND[:2], 26), WHOLE)
        yield line


def test_a_silenced_spot_does_not_silence_the_line_around_it(line):
    assert [notice["incident"] for notice in line.notices() if notice["occasion"] == "opened"] == [1, 2, 3]
    said = railmon("incidents", "--state", line.store.state).stdout.partition("History")[0]
    assert ["Silenced by Ana" in part for part in said.split("Incident ")[1:]] == [False, False, True]


@pytest.mark.parametrize(
    ("stretches", "silenced"),
    [
        ([(12_404, 12_406)], [1]),
        ([(12_400, 12_416)], [1]),
        ([(12_400, 12_424)], [1, 2, 3]),
        ([(12_400, 12_412), (12_412, 12_424)], [1, 2, 3]),
        ([(12_410, 12_500)], [2, 3]),
        ([(12_422, 12_500)], []),
    ],
)
def test_a_silence_covers_what_lies_nearly_within_it(line, stretches, silenced):
    silences = [JournalEntry(0, "silenced", "", None, "Ana", *stretch, 0, 2) for stretch in stretches]
    assert [incident.id for incident in line.incidents() if silence_over(incident, silences, 1)] == silenced


def test_each_picture_falls_when_its_own_trouble_began(line, monkeypatch):
    curves = []
    monkeypatch.setattr(picture.drawing, "draw_change", lambda axes, curve, levels: curves.append(curve))
    monkeypatch.setattr(picture, "_finish", lambda figure: b"")
    for notice in line.notices():
        if notice["occasion"] == "opened":
            picture.draw_picture(line.store, line.site, notice)
    fell_ns = [curve.times_ns[np.argmax(curve.measured.mean < -3)] for curve in curves]
    assert np.diff(fell_ns).tolist() == [5 * (HOUR_NS // 6)] * 2
    assert [len(curve.alerts) for curve in curves] == [1, 1, 1]


def test_the_headline_the_table_and_the_cards_name_all_three(line):
    status = read_status(line.store, line.time_ns)
    assert status.ground.headline.startswith("Soft spots, 12+403 to ")
    assert "; softening in " in status.ground.headline and status.ground.headline.endswith(", 12+400 to 12+424")
    assert status.ground.details[2].startswith("From 12+400 to 12+424, the ")
    assert "spot" not in next(row.finding for row in readings(status, AT) if row.layer == "capping")
    with Study(line.store.state) as study:
        cards = render_page(study, AT, "all").split('class="card incident')[1:]
    assert ["is softer" in card.partition('class="muted"')[0] for card in cards] == [True] * 3


def test_the_history_dates_a_message_when_it_went(line):
    went_ns = [entry.time for entry in newest_entries(line.store, 50) if entry.action == "message"]
    assert went_ns == [notice["time"] for notice in line.notices()]


@pytest.mark.parametrize(("percent", "headline"), [(-4.0, "A drop, not yet judged"), (-1.0, "Catching up")])
def test_a_result_that_the_detector_has_not_reached_is_not_put_down_to_the_seasons(line, percent, headline):
    found = latest(line.store, AT)
    dvv = found.dvv | {"dvv_percent": percent, "significant": None}
    ahead = replace(found, dvv=dvv, findings=[], watches={}, learnt=Learnt(days=30))
    verdict = judge_position(line.site, ahead, [], line.time_ns, None)
    assert verdict.headline == headline and "no faster" not in " ".join(verdict.details)
