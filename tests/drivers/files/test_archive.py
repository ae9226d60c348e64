import os
import threading
import time
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.files import FileOptions, FilesDriver, header, plan_files, sweep
from processing.errors import InputError
from tests.support.recordings import (
    SECOND_NS,
    START_NS,
    blocks,
    drain,
    laid_out,
    marks,
    miniseed,
    noise,
    put,
    reasons,
    seg2,
    station,
    stream,
    written,
)

IDS = [station(number) for number in (1, 2, 3, 4)]
SAMPLES = noise(4, 3000)
YEAR_S = 365 * 86_400


def replay(*paths, marked=None, **options):
    return drain(FilesDriver(paths, FileOptions(**options)), marked)


def starts_s(events):
    return [(block.start_ns - START_NS) / SECOND_NS for block in blocks(events)]


def test_header_time_orders_files_whatever_their_names(tmp_path):
    for name, at_s in (("z/a", 0), ("b", 600), ("a", 30), ("10", 90)):
        put(tmp_path / name, miniseed(SAMPLES, at_s))
    driver = FilesDriver([tmp_path, tmp_path / "a"], FileOptions())
    events = drain(driver)
    assert starts_s(events) == [0, 30, 90, 600]
    assert all(block.complete and block.channels == tuple(IDS) for block in blocks(events))
    assert (driver.done, driver.total, len(marks(events))) == (4, 4, 4)
    groups = plan_files([tmp_path], FileOptions()).groups
    assert [(group.files[0].path.name, group.end_ns - group.start_ns) for group in groups[:2]] == [("a", 30e9)] * 2


@settings(max_examples=25)
@given(st.lists(st.sets(st.integers(1, 2999), max_size=3), min_size=4, max_size=4), st.sampled_from([2.0, 7.0, 120.0]))
def test_the_samples_do_not_depend_on_how_they_are_cut_into_files(tmp_path_factory, monkeypatch, cuts, window_s):
    monkeypatch.setattr(sweep, "WINDOW_S", window_s)
    folder = tmp_path_factory.mktemp("cut")
    for row, edges in enumerate(cuts):
        for first, part in zip([0, *sorted(edges)], np.split(SAMPLES[row], sorted(edges)), strict=True):
            traces = stream([part], first / 100, ids=[IDS[row]])
            put(folder / f"{row}-{first}", written(traces, "SAC" if row % 2 else "MSEED"))
    events = replay(folder)
    np.testing.assert_array_equal(laid_out(events, IDS, 3000), SAMPLES)
    assert blocks(events)[-1].complete
    newest_ns = np.maximum.accumulate([block.end_ns for block in blocks(events)])
    assert all(b.start_ns >= ns - sweep.SLICE_NS for b, ns in zip(blocks(events)[1:], newest_ns, strict=False))


def test_long_files_of_one_channel_interleave_in_bounded_memory(tmp_path):
    row = np.arange(1_000_000, dtype="i4") % 1000
    for number, name in enumerate(IDS):
        put(tmp_path / name, written(stream([row + number], ids=[name]), "SAC" if number % 2 else "MSEED"))
    files = plan_files([tmp_path], FileOptions()).files
    events = sweep.sweep(files, sweep.Fibres(FileOptions()), threading.Event())
    taken = next(events).samples.shape[1]
    tracemalloc.start()
    for block in filter(lambda event: blocks([event]), events):
        assert (block.samples[:, 0] == taken % 1000 + np.arange(4)).all()
        taken += block.samples.shape[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert taken == len(row)
    assert peak < 4 * row.nbytes / 8


def test_a_file_is_taken_once_however_it_is_named(tmp_path, monkeypatch):
    put(tmp_path / "data" / os.fsdecode(b"caf\xe9"), miniseed(SAMPLES))
    put(tmp_path / "data" / "notes.txt", b"dug here")
    (tmp_path / "link").symlink_to(tmp_path / "data")
    (tmp_path / "data" / "loop").symlink_to(tmp_path / "data")
    first = replay(tmp_path / "data")
    assert len(blocks(first)) == 1
    assert "".join([*marks(first), blocks(first)[0].origin]).encode()  # as the store must
    monkeypatch.chdir(tmp_path)
    assert replay("data", "link", "data/../data", marked=marks(first)) == []


def test_a_grown_file_gives_only_its_new_data_and_a_rewritten_one_all(tmp_path):
    whole = miniseed(SAMPLES[:, :1000]) + miniseed(SAMPLES[:, 1000:], 10)
    events, marked = [], {}
    for length in (3000, 3010, 9000, len(whole)):
        put(tmp_path / "a", whole[:length])
        events += replay(tmp_path, marked=marked)
        marked = marks(events)
    assert sum(block.samples.size for block in blocks(events)) == SAMPLES.size
    put(tmp_path / "a", miniseed(noise(4, 4000, seed=9), 600))
    assert [block.samples.shape for block in blocks(replay(tmp_path, marked=marked))] == [(4, 4000)]


def test_bad_files_among_good_ones_are_each_counted(tmp_path):
    good = miniseed(SAMPLES)
    put(tmp_path / "good", good)
    put(tmp_path / "cut", miniseed(SAMPLES, 60)[:-100])
    put(tmp_path / "photo.jpg", b"\xff\xd8\xff\xe0" + bytes(range(256)) * 40)
    put(tmp_path / "empty", b"")
    put(tmp_path / "next.mseed.part", good)
    put(tmp_path / ".hidden", good)
    put(tmp_path / "state" / "railmon.sqlite", b"")
    put(tmp_path / "state" / "raw" / "passage.mseed", good)
    (tmp_path / "dangling").symlink_to("nowhere")
    os.mkfifo(tmp_path / "pipe")
    events = replay(tmp_path)
    expected = [header.CUT_OFF, header.NOT_DATA, header.TEMPORARY] * 2 + [header.UNREADABLE]
    assert reasons(events) == sorted(expected)
    np.testing.assert_array_equal(laid_out(events, IDS, 9000)[:, :3000], SAMPLES)
    assert reasons(replay(tmp_path, marked=marks(events))) == [header.UNREADABLE]
    assert len(blocks(replay(tmp_path / "next.mseed.part"))) == 1


def test_a_missing_path_is_an_error(tmp_path):
    with pytest.raises(InputError, match="nowhere: No such file"):
        FilesDriver([tmp_path / "nowhere"], FileOptions())


@pytest.mark.parametrize("years", [-54, -5, 2, 100])
def test_a_file_stamped_years_off_is_set_aside(tmp_path, years):
    for at_s in (0, 600, years * YEAR_S):
        put(tmp_path / str(at_s), miniseed(SAMPLES[:, :100], at_s))
    events = replay(tmp_path)
    assert (starts_s(events), reasons(events)) == ([0, 600], [header.WRONG_TIME])
    assert reasons(replay(tmp_path, marked=marks(events))) == [header.WRONG_TIME]


def test_a_file_a_month_ahead_of_the_clock_is_set_aside(tmp_path):
    now_s = round(time.time() - START_NS / SECOND_NS)
    for at_s in (now_s - 60, now_s + 30 * 86_400):
        put(tmp_path / str(at_s), miniseed(SAMPLES[:, :100], at_s))
    assert starts_s(replay(tmp_path)) == [now_s - 60]


def test_one_record_stamped_years_off_costs_only_itself(tmp_path):
    put(tmp_path / "a", miniseed(SAMPLES) + miniseed(SAMPLES[:1, :50], -9 * YEAR_S))
    put(tmp_path / "b", miniseed(SAMPLES, 30))
    events = replay(tmp_path)
    assert (starts_s(events), reasons(events)) == ([0, 30], [header.WRONG_TIME])


def test_two_surveys_years_apart_are_both_read(tmp_path):
    times_s = [years * YEAR_S + 600 * i for years in (-3, 0) for i in range(4)]
    for at_s in times_s:
        put(tmp_path / str(at_s), miniseed(SAMPLES[:, :100], at_s))
    assert starts_s(replay(tmp_path)) == times_s


def test_an_ambiguous_date_is_named_until_a_setting_or_another_file_settles_it(tmp_path):
    put(tmp_path / "a", seg2(SAMPLES, {"ACQUISITION_DATE": "03/02/2024"}))
    (skipped,) = replay(tmp_path)
    assert "3 February 2024 (day-first) or 2 March 2024 (month-first)" in skipped.detail
    assert starts_s(replay(tmp_path, date_order="month-first")) == [0]
    put(tmp_path / "b", seg2(SAMPLES, {"ACQUISITION_DATE": "03/13/2024"}))
    assert starts_s(replay(tmp_path)) == [0, 11 * 86_400]


def test_a_file_removed_after_planning_is_counted_and_not_marked(tmp_path):
    paths = [put(tmp_path / str(at_s), miniseed(SAMPLES, at_s)) for at_s in (0, 600, 1200)]
    reading = FilesDriver([tmp_path], FileOptions()).read({}, threading.Event())
    events = [next(reading)]
    paths[1].unlink()
    events += reading
    assert (starts_s(events), reasons(events), len(marks(events))) == ([0, 1200], [header.UNREADABLE], 2)
