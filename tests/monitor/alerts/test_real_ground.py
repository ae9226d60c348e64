"""The ground alerts on real ground, from files to tables. The trains that drive it are simulated."""

import shutil

import numpy as np
import pytest

from monitor.jobs.replay import replay
from monitor.site import load_site, parse_site
from tests.support import reference
from tests.support.daemon import railmon, table
from tools.testbed import folders, lyon, sites


def ground_alerts(state):
    return [row for row in table(state, "alerts") if row["kind"] == "ground"]


@pytest.fixture(scope="module")
def site_a(tmp_path_factory):
    """Site A's hammer shots as the ground, on which the inversion cannot resolve the capping layer."""
    folder = tmp_path_factory.mktemp("site-a")
    site = sites.named_site("measured-A-31", reference.shared("data/hammer"))
    folders.write_futures(folder, site, 31, {event: sites.EVENTS[event] for event in ("capping", "wet")}, 6, 6)
    with (folder / "site.toml").open("a") as file:
        file.write("\n[stack]\npassages = 4\n[baseline]\npassages = 6\n")
    list(replay(load_site(folder / "site.toml"), [folder / "baseline"], folder / "state"))

    def after(event, tmp_path):
        state = shutil.copytree(folder / "state", tmp_path / "state")
        list(replay(load_site(folder / "site.toml"), [folder / event], state))
        return state

    return after


def test_a_capping_drop_is_alerted_at_its_own_size_though_the_layer_is_not_resolved(site_a, tmp_path):
    state = site_a("capping", tmp_path)
    alert, *later = ground_alerts(state)  # a size of 6 % is within the tolerance, and is critical
    assert {row["alert"] for row in later} <= {alert["alert"]}
    assert alert["subject"] == "group"
    assert (alert["layers"], alert["layer"]) in (("sub_ballast+capping", None), ("capping", "capping"))
    assert (alert["level"], alert["from_m"], alert["to_m"]) == ("warning", 0, 23.75)
    capping, group = table(state, "layers")[-3], [row for row in table(state, "watches") if row["suspect"]][-1]
    assert not capping["resolved"] and 3 < capping["detectable_percent"] < 6
    assert group["change_percent"] == pytest.approx(-5, abs=1.2) and table(state, "dvv")[-1]["dvv_percent"] > -2
    assert alert["message"] in railmon("backtest", "--state", state).stdout

    assert railmon("baseline", "new", "--state", state).exit_code == 0
    closing = ground_alerts(state)[-1]
    assert (closing["level"], closing["subject"], closing["layers"]) == ("cleared", "group", alert["layers"])


def test_doubled_damping_raises_nothing(site_a, tmp_path):
    state = site_a("wet", tmp_path)
    assert ground_alerts(state) == [] and len(table(state, "along_line")) > 100


@pytest.fixture(scope="module")
def lyon_records(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lyon")
    lyon.write_records(folder, reference.shared("data/lyon/gathers.h5"), before=24, after=12)
    return folder


@pytest.mark.parametrize(("low_hz", "high_hz", "subjects"), [(3.5, 7, {"bands", "dvv"}), (7, 14, {"unreadable"})])
def test_the_real_change_at_lyon_is_alerted_after_it_happens(lyon_records, tmp_path, low_hz, high_hz, subjects):
    tables = lyon.SITE | {"gathers": {"min_hz": low_hz, "max_hz": high_hz}}
    list(replay(parse_site(tables), [lyon_records], tmp_path))
    alerts, change_ns = ground_alerts(tmp_path), table(tmp_path, "passages")[24]["time"]
    assert alerts[0]["subject"] in subjects and all(row["time"] >= change_ns for row in alerts)
    assert all((row["change_percent"] is None) == (row["subject"] == "unreadable") for row in alerts)


def test_the_real_roadside_record_gives_bands_and_no_significant_change(tmp_path):
    tables = {"site": {"name": "road"}, "array": {"channels": 16, "spacing_m": 2}, "detection": {"mode": "continuous"}}
    list(replay(parse_site(tables | {"baseline": {"passages": 4}}), [reference.shared("data/roadside")], tmp_path))
    bands = table(tmp_path, "bands")
    velocities = [row["frequency_hz"] * row["wavelength_m"] for row in bands if 14 < row["frequency_hz"] < 26]
    assert np.median(velocities) == pytest.approx(200, rel=0.05)
    assert not any(row["significant"] for row in bands + table(tmp_path, "dvv")) and ground_alerts(tmp_path) == []
