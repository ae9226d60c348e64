import shutil

import numpy as np
import obspy
import pytest
from click.testing import CliRunner

from drivers.simulator.driver import make_scene
from monitor.cli import main
from monitor.site import load_site
from monitor.store import Reader
from monitor.store.tables import RESULTS
from monitor.study.profile import read_reference
from processing.dispersion.quality import time_averaged_vs
from processing.errors import InputError
from tests.support import reference
from tests.support.demo import demo_state

ARRAY = '[site]\nname = "survey"\n[array]\nchannels = 96\nspacing_m = 0.25\n'
THICKNESS_M = {"A": (0.3, 0.2, 5.2), "B": (0.2, 0.6, 5.1)}
REFERENCE = "thickness_m,vs_m_s\n3,190\n3,230\n,400\n"


def site_file(folder, ground=None, text=ARRAY):
    for name, metres in zip(("sub_ballast", "capping", "subgrade"), THICKNESS_M.get(ground, ()), strict=False):
        text += f'[[layer]]\nname = "{name}"\ndensity_kg_m3 = 2200\nvs_m_s = [80, 750]\n'
        text += f"thickness_m = [{0.75 * metres}, {1.35 * metres}]\n"
    if ground:
        text += '[[layer]]\nname = "substratum"\ndensity_kg_m3 = 2300\nvs_m_s = [80, 1500]\n'
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


def hammer(ground):
    return [reference.shared(f"data/hammer/{ground}-{end}.dat") for end in ("forward", "reverse")]


def railmon(*arguments, status=0):
    result = CliRunner().invoke(main, [str(argument) for argument in arguments])
    assert result.exit_code == status, result.output
    return result.output


def rows(state, table):
    with Reader(state) as reader:
        return list(reader.rows(table))


def velocities(state):
    return {row["frequency_hz"]: row["velocity_m_s"] for row in rows(state, "picks") if row["ridge"] == 0}


def test_site_a_gives_the_published_subgrade(tmp_path):
    state = tmp_path / "state"
    output = railmon("shot", site_file(tmp_path, "A"), *hammer("A"), "--state", state)
    layers = {row["layer"]: row for row in rows(state, "layers")}
    assert 0.93 * 193 < layers["subgrade"]["vs_m_s"] < 1.07 * 186
    assert not layers["capping"]["resolved"]
    assert "This array will resolve" in output
    limits = {name: row["detectable_percent"] for name, row in layers.items()}
    assert 3 < limits["subgrade"] < limits["capping"] < 20
    assert f"a drop of {limits['subgrade']:.1f} %" in output
    assert all(row["change_percent"] is None and row["baseline"] is None for row in layers.values())
    assert [velocities(state)[hz] for hz in (25, 30, 40, 55)] == pytest.approx([194, 188.5, 188, 196], rel=0.02)
    assert "Recommended for monitoring: 24 channels, spacing 1 m" in output
    assert "No Vs30" in output
    assert "Ambiguous modes" not in output

    output = railmon("profile", "--state", state, "--depth", 4, "--depth", 12)
    assert "Time-averaged Vs in m/s: to 4 m" in output
    assert "No Vs12" in output


def test_site_b_reports_its_ambiguity(tmp_path):
    output = railmon("shot", site_file(tmp_path, "B"), *hammer("B"), "--state", tmp_path / "state")
    assert "Ambiguous modes" in output
    assert all("Ambiguous modes" in row["note"] for row in rows(tmp_path / "state", "layers"))


def test_files_without_headers_and_a_stray_one_give_the_same_picks(tmp_path):
    site, folder = site_file(tmp_path), tmp_path / "shots"
    folder.mkdir()
    (folder / "notes.txt").write_text("windy")
    for path in hammer("B"):
        with pytest.warns(UserWarning):
            stream = obspy.read(path)
        for number, trace in enumerate(stream, 1):
            trace.stats.station = str(number)
        stream.write(folder / f"{path.stem}.mseed", "MSEED")
    railmon("shot", site, *hammer("B"), "--state", tmp_path / "with")
    output = railmon("shot", site, folder, "--state", tmp_path / "without")
    assert "B-reverse.mseed gives no place for the source; the waves run from the right end" in output
    assert "Skipped" in output and "notes.txt" in output
    known, found = velocities(tmp_path / "with"), velocities(tmp_path / "without")
    assert [found[hz] for hz in range(40, 65)] == pytest.approx([known[hz] for hz in range(40, 65)], rel=0.005)
    assert not rows(tmp_path / "with", "layers")


def test_a_survey_is_stored_once_and_leaves_a_monitored_site_as_it_was(tmp_path):
    state = shutil.copytree(demo_state(), tmp_path / "state")
    before = {table: rows(state, table) for table in RESULTS}
    with Reader(state) as reader:
        settings, baselines = reader.site(), reader.baselines()
    railmon("shot", site_file(tmp_path), *hammer("A"), "--state", state)
    once = rows(state, "picks")
    railmon("shot", site_file(tmp_path), *hammer("A")[::-1], "--state", state)
    assert rows(state, "picks") == once
    surveyed = len(once) - len(before["picks"])
    assert surveyed > 50
    assert {table: rows(state, table) for table in RESULTS} == before | {"picks": once[:surveyed] + before["picks"]}
    with Reader(state) as reader:
        assert (reader.site(), reader.baselines()) == (settings, baselines)


def test_input_that_does_not_fit_is_named_and_leaves_no_state(tmp_path):
    state = tmp_path / "state"
    small = site_file(tmp_path, text=ARRAY.replace("96", "24"))
    assert "A-forward.dat: found 96 channels" in railmon("shot", small, hammer("A")[0], "--state", state, status=2)
    assert "gone.dat" in railmon("shot", site_file(tmp_path), *hammer("A"), "gone.dat", "--state", state, status=2)
    assert not state.exists()


def test_a_spacing_that_the_headers_contradict_is_pointed_out(tmp_path):
    site = site_file(tmp_path, text=ARRAY.replace("0.25", "0.5"))
    assert "put the channels 0.25 m apart" in railmon("shot", site, *hammer("A"), "--state", tmp_path / "state")


def test_the_profile_of_a_monitored_site(tmp_path):
    output = railmon("profile", "--state", demo_state(), "--depth", 5)
    site = load_site(demo_state() / "site.toml")
    truth = make_scene(site.source, site.array.line()).ground_at(0)
    true_m_s = float(time_averaged_vs(truth.thickness_m, truth.vs_m_s, 5))
    assert float(output.split("to 5 m, ")[1].split()[0]) == pytest.approx(true_m_s, rel=0.05)
    beds = [f"{h or ''},{vs},{vp}" for h, vs, vp in zip(truth.thickness_m, truth.vs_m_s, truth.vp_m_s, strict=True)]
    (tmp_path / "hole.csv").write_text("\n".join(["thickness_m,vs_m_s,vp_m_s", *beds]))
    output = railmon("profile", "--state", demo_state(), "--reference", tmp_path / "hole.csv")
    average_m_s = next(float(line.split()[1]) for line in output.splitlines() if line.startswith("5 "))
    assert average_m_s == pytest.approx(true_m_s, rel=0.05)


def test_a_reference_as_a_spreadsheet_saves_it(tmp_path):
    text = "Borehole 7;;\r\nThickness (m);VS (m/s);Vp (m/s)\r\n2,5;190;\r\n;;\r\n3;230,5;\r\n;400;\r\n"
    (tmp_path / "hole.csv").write_text(text, encoding="utf-16")
    ground = read_reference(tmp_path / "hole.csv")
    assert ground.thickness_m.tolist() == [2.5, 3, 0]
    assert ground.vs_m_s.tolist() == [190, 230.5, 400]
    assert np.isnan(ground.vp_m_s).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (REFERENCE.replace("190", "0.19"), "from 10 to 5000"),
        (REFERENCE.replace("3,230", ",230"), "thickness_m"),
        (REFERENCE.replace("vs_m_s", "speed"), "no column named vs_m_s"),
        ("thickness_m,vs_m_s,vp_m_s\n3,190,200\n,400,900\n", "1.41 times Vs"),
    ],
)
def test_a_wrong_reference_is_refused(tmp_path, text, cause):
    (tmp_path / "hole.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_reference(tmp_path / "hole.csv")
