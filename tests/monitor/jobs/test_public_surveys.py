"""`railmon shot` on public surveys as their authors saved them, and on a made-up blow in other forms."""

import base64
import re

import h5netcdf
import h5py
import numpy as np
import obspy
import pytest
from scipy import io

from tests.monitor.jobs.test_survey import railmon, rows, site_file, velocities
from tests.support import reference
from tests.support.recordings import segy, zipped

ARRAY = '[site]\nname = "public"\n[array]\nchannels = 24\nspacing_m = 2\n'
LAYERS = "".join(
    f'[[layer]]\nname = "{name}"\ndensity_kg_m3 = 1900\nvs_m_s = [50, 500]\n{thickness}\n'
    for name, thickness in (("top", "thickness_m = [0.5, 3]"), ("sand", "thickness_m = [2, 12]"), ("base", ""))
)


def oysand():
    return sorted(reference.shared("data/surveys/oysand").glob("*.dat"))


def published():
    return np.loadtxt(reference.shared("data/surveys/oysand/published.csv"), delimiter=",", skiprows=1).T[:2]


@pytest.fixture(scope="module")
def inverted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oysand")
    railmon("shot", site_file(folder, text=ARRAY + LAYERS), *oysand(), "--state", folder / "state")
    return folder / "state"


def test_oysand_gives_its_published_curve(inverted):
    hz, true_m_s = published()
    picks = [row for row in rows(inverted, "picks") if row["ridge"] == 0]
    misses = np.array([abs(row["velocity_m_s"] - np.interp(row["frequency_hz"], hz, true_m_s)) for row in picks])
    assert np.sum(misses < [0.03 * row["velocity_m_s"] for row in picks]) > 0.85 * np.ptp(hz)  # One pick a hertz.
    assert np.mean(misses < [2 * row["sigma_m_s"] for row in picks]) > 0.9
    assert np.median([row["sigma_m_s"] / row["velocity_m_s"] for row in picks]) < 0.02


def test_the_profile_gives_one_time_averaged_vs_with_its_error(inverted):
    output = railmon("profile", "--state", inverted, "--depth", 2, "--depth", 40)
    ((mean, sigma),) = re.findall(r"to 2 m, (\d+)(?: ± (\d+))?", output)
    assert int(mean) == pytest.approx(125, abs=8) and 0 < int(sigma) < 10  # The authors start from 127 m/s.
    assert "No Vs40" in output and "No Vs30" not in output


def test_the_image_the_gather_and_the_report_come_from_a_survey(inverted, tmp_path):
    railmon("export", "image", "--state", inverted, "--out", tmp_path / "image.nc")
    with h5netcdf.File(tmp_path / "image.nc") as file:
        assert "hammer survey" in file.attrs["passages"]
        at_20_hz = file["power"][list(file["frequency"][:]).index(20)]
        assert file["velocity"][at_20_hz.argmax()] == pytest.approx(np.interp(20, *published()), rel=0.02)
    railmon("export", "gather", "--state", inverted, "--out", tmp_path / "gather.mseed")
    assert len(obspy.read(tmp_path / "gather.mseed")) == 24
    railmon("export", "image", "--state", inverted, "--out", tmp_path / "x.nc", "--from", "2020-01-01", status=2)

    railmon("report", "--state", inverted, "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    figures = [base64.b64decode(text) for text in re.findall(r"svg\+xml;base64,([\w+/=]+)", page)]
    assert "Dispersion image" in page and any(b"<image" in figure for figure in figures)


def test_vuws_takes_all_ten_blows_and_names_the_noisy_ones(tmp_path):
    folder = reference.shared("data/surveys/vuws")
    output = railmon("shot", site_file(tmp_path, text=ARRAY), folder, "--state", tmp_path / "all")
    assert "and 10 on the right" in output and "the ground changes" not in output
    assert re.findall(r"Doubtful.*: (.*?)\. ", output) == ["34.dat, 39.dat"]
    assert [velocities(tmp_path / "all")[hz] for hz in range(39, 56)] == pytest.approx([152] * 17, rel=0.03)

    for name in ("34.dat", "39.dat"):
        output = railmon("shot", tmp_path / "site.toml", folder / name, "--state", tmp_path / name)
        assert "and 1 on the right" in output and "Doubtful" in output
        assert [velocities(tmp_path / name)[hz] for hz in range(39, 48)] == pytest.approx([152] * 9, rel=0.03)


def test_a_spread_that_was_moved_between_blows_is_pointed_out(tmp_path):
    shots = [reference.shared(f"data/hammer/{site}-forward.dat") for site in "AB"]
    assert "from 0 to 108 m" in railmon("shot", site_file(tmp_path), *shots, "--state", tmp_path / "state")


def test_soft_ground_lowers_the_default_floor_and_a_set_one_is_pointed_out(tmp_path):
    """Oysand, played at 0.4 times its speed, runs from 69 down to 44 m/s."""
    slowed = [*oysand(), "--sampling-rate-hz", 400]
    output = railmon("shot", site_file(tmp_path, text=ARRAY), *slowed, "--state", tmp_path / "default")
    assert "m/s was used" in output
    found = velocities(tmp_path / "default")
    assert [found[hz] for hz in range(6, 21)] == pytest.approx(np.interp(range(6, 21), *0.4 * published()), rel=0.03)
    site = site_file(tmp_path, text=ARRAY + "[gathers]\nmin_velocity_m_s = 50\n")
    assert "is cut there" in railmon("shot", site, *slowed, "--state", tmp_path / "set")
    assert min(velocities(tmp_path / "set").values()) >= 50


def blow(velocity_m_s):
    """A Ricker wavelet of 35 Hz, at 1 kHz, on 24 geophones that start 5 m from the hammer."""
    offsets_m = 5 + 2.0 * np.arange(24)[:, None]
    squared = (35 * np.pi * (np.arange(1000) / 1000 - 0.04 - offsets_m / velocity_m_s)) ** 2
    return (1 - 2 * squared) * np.exp(-squared) / offsets_m**0.5 + np.random.default_rng(1).normal(0, 1e-4, (24, 1000))


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    """The matrices have their samples down the rows. The horizontal components carry a faster wave."""
    folder, traces = tmp_path_factory.mktemp("inputs"), blow(200)
    (folder / "site.toml").write_text(ARRAY)
    np.savetxt(folder / "a.txt", traces.T)
    np.save(folder / "a.npy", traces.T)
    io.savemat(folder / "a.mat", {"traces": traces.T})
    with h5py.File(folder / "a.h5", "w") as file:
        file["traces"] = traces.T
    (folder / "a.zip").write_bytes(zipped({"a.sgy": bytes(segy(traces))}))
    components = np.stack([traces, blow(330), blow(330)], axis=1).reshape(72, -1)
    (folder / "three.sgy").write_bytes(segy(components, kinds=(12, 14, 13)))
    return folder


def assert_200_m_s(state):
    found = velocities(state)
    assert set(range(12, 60)) <= set(found)
    assert list(found.values()) == pytest.approx([200] * len(found), rel=0.01)


@pytest.mark.parametrize("ending", ["txt", "npy", "mat", "h5", "zip"])
def test_a_blow_as_a_matrix_or_in_an_archive(cases, tmp_path, ending):
    call = ["shot", cases / "site.toml", cases / f"a.{ending}", "--state", tmp_path]
    if ending != "zip":
        assert "--sampling-rate-hz" in railmon(*call, status=2)
        call += ["--sampling-rate-hz", 1000]
    railmon(*call)
    assert_200_m_s(tmp_path)


def test_a_blow_in_three_components(cases, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "24 channels 2 m apart" in railmon("init", cases / "three.sgy")
    railmon("shot", "site.toml", cases / "three.sgy", "--state", "state")
    assert_200_m_s(tmp_path / "state")
