"""The status of a site's limits, and of alerts on a group of layers, bands, a soft spot and an unreadable change."""

import pytest
from click.testing import CliRunner

from monitor.alerts import detectable
from monitor.alerts.incidents import wording
from monitor.alerts.incidents.tracking import IncidentTracker
from monitor.cli import main
from monitor.site.notation import Notation
from monitor.status.readings import readings
from monitor.store.alerts import ground_alert_times
from monitor.store.reader import EARLIEST, LATEST
from monitor.study import Study
from processing.ground.timelapse.detectable import LARGEST_PERCENT
from tests.support.states import NAMES, add_alert, make_site, running_site
from tests.support.watched import add_bands, add_watch

AT = 11.75
HIDDEN = {"unresolved": ["ballast", "capping", "substratum"]}


def status_of(state):
    with Study(state) as study:
        return study.status()


def rows_of(status):
    return {reading.name: reading for reading in readings(status, AT)}


def set_limits(store, *percents):
    store.execute_many("UPDATE layers SET detectable_percent = ? WHERE layer = ?", zip(percents, NAMES, strict=True))


def test_a_sound_site_is_ok_with_its_limits_beside_it(tmp_path):
    with running_site(tmp_path, notes=["Poor fit: 25 % is unexplained."], **HIDDEN) as store:
        add_bands(store)
        set_limits(store, 22.4, 4.52, 4.3, LARGEST_PERCENT)
        status = status_of(tmp_path)
        text = CliRunner().invoke(main, ["status", "--state", tmp_path]).output
    caught = "a drop of 22 % in ballast, 4.5 % in capping and 4.3 % in subgrade, but would miss any drop in substratum"
    assert status.ground.level == "ok"
    assert status.ground.details[1:] == (f"Monitoring here would catch {caught}.", "Poor fit: 25 % is unexplained.")
    assert [row.catches for row in readings(status, AT)][1::2] == ["a drop of 4.5 %", "nothing (blind to this layer)"]
    assert "a drop of 4.5 %" in text and "not resolved" not in text.lower()
    assert status.to_json()["positions"][0]["along_line_measured"]
    assert detectable.NO_DROP_PERCENT == LARGEST_PERCENT


def test_a_site_that_would_catch_no_useful_drop_is_limited(tmp_path):
    with running_site(tmp_path, **HIDDEN) as store:
        set_limits(store, 90, 45, 28, 90)
        ground = status_of(tmp_path).ground
    assert (ground.level, ground.details[0]) == ("limited", "A drop of 20 % in any one layer would be missed.")


def test_it_says_when_change_along_the_line_cannot_be_measured(tmp_path):
    with running_site(tmp_path) as store:
        add_bands(store, line=False)
        status = status_of(tmp_path)
    assert status.ground.level == "ok"
    assert "along the line cannot be measured" in status.ground.details[-1]
    assert not status.to_json()["positions"][0]["along_line_measured"]


@pytest.mark.parametrize(
    ("subject", "changes", "level"),
    [
        ("group", {}, "unconfirmed"),
        ("group", {"significant": False}, "unconfirmed"),
        ("group", {"change_percent": -2.0}, "ok"),
        ("spot", {}, "unconfirmed"),
        ("spot", {"significant": False}, "ok"),
        ("bands", {}, "unconfirmed"),
        ("unreadable", {}, "limited"),
        ("unreadable", {"held": "equipment"}, "limited"),
    ],
)
def test_a_finding_that_has_not_alerted_is_not_all_right(tmp_path, subject, changes, level):
    with running_site(tmp_path, **HIDDEN) as store:
        add_watch(store, subject, **changes)
        assert status_of(tmp_path).ground.level == level


@pytest.mark.parametrize(
    ("subject", "headline", "incident", "now", "after"),
    [
        ("group", "Softening in ballast or capping", ", 0 to 24 m", "by about 5 %", "so the alert stands"),
        ("spot", "A soft spot in ballast or capping, 14 to 18 m", "", "by about 19 %", "so the alert stands"),
        ("bands", "The ground has softened", None, "by at least 4.0 %", "so the alert stands"),
        ("unreadable", "A change that cannot be read", ", 0 to 24 m", "contradict each other", "can be read again"),
    ],
)
def test_an_alert_and_its_incident_give_the_watchs_present_reading(tmp_path, subject, headline, incident, now, after):
    with running_site(tmp_path, site=make_site(names=() if subject == "bands" else NAMES), **HIDDEN) as store:
        add_watch(store, subject, "warning")
        IncidentTracker(store, Notation()).follow()
        status = status_of(tmp_path)
        small = {"change_percent": -0.2, "sigma_percent": 0.4} if subject in ("group", "bands") else {}
        add_watch(store, subject, quiet=True, **small)
        recovering = status_of(tmp_path).ground
    assert (status.ground.level, status.ground.headline) == ("warning", headline)
    assert now in status.ground.details[0] and now in wording.readings(status.incidents[0], status.say)[0]
    told = "Softening, 0 to 24 m" if incident is None else headline + incident
    assert wording.headline(status.incidents[0], status.say) == told
    assert recovering.level == "warning" and after in recovering.details[0]


def test_a_group_alert_marks_its_suspects_and_not_dvv(tmp_path):
    with running_site(tmp_path, **HIDDEN) as store:
        add_watch(store, "group", "warning")
        rows = rows_of(status_of(tmp_path))
        marked = [name for name in (*NAMES, None) if ground_alert_times(store, AT, name, EARLIEST, LATEST, 9)]
    assert [name for name, row in rows.items() if row.level == "warning"] == marked == ["ballast", "capping"]
    assert (rows["ballast"].change, rows["capping"].change) == ("–", "about −5 % if this layer")


def test_a_spot_leads_the_figures_that_it_dilutes(tmp_path):
    with running_site(tmp_path, drop_percent=7) as store:
        add_alert(store, next(store.rows("dvv"))["time"], AT, "capping", "critical")
        for table in ("dvv", "layers"):
            store.execute(f"UPDATE {table} SET held = 'soft spot'")
        add_watch(store, "spot", "warning")
        status = status_of(tmp_path)
    assert (status.ground.level, status.ground.headline[:11]) == ("critical", "A soft spot")
    assert "by about 19 %" in status.ground.details[0] and "dilutes the soft spot" in status.ground.details[1]
    spot, *_, dvv = readings(status, AT)
    assert (spot.name, spot.change, dvv.finding) == ("Soft spot, 14 to 18 m", "about −19 %", "Diluted by the spot")
