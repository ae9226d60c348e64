import html
import re

import pytest
from click.testing import CliRunner

from monitor.cli import main
from monitor.store import Store
from monitor.study import Study
from monitor.web import figures
from monitor.web.figures.canvas import BLUE, VIOLET
from monitor.web.scene import PlaceView
from tests.support.demo import demo_state
from tests.support.states import NAMES, make_site, running_site


def report(state, *options, out=None):
    """Its words, and the names of its figures."""
    out = out or state / "out" / "report.html"
    result = CliRunner().invoke(main, ["report", "--state", state, "--out", out, *options])
    assert result.exit_code == 0, result.output
    page = out.read_text()
    assert re.findall(r'(?:src|srcset|href)="(?!data:)', page) == []
    words = html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.S))
    return " ".join(words.split()), set(re.findall(r'data-figure="(\w+)"', page))


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of the words alone."""
    monkeypatch.setattr(figures, "draw", lambda *_: b"")


def test_it_gives_method_settings_and_limits_but_no_address(tmp_path, undrawn):
    site = make_site(source={"kind": "simulator"}, influxdb={"url": "http://127.0.0.1:18086", "database": "private"})
    with running_site(tmp_path, site=site, notes=["Poor fit: much is unexplained."], unresolved=["ballast"]):
        words, _ = report(tmp_path)
    for part in ("simulated trains", "Method", "Poor fit", "depth of investigation", "Vs30 is not", "max_lag_s"):
        assert part in words
    assert "18086" not in words and "private" not in words
    average_m_s = float(re.search(r"(\d+) ± \d+ m/s to 2 m", words)[1])
    assert average_m_s == pytest.approx(2 / (0.2 / 220 + 0.6 / 120 + 1.2 / 210), rel=0.01)


def test_it_shows_the_chosen_positions_and_lists_every_alerting_one(tmp_path, undrawn):
    with running_site(tmp_path, positions_m=(12.0, 24.0, 36.0), drop_percent=5, soft_m=(20, 30), alert=True):
        words, _ = report(tmp_path, "--position", 12, "--position", 35)
    assert re.findall(r"Evidence at (\d+) m", words) == ["12", "36"]
    assert "24 m Warning Softening in capping" in words
    assert "simulated" not in words


def test_it_works_without_layers_and_from_a_single_result(tmp_path):
    with running_site(tmp_path, site=make_site(names=()), passages=4):
        words, shown = report(tmp_path)
    assert "No layers are set" in words and "MPa" not in words
    assert shown == {"dvv", "image_now", "image_baseline", "shift", "gather", "passage"}


def test_it_draws_raw_and_corrected_change(tmp_path):
    corrected = {"corrected_percent": -0.3, "corrected_sigma_percent": 0.4}
    drawn = []
    for name, columns in (("raw", {}), ("both", corrected)):
        with running_site(tmp_path / name, layer_columns=columns), Study(tmp_path / name) as study:
            svg = figures.draw("layer", PlaceView(study, 11.75), narrow=True).decode()
        drawn.append((BLUE in svg, VIOLET in svg))
    assert drawn == [(True, False), (True, True)]


@pytest.mark.parametrize("names", [NAMES, ()])
def test_it_works_on_a_hammer_survey(tmp_path, names):
    with running_site(tmp_path, site=make_site(names=names), passages=4) as store:
        time_ns = store.value("SELECT max(time) FROM picks")
        for table in ("passages", "dvv", "baselines", "passage_sums", "latest_passage", "health"):
            store.execute(f"DELETE FROM {table}")
        store.execute("DELETE FROM meta WHERE key IN ('positions', 'recipes')")
        store.execute("UPDATE layers SET baseline = NULL, change_percent = NULL, significant = NULL")
        ground = [[1, 300, 150, 2000], [0, 600, 300, 2000]] if names else None
        survey = {"time": time_ns, "position_m": 11.75, "depth_m": 5.0, "ground": ground, "notes": ["Use 48 channels."]}
        store.set_meta("survey", survey)
    words, shown = report(tmp_path)
    assert "Surveyed, not monitored" in words and "Use 48 channels." in words and "Hammer blows" in words
    assert shown == ({"curves", "profile"} if names else {"curves"})


def test_it_shows_the_demo_s_alert_with_every_figure(tmp_path):
    words, shown = report(demo_state(), out=tmp_path / "report.html")
    assert "A soft spot in" in words and "simulated trains" in words and "Time-averaged Vs" in words
    assert "Monitoring here would catch a drop of" in words and "not resolved" not in words.lower()
    evidence = {"image_now", "image_baseline", "shift", "gather", "profile", "passage"}
    assert shown == {"bands", "along", "place_history", "expected", "years", "layer", "dvv"} | evidence


def test_it_works_on_an_empty_store(tmp_path):
    Store(tmp_path).close()
    words, shown = report(tmp_path)
    assert "Nothing measured yet" in words and not shown
