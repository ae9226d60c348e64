"""`railmon baseline` and `railmon reprocess`."""

import pytest

from monitor.store import Reader
from tests.support.daemon import LAYERS, SITE, ground_tables, railmon, simulated, table, write_files


@pytest.fixture(scope="module")
def longer(tmp_path_factory):
    return sorted(write_files(simulated(16), tmp_path_factory.mktemp("longer")).iterdir())


def ok(*arguments):
    result = railmon(*arguments)
    assert result.exit_code == 0, result.output
    return result.stdout


def reprocess(tmp_path, text, state):
    (tmp_path / "other.toml").write_text(text)
    return railmon("reprocess", tmp_path / "other.toml", "--state", state, "--out", tmp_path / "out")


def test_a_new_baseline_closes_alerts_keeps_the_old_and_reads_no_change(tmp_path, archive, longer):
    state = tmp_path / "state"
    ok("replay", archive.site, *longer[:10], "--state", state)
    before = table(state, "dvv")
    ok("baseline", "new", "--state", state, "--note", "Tamped, 40 m\x1b[2J")
    ok("replay", archive.site, *longer, "--state", state)
    listed = ok("baseline", "list", "--state", state).splitlines()
    assert "replaced" in listed[1] and "in force" in listed[2] and listed[2].endswith("Tamped, 40 m [2J")
    after = table(state, "dvv")
    assert after[:7] == before and before[-1]["dvv_percent"] < -7
    assert [row["dvv_percent"] for row in after[7:]] == pytest.approx([0, 0, 0], abs=0.7)
    with Reader(state) as reader:
        assert not reader.active_alerts()
    assert reprocess(tmp_path, SITE + LAYERS, state).exit_code == 0
    ours, theirs = ground_tables(tmp_path / "out"), ground_tables(state)
    assert ours == theirs


def test_a_baseline_from_a_date_range_is_used_from_then_on(tmp_path, archive, longer):
    state = tmp_path / "state"
    ok("replay", archive.site, *longer[:12], "--state", state)
    empty = railmon("baseline", "set", "--state", state, "--from", "2020-01-01", "--to", "2020-12-31")
    assert empty.exit_code == 2 and "2026-03-02" in empty.stderr
    assert "6 stacks" in ok(
        "baseline", "set", "--state", state, "--from", "2026-03-03T01:00+01:00", "--to", "2026-03-03"
    )
    ok("replay", archive.site, *longer, "--state", state)
    assert [row["dvv_percent"] for row in table(state, "dvv")[-4:]] == pytest.approx([0] * 4, abs=0.7)
    assert table(state, "layers")[-1]["baseline"] == 2
    assert reprocess(tmp_path, SITE + LAYERS, state).exit_code == 0
    assert ground_tables(tmp_path / "out") == ground_tables(state)


def test_reprocessing_with_unchanged_settings_gives_the_stored_results(tmp_path, archive):
    assert reprocess(tmp_path, SITE + LAYERS, archive.state).exit_code == 0
    assert ground_tables(tmp_path / "out") == archive.clean
    assert "No new passages" in ok("replay", archive.site, archive.records, "--state", tmp_path / "out")
    assert reprocess(tmp_path, SITE + LAYERS, archive.state).exit_code == 2


def test_reprocessing_with_another_window_and_power_equals_a_replay_with_them(tmp_path, archive):
    assert reprocess(tmp_path, SITE.replace("passages = 3", "passages = 2\npower = 1"), archive.state).exit_code == 0
    ok("replay", tmp_path / "other.toml", archive.records, "--state", tmp_path / "replayed")
    assert ground_tables(tmp_path / "out") == ground_tables(tmp_path / "replayed") != archive.clean


def test_days_whose_passages_are_gone_give_one_result_each(tmp_path, archive, longer):
    (tmp_path / "site.toml").write_text(SITE + LAYERS + "[storage]\nsums_days = 0.21\n")
    ok("replay", tmp_path / "site.toml", *longer, "--state", tmp_path / "state")
    assert "10 passages, and 1 older days" in reprocess(tmp_path, SITE + LAYERS, tmp_path / "state").stdout
    changes = [row["dvv_percent"] for row in table(tmp_path / "out", "dvv")]
    assert changes[0] == pytest.approx(0, abs=0.5)
    assert changes[3:] == [row["dvv_percent"] for row in table(tmp_path / "state", "dvv")[-8:]]


def test_history_can_be_cut_back_and_the_later_records_taken_again(tmp_path, archive):
    ok("reprocess", archive.site, "--state", archive.state, "--out", tmp_path, "--to", "2026-03-02")
    assert len(table(tmp_path, "passages")) == 6
    assert "4 new passage(s)" in ok("replay", archive.site, archive.records, "--state", tmp_path)
    assert ground_tables(tmp_path) == archive.clean


def test_an_interrupted_reprocessing_leaves_no_store(tmp_path, archive, monkeypatch):
    monkeypatch.setattr("monitor.jobs.reprocess._rewind", lambda *_: 1 / 0)
    assert reprocess(tmp_path, SITE, archive.state).exit_code == 1
    assert not list((tmp_path / "out").rglob("*.sqlite"))


def test_settings_that_need_the_samples_are_refused(tmp_path, archive):
    result = reprocess(tmp_path, SITE + '[gathers]\npairs = "ends"\n', archive.state)
    assert result.exit_code == 2 and "railmon replay" in result.stderr and not (tmp_path / "out").exists()
