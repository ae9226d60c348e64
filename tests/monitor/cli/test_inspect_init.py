import json
import re
import tomllib

import pytest
from click.testing import CliRunner

from monitor.cli import main
from monitor.site import load_site
from tests.support.recordings import miniseed, noise, put, seg2, station
from tests.support.reference import shared


@pytest.fixture
def railmon(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("monitor.daemon.logs.set_up_logging", lambda verbose: None)
    return lambda *words: CliRunner().invoke(main, [str(word) for word in words])


def test_inspect_names_an_ambiguous_date_and_still_describes_the_file(railmon):
    path = shared("data/formats/dmt-summit.sg2")
    result = railmon("inspect", path, "--json")
    facts = json.loads(result.stdout)
    assert result.exit_code == 0
    assert [facts[key] for key in ("format", "channels", "samples", "sampling_rate_hz")] == ["SEG-2", 48, 4096, 4000]
    assert "07/06/2021 is ambiguous" in result.stderr
    result = railmon("inspect", path, "--date-order", "month-first", "--time-zone", "Europe/Vienna")
    assert ("2021-07-06T08:46:33.99" in result.stdout, result.stderr) == (True, "")


def test_inspect_reports_damage_and_refuses_other_files(railmon, tmp_path):
    data = bytearray(miniseed(noise(2, 900)))
    data[700] ^= 4
    assert "integrity check" in railmon("inspect", put(tmp_path / "a", data)).stderr
    for path in (put(tmp_path / "b", b"notes"), tmp_path, tmp_path / "none"):
        result = railmon("inspect", path, "--json")
        assert (result.exit_code, result.stdout) == (2, "")
        assert str(path) in result.stderr
    assert "not a time zone" in railmon("inspect", tmp_path / "a", "--time-zone", "Paris").stderr


def test_init_on_the_roadside_record_asks_for_the_spacing_and_never_overwrites(railmon, tmp_path):
    data, site_file = shared("data/roadside"), tmp_path / "site.toml"
    result = railmon("init", data)
    assert (result.exit_code, "--spacing-m" in result.stderr, site_file.exists()) == (2, True, False)
    assert railmon("init", data, "--spacing-m", 2, "--mode", "continuous").exit_code == 0
    assert railmon("init", data, "--spacing-m", 5).exit_code == 2
    site = load_site(site_file)
    assert (site.array.channels, site.array.spacing_m, site.detection.mode) == (16, 2, "continuous")
    assert site.source.path == data


@pytest.mark.parametrize(
    ("name", "array"),
    [
        ("hammer/B-forward.dat", {"channels": 96, "spacing_m": 0.25}),
        ("formats/febus.h5", {"channels": 101, "spacing_m": 0.4, "sensor": "das", "gauge_length_m": 2}),
    ],
)
def test_init_takes_the_array_from_the_headers(railmon, name, array):
    assert tomllib.loads(railmon("init", shared(f"data/{name}"), "-o", "-").stdout)["array"] == array


def test_init_keeps_the_place_of_a_missing_channel(railmon, tmp_path):
    ids = [station(n)[:-1] + axis for n in (1, 2, 3, 5, 6, 7, 8) for axis in "ZN"]
    put(tmp_path / "data" / "a", miniseed(noise(14, 50), ids=ids))
    result = railmon("init", "data", "--spacing-m", 1, "--name", 'km "12" \\ é')
    site = load_site(tmp_path / "site.toml")
    assert (site.array.channels, site.site.name, site.source.path) == (8, 'km "12" \\ é', tmp_path / "data")
    assert "XX.G004..DPZ" in result.stderr


def test_every_hint_in_the_draft_is_valid_once_uncommented(railmon, tmp_path):
    places_m = [9, 7, 6, 4, 2, 0]
    put(tmp_path / "data" / "a", seg2(noise(6, 50), each={"RECEIVER_LOCATION": places_m.__getitem__}))
    text = railmon("init", "data", "-o", "-").stdout
    (tmp_path / "site.toml").write_text(re.sub(r"(?m)^# (?!geometry_file)(\w+ = |\[)", r"\1", text))
    site = load_site(tmp_path / "site.toml")
    assert site.array.line().positions_m == (12_345, 12_347, 12_349, 12_351, 12_352, 12_354)
    assert (len(site.layers), site.source.time_zone) == (4, "Europe/Paris")


def test_init_finds_every_channel_in_a_copy_made_station_by_station(railmon, tmp_path):
    for number in range(1, 5):
        data = miniseed(noise(1, 50), ids=[station(number)])
        for hour in range(70):
            put(tmp_path / "data" / str(number) / str(hour), data)
    assert tomllib.loads(railmon("init", "data", "--spacing-m", 1, "-o", "-").stdout)["array"]["channels"] == 4
