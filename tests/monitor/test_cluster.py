"""Replay on a real Dask scheduler with worker processes."""

import logging
import os
import signal

import pytest
from distributed import Client, LocalCluster

from monitor.cluster import chunks, replay
from monitor.store import Reader
from tests.support.daemon import LAYERS, SITE, ground_tables, piece, railmon, simulated, write_files
from tests.support.recordings import noise, put, seg2


@pytest.fixture(scope="module")
def cluster():
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=logging.CRITICAL, **places) as running:
        yield running


def both_ways(tmp_path, text, records, *options):
    (tmp_path / "site.toml").write_text(text)
    for name, extra in (("serial", ()), ("spread", options)):
        result = railmon("replay", tmp_path / "site.toml", records, "--state", tmp_path / name, *extra)
        assert result.exit_code == 0, result.output
    assert ground_tables(tmp_path / "spread") == ground_tables(tmp_path / "serial")
    with Reader(tmp_path / "serial") as serial, Reader(tmp_path / "spread") as spread:
        for sums in ("SELECT * FROM passage_sums ORDER BY 1, 2", "SELECT * FROM daily_sums ORDER BY 1, 2"):
            assert spread.query(sums) == serial.query(sums)
    return ground_tables(tmp_path / "spread")


def test_tables_equal_the_serial_runs_even_when_a_worker_is_killed(tmp_path, cluster, monkeypatch):
    monkeypatch.setattr(chunks, "FIRST_S", 100)
    record, recorded, studied = replay._Replay._record, [], []

    def record_and_kill(self, chunk, harvests):
        recorded.append(chunk)
        studied.extend(found for harvest in harvests for found in harvest.found if found.findings)
        if len(recorded) == 2:
            with Client(cluster, set_as_default=False) as client:
                os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)
        record(self, chunk, harvests)

    monkeypatch.setattr(replay._Replay, "_record", record_and_kill)
    records = write_files(simulated(40), tmp_path / "records")
    tables = both_ways(tmp_path, SITE + LAYERS, records, "--scheduler", cluster.scheduler_address)
    assert len(tables["passages"]) == 40 and tables["alerts"] and len(recorded) > 4 and studied
    again = railmon("replay", tmp_path / "site.toml", records, "--state", tmp_path / "spread")
    assert "No new passages" in again.stdout and "Skipped" not in again.stdout


@pytest.mark.parametrize("mode", ["trains", "continuous"])
def test_a_stream_cut_through_its_trains_gives_the_serial_tables(tmp_path, cluster, monkeypatch, mode):
    monkeypatch.setattr(chunks, "FIRST_S", 40)
    monkeypatch.setattr(chunks, "LONGEST_S", 40)
    (block,) = simulated(8, 45, "continuous", 5)
    files = [piece(block, start, start + 3333) for start in range(0, block.samples.shape[1], 3333)]
    records = write_files(files[:9] + files[10:], tmp_path / "records")
    text = SITE + f'[detection]\nmode = "{mode}"\n'
    assert both_ways(tmp_path, text, records, "--scheduler", cluster.scheduler_address)["dvv"]


def test_workers_share_out_the_positions_of_a_short_archive(tmp_path):
    records = write_files(simulated()[:5], tmp_path / "records")
    tables = both_ways(tmp_path, SITE + "[positions]\nwindow_m = 16\nstep_m = 4\n", records, "--workers", 2)
    assert len({row["position_m"] for row in tables["dvv"]}) == 3


def test_odd_files_are_named_and_remembered_as_in_a_serial_run(tmp_path, cluster):
    records = write_files(simulated()[:3], tmp_path / "records")
    whole = (records / "0002.mseed").read_bytes()
    put(records / "0002.mseed", whole[: len(whole) // 2 + 100])
    put(records / "notes.txt", b"Cable 2 was mended.")
    put(records / "copy.part", whole)
    put(records / "shot.sg2", seg2(noise(24, 100), {"ACQUISITION_DATE": "02/03/2026"}))
    for _ in range(2):
        both_ways(tmp_path, SITE, records, "--scheduler", cluster.scheduler_address)
        with Reader(tmp_path / "serial") as serial, Reader(tmp_path / "spread") as spread:
            skipped = "SELECT reason, count, detail FROM skipped ORDER BY 1"
            assert spread.query(skipped) == serial.query(skipped) and len(serial.query(skipped)) >= 4
            assert spread.marks() == serial.marks()
        put(records / "0002.mseed", whole)  # the recorder has appended the rest
