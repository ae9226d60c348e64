"""The watched folder, mostly on a clock of the test's own, so that no test waits."""

import os
import threading
import time

import numpy as np
import pytest

from drivers.base import Block, Idle
from drivers.common.geometry import ArraySettings
from drivers.files import FolderSource, header
from drivers.files.folder import Inbox
from drivers.files.planned import COPY
from monitor.daemon.losses import LOSSES
from processing.errors import InputError
from tests.support.recordings import START_NS, blocks, laid_out, marks, miniseed, noise, put, reasons, seg2, station

LINE = ArraySettings(channels=4, spacing_m=1).line()
IDS = [station(number) for number in (1, 2, 3, 4)]
SAMPLES = noise(4, 3000)


class Watched:
    def __init__(self, folder, marked=None):
        self.now_s = 0.0
        self.events = []
        source = FolderSource(kind="folder", path=folder)
        self.inbox = Inbox(source, LINE, marked or {}, threading.Event(), lambda: self.now_s)

    def wait(self, seconds):
        """The events of that long."""
        before = len(self.events)
        for _ in range(round(seconds * 2)):
            self.events += filter(None, self.inbox.poll())
            self.now_s += 0.5
        return self.events[before:]


@pytest.fixture
def watched(tmp_path):
    watched = Watched(tmp_path)
    watched.wait(5)
    return watched


def one_channel(row, first=0, stop=3000):
    return miniseed(SAMPLES[row : row + 1, first:stop], first / 100, ids=[IDS[row]])


def append(path, data):
    with path.open("ab") as file:
        file.write(data)


def test_files_are_read_as_they_appear_and_once_across_a_restart(tmp_path, watched):
    put(tmp_path / "2024" / "062" / "a", miniseed(SAMPLES))
    (block,) = blocks(watched.wait(2))
    assert block.complete
    assert watched.wait(40) == []
    put(tmp_path / "2024" / "062" / "b", miniseed(SAMPLES, 600))
    (block,) = blocks(Watched(tmp_path, marks(watched.events)).wait(40))
    assert block.start_ns == START_NS + 600e9


@pytest.mark.parametrize("data", [seg2(SAMPLES), miniseed(SAMPLES)], ids=["SEG-2", "miniSEED"])
def test_a_file_written_with_pauses_is_waited_for(tmp_path, watched, data):
    for first, stop in ((0, 0), (0, 100), (100, 5120), (5120, len(data) - 99)):
        append(tmp_path / "a", data[first:stop])
        assert watched.wait(10) == []
    append(tmp_path / "a", data[-99:])
    events = watched.wait(2)
    np.testing.assert_array_equal(blocks(events)[0].samples, SAMPLES)
    assert not reasons(events)


@pytest.mark.parametrize("name", ["a", "copy of a"])
def test_a_copy_of_a_file_that_was_read_is_passed_over_and_is_no_loss(tmp_path, watched, name):
    put(tmp_path / "a", miniseed(SAMPLES))
    assert blocks(watched.wait(2))
    restarted = Watched(tmp_path, marks(watched.events))
    put(tmp_path / name, miniseed(SAMPLES))
    os.utime(tmp_path / name, (1e9, 1e9))
    for one in (watched, restarted):
        events = one.wait(40)
        assert not blocks(events) and reasons(events) == [COPY] and COPY not in LOSSES
    put(tmp_path / name, miniseed(SAMPLES[::-1]))
    assert blocks(watched.wait(40))


def test_a_file_that_stays_cut_off_gives_what_it_holds(tmp_path, watched):
    put(tmp_path / "a", miniseed(SAMPLES)[:-700])
    events = watched.wait(60)
    np.testing.assert_array_equal(laid_out(events, IDS, 3000)[:3], SAMPLES[:3])
    assert reasons(events) == [header.CUT_OFF]


def test_the_rest_of_a_set_is_waited_for(tmp_path, watched):
    for row in (2, 0, 3):
        put(tmp_path / str(row), one_channel(row))
        assert watched.wait(10) == []
    put(tmp_path / "1", one_channel(1))
    (block,) = blocks(watched.wait(2))
    assert block.complete
    np.testing.assert_array_equal(block.samples, SAMPLES)


def test_a_dead_channel_is_waited_for_once_and_taken_back(tmp_path, watched):
    put(tmp_path / "a", miniseed(SAMPLES[:3]))
    assert watched.wait(10) == []
    assert [block.complete for block in blocks(watched.wait(10))] == [False]
    put(tmp_path / "b", miniseed(SAMPLES[:3], 30))
    assert [block.complete for block in blocks(watched.wait(2))] == [False]
    put(tmp_path / "c", miniseed(SAMPLES, 60))
    assert [block.complete for block in blocks(watched.wait(2))] == [True]
    put(tmp_path / "d", miniseed(SAMPLES[:3], 90))
    assert watched.wait(10) == []


def test_files_copied_in_backwards_come_out_in_time_order(tmp_path, watched):
    for at_s in (1800, 1200, 600, 0):
        put(tmp_path / str(at_s), miniseed(SAMPLES, at_s))
        watched.wait(0.5)
    watched.wait(3)
    assert [block.start_ns - START_NS for block in blocks(watched.events)] == [0, 600e9, 1200e9, 1800e9]


@pytest.mark.parametrize("every_s", [0.5, 4])
def test_day_files_are_followed_as_they_grow(tmp_path, watched, every_s):
    step = round(100 * every_s)
    for first in range(0, 3000, step):
        for row in range(4):
            append(tmp_path / str(row), one_channel(row, first, first + step))
        watched.wait(every_s)
    assert blocks(watched.events)
    watched.wait(3)
    np.testing.assert_array_equal(laid_out(watched.events, IDS, 3000), SAMPLES)
    assert not reasons(watched.events)


def test_strays_are_counted_once_and_hold_nothing_up(tmp_path, watched):
    put(tmp_path / "a.tmp", miniseed(SAMPLES))
    watched.wait(3)
    (tmp_path / "a.tmp").rename(tmp_path / "a")
    put(tmp_path / ".DS_Store", b"x")
    for _ in range(20):
        append(tmp_path / "recorder.log", b"all is well\n")
        watched.wait(2)
        assert len(blocks(watched.events)) == 1
    assert reasons(watched.events) == [header.NOT_DATA, header.TEMPORARY]


def test_a_file_stamped_years_off_does_not_stop_the_next(tmp_path, watched):
    for at_s in (0, 2e9, -3e8, 600):
        put(tmp_path / str(at_s), miniseed(SAMPLES, at_s))
        watched.wait(3)
    assert [block.start_ns - START_NS for block in blocks(watched.events)] == [0, 600e9]
    assert reasons(watched.events) == [header.WRONG_TIME] * 2


def test_the_folder_may_vanish_and_come_back(tmp_path):
    put(tmp_path / "data" / "day" / "a", miniseed(SAMPLES))
    watched = Watched(tmp_path / "data")
    watched.wait(5)
    (tmp_path / "data").rename(tmp_path / "away")
    assert watched.wait(5) == []
    assert "data cannot be read" in watched.inbox.trouble
    (tmp_path / "data").mkdir()  # a bare mount point
    watched.wait(5)
    put(tmp_path / "away" / "day" / "b", miniseed(SAMPLES, 600))
    (tmp_path / "away").replace(tmp_path / "data")
    assert [block.start_ns - START_NS for block in blocks(watched.wait(5))] == [600e9]
    assert watched.inbox.trouble == ""


def test_a_quiet_poll_looks_at_a_bounded_number_of_files(tmp_path, monkeypatch):
    for number in range(2000):
        (tmp_path / f"{number}.txt").write_text("x")
    watched = Watched(tmp_path)
    assert len(reasons(watched.wait(5))) == 2000
    calls = []
    for name in ("stat", "listdir"):
        real = getattr(os, name)
        monkeypatch.setattr(os, name, lambda *a, name=name, real=real, **k: calls.append(name) or real(*a, **k))
    assert watched.wait(0.5) == []
    assert "listdir" not in calls
    assert 0 < len(calls) < 200


def test_the_driver_idles_reads_and_stops_on_the_real_clock(tmp_path):
    stop, deadline = threading.Event(), time.monotonic() + 120
    source = FolderSource(kind="folder", path=tmp_path / "data", settle_s=0.1)
    with pytest.raises(InputError, match="data is not a folder"):
        source.open(LINE)
    source.path.mkdir()
    events = source.open(LINE).read({}, stop)
    source.path.rmdir()
    first = next(events)
    assert isinstance(first, Idle)
    assert "cannot be read" in first.trouble
    put(tmp_path / "data" / "a", miniseed(SAMPLES))
    while not isinstance(next(events), Block):
        assert time.monotonic() < deadline
    stop.set()
    assert list(events) == []


def test_probe(tmp_path):
    source = FolderSource(kind="folder", path=tmp_path / "data")
    with pytest.raises(InputError, match="not a folder"):
        source.probe(LINE, 5)
    source.path.mkdir()
    assert "no recording yet" in source.probe(LINE, 5)
    for row in range(3):
        put(source.path / str(row), one_channel(row))
    assert "3 of 4 channels at 100 Hz" in source.probe(LINE, 60)
    with pytest.raises(InputError, match=r"found 3 channels.*channels = 96"):
        source.probe(ArraySettings(channels=96, spacing_m=1).line(), 60)
