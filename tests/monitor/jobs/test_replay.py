"""`railmon replay` and `railmon run` as a user meets them."""

import shutil
import signal
import subprocess
import time
from dataclasses import replace
from random import Random

import pytest

from monitor.store import Reader, Store, database
from tests.support.daemon import (
    LAYERS,
    RAILMON,
    SITE,
    ground_tables,
    piece,
    railmon,
    simulated,
    spawn,
    table,
    wait_for,
    write_files,
)


def replay(tmp_path, site_text, *paths):
    (tmp_path / "site.toml").write_text(site_text)
    return railmon("replay", tmp_path / "site.toml", *paths, "--state", tmp_path / "state")


def stored(state):
    return len(table(state, "passages")) if (state / database.FILE).exists() else 0


def test_running_again_adds_only_what_is_new(tmp_path, archive):
    first = replay(tmp_path, SITE + LAYERS, *sorted(archive.records.iterdir())[:3])
    assert "3 new passage(s)" in first.stdout and "3 of 4 passages" in first.stdout
    second = replay(tmp_path, SITE + LAYERS, archive.records)
    assert "7 new passage(s)" in second.stdout and "critical" in second.stdout
    third = replay(tmp_path, SITE + LAYERS, archive.records)
    assert third.exit_code == 0 and "No new passages" in third.stdout
    assert ground_tables(tmp_path / "state") == archive.clean
    assert not table(tmp_path / "state", "skipped")


def test_files_cut_anywhere_with_strays_among_them_give_the_same_tables(tmp_path, archive):
    cuts = [
        piece(block, start, start + 1777) for block in simulated() for start in range(0, block.samples.shape[1], 1777)
    ]
    folder = write_files(Random(1).sample(cuts, len(cuts)), tmp_path / "records")
    (folder / "notes.txt").write_text("Cable replaced on Monday.")
    (folder / "broken.mseed").write_bytes(Random(2).randbytes(5000))
    result = replay(tmp_path, SITE + LAYERS, folder)
    assert result.exit_code == 0 and "notes.txt" in result.stderr and "broken.mseed" in result.stderr
    assert sum(row["count"] for row in table(tmp_path / "state", "skipped")) == 2
    assert ground_tables(tmp_path / "state") == archive.clean


@pytest.mark.parametrize("channels", [12, 96])
def test_data_that_does_not_fit_is_refused_and_taken_once_the_site_is_right(tmp_path, archive, channels):
    result = replay(tmp_path, SITE.replace("24", str(channels)), archive.records)
    assert result.exit_code == 2 and "found 24 channels" in result.stderr and f"= {channels}" in result.stderr
    assert len(result.stderr.splitlines()) == 1
    assert "10 new passage(s)" in replay(tmp_path, SITE, archive.records).stdout


def test_a_missing_path_and_an_empty_folder_are_named(tmp_path):
    (tmp_path / "empty").mkdir()
    for name in ("nowhere", "empty"):
        result = replay(tmp_path, SITE, tmp_path / name)
        assert result.exit_code == 2 and name in result.stderr


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (SITE.replace("spacing_m = 1", "spacing_m = 2"), "[array] spacing_m was 1.0 and is now 2.0"),
        (SITE.replace("spacing_m = 1", "spacing_m = 1\nreversed = true"), "another order"),
        (SITE + '[gathers]\npairs = "ends"\n', "[gathers] pairs was all and is now ends"),
        (SITE + '[detection]\nmode = "continuous"\n', "[detection] mode"),
    ],
    ids=["spacing", "order", "pairs", "mode"],
)
def test_settings_that_make_stacks_incomparable_are_refused(tmp_path, archive, text, said):
    shutil.copytree(archive.state, tmp_path / "state")
    result = replay(tmp_path, text + LAYERS, archive.records)
    assert result.exit_code == 2 and said in result.stderr
    assert ground_tables(tmp_path / "state") == archive.clean
    with Reader(tmp_path / "state") as reader:
        assert reader.value("SELECT count(*) FROM settings") == 1


def test_other_settings_may_change_and_each_result_says_which_made_it(tmp_path, archive):
    replay(tmp_path, SITE + LAYERS, *sorted(archive.records.iterdir())[:5])
    result = replay(
        tmp_path, SITE + "[alerts]\nwarning_percent = 20\n" + LAYERS.replace("fill", "clay"), archive.records
    )
    assert result.exit_code == 0
    state = tmp_path / "state"
    assert [(r["layer"], r["settings"]) for r in table(state, "layers")[::2]] == [("fill", 1)] * 2 + [("clay", 2)] * 5
    assert not table(state, "alerts")


def test_a_replaced_digitiser_may_rename_the_channels(tmp_path, archive):
    ids = tuple(f"YY.N{n}..DPZ" for n in range(24))
    renamed = write_files([replace(block, channels=ids) for block in simulated()[5:]], tmp_path / "renamed")
    replay(tmp_path, SITE, *sorted(archive.records.iterdir())[:5])
    assert replay(tmp_path, SITE.replace("spacing_m = 1", f"spacing_m = 1\nids = {list(ids)}"), renamed).exit_code == 0
    assert ground_tables(tmp_path / "state")["dvv"] == archive.clean["dvv"]


def test_a_second_writer_is_refused(tmp_path, archive):
    with Store(tmp_path / "state"):
        result = replay(tmp_path, SITE, archive.records)
    assert result.exit_code == 1 and "in use by another railmon" in result.stderr


def test_kills_at_random_moments_change_nothing(tmp_path, archive):
    state, rng, kills = tmp_path / "state", Random(5), 0
    for reached in (1, 2, 4, 4, 6, 8):  # the fourth passage starts the inversion
        process = spawn("replay", archive.site, archive.records, "--state", state, stdout=subprocess.DEVNULL)
        wait_for(lambda: process.poll() is not None or (database.is_locked(state) and stored(state) >= reached))  # noqa: B023
        time.sleep(rng.uniform(0, 0.01))
        process.kill()
        kills += process.wait() == -signal.SIGKILL
    assert kills >= 3
    assert railmon("replay", archive.site, archive.records, "--state", state).exit_code == 0
    assert ground_tables(state) == archive.clean


def test_run_takes_files_as_they_appear_keeps_raw_passages_and_stops_on_sigterm(tmp_path, archive):
    inbox, state = write_files(simulated()[:2], tmp_path / "inbox"), tmp_path / "state"
    (tmp_path / "site.toml").write_text(SITE + '[source]\nkind = "folder"\npath = "inbox"\n')
    with spawn("run", tmp_path / "site.toml", "--state", state, stderr=subprocess.PIPE, text=True) as daemon:
        try:
            wait_for(lambda: stored(state) >= 1)
            write_files(simulated()[2:], inbox, first=2)
            wait_for(lambda: stored(state) == 10)
            assert railmon("backup", "--state", state, "--out", tmp_path / "copy").exit_code == 0
        finally:
            daemon.terminate()
        log = daemon.communicate(timeout=60)[1]
    assert daemon.returncode == 0 and "Traceback" not in log and "Stopped." in log
    assert ground_tables(state)["dvv"] == ground_tables(tmp_path / "copy")["dvv"] == archive.clean["dvv"]
    assert railmon("backup", "--state", state, "--out", tmp_path / "copy").exit_code == 2

    assert railmon("replay", tmp_path / "site.toml", state / "raw", "--state", tmp_path / "again").exit_code == 0
    again = [row["dvv_percent"] for row in table(tmp_path / "again", "dvv")]
    assert again == pytest.approx([row["dvv_percent"] for row in archive.clean["dvv"]], abs=0.1)


def test_run_without_a_source_says_so(archive, tmp_path):
    result = subprocess.run([*RAILMON, "run", archive.site, "--state", tmp_path], capture_output=True, text=True)
    assert result.returncode == 2 and "has no [source]" in result.stderr
