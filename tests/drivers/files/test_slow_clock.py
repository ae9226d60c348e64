"""Files that are stamped ahead of the computer's clock."""

import time

import pytest

from drivers.files import header
from tests.drivers.files.test_folder import SAMPLES, Watched
from tests.support.recordings import START_NS, blocks, marks, miniseed, put, reasons

DAY_S = 86_400
# So far on that the file system's own stamps say nothing about which clock is right.
THEN_S = (time.time_ns() - START_NS) // 10**9 + 100 * DAY_S


@pytest.fixture
def set_clock(monkeypatch):
    def set_to(seconds):
        monkeypatch.setattr("time.time_ns", lambda: START_NS + seconds * 10**9)

    return set_to


def record(folder, seconds):
    put(folder / str(seconds), miniseed(SAMPLES, seconds))


def starts_s(events):
    return [(block.start_ns - START_NS) // 10**9 for block in blocks(events)]


def before_the_cut(folder, set_clock, at_s):
    set_clock(at_s + 60)
    record(folder, at_s)
    return marks(Watched(folder).wait(5))


def test_after_a_power_cut_a_few_files_that_agree_outweigh_the_clock(tmp_path, set_clock):
    watched = Watched(tmp_path, before_the_cut(tmp_path, set_clock, THEN_S))
    later_s = [THEN_S + 3 * DAY_S + 600 * n for n in range(6)]
    for seconds in later_s:
        record(tmp_path, seconds)
        watched.wait(5)
    assert starts_s(watched.events) == later_s


def test_a_file_that_waited_for_the_clock_is_read_once_that_is_set(tmp_path, set_clock):
    watched = Watched(tmp_path, before_the_cut(tmp_path, set_clock, THEN_S))
    record(tmp_path, THEN_S + 3 * DAY_S)
    (skipped,) = watched.wait(20)
    assert skipped.reason == header.WRONG_TIME and "this computer's clock says" in skipped.detail
    set_clock(THEN_S + 3 * DAY_S + 60)
    assert starts_s(watched.wait(10)) == [THEN_S + 3 * DAY_S]


def test_a_clock_that_is_behind_the_file_system_is_no_judge(tmp_path, set_clock):
    watched = Watched(tmp_path, before_the_cut(tmp_path, set_clock, 0))
    record(tmp_path, 3 * DAY_S)
    assert starts_s(watched.wait(5)) == [3 * DAY_S] and not reasons(watched.events)


def test_a_recorder_that_leaps_ahead_of_a_clock_that_agreed_with_it_is_not_believed(tmp_path, set_clock):
    set_clock(THEN_S)
    watched = Watched(tmp_path)
    for seconds in (THEN_S, *(THEN_S + 3 * DAY_S + 600 * n for n in range(6)), THEN_S + 300):
        record(tmp_path, seconds)
        watched.wait(5)
    assert starts_s(watched.events) == [THEN_S, THEN_S + 300]
