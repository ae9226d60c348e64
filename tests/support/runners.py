"""The same records through each of the drivers of a position's analysis."""

import logging
import os
import signal
from unittest.mock import patch

from distributed import Client, LocalCluster

from drivers.files import FilesDriver
from monitor.daemon import scheduler
from monitor.jobs.cluster.crew import Crew
from monitor.jobs.replay import replay
from monitor.jobs.reprocess import reprocess
from monitor.pipeline.analysis import Analysis
from monitor.pipeline.engine import Engine
from monitor.store import Reader, Store
from tests.support.daemon import GROUND_TABLES

KEPT = {
    "passage_sums": "SELECT * FROM passage_sums ORDER BY 1, 2",
    "daily_sums": "SELECT * FROM daily_sums ORDER BY 1, 2",
    "baselines": "SELECT * FROM baselines ORDER BY id",
    "detectors": "SELECT * FROM detectors ORDER BY 1",
}


def start_cluster(workers):
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    return LocalCluster(n_workers=workers, threads_per_worker=1, silence_logs=logging.CRITICAL, **places)


def results(state):
    """Every table of the ground, and to the byte whatever later results depend on."""
    with Reader(state) as reader:
        tables = {
            name: [row | {"settings": None} for row in reader.rows(name) if row.get("kind") != "equipment"]
            for name in (*GROUND_TABLES, "bands", "along_line", "findings", "watches", "trains")
        }
        return tables | {name: reader.query(sql) for name, sql in KEPT.items()}


def every_way(site, records, folder, cluster):
    """The results of a replay, which the daemon, a reprocessing, and Dask's replay and reprocessing must all equal.

    On Dask the storing process may take no step of an analysis, and in the replay the first lane's worker is killed.
    """
    address, result, batches = cluster.scheduler_address, Crew.result, []

    def kill_and_wait(crew):
        batches.append(None)
        if len(batches) == 2:
            with Client(cluster, set_as_default=False) as client:
                os.kill(client.run(os.getpid)[crew.lanes[0].home], signal.SIGKILL)
        return result(crew)

    def reprocess_into(name, **cluster):
        with Reader(folder / "replay") as old:
            reprocess(site, old, folder / name, lambda *_: None, **cluster)

    list(replay(site, [records], folder / "replay"))
    with Store(folder / "live", durable=False) as store:
        driver = FilesDriver([records], site.file_options(), site.array.line())
        scheduler.run(Engine(site, store, live=True, files=True), driver)
    reprocess_into("reprocessing")
    with patch.object(Analysis, "study", None), patch("monitor.alerts.judge.Assessor.assess", None):
        with patch.object(Crew, "result", kill_and_wait):
            list(replay(site, [records], folder / "Dask", address=address))
        reprocess_into("reprocessing on Dask", address=address)
    assert len(batches) > 2
    expected = results(folder / "replay")
    for way in ("live", "reprocessing", "Dask", "reprocessing on Dask"):
        found = results(folder / way)
        assert [name for name in expected if found[name] != expected[name]] == [], way
    return expected
