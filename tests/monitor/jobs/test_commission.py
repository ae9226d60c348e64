"""`railmon commission` on the real shots of grounds A and B, with simulated trains, and on a real street fibre."""

import re
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from drivers.files import read_file
from monitor.jobs.commission.bundle import read_bundle, write_bundle
from monitor.jobs.commission.checks import judge
from monitor.jobs.replay import replay
from monitor.site import load_site, parse_site
from monitor.status.diagnosis import Diagnosis
from tests.support import fibres
from tests.support.daemon import LAYERS, feed, railmon, simulated, small_site, table, write_files
from tests.support.reference import ROOT, records, shared

DISPERSION, DIRECTION = "Dispersion against the survey", "Direction of the line"


def installed(state, ground, trains=4, **array):
    """With no layers, which spares an inversion."""
    folder = records(f"measured {ground}")
    tables = load_site(folder / "site.toml").model_dump(exclude_unset=True, exclude={"layers"})
    site = parse_site(tables | {"array": tables["array"] | array, "baseline": {"passages": 4}})
    list(replay(site, sorted((folder / "records").iterdir())[:trains], state))
    return state


def shots(ground):
    return [shared(f"data/hammer/{ground}-{end}.dat") for end in ("forward", "reverse")]


def commission(*arguments):
    """The result and the text of each line, by title."""
    result = railmon("commission", *arguments)
    found = re.findall(r"^(PASS|FAIL|NOT CHECKED) +(.*)\n((?: .*\n)+)", result.output, re.MULTILINE)
    assert found and result.exit_code == any(word == "FAIL" for word, _, _ in found), result.output
    return {title: (word, " ".join(text.split())) for word, title, text in found}


def failures(lines):
    return {title: text for title, (word, text) in lines.items() if word == "FAIL"}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return {ground: installed(tmp_path_factory.mktemp(ground), ground) for ground in "AB"}


@pytest.fixture(scope="module")
def bundle(archive, tmp_path_factory):
    path = tmp_path_factory.mktemp("bundle") / "site.zip"
    commission("--state", archive.state, "--bundle", path)
    return path


@pytest.mark.parametrize("ground", "AB")
def test_a_sound_installation_passes_and_the_manuals_bundle_replays_to_its_picks(sound, ground, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(sound[ground], "state")
    for path, name in zip(shots(ground), ("forward.dat", "reverse.dat"), strict=True):
        shutil.copy(path, name)
    guide = (ROOT / "docs/guides/commissioning.md").read_text(encoding="utf-8")
    first, bundled, again = (
        commission(*words.split()) for words in re.findall(r"^railmon commission (.*)", guide, re.M)
    )
    assert [title for title, (word, _) in first.items() if word != "PASS"] == ["What it would catch"]
    assert first == bundled == again
    assert Path("commissioning.html").read_text(encoding="utf-8").count("data:image/svg") == 2
    stored = table(sound[ground], "picks")
    newest = sorted((row["frequency_hz"], row["velocity_m_s"]) for row in stored if row["time"] == stored[-1]["time"])
    picks = read_bundle(Path("site.zip")).picks
    assert np.column_stack([picks.frequency_hz, picks.velocity_m_s]) == pytest.approx(np.array(newest), rel=1e-5)


def test_sound_in_air_is_left_out_as_the_daemon_does_and_the_bundle_still_replays(tmp_path):
    site = small_site(array={"channels": 48, "spacing_m": 0.5})
    folder, blocks = records("measured A") / "records", []
    for seed, path in enumerate(sorted(folder.iterdir())[:4]):
        (block,) = read_file(path).blocks
        ground = block.samples[::2] - block.samples[::2].mean(axis=1, keepdims=True)
        hz = np.fft.rfftfreq(ground.shape[1], 1 / 500)
        source = np.fft.rfft(np.abs(ground[0]) * np.random.default_rng(seed).normal(size=ground.shape[1]))
        delays = np.exp(-2j * np.pi * np.outer(0.5 * np.arange(48) / 345, hz))
        air = np.fft.irfft(source * (hz > 60) * (delays + delays[::-1] * np.exp(-2j * np.pi * hz * 1.3)))
        blocks.append(replace(block, channels=block.channels[::2], samples=(ground + air).astype(np.float32)))
    feed(site, tmp_path / "state", blocks)
    lines = commission(*shots("A"), "--state", tmp_path / "state", "--bundle", tmp_path / "site.zip")
    assert "sound in air, at 34" in lines["Band"][1] and lines[DISPERSION][0] == "PASS"
    assert "replays to the same" in railmon("commission", "--replay", tmp_path / "site.zip").output
    feed(small_site(array={"channels": 48, "spacing_m": 0.6}), tmp_path / "wrong", blocks)
    advice = failures(commission(*shots("A"), "--state", tmp_path / "wrong"))[DISPERSION]
    assert float(re.search(r"implies about (\d\.\d+)", advice)[1]) == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize(("ground", "spacing_m"), [("A", 0.5), ("B", 0.2)])
def test_a_wrong_spacing_fails_with_the_right_one(tmp_path, ground, spacing_m):
    failed = failures(commission(*shots(ground), "--state", installed(tmp_path, ground, spacing_m=spacing_m)))
    assert list(failed) == [DISPERSION]
    assert float(re.search(r"implies about (\d\.\d+)", failed[DISPERSION])[1]) == pytest.approx(0.25, rel=0.02)


def test_what_the_seasons_can_do_is_blamed_on_the_spacing_only_by_a_survey_of_the_same_day(sound, tmp_path):
    commission(*shots("B"), "--state", sound["B"], "--bundle", tmp_path / "site.zip")
    evidence = read_bundle(tmp_path / "site.zip")

    def judged(factor, days):
        """Trains whose velocities are `factor` times the survey's."""
        picks = replace(evidence.survey.picks, velocity_m_s=evidence.survey.picks.velocity_m_s / factor)
        survey = replace(evidence.survey, picks=picks, time_ns=evidence.facts.window[-1] - days * 86_400 * 10**9)
        return judge(replace(evidence, survey=survey))[-2:]

    assert evidence.survey.time_ns is not None
    for factor in (0.85, 1.07):
        dispersion, direction = judged(factor, 100)
        assert (dispersion.result, direction.result) == ("not checked", "pass")
        assert dispersion.seen.startswith("The survey is of another day") and "spacing_m" not in dispersion.advice
    for factor, days in ((1.07, 0), (0.8, 100), (1.2, 100)):
        dispersion, _ = judged(factor, days)
        assert dispersion.result == "fail" and "correct [array] spacing_m" in dispersion.advice


def test_a_reversed_line_fails_unless_the_survey_is_said_to_run_the_other_way(tmp_path):
    state = installed(tmp_path / "state", "B", reversed=True)
    failed = failures(commission(*shots("B"), "--state", state))
    assert list(failed) == [DIRECTION] and "Set [array] reversed = false" in failed[DIRECTION]
    own = tmp_path / "survey.toml"
    own.write_text('[site]\nname = "survey"\n[array]\nchannels = 96\nspacing_m = 0.25\nreversed = true\n')
    assert commission(*shots("B"), "--state", state, "--survey-site", own)[DIRECTION][0] == "PASS"


def test_a_survey_with_twice_the_spacing_shows_the_direction_too(sound, tmp_path):
    own = tmp_path / "survey.toml"
    own.write_text(f'[site]\nname = "s"\n[array]\nchannels = 48\nspacing_m = 0.5\nids = {list(range(1, 97, 2))}\n')
    lines = commission(*shots("A"), "--state", sound["A"], "--survey-site", own)
    assert lines[DISPERSION][0] == lines[DIRECTION][0] == "PASS"


def test_a_survey_of_other_ground_fails_and_is_not_taken_for_a_wrong_spacing(sound):
    failed = failures(commission(*shots("B"), "--state", sound["A"]))
    assert list(failed) == [DISPERSION] and "this very ground" in failed[DISPERSION]


def test_shots_that_are_placed_by_the_site_file_itself_vouch_for_nothing(sound, tmp_path):
    names = tuple(f"XX.G{number:03}..DPZ" for number in range(1, 97))
    write_files([replace(read_file(path).blocks[0], channels=names) for path in shots("A")], tmp_path / "shots")
    lines = commission(tmp_path / "shots", "--state", sound["A"])
    assert lines[DISPERSION][0] == lines[DIRECTION][0] == "NOT CHECKED" and "--survey-site" in lines[DISPERSION][1]


def test_vehicles_that_were_pooled_into_a_stack_count_as_used(bundle):
    evidence = read_bundle(bundle)
    weak = Diagnosis("It was too weak to stack alone.", "", "Bury the cable.")
    facts = replace(evidence.facts, statuses={"pooled": 9, "stacked": 2}, stacked=2, set_aside=weak, no_picks=weak)
    assert judge(replace(evidence, facts=facts))[0].advice.startswith("Wait for 2 more")


def test_too_few_trains_fail_with_how_many_more_are_needed(tmp_path):
    feed(small_site(), tmp_path, simulated()[:3])
    failed = failures(commission("--state", tmp_path))
    assert list(failed) == ["Trains"] and "Wait for 1 more stacked train," in failed["Trains"]


def test_the_street_fibre_fails_for_want_of_surface_waves_and_not_of_trains(tmp_path):
    site = parse_site({"site": {"name": "street"}, "array": fibres.STREET})
    list(replay(site, [shared("data/trams/records")], tmp_path / "state"))
    lines = commission("--state", tmp_path / "state", "--bundle", tmp_path / "street.zip")
    failed = failures(lines)
    assert list(failed) == ["Trains", "Stretches", "Band"]
    assert "No surface wave" in failed["Band"] and "buried cable" in failed["Trains"] and "Wait" not in failed["Trains"]
    assert commission("--replay", tmp_path / "street.zip") == lines


def test_dead_channels_fail_by_number(tmp_path):
    blocks = [replace(block, samples=block.samples.copy()) for block in simulated()[:4]]
    for block in blocks:
        block.samples[2:20:3] = 0
    feed(small_site(), tmp_path, blocks)
    assert "dead: 3, 6, 9, 12, 15 and 18" in failures(commission("--state", tmp_path))["Channels"]


def test_scatter_that_hides_a_warning_fails_and_so_does_a_site_that_is_blind_to_every_layer(bundle):
    evidence = read_bundle(bundle)
    assert {line.title: line.result for line in judge(evidence)}["What it would catch"] == "pass"
    rules = replace(evidence.facts.rules, warning_percent=0.001)
    facts = replace(evidence.facts, rules=rules, layers=[("fill", 90.0, None)])
    failed = [line.title for line in judge(replace(evidence, facts=facts)) if line.result == "fail"]
    assert failed == ["Repeatability", "What it would catch"]


def test_a_bundle_has_no_secret_and_on_request_no_name(tmp_path):
    array = {"channels": 24, "spacing_m": 1, "chainage_m": "487+300"}
    site = small_site(LAYERS.replace("fill", "Amiens fill"), site={"name": "<Amiens>"}, array=array)
    site = site.model_copy(update={"web": site.web.model_copy(update={"names": ("cabinet.example",)})})
    feed(site, tmp_path / "state", simulated()[:5])

    def words(*options):
        commission("--state", tmp_path / "state", "--bundle", tmp_path / "site.zip", *options)
        with zipfile.ZipFile(tmp_path / "site.zip") as archive:
            texts = {name: archive.read(name).decode() for name in archive.namelist() if not name.endswith(".npy")}
        assert "<Amiens>" not in texts["report.html"]
        text = re.sub(r"data:image[^\"]*", "", "".join(texts.values()))
        return set(re.findall(rf"Amiens|487\+3|\b4873\d\d\b|cabinet\.example|{re.escape(str(tmp_path))}", text))

    assert words() == {"Amiens", "487+3"}
    assert words("--anonymous") == set()


def test_a_bundle_whose_picks_do_not_come_back_or_that_is_cut_short_says_so(bundle, tmp_path):
    assert "replays to the same" in railmon("commission", "--replay", bundle).output
    evidence = read_bundle(bundle)
    moved = [(hz, 1.001 * velocity) for hz, velocity in evidence.facts.stored_picks]
    write_bundle(replace(evidence, facts=replace(evidence.facts, stored_picks=moved)), "", tmp_path / "moved.zip")
    result = railmon("commission", "--replay", tmp_path / "moved.zip")
    assert result.exit_code == 1 and "picks that are not the" in result.output
    (tmp_path / "cut.zip").write_bytes(bundle.read_bytes()[:5000])
    result = railmon("commission", "--replay", tmp_path / "cut.zip")
    assert result.exit_code == 2 and "not a whole bundle" in result.output
