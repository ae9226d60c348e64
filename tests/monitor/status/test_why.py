"""Why there is no result, and which fibre can be monitored. The trains are plane waves of 300 m/s."""

import re
from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure

from monitor.alerts.equipment import Equipment
from monitor.pipeline.plan import Plan, store_plan
from monitor.site import parse_site
from monitor.status.diagnosis import diagnose_passage, diagnose_position
from monitor.status.stretches import grade_stretches
from monitor.store import Store
from monitor.store.equipment import set_faulty_channels
from monitor.store.passages import set_latest_passage
from monitor.store.sums import SumsShelf
from monitor.store.vehicles import PICTURES_KEPT, keep_picture, write_pool
from monitor.study import Study
from monitor.web.figures.fibre import waterfall
from monitor.web.page import render_page
from monitor.web.scene import PlaceView
from monitor.web.why import explain
from processing.errors import InputError
from processing.tracking.pool import Pool
from tests.processing.tracking.test_pool import RATE_HZ, WAVE_M_S, measured, record

START_NS, MINUTE_NS = 1_704_067_200 * 10**9, 60 * 10**9  # 2024-01-01
FIRST_M = 77.5
MASK = {"picks": {"mask": [[5, 700, 900], [40, 700, 900]]}}
ROUTE = "fibre_m,chainage,leave_out\n0,0,\n200,200,bridge\n220,220,\n280,280,cabinet\n300,285,\n400,385,\n"


@cache
def train(seed):
    return measured(record(seed, 3.0))


@contextmanager
def fibre(folder, channels=52, route=None, **tables):
    array = {"channels": channels, "spacing_m": 5, "sensor": "das", "gauge_length_m": 10}
    if route:
        (folder / "route.csv").write_text(route)
        array["route_file"] = str(folder / "route.csv")
    plan = Plan(parse_site({"site": {"name": "fibre"}, "array": array, **tables}))
    with Store(folder, durable=False) as store:
        with store.transaction():
            store.use_settings(plan.site)
            store.set_meta("positions", [position.position_m for position in plan.positions])
        store_plan(plan, store, RATE_HZ)
        yield store, plan


def add_passage(store, minute, status, at=FIRST_M, **columns):
    row = {"time": START_NS + minute * MINUTE_NS, "position_m": at, "direction": "rightward", "status": status}
    row |= {"segments": 6, "used_channels": 32, "duration_s": 4, "length_m": 160, "level_db": 58} | columns
    with store.transaction():
        store.add("passages", [row])
        keep_picture(store, at, row["time"], train(0).picture)
        set_latest_passage(store, at, row["time"], {})
        if status == "stacked":
            SumsShelf(store).put(at, row["time"], train(minute % 2).sums)
    return row


@pytest.mark.parametrize("status", ["pooled", "stacked"])
@pytest.mark.parametrize(
    ("tables", "blamed"),
    [
        (MASK, "[picks] mask"),
        ({"gathers": {"max_velocity_m_s": 150}}, "[gathers] max_velocity_m_s"),
        ({"gathers": {"min_velocity_m_s": 400}}, "[gathers] min_velocity_m_s"),
        (MASK | {"gathers": {"max_velocity_m_s": 150}}, "[gathers] max_velocity_m_s and [picks] mask"),
    ],
)
def test_the_setting_that_excludes_a_ridge_is_named_and_no_other(tmp_path, status, tables, blamed):
    with fibre(tmp_path, **tables) as (store, _):
        rows = [add_passage(store, minute, status) for minute in range(2)]
        if status == "pooled":
            write_pool(store, FIRST_M, Pool(), Pool((train(0).sums, train(1).sums), 2, START_NS))
            passage = str(diagnose_passage(store, rows[0]))
            assert "under the 3 picks" in passage and "is excluded by" in passage and "weak" not in passage
        stretch = grade_stretches(store)[0]
        assert (stretch.grade, stretch.reason) == ("no result", f"excluded by {blamed}")
        velocities = re.search(r"(\d+) to (\d+) m/s", diagnose_position(store, FIRST_M).seen).groups()
        assert list(map(float, velocities)) == pytest.approx([WAVE_M_S] * 2, rel=0.05)


def test_a_mask_is_not_blamed_for_noise_and_each_pooled_passage_has_its_own_test(tmp_path):
    with fibre(tmp_path, **MASK) as (store, _):
        loud, faint = add_passage(store, 0, "pooled"), add_passage(store, 1, "pooled", level_db=12)
        halves = tuple(measured(record(seed, 0.0)).sums for seed in range(2))
        write_pool(store, FIRST_M, Pool(), Pool(halves, 2, START_NS))
        assert grade_stretches(store)[0].reason == "weak waves"
        assert "under 30 % of its power" in diagnose_passage(store, loud).test
        assert "a longer one 16 dB" in diagnose_passage(store, faint).test


def test_picks_make_a_stretch_good_however_much_road_traffic_follows(tmp_path):
    with fibre(tmp_path) as (store, _):
        row = add_passage(store, 0, "stacked", vehicles=1)
        pick = {"frequency_hz": 20, "velocity_m_s": 300, "sigma_m_s": 3, "ridge": 0, "resolution_m_s": 9, "strength": 1}
        with store.transaction():
            store.add("picks", [pick | {"time": row["time"], "position_m": FIRST_M}])
            cars = [row | {"time": START_NS + n * MINUTE_NS, "status": "light vehicle"} for n in range(1, 60)]
            store.add("passages", cars)
        assert grade_stretches(store)[0].grade == "good" and diagnose_position(store, FIRST_M) is None


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        ({}, [(0, 235, ""), (235, 255, "beyond the outermost")]),
        (
            {"channels": 72, "positions": {"step_m": 200}},
            [(0, 155, ""), (155, 200, "between two"), (200, 355, "")],
        ),
        (
            {"channels": 81, "route": ROUTE},
            [
                (0, 200, ""),
                (200, 220, "bridge"),
                (220, 280, "too short for one"),
                (280, 285, "cabinet"),
                (285, 385, ""),
            ],
        ),
    ],
)
def test_every_metre_of_fibre_has_a_grade(tmp_path, layout, expected):
    with fibre(tmp_path, **layout) as (store, _):
        assert [(part.from_m, part.to_m, part.reason) for part in grade_stretches(store)] == expected


def test_a_place_gets_its_own_answer_and_not_a_neighbours(tmp_path):
    with fibre(tmp_path, 81, ROUTE):
        assert "leaves out 200 to 220 m (bridge)" in next(explain(tmp_path, 210, None, None))
        assert next(explain(tmp_path, 250, None, None)).startswith("At 250 m: No position covers 220 to 280 m")
        assert next(explain(tmp_path, 199, None, None)).startswith("At 122.5 m")
        with pytest.raises(InputError, match="not on the line"):
            next(explain(tmp_path, 400, None, None))
        with Study(tmp_path) as study:
            assert "leaves out 200 to 220 m (bridge)" in render_page(study, 210, "all")


def test_a_far_time_and_a_record_that_is_gone_are_owned_up_to_and_a_picture_has_a_legend(tmp_path):
    out = tmp_path / "why.svg"
    with fibre(tmp_path) as (store, _):
        for minute in range(PICTURES_KEPT + 1):
            add_passage(store, minute, "too few channels", speed_m_s=40)
    assert "The nearest is 365 days later." in " ".join(explain(tmp_path, 80, "2023-01-01", None))
    assert "nearest" not in " ".join(explain(tmp_path, 80, "2024-01-01 00:03", None))
    with pytest.raises(InputError, match=r"not written\. Only the last 16 .* 2024-01-01 00:01"):
        list(explain(tmp_path, 80, "2024-01-01 00:00", out))
    assert not out.exists()
    list(explain(tmp_path, 80, None, out))
    assert all(words in out.read_text() for words in ("head and tail", "source on the left", "60 to 1000 m/s"))


def test_a_waterfall_of_continuous_noise_has_no_track_and_shows_what_is_not_known(tmp_path):
    with fibre(tmp_path, detection={"mode": "continuous"}) as (store, _):
        for minute in range(2):
            add_passage(store, minute, "no clear segment", direction="unknown")
    assert "follows no vehicles" in next(explain(tmp_path, None, None, None))
    with Study(tmp_path) as study:
        waterfall(figure := Figure(), PlaceView(study, FIRST_M))
    axes = figure.axes[0]
    assert not axes.lines and "follows no vehicles" in axes.get_title()
    assert np.ma.getmaskarray(axes.images[0].get_array()).mean() == pytest.approx(1 / 3, abs=0.03)


def test_each_lost_channel_is_counted_once_whatever_the_widths_and_what_is_left_out(tmp_path):
    with fibre(tmp_path, 81, ROUTE) as (store, plan):
        equipment = Equipment(plan, store)

        def find(position, faults, lost):
            at, used = position.position_m, len(position.channels_m) - lost
            row = add_passage(store, len(faults), "too few channels", at, used_channels=used)
            common = {"time": row["time"], "position_m": at}
            set_faulty_channels(store, at, [common | {"number": n, "fault": fault} for n, fault in faults.items()])

        first, second, narrow = plan.positions
        find(first, {1: "reversed", 20: "dead"}, 1)
        find(second, {20: "dead"}, 1)
        find(narrow, {}, 0)
        assert equipment.working_channels() == 80
        find(narrow, dict.fromkeys(range(61, 74), "dead"), 13)
        with store.transaction():
            ((_, alert),) = equipment.check_line(START_NS)
        assert "only 48 of 62 channels work" in alert["message"]
