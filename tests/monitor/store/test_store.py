import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from monitor.pipeline.engine import Engine
from monitor.store import Reader, Store, database
from monitor.store.arrays import pack, unpack
from monitor.store.raw import raw_files
from monitor.store.values import plain
from processing.stack import merge
from tests.support.daemon import LAYERS, feed, ground_tables, railmon, simulated, small_site, table, wait_for

KINDS = st.sampled_from([np.float32, np.complex64, np.int64, np.bool_, "U5"])


@given(
    st.dictionaries(st.text(max_size=5), arrays.arrays(KINDS, arrays.array_shapes(min_dims=0, min_side=0)), max_size=4)
)
def test_arrays_come_back_as_they_went_in(given_arrays):
    back = unpack(pack(given_arrays), Path())
    assert list(back) == list(given_arrays)
    for name, array in given_arrays.items():
        np.testing.assert_array_equal(back[name], array, strict=True)


@given(st.integers(0, 8 * 128 - 1))
def test_any_flipped_bit_in_a_blob_is_noticed(bit):
    blob = bytearray(pack({"a": np.arange(12.0)}))
    blob[bit // 8] ^= 1 << bit % 8
    with pytest.raises(database.DamagedStore):
        unpack(bytes(blob), Path())


TIES = st.builds(lambda n, power: (n + 0.5) * 10.0**power, st.integers(99_999, 999_999), st.integers(-12, 1))
NEAR_POWERS = st.builds(lambda power, off: 10.0**power * (1 + off), st.integers(-9, 6), st.floats(-1e-6, 1e-6))


@given(st.lists(st.floats(1e-9, 1e6) | NEAR_POWERS) | st.lists(TIES, max_size=2) | st.lists(st.floats(), max_size=3))
def test_an_array_is_rounded_as_text_would_be(values):
    expected = [float(f"{value:.6g}") if np.isfinite(value) else None for value in values]
    assert plain(np.array(values), "velocity_m_s", float) == plain(values, "velocity_m_s", float) == expected


def test_columns_give_the_rows_and_outbox_entries_that_rows_do(tmp_path):
    columns = {"frequency_hz": np.arange(1, 4) / 7, "velocity_m_s": np.float32([1, 2, 3]) / 3, "ridge": np.arange(3)}
    rows = [{name: column[i] for name, column in columns.items()} | {"time": 5, "position_m": 1 / 3} for i in range(3)]
    with Store(tmp_path) as store:
        store.use_settings(small_site(influxdb={"url": "http://127.0.0.1:1", "database": "a"}))
        store.add("picks", rows)
        store.add_columns("picks", {"ridge": []}, time=5)
        store.add_columns("picks", columns, time=5, position_m=1 / 3)
        first, second = store.outbox.peek("influxdb", 100)
        assert first.rows == second.rows == list(store.rows("picks")) and len(first.rows) == 3


def test_a_replays_log_is_folded_in_between_commits(tmp_path):
    with Store(tmp_path, durable=False) as store:
        store.execute("INSERT INTO passage_sums VALUES (0, 0, ?)", (bytes(4 << 20),))
        wait_for(lambda: store.path.stat().st_size > 4 << 20, 20)


def test_a_failed_transaction_leaves_neither_rows_nor_outbox_entries(tmp_path):
    with Store(tmp_path) as store:
        store.use_settings(small_site(influxdb={"url": "http://127.0.0.1:1", "database": "a"}))
        row = {"time": 1, "position_m": 0.0, "dvv_percent": np.float32(1), "sigma_percent": float("nan")}
        with pytest.raises(ZeroDivisionError), store.transaction():
            store.add("dvv", [row])
            raise ZeroDivisionError
        assert not list(store.rows("dvv")) and store.outbox.count() == 0
        store.add("dvv", [row])
        assert store.outbox.peek("influxdb", 10)[0].rows == list(store.rows("dvv"))
        assert next(store.rows("dvv"))["sigma_percent"] is None


DAMAGE = {
    "emptied": lambda content: b"",
    "overwritten": lambda content: bytes(4096) + content[4096:],
    "cut short": lambda content: content[: len(content) // 2],
    "pages lost": lambda content: content[:32768] + b"\xff" * 200_000 + content[232_768:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_store_is_reported_and_left_as_it_is(tmp_path, archive, damage):
    path = tmp_path / database.FILE
    path.write_bytes(damaged := DAMAGE[damage]((archive.state / database.FILE).read_bytes()))
    result = railmon("replay", archive.site, archive.records, "--state", tmp_path)
    assert result.exit_code == 1 and "is damaged" in result.stderr and "backup" in result.stderr
    assert path.read_bytes() == damaged


def test_a_backup_restores_over_a_crashed_folder_and_is_refused_of_a_damaged_one(tmp_path, archive):
    state, copy, crashed = (tmp_path / name for name in ("state", "copy", "crashed"))
    shutil.copytree(archive.state, state)
    assert railmon("backup", "--state", state, "--out", copy).exit_code == 0
    with Store(state) as store:
        store.execute("DELETE FROM dvv")
        store.execute("UPDATE passage_sums SET sums = zeroblob(100) WHERE rowid = 1")
        shutil.copytree(state, crashed)
    shutil.copytree(copy, crashed, dirs_exist_ok=True)
    assert ground_tables(crashed) == archive.clean
    refused = railmon("backup", "--state", state, "--out", tmp_path / "second")
    assert refused.exit_code == 1 and f"{database.FILE} is damaged" in refused.stderr
    assert not (tmp_path / "second" / database.FILE).exists()


def test_a_reader_inside_the_writing_process_leaves_the_log_safe_from_other_processes(tmp_path):
    with Store(tmp_path) as store:
        store.use_settings(small_site())
        Reader(tmp_path).close()
        subprocess.run([sys.executable, "-m", "monitor", "note", "tamped", "--state", tmp_path], check=True)
        assert database.log_of(store.path).exists()
        store.set_meta("after the note", 1)
        with Reader(tmp_path) as reader:
            assert reader.meta("after the note") == 1
            assert [row["text"] for row in reader.rows("journal")] == ["tamped"]


def test_a_store_from_a_later_release_is_refused(tmp_path, archive):
    shutil.copy(archive.state / database.FILE, tmp_path)
    with closing(sqlite3.connect(tmp_path / database.FILE)) as connection:
        connection.execute("PRAGMA user_version = 99")
    result = railmon("export", "dvv", "--state", tmp_path)
    assert result.exit_code == 1 and "Upgrade railmon" in result.stderr


def test_the_budget_takes_raw_passages_first_then_sums_and_never_days_or_results(tmp_path, archive):
    def tidied(budget_mb):
        with Store(tmp_path) as store:
            engine = Engine(small_site(LAYERS, storage={"budget_mb": budget_mb}), store, live=True)
            engine.take(simulated())
            engine.finish()
            engine.retention.tidy()
            return len(list(raw_files(tmp_path / "raw"))), store.value("SELECT count(*) FROM passage_sums")

    assert tidied(1000) == (10, 10)
    size_mb = sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) / 1e6
    raw, sums = tidied(size_mb - 0.5)
    assert raw < 10 and sums == 10
    assert tidied(0.1) == (0, 3)
    assert ground_tables(tmp_path) == archive.clean
    with Reader(tmp_path) as thinned, Reader(archive.state) as whole:
        at = whole.positions()[0]
        everything = merge(whole.passage_sums(at, t) for t in whole.window_times(at, 99))
        kept = thinned.stack(at, start_ns=0)
        np.testing.assert_array_equal(kept.counts, everything.counts)
        np.testing.assert_allclose(kept.traces, everything.traces, atol=1e-5 * np.abs(everything.traces).max())


def fill_up(store, spare_pages):
    store.query(f"PRAGMA max_page_count = {store.value('PRAGMA page_count') + spare_pages}")


def test_on_a_full_disk_old_sums_make_room_and_no_result_is_lost(tmp_path, archive):
    with Store(tmp_path) as store:
        engine = Engine(small_site(LAYERS), store, live=False)
        engine.take(simulated()[:8])
        fill_up(store, 0)
        engine.take(simulated()[8:])
        engine.finish()
        assert store.value("SELECT count(*) FROM passage_sums") < 10
    assert ground_tables(tmp_path) == archive.clean


def test_a_full_disk_with_nothing_to_spare_says_so_and_the_next_run_carries_on(tmp_path, archive):
    with Store(tmp_path) as store:
        engine = Engine(small_site(LAYERS), store, live=False)
        engine.take(simulated()[:2])
        fill_up(store, 0)
        with pytest.raises(database.DiskFull, match="the disk is full"):
            engine.take(simulated()[2:])
    assert table(tmp_path, "passages")
    feed(small_site(LAYERS), tmp_path, simulated())
    assert ground_tables(tmp_path) == archive.clean
