import json

import pytest
from click.testing import CliRunner

from monitor.cli import main
from monitor.sinks import influxdb
from monitor.store import Reader
from monitor.store.tables import RESULTS
from monitor.times import iso
from tests.support.influxdb import free_port
from tests.support.mosquitto import Mosquitto
from tests.support.sinks import (
    START_NS,
    Scripted,
    Subscriber,
    add,
    alert,
    assert_same_rows,
    opened,
    passage,
    site_tables,
    until,
    write_site,
)


@pytest.fixture
def railmon(tmp_path):
    def run(command, *options, name="km 12", **tables):
        site_file = write_site(tmp_path / "site.toml", site_tables(name, **tables))
        return CliRunner().invoke(main, [command, str(site_file), *map(str, options)])

    return run


def verdicts(result):
    return {line.split()[1]: line.split()[0] for line in result.stdout.splitlines()}


def test_check_tries_every_output_and_leaves_nothing_behind(tmp_path, railmon, influx):
    database = influx.new_database()
    with Mosquitto(tmp_path) as broker, Scripted() as hook:
        outputs = {"mqtt": broker.settings(), "webhook": {"url": f"{hook.url}/hook"}}
        result = railmon("check", influxdb={"url": influx.url, "database": database}, **outputs)
        assert result.exit_code == 0, result.output
        assert verdicts(result) == dict.fromkeys(["site", "source", "influxdb", "mqtt", "webhook"], "ok")
        assert influx.query("SHOW MEASUREMENTS", database) == []
        assert [(request.method, request.path) for request in hook.requests] == [("HEAD", "/")]

        with Subscriber(broker) as subscriber:
            assert railmon("check", "--send-test", **outputs).exit_code == 0
            until(lambda: subscriber.on("alerts"))
        (message,) = subscriber.messages  # so nothing was retained
        assert json.loads(message.payload)["kind"] == json.loads(hook.requests[-1].body)["kind"] == "test"


def test_check_names_each_thing_that_is_wrong(railmon, influx):
    with Scripted() as hook:
        result = railmon(
            "check",
            influxdb={"url": influx.url, "database": "absent"},
            mqtt={"address": f"127.0.0.1:{free_port()}"},
            webhook={"url": hook.url},
        )
    assert result.exit_code == 1
    assert [name for name, verdict in verdicts(result).items() if verdict == "FAILED"] == ["influxdb", "mqtt"]
    assert "Create the database 'absent'" in result.stderr and "Connection refused" in result.stderr


def test_check_finds_a_user_who_may_only_read(railmon, guarded, monkeypatch):
    database = guarded.new_database()
    guarded.query(f"CREATE USER viewer WITH PASSWORD 'pa55'; GRANT READ ON {database} TO viewer")
    monkeypatch.setenv("SECRET", "pa55")
    result = railmon(
        "check", influxdb={"url": guarded.url, "database": database, "username": "viewer", "password_env": "SECRET"}
    )
    assert result.exit_code == 1 and "403" in result.stderr


def test_check_tries_the_source(tmp_path, railmon):
    result = railmon("check", source={"kind": "folder", "path": "nowhere"})
    assert result.exit_code == 2 and verdicts(result)["source"] == "FAILED"
    assert str(tmp_path / "nowhere") in result.stderr


@pytest.fixture
def history(tmp_path):
    """A state folder that its writer still holds."""
    with opened(tmp_path / "state") as (store,):
        for number in range(4):
            add(store, passage(number))
        store.add("alerts", [alert(0), alert(0, layer="subgrade")])
        store.add("health", [{"time": START_NS, "feed": "ok"}])
        yield store.state


def test_resend_fills_a_new_database_and_doubles_nothing(railmon, history, influx, monkeypatch):
    monkeypatch.setattr(influxdb, "MOST_ROWS", 55)  # so that one train's picks span several batches
    database = influx.new_database()
    for _ in range(2):
        result = railmon("resend", "--state", history, influxdb={"url": influx.url, "database": database})
        assert result.exit_code == 0, result.output
        assert "picks: 576 rows sent" in result.stdout
    with Reader(history) as reader:
        assert_same_rows(reader, influx, database)


def test_resend_takes_a_table_and_a_time_range(railmon, history, influx):
    database, times = influx.new_database(), [passage(number)["dvv"][0]["time"] for number in range(4)]
    options = ["--state", history, "--table", "dvv", "--from", iso(times[1]), "--to", iso(times[3])]
    assert railmon("resend", *options, influxdb={"url": influx.url, "database": database}).exit_code == 0
    assert [row["name"] for row in influx.query("SHOW MEASUREMENTS", database)] == ["dvv"]
    assert [row["time"] for row in influx.rows("dvv", database)] == times[1:3]


def test_resend_says_what_it_could_not_do(railmon, history, influx):
    brief = {"url": influx.url, "database": influx.new_database()}
    influx.write(brief["database"], [f'dvv coherence="text" {START_NS}'])
    for status, words, arguments in [
        (2, "no [influxdb]", {}),
        (2, "holds the results of 'km 12'", {"name": "km 13", "influxdb": brief}),
        (1, "404", {"influxdb": {"url": influx.url, "database": "absent"}}),
        (1, "refused 4 rows", {"influxdb": brief}),
    ]:
        result = railmon("resend", "--state", history, **arguments)
        assert result.exit_code == status and words in result.stderr, result.output


def test_resend_says_where_to_resume_when_the_server_goes_away(railmon, history):
    with Scripted(lambda request: (503 if request.body.startswith("picks") else 204, "", {})) as server:
        result = railmon("resend", "--state", history, influxdb={"url": server.url, "bucket": "b"})
    assert result.exit_code == 1 and "503" in result.stderr
    assert " ".join(f"--table {table}" for table in RESULTS[RESULTS.index("picks") :]) in result.stderr
