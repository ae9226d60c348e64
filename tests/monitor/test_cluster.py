"""Replay on a real Dask scheduler with worker processes."""

import logging
import os
import signal

import pytest
from distributed import Client, LocalCluster

from monitor.cluster import chunks, replay
from tests.support.daemon import LAYERS, SITE, ground_tables, piece, railmon, simulated, write_files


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
