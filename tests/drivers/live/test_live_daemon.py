"""`railmon run` on each live source."""

import json
import time
from contextlib import contextmanager

import numpy as np
import pytest

from drivers.live import reasons
from drivers.mqtt.driver import MAX_MESSAGE_BYTES
from drivers.zeromq import asn
from monitor.pipeline.acquisition.assembler import NOT_A_NUMBER
from monitor.pipeline.acquisition.quarantine import WRONG_TIME
from monitor.pipeline.acquisition.scanner import WRONG_RATE
from processing.errors import RailmonError
from tests.support.asn_publisher import AsnPublisher, header, messages
from tests.support.daemon import SITE, ground_tables, railmon, simulated, spawn, table, wait_for, write_files
from tests.support.listening import RATE_HZ, START_NS, YEAR_NS, names, noise
from tests.support.mosquitto import Mosquitto
from tests.support.seedlink_server import Record, SeedLinkServer, interleave, pack

ROWS = 50


def rows(state, name):
    try:
        return table(state, name)
    except RailmonError:  # the daemon has yet to make its store
        return []


@contextmanager
def running(folder, source, more=""):
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in source.items())
    (folder / "site.toml").write_text(f"{SITE}{more}\n[source]\n{keys}")
    daemon = spawn("run", folder / "site.toml", "--state", folder / "state")

    def wait(condition):
        wait_for(lambda: time.sleep(0.1) or daemon.poll() is not None or condition())
        assert daemon.poll() is None

    try:
        yield wait
        daemon.terminate()
        assert daemon.wait(60) == 0
    finally:
        daemon.kill()
        daemon.wait()


@pytest.fixture(scope="module")
def from_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    (folder / "site.toml").write_text(SITE)
    records = write_files(simulated(), folder / "records")
    assert railmon("replay", folder / "site.toml", records, "--state", folder / "state").exit_code == 0
    return ground_tables(folder / "state")


def assert_same_tables(state, expected, skipped):
    assert len(expected["passages"]) == len(simulated())
    assert all(expected[name] for name in ("picks", "dvv", "alerts"))
    for name, got in ground_tables(state).items():
        assert got == expected[name]
    assert {row["reason"] for row in table(state, "skipped")} >= {NOT_A_NUMBER, WRONG_RATE, WRONG_TIME, *skipped}


def with_faults(encode, oversized):
    """The trains, and after the third: samples that are NaN, at another rate, and years ahead, and a huge message."""
    for number, block in enumerate(simulated()):
        yield from encode(block.samples, block.start_ns, block.rate_hz)
        if number == 2:
            spare, later_ns = block.samples[:, :ROWS], block.end_ns + 600 * 10**9
            yield from encode(spare * np.nan, later_ns, block.rate_hz)
            yield from encode(spare, later_ns, 2 * block.rate_hz)
            yield from encode(spare, later_ns + 30 * YEAR_NS, block.rate_hz)
            yield oversized
    # A later record tells the daemon that the last one is over, sooner than silence would.
    yield from encode(np.tile(block.samples[:, :ROWS], 100), block.end_ns + 600 * 10**9, block.rate_hz)


def as_records(samples, start_ns, rate_hz):
    dtype = np.int32 if np.isfinite(samples).all() else np.float32
    return interleave(simulated()[0].channels, samples.astype(dtype), start_ns, rate_hz)


def test_seedlink_gives_the_tables_that_files_give(tmp_path, from_files):
    """Across cuts, a link that hangs mid-packet, and a restart of the daemon."""
    huge = pack("XX.G1..DPZ", np.zeros(1, np.float32), START_NS, RATE_HZ)[0].data
    huge = Record((huge[:54] + bytes([21]) + huge[55:]).ljust(2**21, b"\0"), "XX_G1", "_D_P_Z", START_NS, 2 * START_NS)
    records, state = list(with_faults(as_records, huge)), tmp_path / "state"
    with SeedLinkServer() as server:
        source = {"kind": "seedlink", "address": server.address, "timeout_s": 1}
        server.add(records[: len(records) * 55 // 100])
        for how in ("cut", "hang", "cut"):
            server.fail(how, len(records) // 7, 123)
        with running(tmp_path, source) as wait:
            wait(lambda: len(rows(state, "passages")) >= 5)
        server.add(records[len(server.ring) :])
        with running(tmp_path, source) as wait:
            wait(lambda: len(rows(state, "passages")) >= len(simulated()))
    assert_same_tables(state, from_files, [reasons.TOO_LARGE])


def test_mqtt_gives_the_tables_that_files_give(tmp_path, from_files):
    def encode(*block):
        records = [record.data for record in as_records(*block)]
        return [b"".join(records[first : first + 7]) for first in range(0, len(records), 7)]

    with (
        Mosquitto(tmp_path, extra=["max_queued_messages 0", "log_type subscribe"]) as broker,
        running(tmp_path, {"kind": "mqtt", "address": broker.address, "topics": "cutting/#"}) as wait,
    ):
        wait(lambda: "cutting/#" in broker.log_file.read_text())
        broker.publish("cutting/mseed", with_faults(encode, bytes(MAX_MESSAGE_BYTES + 1)))
        wait(lambda: len(rows(tmp_path / "state", "passages")) >= len(simulated()))
    assert_same_tables(tmp_path / "state", from_files, [reasons.TOO_LARGE])


def test_zeromq_gives_the_tables_that_files_give(tmp_path, from_files):
    def encode(samples, start_ns, rate_hz):
        return [header(24, ROWS, rate_hz), *messages(samples.astype(np.float32), start_ns, rate_hz, ROWS)]

    with AsnPublisher(None) as publisher:
        publisher.add(with_faults(encode, bytes(asn.MAX_MESSAGE_BYTES + 1)))
        with running(tmp_path, {"kind": "zeromq", "address": publisher.address}) as wait:
            wait(lambda: len(rows(tmp_path / "state", "passages")) >= len(simulated()))
    assert_same_tables(tmp_path / "state", from_files, [reasons.TOO_LARGE])


def test_a_silent_feed_raises_an_equipment_alert_that_clears(tmp_path):
    records, state = interleave(names(24), noise(24, 40), START_NS, RATE_HZ), tmp_path / "state"
    with SeedLinkServer() as server:
        server.add(records[: len(records) // 2])
        source = {"kind": "seedlink", "address": server.address}
        with running(tmp_path, source, "[equipment]\nsilent_after_s = 2") as wait:
            wait(lambda: any(row["data_time"] for row in rows(state, "health")) and rows(state, "alerts"))
            health = [row for row in rows(state, "health") if row["silent_s"] >= 2]
            server.add(records[len(server.ring) :])
            wait(lambda: any(row["level"] == "cleared" for row in rows(state, "alerts")))
    alert = table(state, "alerts")[0]
    assert (alert["kind"], alert["subject"], alert["layer"] or None) == ("equipment", "feed", None)
    assert "no data for" in alert["message"].lower()
    assert health[0]["silent_s"] < 6  # the set time, and room for a loaded machine
