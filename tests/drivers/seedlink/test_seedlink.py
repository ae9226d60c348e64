"""The SeedLink driver against the project's own server."""

import logging
import ssl
import time
from dataclasses import replace

import numpy as np
import pytest
from seedlink_client import Protocol, SeedLink

from drivers.base import Block, Idle, Mark, Skipped
from drivers.live import reasons
from drivers.seedlink import session
from drivers.seedlink.settings import SeedLinkSource
from processing.errors import InputError, RailmonError
from tests.support.listening import RATE_HZ, START_NS, YEAR_NS, Link, Listener, line, names, noise
from tests.support.mosquitto import free_port, make_certificates
from tests.support.seedlink_server import SeedLinkServer, interleave, pack

NAMES = names(4)
SAMPLES = noise(4, 20)
RECORDS = interleave(NAMES, SAMPLES, START_NS, RATE_HZ)
HALF = len(RECORDS) // 2

both_versions = pytest.mark.parametrize("version", [3, 4])
pytestmark = pytest.mark.usefixtures("quick_links")


def listen(server, marks=None, **keys):
    return Listener(SeedLinkSource(address=server.address, **keys).open(line(4)), marks)


def marks_every_station(heard):
    """The first mark comes with the first packets, however few the link had brought by then."""
    return all(f"XX_G0{number}" in heard.marks.get("seedlink", "") for number in range(1, 5))


def size(records):
    return round(sum(record.end_ns - record.start_ns for record in records) * RATE_HZ / 1e9)


def only(records):
    """SAMPLES, with NaN wherever these records have none."""
    expected = np.full(SAMPLES.shape, np.nan)
    for record in records:
        first, stop = (round((ns - START_NS) * RATE_HZ / 1e9) for ns in (record.start_ns, record.end_ns))
        place = int(record.station[-2:]) - 1, slice(first, stop)
        expected[place] = SAMPLES[place]
    return expected


@pytest.mark.parametrize("protocol", list(Protocol))
def test_the_server_is_understood_by_earthscopes_client(protocol):
    with SeedLinkServer() as server:
        server.add(RECORDS)
        with SeedLink("127.0.0.1", server.port, timeout=30, protocol=protocol) as client:
            assert "G04" in client.info("STATIONS")
            client.add_stream("XX_G02", "DPZ", seqnum=5)
            packet = next(client.collect(reconnect=False))
    assert (packet.seqnum, packet.payload) == (6, [r for r in RECORDS if r.station == "XX_G02"][5].data)


@both_versions
@pytest.mark.parametrize("shared_numbers", [False, True])
def test_cuts_at_any_byte_lose_and_repeat_nothing(version, shared_numbers):
    # The numbers pass 2**24, where version 3 wraps.
    with SeedLinkServer((version,), shared_numbers=shared_numbers, first_number=2**24 - 15) as server:
        server.add(RECORDS)
        for packets, size_bytes in [(2, 0), (30, 3), (1, 12), (0, 100), (40, 519), (17, 30)]:
            server.fail("cut", packets, size_bytes)
        with listen(server) as heard:
            heard.assert_got_once(NAMES, SAMPLES)
    assert server.connections == 7
    assert server.sent <= len(RECORDS) + 6 * len(NAMES)  # by number, with only the anchors sent twice
    assert not heard.reasons


@both_versions
@pytest.mark.parametrize("after_bytes", [0, 200])
def test_a_link_that_goes_silent_is_reported_and_made_anew(version, after_bytes):
    with SeedLinkServer((version,)) as server, listen(server, timeout_s=1.5) as heard:
        server.add(RECORDS[:HALF])
        heard.wait_for_samples(size(RECORDS[:HALF]))
        heard.wait(lambda: "INFO ID" in server.commands)
        server.fail("hang", 5, after_bytes)
        server.add(RECORDS[HALF:])
        heard.wait(lambda: any("silent" in idle.trouble for idle in heard.of(Idle)))
        heard.assert_got_once(NAMES, SAMPLES)


def test_a_quiet_server_is_no_trouble_and_a_dead_link_is():
    with SeedLinkServer() as server, Link(server.port) as link, listen(link, timeout_s=1.5) as heard:
        server.add(RECORDS[:HALF])
        heard.wait(lambda: server.commands.count("INFO ID") > 8)
        heard.wait_for_idle()
        link.hang()
        assert link.address in heard.wait_for_idle(trouble=True)
        server.add(RECORDS[HALF:])
        link.mend()
        heard.assert_got_once(NAMES, SAMPLES)


@both_versions
@pytest.mark.parametrize("first_number", [1, 20, 10**6])
@pytest.mark.parametrize("kept", [0, HALF])
def test_a_lost_ring_is_asked_by_time(version, first_number, kept):
    """The new numbers fall below, on and above the cursor. With `kept`, the server has its old records again."""
    with SeedLinkServer((version,), first_number=10) as server:
        server.add(RECORDS[:HALF])
        with listen(server) as heard:
            heard.wait_for_samples(size(RECORDS[:HALF]))
            server.stop()
            server.wipe(first_number)
            server.add(RECORDS[HALF - kept :])
            server.start()
            heard.assert_got_once(NAMES, SAMPLES)
    assert not heard.reasons


def test_a_ring_lost_while_the_daemon_was_down_is_asked_by_time_from_near_the_mark():
    old = pack(NAMES[0], SAMPLES[0, :100].copy(), START_NS - 3600 * 10**9, RATE_HZ)
    with SeedLinkServer() as server:
        server.add(RECORDS[:HALF])
        with listen(server) as before:
            before.wait(lambda: before.samples == size(RECORDS[:HALF]) and marks_every_station(before))
        server.stop()
        server.wipe()
        server.add(old + RECORDS[HALF:])
        with listen(server.start(), before.marks) as after:
            after.assert_got_once(NAMES, only(RECORDS[HALF:]))
    assert after.samples == size(RECORDS[HALF:])


@both_versions
@pytest.mark.parametrize("refuses", [False, True])
def test_a_ring_that_has_moved_on_gives_all_it_still_holds(version, refuses):
    with SeedLinkServer((version,)) as server:
        server.refuses_lost_numbers = refuses
        server.add(RECORDS[:20])
        with listen(server) as heard:
            heard.wait_for_samples(size(RECORDS[:20]))
            server.stop()
            server.add(RECORDS[20:])
            del server.ring[:HALF]
            server.start()
            heard.assert_got_once(NAMES, only(RECORDS[:20] + RECORDS[HALF:]))


@both_versions
def test_late_and_shuffled_records_all_arrive_across_a_cut(version):
    order = np.argsort(np.arange(len(RECORDS)) + np.random.default_rng(1).uniform(0, 60, len(RECORDS)))
    with SeedLinkServer((version,)) as server:
        server.add([RECORDS[i] for i in order])
        server.fail("cut", HALF, 77)
        with listen(server) as heard:
            heard.assert_got_once(NAMES, SAMPLES)


@pytest.mark.parametrize(
    "quirks",
    [
        {"wildcards": "refuse"},
        {"wildcards": "literal"},
        {"wildcards": "refuse", "info": "refuse"},
        {"wildcards": "refuse", "info": "refuse", "time": False},
        {"info": "ignore"},
        {"time": False},
        {"time": False, "versions": (4,)},
    ],
    ids=str,
)
def test_an_address_is_enough_for_simpler_servers(quirks):
    with SeedLinkServer(**{"versions": (3,), "shared_numbers": True} | quirks) as server:
        server.add(RECORDS)
        server.fail("cut", HALF, 50)
        with listen(server) as heard:
            heard.assert_got_once(NAMES, SAMPLES)
            heard.wait_for_idle()


@pytest.mark.parametrize(("wildcards", "streams"), [("refuse", "*"), ("literal", "*"), ("match", NAMES)])
def test_a_station_that_appears_later_is_found_without_wildcards(monkeypatch, wildcards, streams):
    monkeypatch.setattr(session, "LISTING_S", 0.2)
    early = [record for record in RECORDS if record.station != "XX_G03"]
    with SeedLinkServer((3,), wildcards=wildcards) as server:
        server.add(early)
        with listen(server, streams=streams) as heard:
            heard.wait_for_samples(size(early))
            server.add([record for record in RECORDS if record not in early])
            heard.assert_got_once(NAMES, SAMPLES)


@both_versions
def test_streams_choose_stations_and_channels(version):
    others = interleave(["XX.G01..DPN", "XX.G02.10.DPZ", "YY.G01..DPZ", "XX.H01..DPZ"], SAMPLES, START_NS, RATE_HZ)
    with SeedLinkServer((version,)) as server:
        server.add(others + RECORDS)
        with listen(server, streams=["xx.G0?.--.*Z"]) as heard:
            heard.assert_got_once(NAMES, SAMPLES)
    assert server.sent < 1.3 * len(RECORDS)  # the server did most of the choosing
    assert not heard.reasons


@both_versions
def test_an_unknown_station_is_reported_and_the_others_are_read(version):
    with SeedLinkServer((version,), info="early") as server:
        server.add(RECORDS)
        with listen(server, streams=["XX.G*", "XX_NOPE"]) as heard:
            heard.assert_got_once(NAMES, SAMPLES)
            heard.wait(lambda: heard.reasons)
        assert [(s.reason, "XX_NOPE" in s.detail) for s in heard.of(Skipped)] == [(reasons.UNKNOWN_STATION, True)]
        with listen(server, streams="XX.NOPE") as heard:
            heard.wait(lambda: any("no station XX_NOPE" in idle.trouble for idle in heard.of(Idle)))


@both_versions
@pytest.mark.parametrize(("backlog_s", "ages_s"), [(None, [5000, 500, 0]), (1000, [500, 0]), (0, [0])])
def test_backlog_says_how_far_back_the_first_start_goes(version, backlog_s, ages_s):
    now_ns = time.time_ns() // 10**9 * 10**9
    aged = {age: pack(NAMES[0], SAMPLES[0, :50].copy(), now_ns - age * 10**9, RATE_HZ) for age in (5000, 500, 0)}
    with SeedLinkServer((version,)) as server:
        server.add(aged[5000] + aged[500])
        with listen(server, backlog_s=backlog_s) as heard:
            heard.wait(lambda: "INFO ID" in server.commands)
            server.add(aged[0])
            heard.wait(lambda: any(block.start_ns == now_ns for block in heard.of(Block)))
    assert [(now_ns - block.start_ns) // 10**9 for block in heard.of(Block)] == ages_s


def flipped(record, at, mask=0x10):
    return replace(record, data=record.data[:at] + bytes([record.data[at] ^ mask]) + record.data[at + 1 :])


@both_versions
def test_bad_records_are_set_aside_and_cost_no_others(version):
    damaged = {10: flipped(RECORDS[10], 301), 20: flipped(RECORDS[20], 6), 30: flipped(RECORDS[30], 54, 0x05)}
    damaged[40] = replace(RECORDS[40], data=bytes(512))
    log = pack("XX.G01..LOG", b"GPS lock lost", START_NS, 0)
    huge = pack(NAMES[0], np.zeros(10, np.float32), START_NS, RATE_HZ)[0]
    huge = replace(huge, data=huge.data[:54] + bytes([21]) + huge.data[55:].ljust(2**21 - 55, b"\0"))
    with SeedLinkServer((version,)) as server:
        server.add([*log, huge] + [damaged.get(i, record) for i, record in enumerate(RECORDS)])
        with listen(server) as heard:
            heard.assert_got_once(NAMES, only([record for i, record in enumerate(RECORDS) if i not in damaged]))
    assert heard.reasons == [reasons.NOT_SAMPLES, reasons.TOO_LARGE] + [reasons.DAMAGED] * 4
    assert server.connections == 1


@pytest.mark.parametrize("years", [-30, 0.5, 30])
def test_a_record_stamped_years_off_spoils_neither_marks_nor_the_time_request(years):
    stray = pack(NAMES[0], SAMPLES[0, :50].copy(), START_NS + round(years * YEAR_NS), RATE_HZ)
    with SeedLinkServer() as server:
        server.add(
            RECORDS[:20] + stray + RECORDS[20:HALF] + pack(NAMES[1], SAMPLES[0, :50].copy(), stray[0].start_ns, 500)
        )
        with listen(server) as heard:
            heard.wait_for_samples(size(RECORDS[:HALF]) + 100)
            server.stop()
            server.wipe()
            server.add(RECORDS[HALF:])
            server.start()
            heard.assert_got_once(NAMES, SAMPLES)
            heard.wait(lambda: any(mark.end_ns >= RECORDS[-1].end_ns for mark in heard.of(Mark)))
    assert max(mark.end_ns for mark in heard.of(Mark)) == RECORDS[-1].end_ns


@pytest.mark.parametrize(("version", "length"), [(3, 256), (3, 4096), (4, 4096)])
@pytest.mark.parametrize("miniseed", [2, 3])
def test_other_record_lengths_and_miniseed_3(version, length, miniseed):
    with SeedLinkServer((version,)) as server:
        server.add(interleave(NAMES, SAMPLES, START_NS, RATE_HZ, version=miniseed, length=length))
        with listen(server) as heard:
            heard.assert_got_once(NAMES, SAMPLES)


def test_login_over_tls_and_a_wrong_password_stays_secret(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(make_certificates(tmp_path) / "server.pem", tmp_path / "server.key")
    keys = {"username": "rail", "password_env": "SEEDLINK_PASSWORD", "ca_file": tmp_path / "ca.pem"}
    monkeypatch.setenv("SEEDLINK_PASSWORD", "hunter2")
    with SeedLinkServer(login=("rail", "right"), tls=context) as server:
        server.add(RECORDS)
        with listen(server, **keys) as heard:
            heard.wait(lambda: any("refused the login" in idle.trouble for idle in heard.of(Idle)))
            monkeypatch.setenv("SEEDLINK_PASSWORD", "right")
            heard.assert_got_once(NAMES, SAMPLES)
        with pytest.raises(RailmonError, match="certificate is not trusted"):
            SeedLinkSource(address=server.address, tls=True).probe(line(4), 30)
    assert "hunter2" not in caplog.text + repr(heard.of(Idle))


def test_probe_says_what_it_found_or_what_is_wrong():
    with SeedLinkServer((3,)) as server:
        server.add(RECORDS)
        source = SeedLinkSource(address=server.address)
        assert "4 of the array's 4 channels at 500 Hz, last stamped 2025-06-15T15:07:00Z" in source.probe(line(4), 30)
        with pytest.raises(InputError, match=r"found 4 channels .* channels = 3"):
            source.probe(line(3), 30)
        with pytest.raises(RailmonError, match="does not speak SeedLink 4"):
            SeedLinkSource(address=server.address, protocol=4).probe(line(4), 30)
    with pytest.raises(RailmonError, match="connection refused"):
        SeedLinkSource(address=f"127.0.0.1:{free_port()}").probe(line(4), 30)


SEISCOMP = {"versions": (3,), "wildcards": "refuse", "in_turn": True, "first_number": 200_000}


@pytest.mark.parametrize(
    "quirks", [{}, {"time": False}, {"info": "refuse"}, {"info": "refuse", "time": False}], ids=str
)
def test_seiscomp_gives_its_backlog_whatever_it_refuses(quirks):
    with SeedLinkServer(**SEISCOMP | quirks) as server:
        server.add(RECORDS)
        server.fail("cut", HALF, 50)
        with listen(server) as heard:
            heard.assert_got_once(NAMES, SAMPLES)


def test_a_station_whose_own_ring_has_lost_its_anchor_is_asked_by_time():
    later = interleave(NAMES, SAMPLES, START_NS + 3600 * 10**9, RATE_HZ)
    with SeedLinkServer(**SEISCOMP) as server:
        server.add(RECORDS)
        with listen(server) as heard:
            heard.wait_for_samples(SAMPLES.size)
            server.stop()
            server.add(later)
            server.ring = [(n, r) for n, r in server.ring if r.station == "XX_G01" or r.start_ns >= later[0].start_ns]
            server.start()
            heard.wait(lambda: server.connections == 2 and server.commands[-1] == "INFO ID")
            server.add(interleave(NAMES, SAMPLES[:, :50], START_NS + 7200 * 10**9, RATE_HZ))
            heard.assert_got_once(NAMES, SAMPLES, start_ns=START_NS + 3600 * 10**9)


def test_a_cut_in_a_backlog_that_comes_station_by_station_loses_no_station():
    later = interleave(NAMES, SAMPLES, START_NS + 5 * 3600 * 10**9, RATE_HZ)
    with SeedLinkServer(shared_numbers=True) as server:
        server.add(sorted(RECORDS + later, key=lambda record: record.station))
        server.fail("cut", len(RECORDS) * 9 // 10, 50)
        with listen(server) as heard:
            heard.assert_got_once(NAMES, SAMPLES)
