"""The pipeline under the faults of a feed."""

import threading
from dataclasses import replace
from itertools import count, pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.base import Block, Idle, Mark
from monitor.daemon.health import Health
from monitor.pipeline import engine as pipeline
from monitor.pipeline import inversions, measuring
from monitor.pipeline.acquisition.assembler import NOT_A_NUMBER
from monitor.pipeline.acquisition.quarantine import WRONG_TIME, YEAR_NS
from monitor.pipeline.acquisition.scanner import UNKNOWN_CHANNELS, WRONG_RATE
from monitor.pipeline.engine import Engine
from monitor.store import Reader, Store
from tests.support.daemon import LAYERS, feed, ground_tables, piece, simulated, small_site, table, wait_for


def stream():
    (block,) = simulated(8, 45, "continuous", 5)
    return block


def seconds(block, step=1):
    size = round(step * block.rate_hz)
    return [piece(block, start, start + size, complete=True) for start in range(0, block.samples.shape[1], size)]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    state = tmp_path_factory.mktemp("clean")
    feed(small_site(), state, [stream()])
    tables = ground_tables(state)
    assert [row["status"] for row in tables["passages"]] == ["stacked"] * 8 and len(tables["dvv"]) == 5
    return tables


@pytest.mark.parametrize("seed", range(3))
def test_results_do_not_depend_on_how_samples_are_cut_or_ordered(tmp_path, clean, seed):
    rng, block = np.random.default_rng(seed), stream()
    length, packets = block.samples.shape[1], []
    for first in range(0, 24, width := (1, 6, 24)[seed]):
        edges = np.unique([0, length, *np.cumsum(rng.integers(1, 900, 400)).clip(0, length)]).tolist()
        packets += [piece(block, a, b, slice(first, first + width)) for a, b in pairwise(edges)]
    packets += [packets[i] for i in rng.integers(0, len(packets), 20)]
    feed(small_site(), tmp_path, sorted(packets, key=lambda packet: packet.start_ns + rng.uniform(0, 2e9)))
    assert ground_tables(tmp_path) == clean


@pytest.mark.parametrize("mode", ["trains", "continuous"])
def test_a_restart_at_any_moment_loses_and_repeats_nothing(tmp_path, mode):
    site, blocks = small_site(detection={"mode": mode}), seconds(stream(), 7)
    feed(site, tmp_path / "clean", blocks)
    for stop in (3, 4, 11, 12, 20, 33, 41, len(blocks)):
        with Store(tmp_path / "cut") as store:
            first = int(store.marks().get("next", 0))
        events = [e for n in range(first, stop) for e in (blocks[n], Mark("next", str(n + 1), blocks[n].end_ns))]
        feed(site, tmp_path / "cut", events, finish=stop == len(blocks))
    assert first > 0 or mode == "trains", "marks move on once the detector's memory has"
    assert ground_tables(tmp_path / "cut") == ground_tables(tmp_path / "clean")
    assert table(tmp_path / "cut", "dvv")


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda b: replace(b, rate_hz=500.0), WRONG_RATE),
        (lambda b: replace(b, start_ns=b.start_ns + 30 * YEAR_NS), WRONG_TIME),
        (lambda b: replace(b, start_ns=b.start_ns + YEAR_NS // 12), WRONG_TIME),
        (lambda b: replace(b, channels=tuple(f"YY.H{n}..DPZ" for n in range(24))), UNKNOWN_CHANNELS),
    ],
    ids=["rate", "decades ahead", "a month ahead", "another array"],
)
def test_a_bad_block_is_counted_and_set_aside(tmp_path, clean, spoil, reason):
    blocks = seconds(stream())
    feed(small_site(), tmp_path, [*blocks[:100], spoil(blocks[100]), *blocks[100:]])
    assert {row["reason"]: row["count"] for row in table(tmp_path, "skipped")} == {reason: 1}
    assert ground_tables(tmp_path) == clean


def test_samples_that_are_not_numbers_are_counted_and_spoil_no_result(tmp_path, clean):
    block = replace(stream(), samples=stream().samples.copy())
    block.samples[5, ::3000], block.samples[9, 777::4000] = np.nan, np.inf
    feed(small_site(), tmp_path, [block])
    assert [row["reason"] for row in table(tmp_path, "skipped")] == [NOT_A_NUMBER]
    changes = [row["dvv_percent"] for row in table(tmp_path, "dvv")]
    assert changes == pytest.approx([row["dvv_percent"] for row in clean["dvv"]], abs=0.3)


@pytest.mark.parametrize("after_s", [-2, 0, 1])
def test_a_train_that_straddles_two_replays_counts_once(tmp_path, clean, after_s):
    block = stream()
    cut = round((clean["passages"][2]["time"] - block.start_ns) * 250e-9) + 250 * after_s
    for part in ((0, cut), (cut, None)):
        feed(small_site(), tmp_path, [piece(block, *part, complete=True)])
    times = [row["time"] for row in table(tmp_path, "passages")]
    assert times == pytest.approx([row["time"] for row in clean["passages"]], abs=4e9)


def test_data_that_really_resumes_two_years_later_is_taken(tmp_path):
    before = replace(simulated()[0], start_ns=simulated()[0].start_ns - 2 * 365 * 86_400 * 10**9)
    feed(small_site(), tmp_path, [before, *seconds(stream())])
    assert len(table(tmp_path, "passages")) == 9


def test_a_hammer_record_does_not_decide_a_new_sites_rate(tmp_path, clean):
    shot = Block(np.ones((24, 4000)), stream().start_ns - 10**13, 2000.0, stream().channels, True)
    feed(small_site(), tmp_path, [shot, stream()])
    assert ground_tables(tmp_path) == clean


@pytest.mark.parametrize(("idle", "passages"), [(Idle(), 1), (Idle("the link is down"), 0)])
def test_silence_closes_a_record_only_while_the_source_is_reachable(tmp_path, archive, idle, passages):
    record = simulated()[0]
    middle = round((archive.clean["passages"][0]["time"] - record.start_ns) * 250e-9)
    feed(small_site(), tmp_path, [piece(record, 0, middle + 7 * 250, complete=True), *[idle] * 20], finish=False)
    assert len(table(tmp_path, "passages")) == passages


def test_acquisition_goes_on_during_an_inversion_and_layers_catch_up(tmp_path, archive, monkeypatch):
    gate, invert = threading.Event(), inversions.invert
    monkeypatch.setattr(inversions, "invert", lambda *arguments: gate.wait() and invert(*arguments))
    with Store(tmp_path) as store:
        engine = Engine(small_site(LAYERS), store, live=True)
        engine.take(simulated()[:8])
        assert len(table(tmp_path, "dvv")) >= 4 and not table(tmp_path, "layers")
        gate.set()
        wait_for(lambda: engine.take([]) or table(tmp_path, "layers"))
        engine.take(simulated()[8:])
        engine.finish()
    assert ground_tables(tmp_path) == archive.clean


def test_a_failed_inversion_leaves_dvv_and_the_alerts_running_and_is_tried_at_the_next_start(
    tmp_path, archive, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(inversions, "invert", lambda *arguments: 1 / 0)
        assert feed(small_site(LAYERS), tmp_path, simulated()).inversions.failures
    alerts = table(tmp_path, "alerts")
    assert [row["level"] for row in alerts if row["kind"] == "ground"] and not table(tmp_path, "layers")
    feed(small_site(LAYERS), tmp_path, [])
    for name, column in (("dvv", "dvv_percent"), ("layers", "change_percent"), ("picks", "mode")):
        assert [row[column] for row in table(tmp_path, name)] == [row[column] for row in archive.clean[name]]
    assert table(tmp_path, "alerts") == alerts and any(row["alert_level"] for row in table(tmp_path, "layers"))


def test_a_passage_that_trips_the_numerics_is_counted_and_the_daemon_goes_on(tmp_path, monkeypatch):
    measure, calls = measuring.measure_passage, count()
    monkeypatch.setattr(measuring, "measure_passage", lambda *given: 1 / (next(calls) - 1) and measure(*given))
    with Store(tmp_path) as store:
        engine = Engine(small_site(), store, live=True)
        engine.take(simulated()[:3])
        engine.finish()
    assert len(table(tmp_path, "passages")) == 2
    assert [row["reason"] for row in table(tmp_path, "skipped")] == [pipeline.FAILED]


def test_a_clock_that_steps_back_is_a_feed_alert_that_names_the_cause(tmp_path, monkeypatch):
    now = SimpleNamespace(s=1000.0)
    monkeypatch.setattr("time.monotonic", lambda: now.s)
    for start, blocks in enumerate((simulated()[4:6], simulated()[:1], simulated()[1:2])):
        with Store(tmp_path) as store:  # the silence adds up across restarts
            engine = Engine(small_site(equipment={"silent_after_s": 100}), store, live=True)
            health = Health(engine, None, [])
            now.s += 60
            engine.take(blocks)
            engine.finish()
            health.check()
            assert len(store.active_alerts()) == (start == 2)
    assert "older than the data already processed" in table(tmp_path, "alerts")[0]["message"]


def test_lost_channels_and_idle_days_are_equipment_alerts_that_clear(tmp_path):
    site = small_site(equipment={"no_train_after_h": 0.9})
    blocks = [replace(block, samples=block.samples.copy()) for block in simulated()[:6]]
    for block in blocks[1:4]:
        block.samples[:17] = 0
    feed(site, tmp_path, blocks)
    with Reader(tmp_path) as reader:
        alerts = list(reader.rows("alerts"))
        assert not reader.active_alerts()
    assert {alert["kind"] for alert in alerts} == {"equipment"}
    assert [(a["subject"], a["level"]) for a in alerts] == [
        *(("channels", "warning"), ("trains", "warning")),
        *(("channels", "cleared"), ("trains", "cleared")),
    ]
    assert "7 of 24" in alerts[0]["message"]
