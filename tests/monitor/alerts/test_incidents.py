"""The life of an incident, and the messages that it gives. The results are made up; the rule and commands are real."""

import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from monitor.alerts.watches import end_watch

from monitor.status.summary import read_status
from monitor.store.journal import newest_entries
from tests.support.daemon import railmon
from tests.support.incidents import POSITIONS_M, fibre_site, made_up_line
from tests.support.reference import ROOT
from tests.support.states import HOUR_NS

ZONE, WIDER = (12_480, 12_510), (12_455, 12_560)


@pytest.fixture
def line(tmp_path):
    with made_up_line(tmp_path) as line:
        yield line


@pytest.fixture(scope="module")
def untouched(tmp_path_factory):
    with made_up_line(tmp_path_factory.mktemp("untouched")) as line:
        yield line


@pytest.fixture
def later(monkeypatch, line):
    """Lets hours pass on the wall clock."""

    def advance(hours):
        now = time.time_ns
        monkeypatch.setattr(time, "time_ns", lambda: now() + round(hours * HOUR_NS))
        line.desk.review(final=True)

    return advance


def operate(line, *arguments, status=0):
    result = railmon(*arguments, "--state", line.store.state)
    assert result.exit_code == status, result.output
    return result.output


def test_the_manuals_sequence_gives_one_incident_and_five_messages(line, later):
    line.trains(6, (*ZONE, 4))
    line.trains(4, (*WIDER, 4))
    line.trains(4, (*WIDER, 15))
    later(25)
    operate(line, "ack", "1", "--by", "Ana", "--note", "Tamping is booked")
    later(49)
    operate(line, "silence", "--between", "12+450", "12+570", "--for", "8h", "--reason", "tamping")
    line.trains(4, (*WIDER, 30))
    warning = operate(line, "baseline", "new", "--between", "12+450", "12+570", "--note", "tamped")
    later(9)
    line.trains(4)
    later(72)

    (incident,) = line.incidents()
    assert (incident.outcome, len(list(line.store.rows("alerts")))) == ("new baseline", 54)
    assert "incident 1 (critical) is closed, though the ground was not seen to recover" in warning
    assert line.titles() == [
        "Warning: Softening in capping, 12+472 to 12+520",
        "Spreading, warning: Softening in capping, 12+448 to 12+568",
        "Worse, critical: Softening in capping, 12+448 to 12+568",
        "Reminder, critical: Softening in capping, 12+448 to 12+568",
        "Closed by a new baseline: Softening in capping, 12+448 to 12+568",
    ]
    manual = (ROOT / "docs/guides/incidents.md").read_text(encoding="utf-8")
    assert all(title in manual for title in line.titles())
    done = [entry.action for entry in newest_entries(line.store, 100) if entry.author]
    assert done == ["acknowledged", "silenced", "new baseline"]
    assert "Acknowledged by Ana: Tamping is booked" in operate(line, "incidents", "1")


def test_a_message_waits_for_the_train_to_cross_the_zone(line):
    line.trains(3, (*ZONE, 4))
    (notice,) = line.notices()
    assert notice["from_m"] < ZONE[0] and notice["to_m"] > ZONE[1]


def test_zones_apart_are_two_incidents_until_they_meet(line):
    line.trains(3, (12_410, 12_430, 4), (12_570, 12_590, 4))
    assert [incident.closed for incident in line.incidents()] == [None, None]
    line.trains(3, (12_410, 12_590, 4))
    assert [incident.outcome for incident in line.incidents()] == [None, "merged"]
    assert "Incident 1 is acknowledged" in operate(line, "ack", "2")
    line.trains(3)
    assert [title.partition(":")[0] for title in line.titles()] == [*["Warning"] * 2, "Spreading, warning", "Cleared"]


def test_worsening_is_told_though_acknowledged_and_is_reminded_of_again(line, later):
    line.trains(3, (*ZONE, 7))
    operate(line, "ack")
    line.trains(4, (*ZONE, 9))
    later(30)
    assert len(line.titles()) == 1
    line.trains(3, (*ZONE, 15.4))
    later(25)
    assert [notice["occasion"] for notice in line.notices()] == ["opened", "worsened", "reminder"]
    assert "by 15.4 ± 0.2 %" in line.notices()[1]["paragraphs"][0][0]


def test_worsening_is_seen_in_any_of_an_incidents_alerts(line):
    line.trains(3, (*ZONE, 7))
    spot = {"subject": "spot", "from_m": 12_494.0, "to_m": 12_498.0, "change_percent": -7.0, "level": "critical"}
    line.store.add("alerts", [spot | {"time": line.time_ns, "position_m": 12_496.0, "kind": "ground", "message": "-"}])
    line.trains(3, (*ZONE, 16))
    assert [notice["occasion"] for notice in line.notices()] == ["opened", "worsened"]
    assert "has grown from 7.0 to 16.0 %" in line.notices()[1]["paragraphs"][0][-1]


def test_what_a_silence_held_back_is_told_when_it_ends_unless_it_is_over(line, later):
    operate(line, "silence", "--between", "12+400", "12+520", "--for", "2h", "--reason", "works")
    line.trains(3, (12_410, 12_425, 5), (*ZONE, 5))
    line.trains(3, (*ZONE, 5))
    assert line.titles() == []
    later(3)
    assert line.titles() == ["Warning: Softening in capping, 12+472 to 12+520"]


def test_a_silence_covers_only_its_stretch_and_can_be_lifted(line):
    operate(
        line,
        "silence",
        "--between",
        "12480",
        "12+510",
        "--until",
        time.strftime("%Y-%m-%d 23:00", time.gmtime(time.time() + 86_400)),
        "--reason",
        "x",
    )
    line.trains(3, (*ZONE, 5), (12_600, 12_620, 5))
    assert [notice["incident"] for notice in line.notices()] == [2]
    operate(line, "silence", "--lift")
    line.desk.review(final=True)
    assert [notice["incident"] for notice in line.notices()] == [2, 1]


def test_a_problem_that_returns_within_a_day_is_the_same_incident(line):
    for zones in ([(*ZONE, 5)], [], [(*ZONE, 5)], []):
        line.trains(3, *zones)
    line.time_ns += 25 * HOUR_NS
    line.trains(3, (*ZONE, 5))
    told = [(notice["incident"], notice["occasion"]) for notice in line.notices()]
    assert told == [(1, "opened"), (1, "closed"), (1, "reopened"), (1, "closed"), (2, "opened")]


def test_alerts_of_any_subject_make_one_incident_at_the_spot(line):
    common = {"time": line.time_ns, "position_m": 12_496.0, "kind": "ground", "level": "warning", "message": "-"}
    group = {"subject": "group", "layers": "ballast+capping", "change_percent": -5.0}
    spot = {"subject": "spot", "from_m": 12_494.0, "to_m": 12_498.0, "change_percent": -11.0}
    line.store.add("alerts", [common | group, common | spot, common | {"subject": "unreadable"}])
    line.desk.review(final=True)
    assert line.titles() == ["Warning: A soft spot in ballast or capping, 12+494 to 12+498"]


def test_an_incident_whose_position_leaves_the_site_file_is_not_called_cleared(line):
    line.trains(3, (12_640, 12_640, 5))
    line.store.set_meta("positions", POSITIONS_M[:-1])
    end_watch(line.store, POSITIONS_M[-1], "capping", line.time_ns + HOUR_NS, "its channels have left the site file")
    line.desk.review(final=True)
    assert line.titles()[1:] == ["Closed by a change of the site file: Softening in capping, 12+628 to 12+652"]


def test_equipment_has_incidents_of_its_own_which_a_stretchs_silence_leaves_alone(line):
    operate(line, "silence", "--between", "12+400", "12+700", "--for", "1d", "--reason", "works")
    for level in ("warning", "cleared"):
        line.time_ns += 1
        alert = {"time": line.time_ns, "kind": "equipment", "subject": "feed", "level": level, "message": "No data."}
        line.store.add("alerts", [alert])
        line.desk.review()
    assert line.titles() == ["Warning: No data is arriving", "Cleared: No data is arriving"]


def test_the_status_gives_the_present_size_and_keeps_sight_of_damage_after_a_new_baseline(line):
    line.trains(3, (*ZONE, 7.2))
    line.trains(1, (*ZONE, 15.4))
    ground = read_status(line.store, line.time_ns).ground
    assert ground.headline == "Softening in capping, 12+472 to 12+520"
    assert "by 15.4 ± 0.2 %" in ground.details[1] and "7.2" not in " ".join(ground.details)
    operate(line, "baseline", "new")
    line.trains(2, (*ZONE, 1))
    status = read_status(line.store, line.time_ns)
    assert status.latest[12_496].dvv["dvv_percent"] == pytest.approx(-1 / 3, abs=1e-3)
    assert status.since_first[12_496][None].percent == pytest.approx(
        100 * ((1 - 0.154 / 3) * (1 - 0.01 / 3) - 1), abs=1e-3
    )
    assert "Against the first one, wave speed in capping was last 15.4" in " ".join(status.ground.details)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("ack", "None is open"),
        ("ack 99999999999999999999999", "no incident"),
        ("note 7 text", "no incident 7"),
        ("note 7", "empty"),
        ("silence --for 8h", "--reason"),
        ("silence --for 8 --reason x", "with its unit"),
        ("silence --for 99w --reason x", "at most 60 days"),
        ("silence --until 03/04/2027 --reason x", "one way only"),
        ("silence --until 2020-01-01 --reason x", "before it starts"),
        ("silence --between 480 510 --for 8h --reason x", "off the line, which runs from 12+400 to 12+652"),
        ("silence --between 12,480 12,510 --for 8h --reason x", "not a place"),
        ("silence --lift", "no such silence"),
        ("ack --state elsewhere", "one --state"),
    ],
)
def test_a_wrong_command_says_why_and_changes_nothing(untouched, arguments, complaint):
    assert complaint in operate(untouched, *arguments.split(), status=2)
    assert newest_entries(untouched.store, 10) == []


zones = st.tuples(st.integers(0, 19), st.integers(0, 5), st.sampled_from([4, 8])).map(
    lambda zone: (POSITIONS_M[zone[0]], POSITIONS_M[zone[0]] + 12 * zone[1], zone[2])
)


@settings(max_examples=4)
@given(st.lists(st.lists(zones, max_size=3), min_size=2, max_size=4))
def test_each_standing_alert_is_in_one_open_incident_and_whatever_was_told_is_ended(tmp_path_factory, stages):
    with made_up_line(tmp_path_factory.mktemp("line"), fibre_site()) as line:
        for stage in [*stages, []]:
            line.trains(2, *stage)
            held = [s.watch for incident in line.incidents() if incident.closed is None for s in incident.symptoms]
            standing = [(a["subject"], a["position_m"], a["layer"]) for a in line.store.active_alerts()]
            assert sorted(held, key=str) == sorted(standing, key=str)
        last = {notice["incident"]: notice["occasion"] for notice in line.notices()}
        assert all(last.get(i.id, "closed") == "closed" for i in line.incidents() if i.outcome != "merged")


@pytest.mark.parametrize(
    "command", [("new",), ("set", "--from", "2000-01-01", "--to", "2100-01-01")], ids=lambda c: c[0]
)
def test_a_new_baseline_on_a_few_metres_does_not_end_a_spot_beside_them_unless_told_to(line, command, monkeypatch):
    monkeypatch.setattr("monitor.pipeline.baselines.sums_in_range", lambda *_: [])  # made-up results have no stacks
    line.trains(1)
    spot = {"subject": "spot", "from_m": 12_502.0, "to_m": 12_505.0, "change_percent": -7.0, "level": "critical"}
    line.store.add("alerts", [spot | {"time": line.time_ns, "position_m": 12_496.0, "kind": "ground", "message": "-"}])
    baselines = line.store.baselines()
    said = operate(line, "baseline", *command, "--between", "12+490", "12+494", status=2)
    assert "renewed over 12+472 to 12+508" in said and "12+502 to 12+505" in said and "--whole-positions" in said
    assert line.store.baselines() == baselines and line.incidents()[0].closed is None
    operate(line, "baseline", "new", "--between", "12+420", "12+424")  # where nothing stands
    assert line.incidents()[0].closed is None
    operate(line, "baseline", "new", "--between", "12+490", "12+494", "--whole-positions")
    assert line.incidents()[0].outcome == "new baseline"
