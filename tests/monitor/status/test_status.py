import json
import time

import pytest
from click.testing import CliRunner

from monitor.cli import main
from monitor.status.readings import readings
from monitor.store import Store
from monitor.study import Study
from tests.support.states import HOUR_NS, add_alert, add_health, make_site, running_site


def status_of(state):
    with Study(state) as study:
        return study.status()


def text(verdict):
    return " ".join([verdict.headline, *verdict.details])


def equipment_alert(store, subject):
    row = {"time": time.time_ns(), "level": "warning", "message": f"Trouble with the {subject}.", "subject": subject}
    store.add("alerts", [row | {"kind": "equipment"}])


@pytest.mark.parametrize(
    ("case", "level", "words"),
    [
        ({}, "ok", "all right"),
        ({"site": make_site(names=())}, "ok", "only overall velocity"),
        ({"passages": 0}, "unknown", "Nothing measured"),
        ({"passages": 2}, "learning", "2 of 4 passages"),
        ({"inverted": False}, "learning", "none is watched yet"),
        ({"unresolved": ["capping"]}, "ok", "drop would be caught: capping"),
        ({"notes": ["Poor fit: 40 % is unexplained."]}, "ok", "Poor fit"),
        ({"layer_columns": {"change_sigma_percent": 2.0}}, "limited", "Too uncertain"),
        ({"layer_columns": {"change_sigma_percent": None}}, "limited", "Too uncertain"),
        ({"age_h": 72}, "unknown", "3 days old"),
        ({"drop_percent": 5}, "unconfirmed", "not for long enough"),
        ({"drop_percent": 5, "layer_columns": {"significant": False}}, "unconfirmed", "within its error"),
        ({"drop_percent": 5, "unresolved": ["capping"]}, "ok", "Not watched alone"),
        ({"drop_percent": -8}, "ok", "significant rise"),
        ({"drop_percent": 5, "alert": True}, "warning", "Softening in capping"),
        ({"drop_percent": 5, "alert": True, "age_h": 72}, "warning", "3 days old"),
    ],
)
def test_the_ground_is_all_right_only_when_that_is_known(tmp_path, case, level, words):
    with running_site(tmp_path, **case):
        ground = status_of(tmp_path).ground
    assert ground.level == level
    assert words in text(ground)
    assert ("all right" in text(ground)) == (level == "ok")


@pytest.mark.parametrize(
    ("health", "alert", "equipment", "ground"),
    [
        ({}, None, "ok", "ok"),
        ({"bad_channels": "dead: 3", "used_channels": 47}, None, "limited", "ok"),
        ({"sink_trouble": "InfluxDB is away"}, None, "limited", "ok"),
        ({}, "disk", "warning", "ok"),
        ({"feed": "silent"}, None, "learning", "unknown"),
        ({"feed": "silent"}, "feed", "warning", "unknown"),
        ({"feed": "down", "feed_detail": "refused"}, None, "warning", "unknown"),
        ({"feed": "ended"}, None, "unknown", "unknown"),
    ],
)
def test_equipment_that_cannot_measure_leaves_the_ground_unknown(tmp_path, health, alert, equipment, ground):
    with running_site(tmp_path) as store:
        add_health(store, **health)
        if alert:
            equipment_alert(store, alert)
        status = status_of(tmp_path)
    assert (status.equipment.level, status.ground.level) == (equipment, ground)


def test_a_daemon_that_hangs_or_stops_is_not_all_right(tmp_path):
    with running_site(tmp_path) as store:
        store.execute("UPDATE health SET time = time - ?", (HOUR_NS,))
        hung = status_of(tmp_path)
    stopped = status_of(tmp_path)
    assert (hung.equipment.headline, hung.ground.level) == ("Not responding", "unknown")
    assert (stopped.equipment.headline, stopped.ground.level) == ("Not running", "unknown")


def test_a_window_that_cannot_be_compared_is_not_all_right(tmp_path):
    with running_site(tmp_path) as store:
        store.execute("UPDATE dvv SET coherence = 0.3")
        assert status_of(tmp_path).ground.level == "limited"
        store.execute("UPDATE dvv SET dvv_percent = NULL, sigma_percent = NULL")
        assert status_of(tmp_path).ground.headline == "Change cannot be measured"


def test_results_against_an_old_baseline_are_not_shown_as_current(tmp_path):
    with running_site(tmp_path) as store:
        store.execute("INSERT INTO baselines (position_m, start, complete, note) VALUES (11.75, 1, 2, 'tamped')")
        status = status_of(tmp_path)
    assert status.ground.level == "learning"
    assert readings(status, 11.75) == []


def test_an_alert_stands_until_it_is_cleared(tmp_path):
    with running_site(tmp_path) as store:
        levels = []
        for level in ("warning", "critical", "cleared"):
            add_alert(store, time.time_ns(), 11.75, "capping", level)
            levels.append(status_of(tmp_path).ground.level)
    assert levels == ["warning", "critical", "ok"]


def test_a_seasonal_drop_is_judged_by_its_corrected_value_and_both_are_shown(tmp_path):
    corrected = {"corrected_percent": -0.3, "corrected_sigma_percent": 0.4, "significant": False}
    with running_site(tmp_path, drop_percent=5, layer_columns=corrected):
        status = status_of(tmp_path)
    capping = readings(status, 11.75)[1]
    assert status.ground.level == "ok"
    assert capping.change.startswith(("−4.", "−5."))
    assert (capping.corrected, capping.finding) == ("−0.3 ± 0.4 %", "No significant change")


def test_a_line_is_as_well_as_its_worst_position(tmp_path):
    with running_site(tmp_path, positions_m=(12.0, 24.0, 36.0), drop_percent=5, soft_m=(20, 30), alert=True):
        status = status_of(tmp_path)
    assert status.ground.headline == "Softening in capping at 24 m"
    assert status.focus_m == 24
    assert [verdict.level for verdict in status.verdicts.values()] == ["ok", "warning", "ok"]


def test_the_command_prints_text_and_json(tmp_path):
    with running_site(tmp_path, drop_percent=5, alert=True) as store:
        add_health(store, feed_detail="refused\x1b[2J")
        plain = CliRunner().invoke(main, ["status", "--state", tmp_path], color=True).output
        found = json.loads(CliRunner().invoke(main, ["status", "--state", tmp_path, "--json"]).output)
    assert "Softening in capping" in plain and "MPa" in plain
    assert "refused" in plain and "\x1b[2J" not in plain
    assert (found["running"], found["ground"]["level"], found["alerts"][0]["layer"]) == (True, "warning", "capping")
    assert found["positions"][0]["layers"][1]["change_percent"] == pytest.approx(-5, abs=0.6)


def test_a_store_that_has_no_site_yet_has_a_status(tmp_path):
    Store(tmp_path).close()
    assert status_of(tmp_path).ground.headline == "Nothing measured yet"


def test_health_rows_from_a_clock_that_was_ahead_hide_nothing(tmp_path):
    with running_site(tmp_path) as store:
        (well,) = store.rows("health")
        store.add("health", [well | {"time": time.time_ns() + 72 * HOUR_NS}])
        assert status_of(tmp_path).equipment.headline == "Not responding"
        store.add("health", [well | {"time": time.time_ns(), "feed": "down"}])
        assert status_of(tmp_path).equipment.headline == "The feed is down"
