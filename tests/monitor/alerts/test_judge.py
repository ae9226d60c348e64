"""The detector in the store, on made-up results: what is published, what ends an alert, and what an upgrade keeps."""

import numpy as np
import pytest

from monitor.alerts.incidents import wording
from monitor.alerts.incidents.desk import IncidentDesk
from monitor.alerts.judge import Judge
from monitor.alerts.observations import Model, Result
from monitor.pipeline import rows
from monitor.site.notation import PLAIN
from monitor.status.summary import read_status
from monitor.store.detectors import forget_detector, learnt_at
from monitor.store.incidents import newest_incidents
from processing.change.along_line import line_places
from processing.ground.timelapse.layers import LayerChanges
from tests.support import years
from tests.support.daemon import railmon
from tests.support.states import NAMES, make_posterior, make_site, running_site
from tests.support.years import CAPPING, drop, results

UNRESOLVED = LayerChanges(np.zeros(4), np.ones(4), np.zeros(4, bool))


@pytest.fixture
def store(tmp_path):
    with running_site(tmp_path, site=make_site(stack={"passages": 1}), passages=4, age_h=24 * 400) as store:
        yield store


def judge(store, observations, names=NAMES):
    """One result a day after the store's last, under a site file with these layers."""
    site, (at,) = make_site(names=names, stack={"passages": 1}), store.positions()
    baseline, recipe, posterior = store.baseline(at), store.recipe(at), make_posterior()
    along_m, time_ns = line_places(recipe)[0], list(store.rows("dvv"))[-1]["time"]
    with store.transaction():
        store.use_settings(site)
        for seen in observations:
            time_ns += years.DAY_NS
            common = {"time": time_ns, "position_m": at, "baseline": baseline.id}
            bands = [
                common | {"frequency_hz": hz, "wavelength_m": 200 / hz, "dvv_percent": percent, "sigma_percent": 0.15}
                for hz, percent in zip(years.HZ, seen.bands, strict=True)
            ]
            places = np.array([along_m, np.interp(along_m, years.ALONG_M, seen.places), 0.2 + 0 * along_m])
            store.add_columns(
                "along_line", dict(zip(("along_m", "dvv_percent", "sigma_percent"), places, strict=True)), **common
            )
            layers = rows.layers(time_ns, baseline, posterior, UNRESOLVED) if names else []
            dvv = common | {"dvv_percent": seen.overall, "sigma_percent": 0.1, "coherence": 0.98}
            model = Model(posterior, years.KERNELS[None]) if names else None
            Judge(site, store).add(Result(dvv, bands, places, layers), baseline, recipe, model)
            IncidentDesk(site, store).after_passage(at, time_ns)


def levels(store):
    return [(row["alert"], row["level"]) for row in store.rows("alerts")]


def test_the_layers_table_says_what_is_held_against_a_layer_that_is_not_resolved(store):
    judge(store, results(12, damage=[drop(CAPPING, 15, 8)]))
    found = [row for row in store.rows("layers") if row["alert_level"] is not None]
    assert [row["alert_level"] for row in found if row["layer"] == "capping"] == [0] * 9 + [2] * 3
    assert {row["alert_level"] for row in found if row["layer"] == "subgrade"} == {0}
    assert found[-3]["alert_percent"] == pytest.approx(-15, rel=1 / 3) and not found[-3]["resolved"]
    assert 4 < found[-3]["detectable_percent"] < found[-3]["detectable_slow_percent"] < 30


def test_two_spots_are_two_incidents_and_the_repair_of_one_closes_only_that(store):
    damage = [drop(CAPPING, 25, 5, stretch=(3, 7), until=14), drop(CAPPING, 25, 8, stretch=(16, 20))]
    days = list(results(18, damage=damage))
    judge(store, days[:13])
    assert "Soft spots, 3 to 7 m and 16 to 20 m" in railmon("status", "--state", store.state).stdout
    judge(store, days[13:])
    assert levels(store) == [(1, "critical"), (2, "critical"), (1, "cleared")]
    assert [(round(one.from_m), one.outcome) for one in newest_incidents(store, 9)] == [(16, None), (3, "recovered")]


@pytest.mark.parametrize(("before", "after"), [((), NAMES), (NAMES, ())])
def test_an_edit_of_the_layers_ends_no_alert(store, before, after):
    days = list(results(16, damage=[drop(CAPPING, 15, 4, until=12)]))
    judge(store, days[:8], before)
    judge(store, days[8:12], after)
    assert [one.outcome for one in newest_incidents(store, 9)] == [None] and len(store.active_alerts()) == 1
    judge(store, days[12:], after)
    assert [one.outcome for one in newest_incidents(store, 9)] == ["recovered"]


def test_seasonal_softening_is_shown_and_explained_and_wakes_nobody(store):
    judge(store, results(170, 2, 100))
    dvv = list(store.rows("dvv"))[-1]
    assert (
        dvv["dvv_percent"] < -3
        and abs(dvv["dvv_percent"] - dvv["expected_percent"]) < 2 * dvv["expected_sigma_percent"]
    )
    verdict = read_status(store, dvv["time"]).ground
    assert levels(store) == [] and "cannot yet be told from a lasting softening" in " ".join(verdict.details)


@pytest.mark.parametrize("bands", [False, True], ids=["format 1", "format 2"])
def test_a_store_of_an_earlier_format_teaches_its_history_and_keeps_its_alert(store, bands):
    days = list(results(50, damage=[drop(CAPPING, 15, 35, until=46)]))
    judge(store, days[:40])
    (at,), (incident,) = store.positions(), newest_incidents(store, 9)
    forget_detector(store, at)
    for table in ("findings", *(() if bands else ("bands", "along_line", "watches"))):
        store.execute(f"DELETE FROM {table}")
    store.execute("UPDATE alerts SET alert = NULL")
    store.execute("UPDATE incident_workings SET workings = replace(workings, '\"alert\": 1', '\"alert\": null')")

    judge(store, days[40:46])
    assert learnt_at(store, at).days >= 34 and levels(store) == [(None, "critical")]
    assert newest_incidents(store, 9)[0].change_percent == pytest.approx(-15, rel=1 / 3)
    judge(store, days[46:])
    assert levels(store) == [(None, "critical"), (None, "cleared")] and not store.active_alerts()
    assert [(one.id, one.outcome) for one in newest_incidents(store, 9)] == [(incident.id, "recovered")]


def test_a_spot_within_a_standing_softening_is_an_incident_of_its_own_and_never_called_sound(store):
    rest = [drop(CAPPING, 25, 16, stretch=stretch) for stretch in ((-9, 14), (18, 99))]
    days = list(results(20, damage=[drop(CAPPING, 15, 3), drop(CAPPING, 25, 10, stretch=(14, 18)), *rest], seasons=0))
    judge(store, days)
    whole, spot = sorted(newest_incidents(store, 9), key=lambda incident: incident.id)
    assert (whole.subject, whole.to_m - whole.from_m > 20, spot.subject, spot.closed) == ("group", True, "spot", None)
    assert "has not been measured to recover" in spot.symptoms[0].finding
    assert "not put down to the weather" in " ".join(wording.readings(whole, PLAIN))


def test_two_old_alerts_on_one_softening_speak_once_and_end_together(store):
    days = list(results(16, damage=[drop(CAPPING, 15, 3, until=12)]))
    judge(store, days[:8])
    (at,), (alert,) = store.positions(), store.active_alerts()
    forget_detector(store, at)
    store.execute("UPDATE alerts SET alert = NULL")
    store.add("alerts", [alert | {"alert": None, "subject": "dvv", "layer": None, "level": "warning"}])
    judge(store, days[8:12])
    assert len(levels(store)) == 2 and list(store.rows("findings"))[-1]["rank"] == 1
    judge(store, days[12:])
    assert [level for _, level in levels(store)[2:]] == ["cleared"] * 2 and not store.active_alerts()
