"""A long line's passages, measured in another process while the engine goes on."""

import logging
import threading
from concurrent.futures import Future
from functools import cache
from types import SimpleNamespace

import psutil
import pytest

from drivers.base import Block, Mark
from drivers.sources import open_source
from monitor.pipeline import measuring, processes
from monitor.pipeline.engine import Engine
from monitor.site import parse_site
from monitor.store import Store
from tests.support import fibres
from tests.support.daemon import feed, ground_tables, piece

SOURCE = {"kind": "simulator", "passages": 2, "every_s": 40, "rate_hz": 100, "stream": "continuous", "pace": 0}
SITE = parse_site(
    {
        "site": {"name": "fibre"},
        "array": fibres.STREET | {"channels": 80},
        "baseline": {"passages": 1},
        "source": SOURCE | {"speed_m_s": (60, 80), "length_m": (100, 150)},
    }
)


@cache
def pieces():
    """Five seconds each."""
    events = open_source(SITE.source, SITE.array.line()).read({}, threading.Event())
    blocks = [event for event in events if isinstance(event, Block)]
    return [piece(b, start, start + 500, complete=True) for b in blocks for start in range(0, b.samples.shape[1], 500)]


@pytest.fixture(scope="module")
def in_one_process(tmp_path_factory):
    state = tmp_path_factory.mktemp("alone")
    feed(SITE, state, pieces())
    tables = ground_tables(state)
    assert len(tables["passages"]) == 8 and tables["dvv"]
    return tables


@pytest.fixture
def measurer(monkeypatch):
    monkeypatch.setattr(processes, "FEWEST_POSITIONS", 1)
    monkeypatch.setattr(processes, "_measurers", lambda: [one])
    one = processes._Measurer()
    yield one
    one.end()


def test_another_process_gives_the_same_tables_though_it_is_killed(
    tmp_path, in_one_process, measurer, monkeypatch, caplog
):
    here, measure = [], measuring.measure_tracked
    monkeypatch.setattr(measuring, "measure_tracked", lambda *given: here.append(given) or measure(*given))
    with Store(tmp_path, durable=False) as store, caplog.at_level(logging.WARNING):
        engine, before = Engine(SITE, store, live=True), set(psutil.Process().children())
        for block in pieces():
            engine.take([block])
            if not here and (children := set(psutil.Process().children()) - before):
                children.pop().kill()
        engine.finish()
    assert ground_tables(tmp_path) == in_one_process
    assert 0 < len(here) < 8 and "measures passages died" in caplog.text
    assert len(list((tmp_path / "raw").glob("*/*.mseed"))) == 8


class Slow:
    """A future that is ready only once it is waited for."""

    def __init__(self, work):
        self.result = work

    def done(self):
        return False


def test_a_long_replay_of_a_short_line_gains_a_process_once_that_has_started(tmp_path, in_one_process, monkeypatch):
    sent = []

    def submit(cut):
        sent.append(future := Future())
        if len(sent) > 1:
            future.set_result(cut())
        return future

    def start_late(new_rows):
        if store.value("SELECT count(*) FROM passages") == 5:
            sent[0].set_result(None)

    monkeypatch.setattr(processes, "_FEWEST_REPLAYED", 3)
    monkeypatch.setattr(processes, "_measurers", lambda: [SimpleNamespace(submit=submit)])
    with Store(tmp_path, durable=False) as store:
        engine = Engine(SITE, store, live=False, files=True, listener=start_late)
        engine.take(pieces())
        engine.finish()
    assert len(sent) == 1 + 3  # the trial, and the sixth to the eighth
    assert ground_tables(tmp_path) == in_one_process


def test_a_crash_loses_no_passage_that_was_still_being_measured(tmp_path, in_one_process, measurer, monkeypatch):
    monkeypatch.setattr(measurer, "submit", Slow)
    with Store(tmp_path, durable=False) as store:
        engine = Engine(SITE, store, live=False)
        engine.busy = True
        for block in pieces():
            engine.take([block, Mark("file", str(block.end_ns), block.end_ns)])
        engine.checkpoint()
        assert not list(store.rows("passages"))

        def crash(new_rows):
            raise KeyboardInterrupt

        engine.listener = crash
        with pytest.raises(KeyboardInterrupt):
            engine.finish()
        assert len(list(store.rows("passages"))) == 1
        resume_ns = int(store.marks().get("file", 0))
    feed(SITE, tmp_path, [block for block in pieces() if block.end_ns > resume_ns])
    assert ground_tables(tmp_path) == in_one_process
