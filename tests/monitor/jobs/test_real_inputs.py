"""Inputs of the kinds that people really bring, made by a generator that shares no code with railmon.

Those that are hammer surveys are in test_public_surveys.py.
"""

import functools
import importlib.util
import json
import shutil

import numpy as np
import pytest

from tests.support.daemon import railmon, table
from tests.support.reference import shared

SITE_A_M_S = 188  # from 30 to 45 Hz


@pytest.fixture(scope="module")
def generator(tmp_path_factory):
    spec = importlib.util.spec_from_file_location("make_inputs", shared("tools/make_inputs.py"))
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    make_trains = module.trains
    once = functools.cache(lambda: make_trains(tmp_path_factory.mktemp("trains"))[0].parent)

    def trains(out, keys=""):
        """The same two passages serve every case."""
        (out / "site.toml").write_text(module.SITE + keys)
        return sorted(shutil.copytree(once(), out / "records").iterdir())

    module.trains = trains
    return module


@pytest.fixture
def case(generator, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: generator.CASES[name](tmp_path)


def run(command, status=0):
    result = railmon(*command.split())
    assert result.exit_code == status, result.output
    return result.output


def picks(state, low_hz=30, high_hz=45):
    return [row["velocity_m_s"] for row in table(state, "picks") if low_hz <= row["frequency_hz"] <= high_hz]


def replay_site_a(state):
    assert "2 stacked" in run(f"replay site.toml records --state {state}")
    assert np.median(picks(state)) == pytest.approx(SITE_A_M_S, rel=0.01)
    assert [row["used_channels"] for row in table(state, "passages")] == [96, 96]


@pytest.mark.parametrize("name", ["survey-xy", "near-rates"])
def test_the_velocity_is_right(case, tmp_path, name):
    case(name)
    replay_site_a(tmp_path / "state")


def test_station_xml_and_its_table(case, tmp_path):
    case("station-xml")
    replay_site_a(tmp_path / "xml")
    (tmp_path / "site.toml").unlink()
    assert "96 channels 0.25 m apart" in run("init records --geometry-file stations.csv")
    replay_site_a(tmp_path / "table")


def test_replay_uses_the_stream_that_init_reports(case, generator, tmp_path):
    case("two-streams")
    assert "at 100 Hz." in run("init records --spacing-m 0.25 --component EHZ -o slow.toml")
    assert "at 500 Hz." in run("init records --spacing-m 0.25")
    assert 'component = "DPZ"' in (tmp_path / "site.toml").read_text()
    (tmp_path / "site.toml").write_text(generator.SITE)  # it does even where the site file names none
    replay_site_a(tmp_path / "state")
    assert picks(tmp_path / "state", 60, 250)


def test_gaps_are_named_as_the_cause(case):
    case("gaps")
    output = run("replay site.toml records --state state")
    assert "too many gaps" in output
    assert not {"train", "spacing_m"} & set(output.split())


def test_components_that_the_headers_do_not_label_stop_init_and_shot(generator, case, tmp_path):
    (tmp_path / "a.sgy").write_bytes(generator.segy(np.repeat(generator.blow()[0], 3, axis=0), kinds=(1, 1, 1)))
    (tmp_path / "hand.toml").write_text(generator.SITE.replace("96", "72").replace("0.25", "2"))
    for command in ("init a.sgy", "shot hand.toml a.sgy --state state"):
        assert "72 channels lie at 24 places" in run(command, 2)


def facts(path, *keys):
    found = json.loads(railmon("inspect", path, "--json").stdout)
    return [found[key] for key in keys]


def test_long_traces(case):
    case("long-traces")
    for name in ("overflow.sgy", "extension.sgy"):
        assert facts(name, "channels", "samples", "end", "warnings") == [12, 300_000, "2026-03-02T06:05:00Z", []]


def test_odd_header(case):
    case("odd-header")
    assert facts("a.mseed", "ids", "samples") == [[".A1..DPZ"], 100]


def test_silixa_distances_and_gauge(case):
    case("silixa-distance")
    for path, ends_m in (("a.h5", [0.77, 194.75]), (shared("data/formats/silixa.tdms"), [-120.02, 1055.12])):
        positions_m, gauge_m = facts(path, "positions_m", "gauge_length_m")
        assert ([positions_m[0], positions_m[-1]], gauge_m) == (pytest.approx(ends_m, abs=0.005), 10)


@pytest.mark.parametrize(("kind", "step_s", "cause"), [("temperature", 1e-3, "temperature"), ("", 320, "every 320 s")])
def test_init_refuses_a_fibre_file_with_no_vibration(tmp_path, kind, step_s, cause):
    import dascore

    times = np.datetime64("2024-03-02", "ns") + np.arange(12) * np.timedelta64(round(step_s * 1000), "ms")
    coords = {"distance": np.arange(30.0), "time": times}
    dascore.Patch(np.ones((30, 12)), coords, tuple(coords), {"data_type": kind}).io.write(tmp_path / "a.h5", "dasdae")
    assert cause in run(f"init {tmp_path / 'a.h5'} -o -", 2)
