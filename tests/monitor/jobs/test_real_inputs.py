"""Inputs of the kinds that people really bring, each made from the same two passages of the testbed.

Those that are hammer surveys are in test_public_surveys.py.
"""

import json
import struct
from pathlib import Path

import h5py
import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Station

from tests.support.daemon import railmon, table
from tests.support.recordings import segy
from tests.support.reference import records, shared
from tools.testbed.folders import START, save, stream

SITE = '[site]\nname = "case"\n[array]\nchannels = 96\nspacing_m = 0.25\n'
SITE_A_M_S = 195  # disba's fundamental mode of the paper's site A, from 30 to 45 Hz
ALONG_M = 0.25 * np.arange(96)
STATIONS = [f"G{number:03}" for number in range(1, 97)]


@pytest.fixture(scope="module")
def two_passages():
    """Each is cut to the 16 s around its train."""
    streams = [obspy.read(path) for path in sorted((records("layered A") / "records").iterdir())[:2]]
    return [traces.trim(traces[0].stats.starttime + 12, traces[0].stats.endtime - 12) for traces in streams]


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def write(two_passages):
    """Writes site.toml with more keys in `[array]`, and records/ with `edit` applied to each passage."""

    def written(keys="", edit=lambda traces: traces):
        Path("site.toml").write_text(SITE + keys)
        for number, traces in enumerate(two_passages):
            save(edit(traces.copy()), Path(f"records/{number}.mseed"))

    return written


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


def test_a_surveyors_grid_that_lies_askew_to_the_line(write, tmp_path):
    write('geometry_file = "survey.csv"')
    rows = (f"{name},{6520 + 0.6 * m:.3f},{1875 + 0.8 * m:.3f}\n" for name, m in zip(STATIONS, ALONG_M, strict=True))
    (tmp_path / "survey.csv").write_text("station,x,y\n" + "".join(rows))
    replay_site_a(tmp_path / "state")


def test_two_recorders_whose_stated_rates_differ_slightly(write, tmp_path):
    def one_is_slow(traces):
        for trace in traces[48:]:
            trace.stats.sampling_rate = 499.986
        return traces

    write(edit=one_is_slow)
    replay_site_a(tmp_path / "state")


def test_station_xml_and_its_table(write, tmp_path):
    write('geometry_file = "stations.xml"')
    # A degree of latitude at 45° north is 111,132 m, and one of longitude 78,847 m.
    places = list(zip(STATIONS, 45 + 0.6 * ALONG_M / 111_132, 3 + 0.8 * ALONG_M / 78_847, strict=True))
    stations = [Station(name, *at, 0, [Channel("DPZ", "", *at, 0, 0, sample_rate=500)]) for name, *at in places]
    Inventory([Network("XX", stations)]).write("stations.xml", "STATIONXML")
    rows = (f"{name},{north:.9f},{east:.9f}\n" for name, north, east in places)
    (tmp_path / "stations.csv").write_text("station,latitude,longitude\n" + "".join(rows))
    replay_site_a(tmp_path / "xml")
    (tmp_path / "site.toml").unlink()
    assert "96 channels 0.25 m apart" in run("init records --geometry-file stations.csv")
    replay_site_a(tmp_path / "table")


def test_replay_uses_the_stream_that_init_reports(write, two_passages, tmp_path):
    write()
    for number, traces in enumerate(two_passages):
        slow = stream(np.array([trace.data[::5] for trace in traces]), traces[0].stats.starttime, 100, "EHZ")
        save(slow, tmp_path / f"records/{number}.slow.mseed")
    (tmp_path / "site.toml").unlink()
    assert "at 100 Hz." in run("init records --spacing-m 0.25 --component EHZ -o slow.toml")
    assert "at 500 Hz." in run("init records --spacing-m 0.25")
    assert 'component = "DPZ"' in (tmp_path / "site.toml").read_text()
    (tmp_path / "site.toml").write_text(SITE)  # it does even where the site file names none
    replay_site_a(tmp_path / "state")
    assert picks(tmp_path / "state", 60, 250)


def test_gaps_are_named_as_the_cause(write):
    def mostly_gaps(traces):
        first = traces[0].stats.starttime
        return obspy.Stream([trace.slice(first + s, first + s + 0.3) for trace in traces for s in range(16)])

    write(edit=mostly_gaps)
    output = run("replay site.toml records --state state")
    assert "too many gaps" in output
    assert not {"train", "spacing_m"} & set(output.split())


def test_components_that_the_headers_do_not_label_stop_init_and_shot(tmp_path):
    (tmp_path / "a.sgy").write_bytes(segy(np.random.default_rng(1).normal(size=(72, 1000)), kinds=(1, 1, 1)))
    (tmp_path / "hand.toml").write_text(SITE.replace("96", "72").replace("0.25", "2"))
    for command in ("init a.sgy", "shot hand.toml a.sgy --state state"):
        assert "72 channels lie at 24 places" in run(command, 2)


def facts(path, *keys):
    found = json.loads(railmon("inspect", path, "--json").stdout)
    return [found[key] for key in keys]


def test_traces_too_long_for_segys_count_of_samples(tmp_path):
    """The count has 16 bits. It overflows, or else revision 2's extension holds it."""
    samples = np.random.default_rng(1).normal(size=(12, 300_000))
    (tmp_path / "overflow.sgy").write_bytes(segy(samples, stated=300_000 % 2**16))
    extended = segy(samples, 2, stated=0)
    struct.pack_into(">I", extended, 3268, 300_000)
    (tmp_path / "extension.sgy").write_bytes(extended)
    for name in ("overflow.sgy", "extension.sgy"):
        assert facts(name, "channels", "samples", "end", "warnings") == [12, 300_000, "2024-03-02T06:05:00Z", []]


def test_a_location_code_that_is_not_ascii(tmp_path):
    save(stream(np.arange(100, dtype=np.int32)[None], START), path := tmp_path / "a.mseed")
    content = path.read_bytes()
    path.write_bytes(content[:13] + b"\xff" + content[14:])
    assert facts(path, "ids", "samples") == [["XX.G001..DPZ"], 100]


def silixa_h5(path):
    """Its StartPosition counts the fibre inside the interrogator too."""
    stamp, stretched = "02/03/2024 06:00:00.000 (UTC)", 1.020952
    numbers = {"GaugeLength": 10, "SamplingFrequency[Hz]": 1000, "PulseWidth[ns]": 50, "SpatialResolution[m]": 2}
    numbers |= {"Fibre Length Multiplier": stretched, "Fibre Length per Metre": 1, "MeasureLength[m]": 192}
    numbers |= {"StartPosition[m]": 240, "Start Distance (m)": 0.77, "Stop Distance (m)": 0.77 + 190 * stretched}
    words = {"GPSTimeStamp": stamp, "CPUTimeStamp": stamp, "Tags": "", "SystemInfomation.Devices1.SerialNum": "1"}
    with h5py.File(path, "w") as file:
        file.create_dataset("Acoustic", data=np.ones((200, 96), np.int16)).attrs.update(numbers | words)
    return path


def test_silixa_distances_and_gauge():
    tdms = shared("data/formats/silixa.tdms")
    for path, ends_m in ((silixa_h5("a.h5"), [0.77, 194.75]), (tdms, [-120.02, 1055.12])):
        positions_m, gauge_m = facts(path, "positions_m", "gauge_length_m")
        assert ([positions_m[0], positions_m[-1]], gauge_m) == (pytest.approx(ends_m, abs=0.005), 10)


@pytest.mark.parametrize(("kind", "step_s", "cause"), [("temperature", 1e-3, "temperature"), ("", 320, "every 320 s")])
def test_init_refuses_a_fibre_file_with_no_vibration(tmp_path, kind, step_s, cause):
    import dascore

    times = np.datetime64("2024-03-02", "ns") + np.arange(12) * np.timedelta64(round(step_s * 1000), "ms")
    coords = {"distance": np.arange(30.0), "time": times}
    dascore.Patch(np.ones((30, 12)), coords, tuple(coords), {"data_type": kind}).io.write(tmp_path / "a.h5", "dasdae")
    assert cause in run(f"init {tmp_path / 'a.h5'} -o -", 2)
