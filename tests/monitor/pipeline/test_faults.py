"""Every kind of fault at once. benchmarks/faults.py runs the same trial on many more seeds."""

from dataclasses import replace

import pytest

from drivers.base import Idle
from monitor.daemon.health import Health
from monitor.pipeline import guard
from monitor.pipeline.acquisition.quarantine import WRONG_TIME
from monitor.pipeline.engine import Engine
from monitor.status.summary import read_status
from monitor.store import Store
from processing.ground.timelapse.layers import LayerTracker
from tests.support.daemon import LAYERS, feed, ground_tables, piece, railmon, simulated, small_site, table
from tests.support.faults import Trial
from tests.support.influxdb import Influx


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.mark.parametrize("seed", range(4))
def test_every_train_is_stored_once_or_counted_and_the_status_never_lies(tmp_path, influx, seed):
    Trial(tmp_path, seed, influx).run()


def test_a_layer_tracker_that_always_fails_costs_only_the_layers(tmp_path, archive, monkeypatch):
    monkeypatch.setattr(LayerTracker, "read", lambda *_: [][0])
    result = railmon("replay", archive.site, archive.records, "--state", tmp_path)
    assert result.exit_code == 1 and guard.NO_LAYERS in result.stderr
    assert ground_tables(tmp_path)["dvv"] == archive.clean["dvv"] and not table(tmp_path, "layers")
    with Store(tmp_path) as store:
        engine = Engine(small_site(LAYERS), store, live=True)
        engine.take([])
        Health(engine, None, []).check()
        assert "analysis" in {alert["subject"] for alert in store.active_alerts()}


def test_a_damaged_baseline_stops_no_other_position(tmp_path):
    site = small_site(positions={"window_m": 16, "step_m": 8})
    for blocks in (simulated()[:5], simulated()[5:7]):
        with Store(tmp_path) as store:
            store.execute("UPDATE baseline_sums SET sums = x'00' WHERE baseline = 1")
            engine = Engine(site, store, live=True)
            engine.take(blocks)
            engine.finish()
    assert len(table(tmp_path, "passages")) == 14
    assert [row["position_m"] for row in table(tmp_path, "dvv")].count(15.5) == 4
    assert engine.skips.counts == {guard.NO_RESULTS: 2}


def test_a_replacement_geophone_is_named_in_an_alert_and_the_status(tmp_path):
    renamed = [replace(b, channels=(*b.channels[:5], "XX.SPARE..DPZ", *b.channels[6:])) for b in simulated()[1:3]]
    with Store(tmp_path) as store:
        engine = Engine(small_site(), store, live=True)
        health = Health(engine, None, [])
        engine.take([simulated()[0], *renamed, *[Idle()] * 15])
        health.check()
        (alert,) = store.active_alerts()
        assert "channels 6 are missing, while XX.SPARE..DPZ come" in alert["message"]
        assert any("not in the array: XX.SPARE..DPZ" in text for text in read_status(store).equipment.details)


def test_data_dropped_in_bulk_is_an_alert_that_clears_after_an_hour(tmp_path, monkeypatch):
    now_s = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now_s[0])
    late = [piece(simulated()[0], at, at + 20, slice(3, 4)) for at in range(0, 5000, 20)]
    with Store(tmp_path) as store:
        engine = Engine(small_site(equipment={"silent_after_s": 1e5}), store, live=True)
        health = Health(engine, None, [])
        engine.take([*simulated()[:2], *late])
        for now_s[0] in range(0, 4000, 100):
            health.check()
    assert [(row["subject"], row["level"]) for row in table(tmp_path, "alerts")] == [
        ("dropped", "warning"),
        ("dropped", "cleared"),
    ]


@pytest.mark.parametrize(("restarted", "passages"), [(True, 5), (False, 2)], ids=["a power cut", "the recorder's leap"])
def test_a_stream_three_days_ahead_of_the_clock_is_believed_only_after_a_restart(
    tmp_path, monkeypatch, restarted, passages
):
    before = simulated()[:2]
    after = [replace(block, start_ns=block.start_ns + 3 * 86_400 * 10**9) for block in simulated()[2:5]]
    monkeypatch.setattr("time.time_ns", lambda: before[-1].end_ns)
    for blocks in (before, after) if restarted else ([*before, *after],):
        feed(small_site(), tmp_path, blocks)
    assert len(table(tmp_path, "passages")) == passages
    assert [row["reason"] for row in table(tmp_path, "skipped")] == [WRONG_TIME] * (not restarted)
