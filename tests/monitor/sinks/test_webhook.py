import json
import time

import pytest

from processing.errors import InputError
from tests.support.sinks import AWKWARD, Scripted, alert, drain, dvv, opened

PATH = "/hooks/T000/s3cret-path-part"


def test_each_alert_is_posted_once_in_order_despite_a_failure_part_way(tmp_path, monkeypatch):
    monkeypatch.setenv("TOKEN", "t0ken")
    statuses = iter([200, 503, 200, 200])
    with (
        Scripted(lambda _: (next(statuses), "", {})) as server,
        opened(tmp_path, AWKWARD, webhook={"url": server.url + PATH, "token_env": "TOKEN"}) as (store, sink),
    ):
        store.add("dvv", [dvv(0)])
        store.add("alerts", [alert(0), alert(1)])
        store.add("alerts", [alert(2, level="cleared")])
        assert drain(sink)
    bodies = [json.loads(request.body) for request in server.requests]
    assert [body["text"] for body in bodies] == ["Warning: alert 0", *2 * ["Warning: alert 1"], "Cleared: alert 2"]
    assert bodies[1] == bodies[2] and len({body["id"] for body in bodies}) == 3
    assert bodies[0]["site"] == AWKWARD
    assert (server.requests[0].path, server.requests[0].headers["Authorization"]) == (PATH, "Bearer t0ken")


def test_a_refused_alert_blocks_no_other_and_shows_as_trouble(tmp_path):
    with (
        Scripted(lambda request: (400 if "alert 0" in request.body else 200, "no", {})) as server,
        opened(tmp_path, webhook={"url": server.url}) as (store, sink),
    ):
        store.add("alerts", [alert(0)])
        assert drain(sink) and "refused an alert: 400" in sink.trouble
        store.add("alerts", [alert(1)])
        assert drain(sink) and not sink.trouble
        assert [json.loads(row["payload"])["message"] for row in store.rows("refused")] == ["alert 0"]


@pytest.mark.parametrize("key", ["url", "url_env"])
def test_a_wrong_url_keeps_the_alert_and_its_path_stays_secret(tmp_path, monkeypatch, caplog, key):
    with Scripted(lambda request: (404, f"Cannot POST {request.path}", {})) as server:
        monkeypatch.setenv("HOOK", server.url + PATH)
        with opened(tmp_path, webhook={key: "HOOK" if key == "url_env" else server.url + PATH}) as (store, sink):
            store.add("alerts", [alert(0)])
            assert not drain(sink) and sink.needs_fixing and store.outbox.count() == 1
            assert store.site().webhook is not None
    assert "404" in caplog.text and "s3cret" not in caplog.text + sink.trouble
    assert not any(b"s3cret" in file.read_bytes() for file in tmp_path.iterdir() if file.is_file())


def test_a_secret_url_may_hold_a_login_and_must_be_a_url(tmp_path, monkeypatch):
    with Scripted() as server:
        monkeypatch.setenv("HOOK", server.url.replace("//", "//user:p%40ss@"))
        with opened(tmp_path, webhook={"url_env": "HOOK"}) as (store, sink):
            store.add("alerts", [alert(0)])
            assert drain(sink)
    assert server.requests[0].headers["Authorization"] == "Basic dXNlcjpwQHNz"
    monkeypatch.setenv("HOOK", "s3cret")
    with pytest.raises(InputError, match="must be a URL") as error, opened(tmp_path, webhook={"url_env": "HOOK"}):
        pass
    assert "s3cret" not in str(error.value)


def test_a_hook_that_is_slower_than_its_timeout_gets_every_alert_and_only_one_twice(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.sinks.destination._PATIENCE", 1000)
    with (
        Scripted(lambda _: time.sleep(0.2) or (204, "", {})) as server,
        opened(tmp_path, webhook={"url": server.url, "timeout_s": 0.1}) as (store, sink),
    ):
        for number in range(3):
            store.add("alerts", [alert(number)])
        assert not drain(sink) and drain(sink)
    assert sorted(json.loads(request.body)["message"][-1] for request in server.requests) == list("0012")
