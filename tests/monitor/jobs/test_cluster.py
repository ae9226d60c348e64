"""Replay on a real Dask scheduler with worker processes."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import dascore
import numpy as np
import psutil
import pytest
from distributed import Client

from monitor.jobs.cluster import chunks, connection, replay, worker
from monitor.jobs.replay import replay as replay_files
from monitor.pipeline.analysis import Analysis
from monitor.pipeline.baselines import start_anew
from monitor.pipeline.ledger import Ledger
from monitor.store import Reader
from processing.errors import RailmonError
from tests.support.daemon import (
    LAYERS,
    SITE,
    ground_tables,
    piece,
    railmon,
    simulated,
    small_site,
    spawn,
    wait_for,
    write_files,
)
from tests.support.recordings import noise, put, seg2
from tests.support.runners import every_way, results, start_cluster


@pytest.fixture(scope="module")
def cluster():
    with start_cluster(2) as running:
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


def test_live_replay_reprocessing_and_dask_give_equal_tables_though_a_worker_is_killed(tmp_path, cluster, monkeypatch):
    monkeypatch.setattr(chunks, "FIRST_S", 40)
    monkeypatch.setattr(chunks, "LONGEST_S", 40)
    records = write_files(simulated(40)[:16], tmp_path / "records")
    tables = every_way(small_site(LAYERS), records, tmp_path, cluster)
    assert len(tables["passages"]) == 16 and tables["alerts"]
    (tmp_path / "site.toml").write_text(SITE + LAYERS)
    again = railmon("replay", tmp_path / "site.toml", records, "--state", tmp_path / "Dask")
    assert "No new passages" in again.stdout and "Skipped" not in again.stdout


@pytest.mark.parametrize("upset", ["a new baseline", "a failure to store"])
def test_workers_whose_analyses_have_parted_from_the_store_are_sent_it_anew(tmp_path, cluster, monkeypatch, upset):
    monkeypatch.setattr(chunks, "FIRST_S", 40)
    monkeypatch.setattr(chunks, "LONGEST_S", 40)
    records, add, take, here = write_files(simulated(40)[:14], tmp_path / "records"), Ledger.add, Analysis.take, []

    def add_and_upset(ledger, number, time_ns, *arguments):
        if simulated(40)[5].start_ns < time_ns < simulated(40)[5].end_ns:
            if upset == "a failure to store":
                raise ZeroDivisionError
            start_anew(ledger._store, ledger._store.positions()[0], "tamped")
        return add(ledger, number, time_ns, *arguments)

    monkeypatch.setattr(Ledger, "add", add_and_upset)
    for name, address in (("serial", None), ("spread", cluster.scheduler_address)):
        with suppress(RailmonError):
            list(replay_files(small_site(), [records], tmp_path / name, address=address))
        monkeypatch.setattr(Analysis, "take", lambda *given, **named: here.append(1) or take(*given, **named))
    assert results(tmp_path / "spread") == results(tmp_path / "serial")
    assert len(results(tmp_path / "spread")["dvv"]) == (8 if upset == "a new baseline" else 10) and len(here) < 4
    with Reader(tmp_path / "spread") as reader:
        assert not reader.meta("failing")


def test_a_lanes_tasks_take_turns_on_a_worker_with_several_threads():
    def task(turn):
        with worker._memory("a run", "a lane", turn or None) as (left, leave):
            leave(turn + 1, [*(left or ()), turn])
            return left

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(task, (3, 2, 1, 0))) == [[0, 1, 2], [0, 1], [0], None]
    worker.forget_runs()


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
    first = (records / "0000.mseed").read_bytes()
    put(records / "0000.mseed", first[: len(first) // 4 + 100])  # too few channels to settle the layout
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


def test_a_cluster_that_goes_away_is_named_and_a_rerun_carries_on(tmp_path, cluster, monkeypatch, caplog):
    monkeypatch.setattr(chunks, "FIRST_S", 40)
    monkeypatch.setattr(chunks, "LONGEST_S", 40)
    monkeypatch.setattr(connection, "CONNECT_S", 2)
    records = write_files(simulated(40)[:12], tmp_path / "records")
    (tmp_path / "site.toml").write_text(SITE)
    record = replay._Replay._record

    def close_once_missed():
        wait_for(lambda: "no workers left" in caplog.text, 30)
        doomed.close()

    def record_and_desert(self, chunk, harvests):
        record(self, chunk, harvests)
        doomed.scale(0)
        wait_for(lambda: not doomed.scheduler.workers)

    with start_cluster(1) as doomed, monkeypatch.context() as patch, ThreadPoolExecutor(1) as aside:
        patch.setattr(replay._Replay, "_record", record_and_desert)
        closed = aside.submit(close_once_missed)
        options = ("--state", tmp_path / "spread", "--scheduler", doomed.scheduler_address)
        result = railmon("replay", tmp_path / "site.toml", records, *options)
        closed.result()
    assert result.exit_code == 1 and "scheduler went away" in result.stderr
    assert 0 < len(ground_tables(tmp_path / "spread")["passages"]) < 12
    both_ways(tmp_path, SITE, records, "--scheduler", cluster.scheduler_address)


def test_ctrl_c_while_the_workers_start_stops_the_replay_quietly(tmp_path):
    records = write_files(simulated()[:3], tmp_path / "records")
    (tmp_path / "site.toml").write_text(SITE)
    arguments = ("replay", tmp_path / "site.toml", records, "--state", tmp_path / "state", "--workers", 1)
    with spawn(*arguments, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        children = psutil.Process(process.pid).children

        def a_worker_starts():
            with suppress(psutil.Error):
                return any("spawn_main" in str(child.cmdline()) for child in children())

        wait_for(a_worker_starts)
        os.killpg(process.pid, signal.SIGINT)
        (line,) = process.communicate(timeout=60)[1].splitlines()
    assert process.returncode == 1 and "stopped before the end" in line


def test_files_that_workers_cannot_see_are_not_given_up(tmp_path, cluster, monkeypatch):
    records = write_files(simulated()[:3], tmp_path / "records")
    (tmp_path / "site.toml").write_text(SITE)
    monkeypatch.chdir(tmp_path)
    options = ("--state", tmp_path / "spread", "--scheduler", cluster.scheduler_address)
    result = railmon("replay", "site.toml", "/proc/self/cwd/records", *options)  # another folder in each process
    assert result.exit_code == 1 and "worker cannot read" in result.stderr and "0000.mseed" in result.stderr
    assert len(both_ways(tmp_path, SITE, records, *options[2:])["passages"]) == 3


def test_a_worker_without_railmon_is_named(tmp_path, cluster):
    records = write_files(simulated()[:1], tmp_path / "records")
    (tmp_path / "site.toml").write_text(SITE)
    options = ("--state", tmp_path / "state", "--scheduler", cluster.scheduler_address)
    with Client(cluster, set_as_default=False) as client:
        address, name = min(client.nthreads()), connection.__name__
        client.run(lambda: sys.modules.update({name: None}), workers=[address])
        try:
            result = railmon("replay", tmp_path / "site.toml", records, *options)
        finally:
            client.run(lambda: sys.modules.pop(name), workers=[address])
    assert result.exit_code == 1 and f"{address} lacks this railmon" in result.stderr


@pytest.mark.parametrize("kept", [{1: 0.54}, {0: 0.87, 2: 0.34, 3: 0.3, 4: 0.34}])
def test_records_cut_down_to_a_few_channels_fare_as_in_a_serial_run(tmp_path, cluster, monkeypatch, kept):
    monkeypatch.setattr(chunks, "FIRST_S", 20)
    monkeypatch.setattr(chunks, "LONGEST_S", 20)
    records = write_files(simulated(40)[min(kept) : 7], tmp_path / "records", min(kept))
    for number, share in kept.items():
        whole = (path := records / f"{number:04}.mseed").read_bytes()
        put(path, whole[: int(share * len(whole))])
    assert both_ways(tmp_path, SITE, records, "--scheduler", cluster.scheduler_address)["picks"]


def test_a_decimated_fibre_gives_the_serial_tables(tmp_path, cluster, monkeypatch):
    monkeypatch.setattr(chunks, "FIRST_S", 40)
    monkeypatch.setattr(chunks, "LONGEST_S", 40)
    (block,) = simulated(8, 45, "continuous", 5)
    (records := tmp_path / "records").mkdir()
    for first in range(0, 60_000, 5000):
        times = np.datetime64(block.start_ns, "ns") + np.arange(first, first + 5000) * np.timedelta64(2, "ms")
        axes = {"distance": np.arange(24.0), "time": times}
        patch = dascore.Patch(block.samples[:, first : first + 5000], axes, tuple(axes))
        patch.io.write(records / f"{first}.h5", "dasdae")
    text = SITE + '[source]\nkind = "folder"\npath = "records"\ndecimate_time = 2\n'
    assert both_ways(tmp_path, text, records, "--scheduler", cluster.scheduler_address)["picks"]
