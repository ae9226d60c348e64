"""A period in words: the weekly message of a site and of an overview, and the report."""

import random
import re
import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from monitor.alerts.detectable import drops_caught
from monitor.alerts.incidents.standing import standing_columns
from monitor.daemon.weekly import tell_week_if_due
from monitor.sinks import open_sinks
from monitor.sinks.notify.weekly_sites import WeeklyRound
from monitor.site.notation import Notation
from monitor.site.weekly import last_week_ns, parse_weekly
from monitor.status.overview import Overview
from monitor.status.period import Period, period_facts
from monitor.status.summary import read_status
from monitor.times import iso
from processing.durations import DAY_NS, HOUR_NS, MINUTE_NS
from processing.errors import InputError
from tests.support.daemon import railmon
from tests.support.incidents import POSITIONS_M, fibre_site, made_up_line
from tests.support.mail import MailServer, text_of
from tests.support.pages import served
from tests.support.sinks import drain
from tests.support.states import add_health, make_site, running_site

ZONE = (12_480, 12_510)


@pytest.mark.parametrize("typed", ["Monday 07:00", " mon 7:00", "MONDAYS at 7.00", "Monday, 07h00"])
def test_a_time_of_the_week_is_read_as_people_type_it(typed):
    assert parse_weekly(typed) == (0, 7, 0)


@pytest.mark.parametrize("typed", ["Monday", "07:00", "Monday 24:00", "Monday 7:00 pm", "Month 07:00", ""])
def test_any_other_is_refused(typed):
    with pytest.raises(InputError, match=r"\[notify\] weekly must be a day and a time"):
        fibre_site(weekly=typed)


def test_weeks_join_up_and_keep_to_the_sites_clock_through_summer_time():
    zone, draw = ZoneInfo("Europe/Paris"), random.Random(1)
    for _ in range(500):
        now_ns = draw.randrange(1_770_000_000, 1_800_000_000) * 10**9
        start_ns, end_ns = last_week_ns("Sunday 07:30", now_ns, zone)
        assert end_ns <= now_ns < end_ns + 169 * HOUR_NS
        assert last_week_ns("Sunday 07:30", end_ns - 1, zone)[1] == start_ns
        assert f"{datetime.fromtimestamp(end_ns / 1e9, zone):%w %H:%M}" == "0 07:30"


def test_the_facts_are_those_of_the_period_alone(tmp_path):
    with made_up_line(tmp_path) as line:
        line.trains(3, (*ZONE, 1.5))
        start_ns = line.time_ns + 5 * MINUTE_NS
        line.trains(4, (*ZONE, 6.0))
        row = {"time": line.time_ns + MINUTE_NS, "direction": "unknown", "segments": 0, "used_channels": 48}
        line.store.add("passages", [row | {"position_m": at, "status": "too short"} for at in POSITIONS_M])
        line.trains(1, (*ZONE, 6.0))
        line.trains(4)
        for minute in (*range(-1, 10), *range(24, 51)):  # down from minute 14 to 24, and then no data for 5
            add_health(line.store, time=start_ns + minute * MINUTE_NS, feed="down" if 24 <= minute < 29 else "ok")
        alive, trains, change, incidents = period_facts(line.store, Period(start_ns, start_ns + 50 * MINUTE_NS))
        assert alive == "railmon ran, and had data, for 70 % of the time. 15 minutes went unwatched."
        assert trains == "5 of 6 trains could be used at a typical position. The rest were mostly: too short."
        assert "by −1.5 ± 0.1 % at 12+484, the lowest of 20 positions, and ended at −2.0 % against" in change
        assert incidents == "Incidents: 1 opened, 0 closed, and 1 open at the end."
        assert period_facts(line.store, Period(0, DAY_NS)) == [
            *("No train was recorded.", "There are too few results to say whether the ground changed."),
            "There was no incident.",
        ]


def test_a_site_tells_each_week_once_and_only_to_those_who_want_it(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.sinks.notify.picture.draw_picture", lambda *_: None)
    site = fibre_site(tmp_path / "to", web={"actions": True}, weekly="Monday 07:00")
    with made_up_line(tmp_path / "state", site) as line, MailServer() as server:
        words = {"duty": "", "office": "weekly", "pager": "critical", "chief": "critical weekly"}
        (tmp_path / "to").write_text("\n".join(f"{word} {server.url(name)}" for name, word in words.items()))
        line.time_ns = due_ns = last_week_ns("Monday 07:00", time.time_ns(), Notation.of(site).zone)[1]
        line.trains(3, (*ZONE, 5))
        for days in (0, 6.9, 7.1, 7.2, -30):
            tell_week_if_due(site, line.store, due_ns + round(days * DAY_NS))
        assert drain(*open_sinks(site, line.store))
    weekly = "Valley line: Weekly summary, 1 incident open. Softening in capping, 12+472 to 12+520"
    assert [server.subjects(name) for name in words] == [[server.subjects()[0], weekly], [weekly], [], [weekly]]
    text = text_of(next(mail for mail in server.mails if mail["subject"] == weekly))
    assert "Incident 1, warning" in text and "not acknowledged" in text
    assert "3 of 3 trains" in text and "/ack/" not in text


def test_an_overview_tells_of_all_its_sites_in_one_message_and_outlasts_a_mail_outage(tmp_path):
    server, places = MailServer(), [tmp_path / "near", tmp_path / "gone"]
    (tmp_path / "to").write_text(f"{server.url()}\ncritical {server.url('pager')}")
    with running_site(places[0]), made_up_line(tmp_path / "far") as line, served(tmp_path / "far") as url:
        line.time_ns = time.time_ns() - HOUR_NS
        line.trains(3, (*ZONE, 9))
        soon = datetime.now().astimezone() + timedelta(hours=2)
        weekly = WeeklyRound(Overview([*places, url], 15), tmp_path / "to", f"{soon:%A %H:%M}")
        weekly.look(time.time_ns() + 4 * HOUR_NS)
        with server:
            for hours in (5, 6):
                weekly.look(time.time_ns() + hours * HOUR_NS)
    (mail,) = server.mails
    assert mail["subject"] == "railmon: Weekly summary of 3 sites: 1 critical, 1 not reporting, 1 all right"
    *_, far, gone, near = text_of(mail).replace("\r", "").split("\n\n")
    assert "Valley line" in far and "3 of 3 trains" in far and "1 open, 1 not acknowledged" in far
    assert "Not reporting" in gone and "no account of the week" in gone
    assert "12 of 12 trains" in near and "no incident" in near


def test_a_report_keeps_to_its_period(tmp_path, monkeypatch):
    spans = set()
    monkeypatch.setattr("monitor.web.figures.draw", lambda _, scene, __: spans.add(scene.span_ns) or b"")
    with made_up_line(tmp_path / "state") as line:
        start_ns = line.time_ns // 10**9 * 10**9
        line.trains(3, (12_430, 12_440, 9))
        line.trains(3, (12_430, 12_440, 4))
        line.trains(4)
        end_ns = line.time_ns // 10**9 * 10**9 + MINUTE_NS
        line.trains(3, (12_580, 12_600, 9))
    report = ("report", "--state", tmp_path / "state", "--out", tmp_path / "out.html")
    assert railmon(*report, "--from", iso(start_ns), "--to", iso(end_ns)).exit_code == 0
    html = (tmp_path / "out.html").read_text(encoding="utf-8")
    opening = re.search(r'id="period".*?</section>', html, re.DOTALL)[0]
    assert "10 of 10 trains" in opening and "Incident 1, critical" in opening and "Incident 2" not in opening
    assert "No. 1" in html and "No. 2" not in html and "At 12+436</h2>" in html and spans == {(start_ns, end_ns - 1)}
    for wrong in (("--from", "2026-03-02", "--to", "2026-03-01 10:00"), ("--to", "soon")):
        assert railmon(*report, *wrong).exit_code == 2


def test_a_silence_acknowledges_nothing(tmp_path):
    with made_up_line(tmp_path) as line:
        line.trains(3, (*ZONE, 5))
        railmon("silence", "--state", tmp_path, "--for", "8h", "--reason", "tamping")
        assert Overview([tmp_path], 15).lines()[0].incidents == "1 open, 1 not acknowledged, 1 silenced"
        columns = standing_columns(line.store, Notation(), time.time_ns())
        assert (columns["unacknowledged"], columns["unsilenced_ground_level"]) == (1, 0)


def test_a_blind_array_does_not_read_as_good_news():
    blind = [{"layer": name, "detectable_percent": 90.0} for name in ("fill", "clay")]
    assert drops_caught(blind) == "nothing, and would miss any drop in fill or clay" and drops_caught([]) == ""


@pytest.mark.parametrize(
    ("source", "level"), [({"kind": "simulator"}, "ok"), ({"kind": "folder", "path": "."}, "unknown")]
)
def test_only_simulated_results_age_by_their_own_calendar(tmp_path, source, level):
    with running_site(tmp_path, site=make_site(source=source), age_h=26_000) as store:
        add_health(store, data_time=time.time_ns() - 26_000 * HOUR_NS)
        ground, age = read_status(store).ground, Overview([tmp_path], 15).lines()[0].age(time.time_ns())
        assert ground.level == level
        assert ("3 years" in " ".join(ground.details)) == ("3 years" in age) == (level != "ok")
