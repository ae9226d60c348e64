import subprocess
import sys
import time

import pytest

from monitor.jobs import demo
from monitor.site import load_site
from monitor.store import Reader
from tests.support.demo import FRESH_S, demo_output, demo_state


def test_it_raises_a_capping_alert_soon_after_the_drop_and_no_other_layers():
    with Reader(demo_state()) as reader:
        passages, alerts, layers = (list(reader.rows(table)) for table in ("passages", "alerts", "layers"))
    assert [passage["status"] for passage in passages] == ["stacked"] * demo.PASSAGES
    assert 0 < time.time() - passages[-1]["time"] / 1e9 < FRESH_S + 3 * demo.EVERY_S
    assert {alert["kind"] for alert in alerts} == {"ground"}
    (alert,) = [alert for alert in alerts if alert["layer"] is not None]
    assert alert["layer"] == "capping"
    assert passages[demo.DROP_PASSAGE]["time"] <= alert["time"] <= passages[demo.DROP_PASSAGE + 5]["time"]
    last = [row for row in layers if row["layer"] == "capping"][-1]
    assert last["change_percent"] == pytest.approx(-demo.DROP_PERCENT, abs=1)


def test_it_tells_the_story_in_order_and_in_plain_text():
    output = demo_output()
    story = ["Simulated trains", "baseline 1 of", "baseline is complete", "makes the capping layer", "WARNING"]
    places = [output.index(words) for words in story]
    assert places == sorted(places)
    assert "\x1b" not in output
    assert load_site(demo_state() / "site.toml").source.kind == "simulator"


def test_it_leaves_a_folder_with_results_alone():
    command = [sys.executable, "-m", "monitor", "demo", "--state", demo_state()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 2
    assert "already holds results" in done.stderr
