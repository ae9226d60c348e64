import subprocess
import sys
import time

import pytest

from monitor.jobs import demo
from monitor.site import load_site
from monitor.store import Reader
from tests.support.demo import FRESH_S, demo_output, demo_state


def test_it_alerts_on_the_capping_soon_after_the_drop_and_then_places_the_spot():
    with Reader(demo_state()) as reader:
        passages, alerts = (list(reader.rows(table)) for table in ("passages", "alerts"))
    times = [passage["time"] for passage in passages]
    assert [passage["status"] for passage in passages] == ["stacked"] * demo.PASSAGES
    assert 0 < time.time() - times[-1] / 1e9 < FRESH_S + 3 * demo.EVERY_S
    assert {alert["kind"] for alert in alerts} == {"ground"}
    assert all("capping" in alert["layers"] and "substratum" not in alert["layers"] for alert in alerts)
    assert times[demo.DROP_PASSAGE] <= alerts[0]["time"] <= times[demo.DROP_PASSAGE + 5]
    assert alerts[0]["change_percent"] == pytest.approx(-demo.DROP_PERCENT, abs=2)
    *_, spot = (alert for alert in alerts if alert["subject"] == "spot")
    assert spot["level"] == "critical" and spot["time"] >= times[demo.SPOT_PASSAGE]
    assert (spot["from_m"], spot["to_m"]) == pytest.approx(demo.SPOT_M, abs=1)


def test_it_tells_the_story_in_order_and_in_plain_text():
    output = demo_output()
    story = ["Simulated trains", "baseline 1 of", "baseline is complete", "makes the capping layer", "WARNING"]
    story += ["from 14 to 18 m --", "a spot, ", "truly capping, at -5 %", "from 14 to 18 m, at -26 %"]
    places = [output.index(words) for words in story]
    assert places == sorted(places)
    assert "\x1b" not in output
    assert load_site(demo_state() / "site.toml").source.kind == "simulator"


def test_it_leaves_a_folder_with_results_alone():
    command = [sys.executable, "-m", "monitor", "demo", "--state", demo_state()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 2
    assert "already holds results" in done.stderr
