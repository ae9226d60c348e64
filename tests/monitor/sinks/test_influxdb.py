import json
import random
import time
import tracemalloc
from email.utils import formatdate

import pytest

from monitor.sinks import influxdb
from monitor.sinks import sink as sink_module
from monitor.sinks.destination import Undelivered
from monitor.sinks.http import Reply
from monitor.store.database import DiskFull
from processing.errors import InputError
from tests.support.influxdb import free_port
from tests.support.mosquitto import make_certificates
from tests.support.sinks import (
    AWKWARD,
    START_NS,
    Scripted,
    add,
    alert,
    assert_same_rows,
    drain,
    dvv,
    opened,
    passage,
    running,
    until,
)

V2 = {"bucket": "earth works", "org": "a&b"}


def refused(store):
    return [row["payload"] for row in store.rows("refused")]


def health(number, **columns):
    return {"time": START_NS + number, "feed": "ok", **columns}


def test_every_table_arrives_as_stored_with_awkward_names(tmp_path, influx):
    database = influx.new_database()
    with opened(tmp_path, AWKWARD, influxdb={"url": influx.url, "database": database}) as (store, sink):
        for number in range(3):
            add(store, passage(number, layers=[AWKWARD, "capping"]))
        store.add("dvv", [dvv(5, dvv_percent=None)])
        at_one_time = [
            {},
            {"position_m": 12.0},
            {"layer": AWKWARD},
            {"level": "cleared"},
            {"layer": None, "subject": "dvv"},
        ]
        at_one_time += [
            {"position_m": None, "layer": None, "kind": "equipment", "subject": s} for s in ("disk", "feed")
        ]
        store.add("alerts", [alert(0, **columns) for columns in at_one_time])
        store.add("health", [health(0, data_time=START_NS + 1, silent_s=0, bad_channels='dead: 1-4, 9; "hum": 2')])
        assert drain(sink)
        assert (sink.trouble, store.outbox.count()) == ("", 0)
        assert_same_rows(store, influx, database)
    assert {row["value"] for row in influx.query("SHOW TAG VALUES WITH KEY = site", database)} == {AWKWARD}


def test_a_pick_that_gains_its_mode_stays_one_row_and_history_adds_no_series(tmp_path, influx):
    database = influx.new_database()
    with opened(tmp_path, influxdb={"url": influx.url, "database": database}) as (store, sink):
        store.add("picks", [pick | {"mode": None} for pick in passage(0)["picks"]])
        add(store, passage(0))
        assert drain(sink)
        series = influx.query("SHOW SERIES", database)
        for number in range(1, 5):
            add(store, passage(number))
        assert drain(sink)
        assert influx.query("SHOW SERIES", database) == series
        assert_same_rows(store, influx, database)


def test_two_stretches_of_one_site_do_not_overwrite_each_other(tmp_path, influx):
    settings = {"url": influx.url, "database": influx.new_database()}
    for start_m in (0, 1000):
        array = {"channels": 4, "spacing_m": 1.0, "positions_m": [start_m + k for k in range(4)]}
        with opened(tmp_path / str(start_m), influxdb=settings, array=array) as (store, sink):
            store.add("health", [health(0)])
            store.add("alerts", [alert(0, position_m=None, layer=None, kind="equipment", subject="feed")])
            assert drain(sink)
    for table in ("health", "alerts"):
        assert sorted(row["stretch"] for row in influx.rows(table, settings["database"])) == ["0..3", "1000..1003"]


def test_a_type_conflict_costs_only_the_rows_that_have_it(tmp_path, influx):
    database = influx.new_database()
    influx.write(database, [f'dvv coherence="text" {START_NS}'])
    with opened(tmp_path, influxdb={"url": influx.url, "database": database}) as (store, sink):
        store.add("dvv", [dvv(n, coherence=0.9 if n in (7, 30) else None) for n in range(1, 41)])
        store.add("alerts", [alert(0)])
        assert drain(sink)
        assert [int(line.split()[-1]) for line in refused(store)] == [dvv(7)["time"], dvv(30)["time"]]
        (skipped,) = store.rows("skipped")
        assert skipped["count"] == 2 and "type conflict" in skipped["detail"]
    assert len(influx.query("SELECT dvv_percent FROM dvv", database)) == 38
    assert len(influx.rows("alerts", database)) == 1


def test_rows_older_than_retention_are_counted_in_few_requests(tmp_path, influx, monkeypatch):
    database, posts, post = influx.new_database("WITH DURATION 1d"), [], influxdb.InfluxDb._post
    monkeypatch.setattr(influxdb.InfluxDb, "_post", lambda self, lines: posts.append(1) or post(self, lines))
    now_ns = time.time_ns()
    with opened(tmp_path, influxdb={"url": influx.url, "database": database}) as (store, sink):
        store.add("dvv", [dvv(n, time=now_ns - n - 10**15 * (n < 700)) for n in range(1000)])
        assert drain(sink)
        assert next(store.rows("skipped"))["count"] == 700
    assert len(influx.rows("dvv", database)) == 300
    assert len(posts) < 30


@pytest.mark.parametrize(
    "status, body",
    [
        (400, {"code": "invalid", "message": "unable to parse 'dvv': bad timestamp"}),
        (400, {"error": "parsing failed for write_lp endpoint", "data": {"line_number": 1}}),
        (400, {"message": "words that railmon has never seen"}),
        (422, {"code": "unprocessable entity", "message": "partial write: field type conflict dropped=1"}),
    ],
)
def test_on_2x_and_3x_a_bad_line_is_cornered(tmp_path, status, body):
    stored = set()

    def answer(request):
        if not request.body:
            return 400, '{"code":"invalid","message":"writing requires points"}', {}
        good = {line for line in request.body.split("\n") if "coherence" not in line}
        if status == 422 or "coherence" not in request.body:
            stored.update(good)
        return (status, json.dumps(body), {}) if "coherence" in request.body else (204, "", {})

    with Scripted(answer) as server, opened(tmp_path, influxdb={"url": server.url, **V2}) as (store, sink):
        store.add("dvv", [dvv(n, coherence=1 if n == 13 else None) for n in range(50)])
        assert drain(sink)
        assert len(stored) == 49
        assert [line.split()[-1] for line in refused(store)] == [str(dvv(13)["time"])]


def test_a_batch_that_is_too_large_is_split(tmp_path, guarded, monkeypatch):
    monkeypatch.setenv("SECRET", "adm1n-secret")
    database = guarded.new_database()
    settings = {"url": guarded.url, "database": database, "username": "admin", "password_env": "SECRET"}
    with opened(tmp_path, influxdb=settings) as (store, sink):
        for number in range(4):
            add(store, passage(number))
        store.add("alerts", [alert(0, message=random.Random(0).randbytes(7000).hex())])
        assert drain(sink)
        assert_same_rows(store, guarded, database, ["passages", "picks", "dvv", "layers"])
        (too_long,) = store.rows("refused")
        assert too_long["payload"].startswith("alerts,") and "413" in too_long["reason"]


@pytest.mark.parametrize(
    "status, cure",
    [
        (401, "SET PASSWORD FOR user401 = 'pa55-word'"),
        (403, "GRANT WRITE ON db403 TO user403"),
        (404, "CREATE DATABASE db404; GRANT WRITE ON db404 TO user404"),
        (500, "CREATE RETENTION POLICY kept ON db500 DURATION INF REPLICATION 1"),
    ],
)
def test_a_wrong_set_up_keeps_the_data_until_it_is_put_right(tmp_path, guarded, caplog, status, cure):
    database, user = f"db{status}", f"user{status}"
    guarded.query(f"CREATE USER {user} WITH PASSWORD '{'other' if status == 401 else 'pa55-word'}'")
    if status != 404:
        guarded.query(f"CREATE DATABASE {database}; GRANT {'READ' if status == 403 else 'ALL'} ON {database} TO {user}")
    (tmp_path / "password").write_text("pa55-word\n")
    settings = {"url": guarded.url, "database": database, "username": user, "password_file": tmp_path / "password"}
    settings |= {"retention_policy": "kept"} if status == 500 else {}
    with opened(tmp_path / "state", influxdb=settings) as (store, sink), running(sink):
        store.add("dvv", [dvv(1)])
        until(lambda: sink.needs_fixing)
        assert f"answered {status}" in sink.trouble
        assert (store.outbox.count(), refused(store)) == (1, [])
        guarded.query(cure)
        until(lambda: not store.outbox.count() and not sink.trouble)
    assert len(guarded.query(f"SELECT * FROM {'kept.' * (status == 500)}dvv", database)) == 1
    assert caplog.text.count(f"answered {status}") == 1
    assert "pa55-word" not in caplog.text


@pytest.mark.parametrize(
    "reply",
    [
        (400, '{"code":"invalid","message":"Please provide either orgID or org"}', {}),
        (400, "<html>The plain HTTP request was sent to HTTPS port</html>", {}),
        (413, "", {}),
        (200, "<html>Top up your data plan</html>", {"Content-Type": "text/html"}),
        (307, "", {"Location": "/elsewhere"}),
    ],
)
def test_a_reply_that_is_not_about_the_rows_loses_none(tmp_path, reply):
    with Scripted(lambda _: reply) as server, opened(tmp_path, influxdb={"url": server.url, **V2}) as (store, sink):
        store.add("dvv", [dvv(n) for n in range(20)])
        assert not drain(sink)
        assert sink.needs_fixing
        assert (store.outbox.count(), refused(store)) == (1, [])
        assert len(server.requests) <= 2
        assert {request.path for request in server.requests} == {"/api/v2/write"}


@pytest.mark.parametrize("status, wait_s", [(429, 1), (503, 1), (500, 0), (502, 0)])
def test_a_busy_server_is_tried_again_no_sooner_than_it_asks(tmp_path, status, wait_s):
    replies = iter([(status, "busy", {"Retry-After": wait_s} if wait_s else {}), (204, "", {})])
    with Scripted(lambda _: next(replies)) as server, opened(tmp_path, influxdb={"url": server.url, **V2}) as opening:
        store, sink = opening
        store.add("dvv", [dvv(1)])
        assert drain(sink)
        first, second = server.requests
        assert second.body == first.body and second.at - first.at >= wait_s
        assert (sink.trouble, refused(store)) == ("", [])


def test_retry_after_may_be_a_date_or_nonsense():
    def wait_s(text):
        return Reply(503, "", {"Retry-After": text}).retry_after_s

    assert 500 < wait_s(formatdate(time.time() + 600, usegmt=True)) <= 600
    assert [wait_s(text) for text in ("", "soon", "-5", "²", formatdate(0), "9" * 400)] == [0, 0, 0, 0, 0, 3600]


def test_pauses_double_up_to_a_limit_and_are_longer_for_a_wrong_set_up(monkeypatch):
    monkeypatch.undo()
    pauses_s = [sink_module.pause_s(Undelivered("down"), failures) for failures in (1, 2, 3, 4, 5, 10**6)]
    assert pauses_s == sorted(pauses_s) and pauses_s[0] <= 0.5 and 20 < pauses_s[-1] <= 30
    assert sink_module.pause_s(Undelivered("401", set_up=True), 1) > 5


def test_the_v2_route_and_a_token_that_no_echo_can_leak(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("TOKEN", "t0ken-secret==")

    def echo(request):
        return 400, json.dumps({"message": f"unable to parse, from {request.headers['Authorization']}"}), {}

    with Scripted(echo) as server:
        with opened(tmp_path, influxdb={"url": f"{server.url}/influx/", "token_env": "TOKEN", **V2}) as (store, sink):
            store.add("dvv", [dvv(1)])
            assert drain(sink) and len(refused(store)) == 1
        (request,) = server.requests
    assert (request.path, request.query) == ("/influx/api/v2/write", {**V2, "precision": "ns"})
    assert (request.headers["Authorization"], request.headers["Content-Encoding"]) == ("Token t0ken-secret==", "gzip")
    assert "Token ***" in caplog.text
    assert not any(b"t0ken" in file.read_bytes() for file in tmp_path.iterdir() if file.is_file())


def test_a_missing_secret_is_named_at_the_start(tmp_path):
    settings = {"url": f"http://127.0.0.1:{free_port()}", "token_env": "NOT_SET_ANYWHERE", **V2}
    with pytest.raises(InputError, match="NOT_SET_ANYWHERE"), opened(tmp_path, influxdb=settings):
        pass


def test_https_needs_a_trusted_certificate(tmp_path):
    certificates = make_certificates(tmp_path / "tls")
    with Scripted(certificates=certificates) as server:
        with opened(tmp_path, influxdb={"url": server.url, **V2}) as (store, sink):
            store.add("dvv", [dvv(1)])
            assert not drain(sink)
            assert "untrusted certificate" in sink.trouble and not server.requests
        with opened(tmp_path, influxdb={"url": server.url, "ca_file": certificates / "ca.pem", **V2}) as (_, sink):
            assert drain(sink) and len(server.requests) == 1


def test_drain_gives_up_on_a_server_that_is_down(tmp_path):
    with opened(tmp_path, influxdb={"url": f"http://127.0.0.1:{free_port()}", **V2}) as (store, sink):
        assert drain(sink)
        store.add("dvv", [dvv(1)])
        assert not drain(sink, timeout_s=10**6)
        assert "cannot be reached: Connection refused" in sink.trouble
        assert not sink.needs_fixing and store.outbox.count() == 1


def test_a_hung_server_holds_up_no_stop_and_its_late_answer_counts(tmp_path):
    with Scripted() as server, opened(tmp_path, influxdb={"url": server.url, "timeout_s": 600, **V2}) as (store, sink):
        server.answer = server.hang
        store.add("dvv", [dvv(1)])
        with running(sink):
            until(lambda: server.requests)
        assert not drain(sink, timeout_s=0.1)
        server.released.set()
        assert drain(sink) and len(server.requests) == 1


def test_a_link_too_slow_for_a_batch_gets_smaller_ones(tmp_path):
    with Scripted() as server, opened(tmp_path, influxdb={"url": server.url, "timeout_s": 0.5, **V2}) as (store, sink):
        server.answer = lambda request: server.hang(request) if request.body.count("\n") > 500 else (204, "", {})
        for number in range(6):
            add(store, passage(number))
        with running(sink):
            until(lambda: not store.outbox.count())
        lines = {line for request in server.requests[1:] for line in request.body.split("\n")}
        assert len(lines) == 900


def test_a_full_disk_is_waited_out_without_sending_again(tmp_path, monkeypatch):
    def full(ids):
        raise DiskFull(tmp_path)

    with Scripted() as server, opened(tmp_path, influxdb={"url": server.url, **V2}) as (store, sink), running(sink):
        with monkeypatch.context() as patch:
            patch.setattr(store.outbox, "done", full)
            store.add("dvv", [dvv(1)])
            until(lambda: "disk is full" in sink.trouble)
        until(lambda: not sink.trouble)
        assert (store.outbox.count(), len(server.requests)) == (0, 1)


def test_a_longer_outage_takes_no_more_memory_to_drain(tmp_path, influx, monkeypatch):
    monkeypatch.setattr(influxdb, "MOST_ROWS", 300)
    peaks = []
    for count in (6, 60):
        database = influx.new_database()
        with opened(tmp_path / database, influxdb={"url": influx.url, "database": database}) as (store, sink):
            for number in range(count):
                add(store, passage(number))
            tracemalloc.start()
            assert drain(sink, 120)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        assert influx.query("SELECT count(velocity_m_s) FROM picks", database)[0]["count"] == 144 * count
    assert peaks[1] < 1.5 * peaks[0]
