import csv
import io
import os
import re
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import obspy
import pytest
import segyio
import xarray
from click.testing import CliRunner
from hypothesis import example, given
from hypothesis import strategies as st
from pymseed import MS3TraceList

from monitor.cli import main
from monitor.store import Store
from monitor.store.history import history
from monitor.store.text import write_csv
from monitor.study import Study
from monitor.study.seismic import write_segy
from processing.stack import Gather
from tests.support import states
from tests.support.reference import ROOT

NAMES = ("=1+1", "-capping, é", '@SUM(A1);=2 "x"', "plain")


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    folder = tmp_path_factory.mktemp("state")
    site = states.make_site("+Ligne é", NAMES)
    case = {"positions_m": (12.0, 24.0), "drop_percent": 5, "soft_m": (20, 30), "alert": True, "unresolved": ["plain"]}
    with states.running_site(folder, site=site, **case):
        yield folder


def export(state, *words, status=0):
    result = CliRunner().invoke(main, ["export", *map(str, words), "--state", str(state)])
    assert result.exit_code == status, result.output
    return result.output


def table(state, *words):
    return list(csv.DictReader(io.StringIO(export(state, *words))))


def test_tables_are_oldest_first_with_plain_spellings(state):
    rows = table(state, "layers")
    times = [datetime.fromisoformat(row["time"]) for row in rows]
    assert len(rows) == 2 * 9 * 4 and times == sorted(times) and times[0].tzinfo == UTC
    assert {row["resolved"] for row in rows} == {"true", "false"}
    assert {row["corrected_percent"] for row in rows} == {""}
    assert export(state, "outside") == "series,time,value\n"


def test_time_range_and_position_filter_the_rows(state):
    times = [row["time"] for row in table(state, "passages", "--position", 25)]
    rows = table(state, "passages", "--from", times[3], "--to", times[6], "--position", 23)
    assert [(row["time"], row["position_m"]) for row in rows] == [(time, "24.0") for time in times[3:6]]
    day = times[0][:10]
    assert len(table(state, "passages", "--from", day, "--to", day)) == 2 * sum(t.startswith(day) for t in times)


def test_names_stay_text_and_drops_stay_numbers(state):
    rows = table(state, "layers", "--position", 24)[-4:]
    assert [row["layer"] for row in rows] == ["'=1+1", "'-capping, é", "'@SUM(A1);'=2 \"x\"", "plain"]
    assert float(rows[1]["change_percent"]) == pytest.approx(-5, abs=0.6)
    (alert,) = table(state, "alerts")
    assert alert["message"].startswith("'+Ligne é") and alert["change_percent"] == "-5.0"
    assert tuple(row["layer"] for row in table(state, "layers", "--exact-text")[:4]) == NAMES
    assert export(state, "alerts", "--bom").startswith("\ufefftime,")


@example("\r=1", 0.0)
@example("; =", -1.0)
@given(st.text("=+-@;,\"'\t\r\n a1", max_size=8), st.floats(allow_nan=False, allow_infinity=False))
def test_no_text_opens_a_cell_with_a_formula_whatever_the_separator(text, value):
    out = io.StringIO(newline="")
    write_csv("outside", [{"series": text, "time": 0, "value": value}], out)
    _, row = csv.reader(io.StringIO(out.getvalue(), newline=""))
    assert row[0].replace("'", "") == text.replace("'", "")
    assert float(row[2]) == value
    for separator in ",;":
        cells = [
            cell for line in csv.reader(io.StringIO(out.getvalue(), newline=""), delimiter=separator) for cell in line
        ]
        assert [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@")) and cell != row[2]] == []


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["layer"], "Choose from passages"),
        (["dvv", "--position", "90"], "no position near 90 m"),
        (["dvv", "--position", "nan"], "is not a place"),
        (["dvv", "--from", "03/02/2026"], "is not a time"),
        (["dvv", "--from", "2026-03-02", "--to", "2026-03-01"], "before it starts"),
        (["dvv", "--baseline"], "--baseline does not apply"),
        (["dvv", "--out", "."], "is a folder"),
        (["dvv", "--out", "railmon.sqlite"], "name of a store"),
        (["gather", "--position", "12"], "ends in .sgy or .mseed"),
        (["gather", "--out", "a.sgy"], "Choose a position"),
        (["image", "--out", "a.nc", "--position", "12", "--to", "2001-01-01"], "no stacked passages"),
        (["section", "--out", "a.nc", "--step-hours", "0"], "step must be"),
        (["curves", "--position", "12", "--mode", "3"], "no picks of mode 3"),
    ],
)
def test_a_wrong_call_names_its_cause_and_writes_nothing(state, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    assert message in export(state, *words, status=2)
    assert list(tmp_path.iterdir()) == []


def test_an_export_is_utf8_loads_no_numpy_and_is_quiet_on_a_closed_pipe(tmp_path):
    with Store(tmp_path) as store:
        store.add("outside", [{"time": n, "series": "é", "value": n} for n in range(20_000)])
    command = [sys.executable, "-X", "importtime", "-m", "monitor", "export", "outside", "--state", tmp_path]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    with (tmp_path / "errors").open("w") as errors:
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, env=environment)
        assert "é" in process.stdout.read(100).decode(errors="replace")
        process.stdout.close()
        assert process.wait(120) == 0
    lines = (tmp_path / "errors").read_text().splitlines()
    assert [line for line in lines if "numpy" in line or not line.startswith("import time:")] == []


def velocity_at(traces, offsets_m, lags_s, hz):
    phases = np.unwrap(np.angle(traces @ np.exp(-2j * np.pi * hz * lags_s)))
    slope, at_source = np.polyfit(offsets_m, phases, 1)
    assert at_source == pytest.approx(0, abs=0.01)  # so zero lag is where the file says
    return -2 * np.pi * hz / slope


def test_segyio_reads_the_wave_s_velocity_from_a_gather(state, tmp_path):
    export(state, "gather", "--position", 12, "--out", tmp_path / "g.sgy")
    with segyio.open(tmp_path / "g.sgy", ignore_geometry=True) as file:
        assert set(file.attributes(segyio.TraceField.SourceGroupScalar)[:]) == {-1000}
        offsets_m = file.attributes(segyio.TraceField.GroupX)[:] / 1000
        velocity_m_s = velocity_at(file.trace.raw[:], offsets_m, file.samples / 1000, 50)
        assert b"POSITION_M: 12.0" in bytes(file.text[0])
    assert offsets_m == pytest.approx(states.SPACING_M * np.arange(states.CHANNELS))
    assert velocity_m_s == pytest.approx(states.phase_velocity_m_s(50), rel=5e-5)  # a rounded interval is 2.5e-4 off


@pytest.mark.parametrize("rate_hz", [250.0, 500.0, 262.5, 1e6 / 2667, 100 / 3])
def test_segy_keeps_the_time_axis_at_any_rate(tmp_path, rate_hz):
    def wavelet(lags_s):
        return np.exp(-(((lags_s * rate_hz - 60) / 8) ** 2)) * np.cos(lags_s * rate_hz)

    lags_s = (np.arange(200) - 25) / rate_hz
    write_segy(Gather(wavelet(lags_s)[None], np.zeros(1), rate_hz, lags_s[0], np.ones(1)), tmp_path / "g.sgy")
    with segyio.open(tmp_path / "g.sgy", ignore_geometry=True) as file:
        assert file.trace[0] == pytest.approx(wavelet(file.samples / 1000), abs=1e-4)


def test_obspy_and_libmseed_read_the_wave_s_velocity_from_a_gather(state, tmp_path):
    export(state, "gather", "--position", 24, "--out", tmp_path / "g.mseed")
    stream = obspy.read(tmp_path / "g.mseed")
    offsets_m = [int(trace.stats.station) / 100 for trace in stream]
    velocity_m_s = velocity_at(np.array([trace.data for trace in stream]), offsets_m, stream[0].times("timestamp"), 50)
    assert velocity_m_s == pytest.approx(0.99 * states.phase_velocity_m_s(50), rel=5e-5)
    segments = [segment for trace in MS3TraceList.from_file(str(tmp_path / "g.mseed")) for segment in trace]
    assert [(segment.samprate, segment.starttime) for segment in segments] == [(375, -96 * 10**6)] * states.CHANNELS


@pytest.mark.parametrize(("options", "factor"), [([], 0.99), (["--baseline"], 1), (["--side", "left"], 0.99)])
def test_xarray_finds_the_ridge_in_an_image(state, tmp_path, options, factor):
    export(state, "image", "--position", 24, "--out", tmp_path / "i.nc", *options)
    with xarray.open_dataset(tmp_path / "i.nc") as image:
        assert (image.frequency.units, image.velocity.units, image.site) == ("Hz", "m s-1", "+Ligne é")
        ridge = image.power.sel(frequency=slice(30, 100)).idxmax("velocity")
        assert float(np.mean(ridge / states.phase_velocity_m_s(ridge.frequency))) == pytest.approx(factor, abs=0.002)


def test_xarray_reads_a_section_that_equals_the_tables(state, tmp_path):
    export(state, "section", "--out", tmp_path / "s.nc")
    rows = table(state, "layers", "--exact-text")
    with xarray.open_dataset(tmp_path / "s.nc") as section:
        assert dict(section.vs.sizes) == {"time": 9, "position": 2, "layer": 4}
        assert (section.vs.units, section.shear_modulus.units, section.depth.units) == ("m s-1", "MPa", "m")
        for row in rows[::5]:
            cell = section.sel(time=row["time"][:-1], position=float(row["position_m"]), layer=row["layer"])
            assert (float(cell.vs), bool(cell.resolved)) == (float(row["vs_m_s"]), row["resolved"] == "true")
        profile = section.vs_by_depth[0, 0].sel(depth=[0.1, 0.5, 3, 7], method="nearest")
        assert profile.values == pytest.approx(states.VS_M_S, rel=0.01)
        assert section.dvv[-1].values == pytest.approx([0, -1], abs=0.2)


def test_curves_are_frequency_and_slowness(state):
    text = export(state, "curves", "--position", 12)
    hz, slowness, sigma, _ = np.loadtxt(io.StringIO(text)).T
    assert "# Mode 0\n" in text and (np.diff(hz) > 0).all()
    assert 1 / slowness == pytest.approx(states.phase_velocity_m_s(hz), rel=1e-5)  # the store keeps six digits
    assert sigma / slowness**2 == pytest.approx(4, rel=1e-4)


def test_a_long_history_keeps_one_short_dip(tmp_path):
    rows = [{"time": n, "position_m": 1, "dvv_percent": -9.0 * (n == 777), "sigma_percent": 0.5} for n in range(2000)]
    with Store(tmp_path) as store:
        store.add("dvv", rows)
        found = history(store, 1, None, 0, 2000, bins=30)
    assert (found.rows.size, found.rows.sum(), found.raw.low.min(), found.raw.high.max()) == (31, 2000, -10, 1)
    assert found.rows[-1] == 1  # the newest result has an interval to itself


def test_tables_come_as_typed_arrays(state):
    with Study(state) as study:
        layers, empty = study.table("layers", position_m=12), study.table("outside")
    assert (layers["time"].dtype, layers["resolved"].dtype) == ("datetime64[ns]", bool)
    assert tuple(layers["layer"][:4]) == NAMES and np.isnan(layers["corrected_percent"]).all()
    assert empty["value"].shape == (0,)


def test_the_manual_s_examples_run(tmp_path, monkeypatch, capsys):
    code, plot = re.findall(r"```python\n(.*?)```", (ROOT / "docs/reference/results.md").read_text(), re.S)
    monkeypatch.chdir(tmp_path)
    with states.running_site(tmp_path / "state", drop_percent=5):
        exec(code, {})
        exec(plot, names := {})
    names["plt"].close()
    assert names["axes"].lines[0].get_ydata()[-1] == pytest.approx(-5, abs=0.6) and (tmp_path / "capping.png").exists()
    change, before, now = (float(number) for number in re.findall(r"-?\d+\.\d+", capsys.readouterr().out))
    assert change == pytest.approx(-5, abs=0.6)
    assert (before, now) == pytest.approx(states.phase_velocity_m_s(100) * np.array([1, 0.99]), rel=0.005)


def test_the_manual_s_exports_run(tmp_path, monkeypatch):
    commands = re.findall(r"^railmon (export [^#\n]*)", (ROOT / "docs/reference/results.md").read_text(), re.M)
    monkeypatch.chdir(tmp_path)
    with states.running_site(tmp_path / "state"):
        results = [CliRunner().invoke(main, command) for command in commands]
    assert len(results) > 4 and [result.output for result in results if result.exit_code] == []
