"""Replies that are the server's fault, the client's route on a real server, and rows that have gone out of date."""

import json
import subprocess
from contextlib import suppress

import pytest
import urllib3

from monitor.daemon.health import Health
from monitor.pipeline.engine import Engine
from monitor.store import Reader
from tests.support.daemon import LAYERS, SITE, railmon, table, wait_for
from tests.support.influxdb import free_port
from tests.support.reference import binary
from tests.support.sinks import Scripted, add, assert_same_rows, drain, dvv, opened, passage, site_tables, write_site

V2 = {"bucket": "rail", "org": "works"}


def in_front_of(influx, database, fault):
    """A v2 route to the real InfluxDB 1.x. `fault(request)` may give a reply in its place."""

    def answer(request):
        if reply := fault(request):
            return reply
        influx.write(database, request.body.split("\n"))
        return 204, "", {}

    return Scripted(answer)


@pytest.mark.parametrize(
    "words", ["wal is shutdown", "write buffer error: wal buffer full", "error 0x7 in the ingester"]
)
def test_a_400_for_the_servers_own_fault_loses_no_row(tmp_path, influx, words):
    database, broken = influx.new_database(), [True]
    fault = lambda request: broken and request.body and (400, json.dumps({"error": words}), {})  # noqa: E731
    with (
        in_front_of(influx, database, fault) as server,
        opened(tmp_path, influxdb={"url": server.url, **V2}) as opening,
    ):
        store, sink = opening
        add(store, passage(0))
        assert not drain(sink) and words in sink.trouble and len(server.requests) < 10
        broken.clear()
        assert drain(sink) and not list(store.rows("refused"))
        assert_same_rows(store, influx, database)
        assert server.requests[0].headers["User-Agent"].startswith("influxdb-client-python")


def test_a_row_rejected_in_unknown_words_holds_up_no_other(tmp_path, influx):
    database = influx.new_database()
    fault = lambda request: "\ndvv," in f"\n{request.body}" and (400, '{"error": "E1042"}', {})  # noqa: E731
    with (
        in_front_of(influx, database, fault) as server,
        opened(tmp_path, influxdb={"url": server.url, **V2}) as opening,
    ):
        store, sink = opening
        add(store, passage(0))
        assert drain(sink) and [row["payload"][:4] for row in store.rows("refused")] == ["dvv,"]
        assert_same_rows(store, influx, database, ["passages", "picks", "layers"])


def test_the_clients_route_reaches_a_real_server(tmp_path):
    url = f"http://127.0.0.1:{(port := free_port())}"
    options = [f"-httpListenAddr=127.0.0.1:{port}", f"-storageDataPath={tmp_path}/vm", "-retentionPeriod=100y"]
    server = subprocess.Popen([binary("victoria-metrics"), *options, "-loggerLevel=ERROR"])

    def get(path, **fields):
        with suppress(urllib3.exceptions.HTTPError):
            return urllib3.request("GET", url + path, fields=fields, retries=False)

    def stored():
        get("/internal/force_flush")
        lines = get("/api/v1/export", **{"match[]": "picks_velocity_m_s"}).data.splitlines()
        return sorted(value for line in lines for value in json.loads(line)["values"])

    try:
        wait_for(lambda: get("/health"))
        with opened(tmp_path / "state", influxdb={"url": url, **V2}) as (store, sink):
            add(store, passage(0))
            assert drain(sink)
            sent = sorted(row["velocity_m_s"] for row in store.rows("picks"))
        wait_for(lambda: len(stored()) == len(sent))
        assert stored() == pytest.approx(sent)
    finally:
        server.kill()
        server.wait()


@pytest.mark.parametrize(
    ("reply", "status", "words"),
    [
        ((200, '{"buckets": [{"name": "rail", "retentionRules": []}]}'), 0, "It lists that bucket"),
        ((404, '{"code": "not found", "message": "bucket \\"rail\\" not found"}'), 0, "may only write"),
        ((200, '{"buckets": [{"name": "Rail", "retentionRules": []}]}'), 0, "may only write"),
        ((200, '{"buckets": []}'), 0, "does not list"),
        ((404, "Not found"), 0, "does not list"),
    ],
)
def test_check_asks_for_the_bucket(tmp_path, reply, status, words):
    with Scripted(lambda request: (*reply, {}) if request.method == "GET" else (204, "", {})) as server:
        result = railmon("check", write_site(tmp_path / "site.toml", site_tables(influxdb={"url": server.url, **V2})))
    assert result.exit_code == status and words in result.output


def test_check_fails_where_the_write_finds_no_bucket(tmp_path):
    with Scripted(lambda _: (404, '{"code": "not found", "message": "bucket \\"rail\\" not found"}', {})) as server:
        result = railmon("check", write_site(tmp_path / "site.toml", site_tables(influxdb={"url": server.url, **V2})))
    assert result.exit_code == 1 and "Check url, bucket and org" in result.output


@pytest.mark.parametrize("ending", ["", " for database: 0a1b for retention policy: autogen"])
def test_a_batch_that_is_dropped_whole_is_set_aside_in_one_request(tmp_path, ending):
    said = f'{{"message": "partial write: points beyond retention policy dropped=8{ending}"}}'
    with Scripted(lambda _: (422, said, {})) as server, opened(tmp_path, influxdb={"url": server.url, **V2}) as opening:
        store, sink = opening
        store.add("dvv", [dvv(number) for number in range(8)])
        assert drain(sink) and len(list(store.rows("refused"))) == 8 and len(server.requests) == 1


def test_resend_after_reprocessing_leaves_no_stale_row(tmp_path, archive, influx):
    database, site = influx.new_database(), tmp_path / "site.toml"
    output = f'[influxdb]\nurl = "{influx.url}"\ndatabase = "{database}"\n'
    site.write_text(SITE + output + LAYERS)
    assert railmon("resend", site, "--state", archive.state).exit_code == 0
    neighbour = f"dvv,position=500,site=cutting dvv_percent=1 {archive.clean['dvv'][0]['time']}"
    site.write_text(
        SITE.replace("passages = 4", "passages = 6") + output + "[picks]\nmask = [[20, 80, 300], [60, 80, 300]]"
    )
    assert railmon("reprocess", site, "--state", archive.state, "--out", tmp_path / "new").exit_code == 0
    assert len(table(tmp_path / "new", "picks")) < len(archive.clean["picks"])
    assert railmon("resend", site, "--state", tmp_path / "new").exit_code == 0
    with Reader(tmp_path / "new") as reader:
        assert_same_rows(reader, influx, database)
    influx.write(database, [neighbour])
    assert railmon("resend", site, "--state", tmp_path / "new").exit_code == 0
    assert influx.query("SELECT * FROM dvv WHERE position = '500'", database)


def test_rows_that_are_set_aside_raise_an_alert(tmp_path):
    conflict = (400, '{"error": "partial write: field type conflict"}', {})
    with Scripted(lambda _: conflict) as server, opened(tmp_path, influxdb={"url": server.url, **V2}) as (store, sink):
        engine = Engine(store.site(), store, live=True)
        store.add("dvv", [dvv(1)])
        assert drain(sink)
        Health(engine, None, [sink]).check()
        (alert,) = store.active_alerts()
    assert alert["subject"] == "refused" and "type conflict" in alert["message"]
