"""Stations that arrive far apart."""

from dataclasses import replace
from functools import cache
from itertools import zip_longest
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.base import Block, Idle, Mark
from monitor.pipeline.acquisition.assembler import LATE, STRAY
from monitor.pipeline.engine import Engine
from monitor.store import Store, spool
from monitor.store.spool import NO_ROOM, SPOILT, SPOOL, Spool
from tests.support.daemon import feed, ground_tables, piece, simulated, small_site, table

DEAD = 7


@cache
def stream():
    (block,) = simulated(8, 45, "continuous", 5)
    samples = block.samples.astype(np.int32)
    samples[DEAD] = 0
    return replace(block, samples=samples)


def stations(block=None):
    """Each station's packets. The dead one's hold several times as much, as they do when compressed."""
    block, sizes = block or stream(), np.random.default_rng(0).integers(700, 1400, 24)
    sizes[DEAD] = 5000
    return [
        [piece(block, at, at + size, slice(row, row + 1)) for at in range(0, block.samples.shape[1], size)]
        for row, size in enumerate(sizes.tolist())
    ]


def in_turn(queues):
    return [packet for turn in zip_longest(*queues) for packet in turn if packet]


def one_by_one(queues):
    return [packet for queue in queues for packet in queue]


def in_time(queues):
    return sorted(one_by_one(queues), key=lambda packet: packet.end_ns)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    state = tmp_path_factory.mktemp("clean")
    feed(small_site(), state, [stream()])
    assert [row["status"] for row in table(state, "passages")] == ["stacked"] * 8
    return ground_tables(state)


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """It stands still unless a test moves it. The spool's memory is small, so that the disk is used."""
    now = SimpleNamespace(s=1000.0)
    monkeypatch.setattr("time.monotonic", lambda: now.s)
    monkeypatch.setattr(spool, "BUFFER_BYTES", 1 << 18)
    return now


@pytest.mark.parametrize("order", [in_turn, one_by_one])
def test_a_backlog_in_any_order_of_stations_gives_the_files_tables(tmp_path, clean, order):
    feed(small_site(), tmp_path, order(stations()))
    assert ground_tables(tmp_path) == clean
    assert not table(tmp_path, "skipped") and len(list((tmp_path / SPOOL).iterdir())) <= 2


@pytest.mark.parametrize("order", [in_turn, one_by_one])
def test_restarts_within_a_backlog_lose_and_count_nothing(tmp_path, clean, order):
    site, packets = small_site(), order(stations())
    for share in (0.3, 0.6, 0.98, 1):
        with Store(tmp_path, durable=False) as store:
            engine = Engine(site, store, live=False)
            for n in range(int(store.marks().get("next", 0)), round(share * len(packets))):
                engine.take([packets[n], Mark("next", str(n + 1), packets[n].end_ns)])
            engine.finish() if share == 1 else engine.checkpoint()
    assert ground_tables(tmp_path) == clean and not table(tmp_path, "skipped")


def test_what_waited_outlasts_a_stop_when_the_source_cannot_send_it_again(tmp_path, clean):
    site, start = small_site(), 45 * 250
    queues = stations(piece(stream(), start, None))
    with Store(tmp_path, durable=False) as store:
        engine = Engine(site, store, live=False)
        engine.take([piece(stream(), 0, start, complete=True), *[Idle()] * 15, *one_by_one(queues[:20])])
        engine.checkpoint()
    feed(site, tmp_path, one_by_one(queues[20:]))
    assert table(tmp_path, "passages")[-5:] == [row | {"settings": 1} for row in clean["passages"][-5:]]


def play(engine, packets, clock):
    """At the pace of the present."""
    for packet in packets:
        clock.s = max(clock.s, (packet.end_ns - stream().start_ns) / 1e9 + 1000)
        engine.take([packet])


def test_a_station_that_falls_silent_holds_up_the_others_only_for_the_set_time(tmp_path, clock):
    queues = stations()
    queues[3], late = queues[3][:10], queues[3][10:]
    with Store(tmp_path, durable=False) as store:
        engine = Engine(small_site(detection={"wait_s": 70}), store, live=False)
        play(engine, in_time(queues), clock)
        assert len(table(tmp_path, "passages")) >= 7 and not engine.skips.counts
        engine.take(late)
        assert engine.skips.counts[LATE] > 0.8 * len(late)


def test_most_of_the_line_is_waited_for_however_long_it_is_silent(tmp_path, clean, clock):
    queues = stations()
    with Store(tmp_path, durable=False) as store:
        engine = Engine(small_site(detection={"wait_s": 30}), store, live=False)
        play(engine, in_time([*queues[:8], *(queue[:10] for queue in queues[8:])]), clock)
        engine.take(one_by_one(queue[10:] for queue in queues[8:]))
        engine.finish()
    assert ground_tables(tmp_path) == clean


def test_a_station_that_never_comes_is_given_up_once_the_source_is_quiet(tmp_path):
    feed(small_site(), tmp_path, [*in_turn(stations()[:-1]), *[Idle()] * 15], finish=False)
    assert [row["status"] for row in table(tmp_path, "passages")] == ["stacked"] * 8


@pytest.mark.parametrize("years", [-20, 20])
def test_a_station_whose_clock_is_years_out_holds_up_nothing(tmp_path, clock, years):
    shift_ns = years * 365 * 86_400 * 10**9
    packets = [
        (packet, replace(packet, start_ns=packet.start_ns + shift_ns * (packet.channels == ("XX.G3..DPZ",))))
        for packet in in_time(stations())
    ]
    with Store(tmp_path, durable=False) as store:
        engine = Engine(small_site(detection={"wait_s": 60}), store, live=False)
        for true, stamped in packets:
            clock.s = 1000 + (true.end_ns - stream().start_ns) / 1e9
            engine.take([stamped])
        assert len(table(tmp_path, "passages")) >= 7
        assert engine.skips.counts and (years > 0 or STRAY in engine.skips.counts)


def blocks(count):
    return [Block(np.full((1, 1000), n, np.int32), n * 10**6, 100.0, ("G1",)) for n in range(count)]


def test_a_chunk_torn_by_a_kill_costs_only_itself(tmp_path):
    skipped, (first, torn, last) = [], blocks(3)
    for block in (first, torn, last):
        shelf = Spool(tmp_path, 0, lambda reason, _: skipped.append(reason))
        shelf.put(block)
        shelf.write()
        if block is torn:
            (tmp_path / "0").write_bytes((tmp_path / "0").read_bytes()[:-900])
    assert [block.samples[0, 0] for block in shelf.take(0)] == [0, 2] and skipped == [SPOILT]


def test_with_no_room_on_the_disk_memory_stays_bounded_and_the_loss_is_counted(tmp_path):
    skipped = []
    shelf = Spool(tmp_path, 1e18, lambda reason, _: skipped.append(reason))
    for n, block in enumerate(blocks(500)):
        shelf.put(replace(block, start_ns=n * 10**9))
    kept = [block for slot in sorted(shelf.slots) for block in shelf.take(slot)]
    assert sum(block.samples.nbytes for block in kept) <= spool.BUFFER_BYTES
    assert skipped == [NO_ROOM] * (500 - len(kept)) and kept[0].start_ns == 0
