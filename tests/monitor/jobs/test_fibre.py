"""Fibres from their files to their tables: a real street fibre, and a hard simulated one."""

import json
import threading
from itertools import pairwise

import numpy as np
import pytest
from dask.utils import key_split
from distributed import stealing

from drivers.base import Block
from drivers.files.plan import plan_files
from drivers.sources import open_source
from monitor.jobs.cluster import chunks, crew, worker
from monitor.jobs.replay import replay as replay_files
from monitor.pipeline.acquisition.layout import resume_layout
from monitor.pipeline.plan import Plan
from monitor.site import parse_site
from monitor.store import Reader, Store
from monitor.store.arrays import pack_sums
from monitor.store.yields import pictures_since
from monitor.study import Study
from monitor.web import figures
from monitor.web.page import render_page
from monitor.web.scene import PlaceView
from processing.tracking.tracker import Tracker
from tests.support import fibres
from tests.support.daemon import feed, ground_tables, piece, railmon, table, write_files
from tests.support.reference import shared
from tests.support.runners import every_way, start_cluster

LAYERS = [
    {"name": "bank", "density_kg_m3": 2300, "vs_m_s": [180, 230], "thickness_m": [5.9, 5.9], "vp_vs": [6, 6]},
    {"name": "rock", "density_kg_m3": 2300, "vs_m_s": [850, 850], "vp_vs": [2, 2]},
]


def tables(state):
    return ground_tables(state) | {"trains": [row | {"settings": None} for row in table(state, "trains")]}


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    state = tmp_path_factory.mktemp("street")
    site = parse_site({"site": {"name": "street"}, "array": fibres.STREET})
    return state, " ".join(replay_files(site, [shared("data/trams/records")], state))


def test_the_labelled_vehicles_of_a_real_fibre_are_found_with_their_direction_and_speed(street):
    passages = table(street[0], "passages")
    crossings = list(fibres.labelled_crossings(shared("data/trams/tracks.csv"), {p["position_m"] for p in passages}))
    assert len(crossings) == 34
    assert sum(fibres.is_found(passages, *crossing) for crossing in crossings) >= 0.8 * len(crossings)
    assert {row["used_channels"] for row in passages} == {32}


def test_a_real_fibre_without_surface_waves_gives_no_picks_and_says_why(street, tmp_path):
    state, summary = street
    assert table(state, "picks") == []
    assert "No surface wave runs away from the vehicles" in summary and "spacing_m" not in summary
    result = railmon(
        "why", "--state", state, "--position", 80, "--time", "2024-05-07 09:13", "--out", tmp_path / "a.svg"
    )
    assert "mostly fast" in result.stdout and "too weak to stack alone" in result.stdout
    assert "Wavenumber" in (tmp_path / "a.svg").read_text()
    assert "have given no result (weak waves)" in railmon("why", "--state", state).stdout
    assert "no coordinates" in railmon("export", "geojson", "--state", state).stderr
    with Study(state) as study:
        assert "No surface wave runs away" in render_page(study, None, "all")
        assert b"<image" in figures.draw("waterfall", PlaceView(study, study.positions_m[0]), False)


@pytest.fixture(scope="module")
def hard(tmp_path_factory):
    """The site, its samples in one block, and the state of a run over them."""
    folder = tmp_path_factory.mktemp("hard")
    source = {"passages": 4, "every_s": 50, "trains": ["passenger", "crossing"], "seed": 5, "road_every_s": None}
    source |= {"speed_m_s": (45, 85), "rate_hz": 100}
    site = fibres.hard_site(folder, 150, [(300, 340)], source, baseline={"passages": 3}, stack={"passages": 2})
    events = open_source(site.source, site.array.line()).read({}, threading.Event())
    blocks = [event for event in events if isinstance(event, Block)]
    records = write_files(blocks, folder / "records")
    list(replay_files(site, [records], folder / "state"))
    return site, blocks, folder


def test_each_train_on_a_hard_fibre_is_tracked_once_across_a_slack_loop(hard):
    site, _, folder = hard
    rows, trains = table(folder / "state", "trains"), fibres.true_trains(site)
    assert len(trains) == sum(row["kind"] == "train" for row in rows) == 6
    for train in trains:
        (row,) = fibres.rows_of_train(train, rows)
        assert row["speed_m_s"] == pytest.approx(train.speed_m_s, rel=0.03)
        assert abs(row["to_m"] - row["from_m"]) > 400
    assert table(folder / "state", "picks") and not table(folder / "state", "alerts")


def test_results_are_placed_on_the_map_by_the_route_table(hard):
    features = json.loads(railmon("export", "geojson", "--state", hard[2] / "state").stdout)["features"]
    positions = [feature for feature in features if feature["properties"]["feature"] == "position"]
    assert len(positions) == 8
    for feature in positions:
        east_m = (feature["geometry"]["coordinates"][0] - 17) * 68_535  # metres in a degree at 52 N
        assert east_m == pytest.approx(feature["properties"]["position_m"] - fibres.CHAINAGE_M, abs=0.1)
    assert "left out" in [feature["properties"].get("quality") for feature in features]


def test_the_tables_depend_neither_on_how_samples_were_cut_nor_on_a_restart(hard, tmp_path):
    site, blocks, _ = hard
    feed(site, tmp_path / "whole", blocks)
    pieces = [
        piece(block, start, stop, complete=True)
        for block in blocks
        for start, stop in pairwise([*range(0, block.samples.shape[1], 777), block.samples.shape[1]])
    ]
    feed(site, tmp_path / "cut", pieces[: len(pieces) // 2], finish=False)
    feed(site, tmp_path / "cut", pieces)
    assert tables(tmp_path / "cut") == tables(tmp_path / "whole")


def test_a_folder_that_was_begun_without_tracking_carries_on_without(hard, tmp_path):
    site, blocks, _ = hard
    feed(
        site.model_copy(update={"detection": site.detection.model_copy(update={"tracking": False})}),
        tmp_path,
        blocks[:1],
    )
    with Store(tmp_path) as store:
        store.set_meta("shape", {key: value for key, value in store.meta("shape").items() if "tracking" not in key})
    feed(site, tmp_path, blocks[1:3])
    assert table(tmp_path, "passages") and not table(tmp_path, "trains")


def test_a_worker_keeps_its_place_and_finds_what_one_that_starts_afresh_does(hard, monkeypatch):
    site, _, folder = hard
    monkeypatch.setattr(chunks, "LONGEST_S", 70)
    plan, starts, start = Plan(site), [], worker.ChunkReader
    with Reader(folder / "state") as reader:
        layout = resume_layout(plan.line, reader)
    groups = plan_files([folder / "records"], site.file_options()).groups
    parts = chunks.split(groups, layout.grid, Tracker.memory_pages, 0, 150, 1, continued=True)
    monkeypatch.setattr(worker, "ChunkReader", lambda *given: starts.append(given) or start(*given))

    def harvests(run):
        found = [worker.harvest_chunk(plan, layout, None, chunk, range(5, 7), run) for chunk in parts]
        return [(h.marks, h.accepted, [(one.order, pack_sums(one.passage.sums)) for one in h.found]) for h in found]

    kept = harvests("a run")
    assert len(starts) == 1 < len(parts) and sum(len(found) for *_, found in kept) > 6
    assert kept == harvests(None) and not worker._kept


def test_where_no_train_is_found_what_the_fibre_hears_is_shown(tmp_path):
    site, random = parse_site({"site": {"name": "deaf"}, "array": fibres.STREET}), np.random.default_rng(0)
    samples = random.standard_normal((52, 6000)) + 10 * random.standard_normal(6000)
    names = tuple(str(number + 1) for number in range(52))
    feed(site, tmp_path, [Block(samples, (17 * 10**8 + later_s) * 10**9, 100, names, True) for later_s in (0, 600)])
    result = railmon("why", "--state", tmp_path, "--position", 80, "--out", tmp_path / "why.png")
    assert "common to all channels" in result.stdout and "[source] common_mode" in result.stdout
    assert (tmp_path / "why.png").exists() and not table(tmp_path, "passages")
    with Study(tmp_path) as study:
        assert len(pictures_since(study.reader, 0)) == len(study.positions_m)
        assert "What was searched" in render_page(study, None, "all")


def test_dask_does_not_steal_a_lanes_tasks():
    assert key_split(f"{crew.NEVER_STOLEN}-{'0123456789abcdef' * 2}") in stealing.fast_tasks


def test_live_replay_reprocessing_and_dask_give_a_fibre_equal_tables_though_a_worker_is_killed(
    hard, tmp_path, monkeypatch
):
    site, _, folder = hard
    site = parse_site(site.model_dump(by_alias=True, exclude_unset=True) | {"layer": LAYERS})
    monkeypatch.setattr(chunks, "FIRST_S", 50)
    monkeypatch.setattr(chunks, "LONGEST_S", 50)
    with start_cluster(2) as cluster:
        found = every_way(site, folder / "records", tmp_path, cluster)
    assert found["layers"] and found["trains"] and len(found["detectors"]) > 4
