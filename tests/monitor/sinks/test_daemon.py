"""`railmon run` on a folder, with the real InfluxDB and mosquitto going away and coming back."""

import csv
import io
import shutil
import subprocess
import sys

from click.testing import CliRunner

from monitor.cli import main
from monitor.store import Reader
from monitor.store.tables import COLUMNS, RESULTS, TIMES
from monitor.times import iso
from tests.support.influxdb import Influx
from tests.support.mosquitto import Mosquitto
from tests.support.reference import records
from tests.support.sinks import AWKWARD, Subscriber, until, write_site

PATIENCE_S = 300  # the first passage may have to wait for the compiler


def exported(table, state):
    result = CliRunner().invoke(main, ["export", table, "--state", str(state)])
    assert result.exit_code == 0, result.output
    return list(csv.DictReader(io.StringIO(result.stdout)))


def comparable(table, row):
    """A row of either origin, as the same Python values."""

    def value(name, kind):
        cell = row.get(name)
        if cell in (None, ""):
            return None
        if name in TIMES:
            return cell if isinstance(cell, str) else iso(cell)
        return cell in (True, "true") if kind is bool else kind(cell)

    return repr([value(name, kind) for name, kind in COLUMNS[table].items()])


def test_nothing_is_lost_or_doubled_across_outages(tmp_path):
    files, folder, state = (
        sorted((records("measured A") / "records").iterdir()),
        tmp_path / "records",
        tmp_path / "state",
    )
    folder.mkdir()

    def arrive(batch):
        for file in batch:
            shutil.copy(file, folder)

    def stored(sql):
        assert daemon.poll() is None
        with Reader(state) as reader:
            return reader.value(sql)

    with (
        Influx(tmp_path / "influx") as influx,
        Mosquitto(tmp_path, persistence=True) as broker,
        Subscriber(broker) as subscriber,
    ):
        database = influx.new_database()
        tables = {
            "site": {"name": AWKWARD},
            "array": {"channels": 96, "spacing_m": 0.25},
            "source": {"kind": "folder", "path": "records", "settle_s": 0.2},
            "stack": {"passages": 1},
            "baseline": {"passages": 4},
            "alerts": {"warning_percent": 0.5, "persistence": 1},
            "influxdb": {"url": influx.url, "database": database},
            "mqtt": broker.settings(),
            "web": {"enabled": False},
        }
        command = [sys.executable, "-m", "monitor", "run", write_site(tmp_path / "site.toml", tables), "--state", state]
        daemon = subprocess.Popen(command)
        try:
            until(lambda: subscriber.on("status") or daemon.poll(), PATIENCE_S)
            arrive(files[7:12])
            until(lambda: len(influx.rows("passages", database)) >= 4 or daemon.poll(), PATIENCE_S)

            influx.stop()
            broker.stop()
            arrive(files[12:16])
            until(lambda: stored("SELECT count(*) FROM passages") == 9, PATIENCE_S)
            assert stored("SELECT count(*) FROM alerts WHERE kind = 'ground'")
            assert not [message for message in subscriber.on("alerts") if message["kind"] == "ground"]
            until(lambda: stored("SELECT count(*) FROM health WHERE sink_trouble LIKE '%cannot be reached%'"))

            influx.start()
            broker.start()
            arrive(files[16:])
            until(lambda: stored("SELECT count(*) FROM passages") == 11, PATIENCE_S)
            until(lambda: not stored("SELECT count(*) FROM outbox"), PATIENCE_S)
            daemon.terminate()
            assert daemon.wait(60) == 0
        finally:
            daemon.kill()
            daemon.wait()

        for table in RESULTS:
            theirs, ours = influx.rows(table, database), exported(table, state)
            assert sorted(comparable(table, row) for row in theirs) == sorted(comparable(table, row) for row in ours)
            assert ours or table in ("layers", "trains")
            assert all(row["site"] == AWKWARD for row in theirs)
        messages = {row["message"] for row in exported("alerts", state)}
        until(lambda: {message["message"] for message in subscriber.on("alerts")} == messages)
        until(lambda: subscriber.on("status")[-1]["state"] == "stopped")
