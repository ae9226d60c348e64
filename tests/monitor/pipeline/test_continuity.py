"""One baseline and one history through the changes that a site meets over the years."""

import shutil
import threading
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import resample_poly

from drivers.base import Block
from monitor.pipeline.acquisition.scanner import WRONG_RATE
from monitor.pipeline.engine import Engine
from monitor.pipeline.plan import Incomparable, resume_plan
from monitor.store import Reader, Store
from monitor.store.relabel import PLACES, relabel
from tests.support.daemon import (
    SITE,
    START,
    feed,
    ground_tables,
    piece,
    railmon,
    simulated,
    small_site,
    table,
    write_files,
)
from tests.support.influxdb import Influx
from tests.support.sinks import assert_same_rows

NAMES = [f"XX.G{number}..DPZ" for number in range(1, 33)]
BEFORE, AFTER = slice(0, 6), slice(6, None)


def array(**keys):
    return {"channels": 24, "spacing_m": 1} | keys


@cache
def trains():
    """Ten trains on 32 channels at 500 Hz. The ground is 1 % slower from the seventh on."""
    change = [{"percent": -1, "passage": 7}]
    source = {"kind": "simulator", "passages": 10, "every_s": 1800, "stream": "triggered", "start": START}
    site = small_site(array=array(channels=32), source=source | {"pace": 0, "rate_hz": 500, "change": change})
    runs = []
    for block in site.source.open(site.array.line()).read({}, threading.Event()):
        if isinstance(block, Block):
            runs += [[]] * (not runs or runs[-1][-1].end_ns != block.start_ns)
            runs[-1].append(block)
    return [Block(np.hstack([b.samples for b in run]), run[0].start_ns, 500.0, tuple(NAMES), True) for run in runs]


def recorded(which, rows=slice(4, 28), rate_hz=500.0):
    blocks = [piece(block, 0, None, rows, complete=True) for block in trains()[which]]
    return [replace(b, samples=resample_poly(b.samples, round(rate_hz), 500, axis=1), rate_hz=rate_hz) for b in blocks]


@pytest.fixture(scope="module")
def first_years(tmp_path_factory):
    state = tmp_path_factory.mktemp("first")
    feed(small_site(array=array(ids=NAMES[4:28])), state, recorded(BEFORE))
    return state


@pytest.fixture
def state(tmp_path, first_years):
    return shutil.copytree(first_years, tmp_path / "state")


@pytest.mark.parametrize(
    ("keys", "rows", "rate_hz", "positions_m"),
    [
        ({"ids": NAMES[4:28], "chainage_m": "12+345"}, slice(4, 28), 500.0, [12_356.5]),
        ({"ids": NAMES[4:28]}, slice(4, 28), 1000.0, [11.5]),
        ({"ids": NAMES[4:], "channels": 28}, slice(4, 32), 500.0, [11.5, 15.5]),
        ({"channels": 32}, slice(0, 32), 500.0, [15.5, 11.5, 19.5]),
        ({"ids": NAMES[4:22], "channels": 18}, slice(4, 22), 500.0, [11.5]),
        ({"channels": 18}, slice(10, 28), 500.0, [11.5]),
    ],
    ids=["chainage", "rate", "more on the right", "more on both sides", "right end gone", "left end gone"],
)
def test_a_drop_of_one_percent_reads_true_against_the_first_baseline(state, keys, rows, rate_hz, positions_m):
    site, blocks = small_site(array=array(**keys)), recorded(AFTER, rows, rate_hz)
    feed(site, state, blocks[:2])
    feed(site, state, blocks[2:])
    with Reader(state) as reader:
        assert reader.positions() == sorted(positions_m)
        baselines = [reader.baseline_times(baseline) for baseline in reader.baselines(positions_m[0])]
        history = list(reader.rows("dvv", position_m=positions_m[0]))
        assert not reader.active_alerts() and not list(reader.rows("skipped"))
    assert len(history) == 7 and all(times == baselines[0] for times in baselines)
    assert len(baselines) == 1 + (len(blocks[0].channels) < 24), "made again only for fewer channels"
    assert history[-1]["dvv_percent"] == pytest.approx(-1, abs=0.15)
    assert len(table(state, "passages")) == 6 + 4 * len(positions_m)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"ids": NAMES[4:28][::-1]}, "another order"),
        ({"ids": NAMES[4:14], "channels": 10}, "under half"),
        ({"ids": NAMES[4:28], "positions_m": [*range(23), 23.5]}, "not all by the same distance"),
        ({"ids": [f"H{n}" for n in range(24)]}, "names other channels"),
    ],
)
def test_an_array_that_cannot_be_compared_is_refused_with_the_way_on(state, keys, said):
    with Reader(state) as reader, pytest.raises(Incomparable, match=rf"{said}.*railmon baseline break"):
        resume_plan(small_site(array=array(**keys)), reader)


def test_a_standing_alert_and_influxdb_follow_a_new_chainage(tmp_path, archive):
    site, state, records = tmp_path / "site.toml", tmp_path / "state", sorted(archive.records.iterdir())
    with Influx(tmp_path / "influx") as influx:
        text = f'{archive.site.read_text()}[influxdb]\nurl = "{influx.url}"\ndatabase = "{influx.new_database()}"\n'
        site.write_text(text)
        assert railmon("replay", site, *records[:9], "--state", state).exit_code == 0
        site.write_text(text.replace("spacing_m = 1", "spacing_m = 1\nchainage_m = 1000.1"))
        assert "relabelled by +1000.1 m" in railmon("check", site, "--state", state).output
        assert railmon("replay", site, *records, "--state", state).exit_code == 0
        assert railmon("resend", site, "--state", state).exit_code == 0
        with Reader(state) as reader:
            assert_same_rows(reader, influx, "railmon1")

    def moved(row, shift_m):
        places = {key: round(row[key] + shift_m, 3) for key in PLACES if row.get(key) is not None}
        return row | places | {"message": None}

    for name, rows in ground_tables(state).items():
        assert [moved(row, 0) for row in rows] == [moved(row, 1000.1) for row in archive.clean[name]]


def test_a_new_label_may_be_a_neighbours_old_one(tmp_path):
    with Store(tmp_path) as store:
        store.add("dvv", [{"time": 1, "position_m": at, "dvv_percent": at} for at in (0.0, 12.0, 24.0)])
        relabel(store, 12.0)
        assert [(row["position_m"], row["dvv_percent"]) for row in store.rows("dvv")] == [(12, 0), (24, 12), (36, 24)]


def test_a_break_keeps_one_history_and_reads_again_what_was_set_aside(tmp_path, archive):
    site, state, records = tmp_path / "site.toml", tmp_path / "state", tmp_path / "records"
    site.write_text(SITE)
    slow = [replace(b, samples=resample_poly(b.samples, 1, 2, axis=1), rate_hz=125.0) for b in simulated()[5:]]
    write_files([*simulated()[:5], *slow], records)
    said = railmon("replay", site, records, "--state", state).output
    assert WRONG_RATE in said and "railmon baseline break" in said
    before = ground_tables(state)

    assert railmon("baseline", "break", "--state", state, "--note", "a slower recorder").exit_code == 0
    assert railmon("replay", site, records, "--state", state).exit_code == 0
    after = ground_tables(state)
    assert len(after["passages"]) == 10 and after["dvv"][:2] == before["dvv"] and len(after["dvv"]) == 4
    marked = [row for row in table(state, "alerts") if row["subject"] == "break"]
    assert [row["level"] for row in marked] == ["warning", "cleared"] and "a slower recorder" in marked[0]["message"]
    assert ground_tables(state / "before-breaks" / "1") == before

    assert railmon("reprocess", site, "--state", state, "--out", tmp_path / "again").exit_code == 0
    assert ground_tables(tmp_path / "again") == after


def test_a_kill_while_relabelling_leaves_the_old_labels_or_the_new(state, monkeypatch):
    site = small_site(array=array(ids=NAMES[4:28], chainage_m=100))
    with monkeypatch.context() as patch, Store(state) as store, pytest.raises(KeyboardInterrupt):
        patch.setattr("monitor.pipeline.engine.store_plan", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        Engine(site, store, live=False)
    feed(site, state, [])
    assert {row["position_m"] for row in table(state, "picks")} == {111.5}
