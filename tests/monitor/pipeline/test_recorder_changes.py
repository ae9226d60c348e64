"""A recorder's headers, clock or sensors change over the years, and the ground is never blamed for it."""

import re
import time
from dataclasses import replace

import numpy as np
import pytest

from drivers.files import FileOptions, read_file
from drivers.files.plan import plan_files
from monitor.jobs.replay import replay
from monitor.pipeline.acquisition.placement import OTHER_SETUP
from monitor.pipeline.acquisition.settle import MISFIT, NOT_ALL_RUNNING
from monitor.pipeline.continuity import archive_stacks, mark_break
from monitor.store import Reader, Store
from processing.errors import InputError
from tests.support import recorders
from tests.support.recorders import (
    CASES,
    CHANNELS,
    EVERY_NS,
    START_NS,
    WEEKS_1024_NS,
    Recorder,
    outcome,
    replayed,
    site_of,
    streamed,
    try_change,
    write_files,
)
from tests.support.recordings import miniseed, put, seg2

FIBRE, SPREAD = Recorder(fibre=True), Recorder(fibre=False)


def at(first_m, step_m=1.0, count=CHANNELS):
    return replace(FIBRE, places_m=tuple(first_m + step_m * np.arange(count)))


def run(folder, recorded, source=None, first=0, **array):
    data = write_files(folder / "data", recorded, first=first)
    site = site_of(recorded[0].fibre, source and {"kind": "folder", "path": str(data), **source}, **array)
    return replayed(site, data, folder / "state")


def story(found):
    """Each alert's subject and level, and the record in which it falls."""
    return [(alert["subject"], alert["level"], (alert["time"] - START_NS) // EVERY_NS) for alert in found.alerts]


@pytest.mark.parametrize(("what", "fibre", "live"), CASES)
def test_any_one_change_is_handled_or_named_and_the_ground_is_not_blamed(tmp_path, what, fibre, live):
    after, found, verdict = try_change(tmp_path, what, fibre, live, seed=CASES.index((what, fibre, live)))
    assert verdict in ("handled", "named"), (after, found)


@pytest.mark.parametrize("source", [None, {"distance_m": [100, 123]}])
def test_a_range_that_moves_and_comes_back_is_one_alert(tmp_path, source):
    found = run(tmp_path, [FIBRE] * 4 + [at(112)] * 2 + [FIBRE], source)
    assert story(found) == [("setup", "warning", 4), ("setup", "cleared", 6)]
    assert "from 112 to " in found.said and "leaves 12 of the array's 24 channels" in found.said
    assert found.statuses[4:] == ["too few channels"] * 2 + ["stacked"]


@pytest.mark.parametrize("after", [at(93, count=40), at(96, 0.5, 64), at(123, -1)], ids=["wider", "finer", "backwards"])
def test_channels_are_placed_by_their_distances_so_that_a_real_drop_still_shows(tmp_path, after):
    found = run(tmp_path, [FIBRE] * 4 + [replace(after, faster=0.99)] * 2)
    assert (found.alerts, found.skipped) == ([], {})
    assert found.dvv[-1] == pytest.approx(-1, abs=0.1)


def test_a_range_that_leaves_distance_m_altogether_is_an_alert(tmp_path):
    found = run(tmp_path, [FIBRE] * 2 + [at(300)], {"distance_m": [100, 123]})
    assert story(found) == [("setup", "warning", 2)]
    assert "runs from 300 to 323 m" in found.said


def test_a_new_refractive_index_far_out_does_not_give_channels_their_neighbours_places(tmp_path):
    found = run(tmp_path, [at(20_000), at(20_000 * 1.0002, 1.0002)])
    assert list(found.skipped) == [OTHER_SETUP]


def test_a_move_between_two_runs_of_a_stream_is_noticed_and_not_told_twice(tmp_path):
    streamed([FIBRE] * 2, tmp_path)
    streamed([at(105, 1.05)], tmp_path, first=2)
    found = streamed([at(105, 1.05)], tmp_path, first=3)
    assert story(found) == [("setup", "warning", 2)]
    assert "in steps of 1.05 m, and the baseline's ran from 100 to 123 m in steps of 1 m" in found.said


def test_after_a_break_the_files_that_were_set_aside_begin_a_new_baseline(tmp_path):
    assert len(run(tmp_path, [FIBRE] * 2 + [at(105, 1.05)] * 2).statuses) == 2
    with Store(tmp_path / "state") as store:
        mark_break(store, archive_stacks(store)[0], "")
    found = replayed(site_of(True, spacing_m=1.05), tmp_path / "data", tmp_path / "state")
    assert found.statuses == ["stacked"] * 4
    assert [level for subject, level, _ in story(found) if subject == "setup"] == ["warning", "cleared"]


def test_a_store_that_knows_no_setup_takes_the_first_that_comes(tmp_path):
    run(tmp_path, [FIBRE])
    with Store(tmp_path / "state") as store:
        store.set_meta("layout", {key: value for key, value in store.meta("layout").items() if key != "setup"})
    assert run(tmp_path, [FIBRE], first=1).alerts == []
    assert story(run(tmp_path, [at(105, 1.05)], first=2)) == [("setup", "warning", 2)]


def test_a_cluster_places_sets_aside_and_dates_files_as_one_process_does(tmp_path):
    recorded = [FIBRE] * 4 + [at(98, count=30), at(105, 1.05), FIBRE, replace(FIBRE, behind_ns=WEEKS_1024_NS)]
    serial = run(tmp_path, recorded)
    list(replay(site_of(True), [tmp_path / "data"], tmp_path / "cluster", workers=1))
    with Reader(tmp_path / "cluster") as reader:
        found = outcome(reader)
    assert story(found) == story(serial) == [("setup", "warning", 5), ("setup", "cleared", 6), ("date", "warning", 7)]
    assert (found.dvv, found.statuses) == (serial.dvv, serial.statuses)


@pytest.mark.parametrize(
    ("step_m", "first_m", "source", "stacked"),
    [(1, 50, None, 2), (1.5, 0, None, 1), (1.5, 0, {"header_positions": "ignore"}, 2)],
)
def test_geophones_headers_may_count_from_elsewhere_but_not_in_other_steps(tmp_path, step_m, first_m, source, stacked):
    for number, (first, step) in enumerate([(0, 1), (first_m, step_m)]):
        each = {"SAMPLE_INTERVAL": "0.005", "RECEIVER_LOCATION": lambda index, a=first, b=step: a + b * index}
        content = seg2(SPREAD.record(number)[1], {"ACQUISITION_TIME": f"06:{number}0:00"}, each)
        put(tmp_path / "data" / f"{number}.sg2", content)
    site = site_of(False, source and {"kind": "folder", "path": str(tmp_path), **source})
    found = replayed(site, tmp_path / "data", tmp_path / "state")
    assert found.statuses == ["stacked"] * stacked
    assert ("in steps of 1.5 m" in found.said) == (stacked == 1)


@pytest.mark.parametrize("decimate_space", [1, 2])
def test_distance_m_takes_one_of_a_files_two_ranges_as_if_it_were_alone(tmp_path, decimate_space):
    both = replace(FIBRE, places_m=(*range(0, 100, 5), *FIBRE.places_m))
    start_ns, counts = both.record(0)
    recorders.write_optodas(tmp_path / "both.hdf5", both, start_ns, counts)
    recorders.write_optodas(tmp_path / "alone.hdf5", FIBRE, start_ns, counts[20:])
    options = FileOptions(distance_m=(100, 123), decimate_space=decimate_space)
    part, alone = (read_file(tmp_path / name, options) for name in ("both.hdf5", "alone.hdf5"))
    assert part.positions_m == alone.positions_m
    np.testing.assert_array_equal(part.blocks[0].samples, alone.blocks[0].samples)
    with pytest.raises(InputError, match=r"2 ranges \(0 to 100 m every 5 m, 100 to 123 m every 1 m\).*distance_m"):
        read_file(tmp_path / "both.hdf5")


@pytest.mark.parametrize(
    ("recorder", "source"), [(SPREAD, None), (FIBRE, None), (replace(FIBRE, rate_hz=400), {"decimate_time": 2})]
)
def test_wrapped_samples_are_set_aside_as_overloaded(tmp_path, recorder, source):
    found = run(tmp_path, [recorder, replace(recorder, gains=(25_000,)), recorder], source)
    assert found.statuses == ["stacked", "overloaded", "stacked"]


def test_a_gain_that_overloads_every_passage_raises_an_alert_until_it_is_lowered(tmp_path):
    found = run(tmp_path, [FIBRE, *[replace(FIBRE, gains=(16_000,))] * 5, FIBRE])
    assert story(found) == [("channels", "warning", 5), ("channels", "cleared", 6)]
    assert "the last 5 passages were overloaded" in found.said


@pytest.mark.parametrize("how", ["one replay", "two replays", "live"])
def test_a_drop_after_a_gps_week_rollover_is_read_as_a_drop(tmp_path, how):
    before, after = [SPREAD] * 4, [replace(SPREAD, behind_ns=WEEKS_1024_NS, faster=0.92)] * 5
    if how == "two replays":
        run(tmp_path, before)
        found = run(tmp_path, after, first=4)
    else:
        found = streamed(before + after, tmp_path) if how == "live" else run(tmp_path, before + after)
    assert found.dvv[-1] == pytest.approx(-8, abs=0.3)
    assert "critical" in [alert["level"] for alert in found.of_kind("ground")]
    assert story(found)[0] == ("date", "warning", 4) and "1024 weeks (19.6 years)" in found.said


def test_records_from_a_clock_that_counts_from_2000_never_form_the_baseline(tmp_path):
    reset = replace(SPREAD, behind_ns=START_NS - 946_684_800 * 10**9, faster=0.92)
    found = run(tmp_path, [SPREAD] * 4 + [reset] * 5)
    assert found.statuses == ["stacked"] * 4 and np.abs(found.dvv).max() < 0.5
    assert "is stamped 2000-01-01" in found.said and "Check the recorder's clock" in found.said


def test_a_clock_whose_year_was_set_back_is_named_as_a_possible_cause_of_a_leap(tmp_path, caplog):
    data = write_files(tmp_path / "data", [SPREAD] * 4 + [replace(SPREAD, behind_ns=365 * 86_400 * 10**9)] * 4)
    assert len(plan_files([data], FileOptions()).files) == 8
    assert re.search(r"leap by 1.0 years: \S*7.mseed ends on 2024-06-15, before \S*0.mseed starts on 2025", caplog.text)


def test_a_rollover_within_one_file_loses_nothing(tmp_path):
    write_files(tmp_path / "parts", [SPREAD, replace(SPREAD, behind_ns=WEEKS_1024_NS), SPREAD])
    put(tmp_path / "data/all.mseed", b"".join(path.read_bytes() for path in sorted((tmp_path / "parts").iterdir())))
    found = replayed(site_of(False), tmp_path / "data", tmp_path / "state")
    assert (found.statuses, story(found)) == (["stacked"] * 3, [("date", "warning", 1), ("date", "cleared", 2)])


def test_a_stream_that_has_rolled_over_from_the_start_is_dated_by_the_computer(tmp_path):
    hours_ago_ns = (time.time_ns() - START_NS) // EVERY_NS * EVERY_NS - 12 * EVERY_NS
    found = streamed([replace(SPREAD, behind_ns=WEEKS_1024_NS - hours_ago_ns)], tmp_path)
    assert [(alert["subject"], alert["time"]) for alert in found.alerts] == [("date", START_NS + hours_ago_ns)]


def test_geophones_of_another_type_are_offered_as_a_cause(tmp_path):
    found = run(tmp_path, [SPREAD] * 4 + [replace(SPREAD, natural_hz=(4.5,) * 18 + (14,) * 6)] * 3)
    (alert,) = found.alerts
    assert "channels 19-24" in alert["message"] and "sensors of another type" in alert["message"]


@pytest.mark.parametrize(
    ("cabling", "words"),
    [
        ((*range(8), 11, 10, 9, 8, *range(12, 24)), "channels 9-12 are left out, as the waves reach them in the wrong"),
        ((*range(12), *range(23, 11, -1)), "channels 13-24 are left out"),
        ((1, 0, *range(2, 24)), "channels 1-2 are left out"),
        ((*range(12, 24), *range(12)), "in the wrong order"),
        (tuple(range(23, -1, -1)), "the reverse order of the baseline's"),
    ],
)
def test_cables_in_another_order_are_named(tmp_path, cabling, words):
    found = run(tmp_path, [SPREAD] * 4 + [replace(SPREAD, cabling=cabling)] * 3)
    assert words in found.said and not found.of_kind("ground")
    # Without its end channels the array stands on other ground, as it does when they are dead.
    assert np.abs(found.dvv).max() < (1.5 if "1-2" in words else 0.5)


@pytest.mark.parametrize("apart_s", [0.6, 4])
def test_nodes_that_are_switched_on_in_turn_are_waited_for(tmp_path, apart_s):
    """Their numbers do not start at 1, and the crew starts from the far end, so a guess would misplace them."""
    counts = np.hstack([SPREAD.record(number)[1] for number in range(round(2.4 * apart_s) + 2)]).astype("i4")
    for turn, row in enumerate(range(CHANNELS)[::-1]):
        late = round(turn * apart_s * SPREAD.rate_hz)
        content = miniseed(counts[row : row + 1, late:], turn * apart_s, SPREAD.rate_hz, [f"XX.N{437 + row}..DPZ"])
        put(tmp_path / "data" / f"{row}.mseed", content)
    found = replayed(site_of(False), tmp_path / "data", tmp_path / "state")
    assert (found.alerts, found.faults, found.statuses[-1]) == ([], set(), "stacked")
    assert set(found.skipped) <= {NOT_ALL_RUNNING} and "[array]" not in found.said


def test_channels_that_never_come_are_in_the_end_put_down_to_the_site_file(tmp_path):
    few = replace(SPREAD, places_m=SPREAD.places_m[:12])
    assert set(run(tmp_path, [few, replace(few, behind_ns=-300 * EVERY_NS)]).skipped) == {NOT_ALL_RUNNING, MISFIT}
    with pytest.raises(InputError, match=r"found 12 channels .* \[array\] channels = 24"):
        list(replay(site_of(False), [tmp_path / "data/0.mseed"], tmp_path / "other"))
