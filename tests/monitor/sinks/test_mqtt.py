import json
import socket
import threading
from urllib.parse import unquote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.sinks.mqtt import topic_level
from tests.support.daemon import railmon
from tests.support.mosquitto import Mosquitto
from tests.support.sinks import (
    AWKWARD,
    START_NS,
    Subscriber,
    alert,
    drain,
    opened,
    running,
    site_tables,
    until,
    write_site,
)


@given(st.text(min_size=1))
def test_a_name_is_one_topic_level_and_can_be_read_back(name):
    level = topic_level(name)
    assert level.isprintable() and not set(level) & set("/+#")
    assert unquote(level) == name


def test_alerts_arrive_at_qos_1_with_their_names_intact(tmp_path):
    with Mosquitto(tmp_path) as broker, Subscriber(broker) as subscriber:
        with opened(tmp_path, AWKWARD, mqtt=broker.settings()) as (store, sink):
            store.add("alerts", [alert(0, layer=AWKWARD), alert(0, level="critical")])
            assert drain(sink)
        until(lambda: len(subscriber.on("alerts")) == 2)
    first, second = subscriber.on("alerts")
    assert (first["site"], first["layer"], first["change_percent"]) == (AWKWARD, AWKWARD, -4.2)
    assert first["time"] == "2026-02-25T06:13:20.000Z" and first["id"] != second["id"]
    message = subscriber.messages[0]
    assert (message.topic, message.qos) == ('railmon/Côte d\'Or, km 12%2F3 "sud" A%2BB %232 =50%25/alerts', 1)


def test_the_status_is_retained_follows_health_and_ends_with_a_goodbye(tmp_path):
    with Mosquitto(tmp_path) as broker, Subscriber(broker) as early:
        with opened(tmp_path, mqtt=broker.settings()) as (store, sink), running(sink):
            until(lambda: early.on("status"))
            with store.transaction():
                store.add("alerts", [alert(0, level="critical")])
                for number in range(50):
                    store.add("health", [{"time": START_NS + number, "feed": "ok", "queue": number}])
            until(lambda: not store.outbox.count())
            with Subscriber(broker, "late") as late:
                (message,) = until(lambda: late.messages)
        until(lambda: early.on("status")[-1]["state"] == "stopped")
        with Subscriber(broker, "later") as later:
            assert until(lambda: later.on("status"))[0]["state"] == "stopped"
    status = json.loads(message.payload)
    assert message.retain and message.topic == "railmon/km 12/status/0..23"
    assert (status["state"], status["ground_alert"], status["equipment_alert"]) == ("online", "critical", None)
    assert status["health"]["queue"] == 49
    assert [status["state"] for status in early.on("status")] == ["online", "online", "stopped"]


def test_a_broken_link_leaves_the_will_and_is_made_again(tmp_path):
    with Mosquitto(tmp_path) as broker, Subscriber(broker) as subscriber:
        with opened(tmp_path, mqtt=broker.settings()) as (_, sink), running(sink):
            until(lambda: subscriber.on("status"))
            sink._destination._link._client.socket().shutdown(socket.SHUT_RDWR)
            until(lambda: len(subscriber.on("status")) >= 3)
        assert [status["state"] for status in subscriber.on("status")][:3] == ["online", "lost", "online"]


def test_two_stretches_keep_a_status_each(tmp_path):
    far = {"channels": 4, "spacing_m": 1.0, "positions_m": [1000, 1001, 1002, 1003]}
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker) as subscriber,
        opened(tmp_path / "near", mqtt=broker.settings()) as (_, first),
        opened(tmp_path / "far", mqtt=broker.settings(), array=far) as (_, second),
    ):
        with running(first, second):
            until(lambda: len(subscriber.messages) >= 2)
        until(lambda: len(subscriber.messages) >= 4)
    assert len({message.topic for message in subscriber.messages}) == 2
    assert [status["state"] for status in subscriber.on("status")] == ["online", "online", "stopped", "stopped"]


def test_login_and_tls_with_a_client_certificate(tmp_path, monkeypatch):
    with Mosquitto(tmp_path, users={"site": "right-one"}, client_certificate=True) as broker:
        settings = {**broker.settings(), "username": "site", "password_env": "SECRET"}
        monkeypatch.setenv("SECRET", "wrong-one")
        with opened(tmp_path, mqtt=settings) as (store, sink):
            store.add("alerts", [alert(0)])
            assert not drain(sink) and sink.needs_fixing
            assert "refused the connection" in sink.trouble and "wrong-one" not in sink.trouble
        monkeypatch.setenv("SECRET", "right-one")
        with opened(tmp_path, mqtt={key: settings[key] for key in settings if key != "ca_file"}) as (_, sink):
            assert not drain(sink) and "untrusted certificate" in sink.trouble
        with opened(tmp_path, mqtt=settings) as (store, sink):
            assert store.outbox.count() == 1
            assert drain(sink) and store.outbox.count() == 0


def test_an_alert_that_the_access_list_forbids_is_kept(tmp_path):
    (tmp_path / "acl").write_text("topic write railmon/+/status/#\n")
    with (
        Mosquitto(tmp_path, extra=[f"acl_file {tmp_path}/acl"]) as broker,
        opened(tmp_path, mqtt=broker.settings()) as (store, sink),
    ):
        store.add("alerts", [alert(0)])
        assert not drain(sink)
        assert "Not authorized" in sink.trouble and sink.needs_fixing and store.outbox.count() == 1


def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(tmp_path):
    """A door that turns version 5 away as an old broker does, and lets the rest through to the real one."""
    versions = []

    def copy(source, target):
        with source:
            while data := source.recv(4096):
                target.sendall(data)

    def door():
        for _ in range(2):
            client, _ = listener.accept()
            hello = client.recv(4096)
            versions.append(hello[hello.index(b"MQTT") + 4])
            if versions[-1] == 5:
                client.sendall(b"\x20\x02\x00\x01")
                client.close()
        inner = socket.create_connection((broker.host, broker.port))
        inner.sendall(hello)
        for pair in ((client.dup(), inner), (inner.dup(), client)):
            threading.Thread(target=copy, args=pair, daemon=True).start()

    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker) as subscriber,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        threading.Thread(target=door, daemon=True).start()
        with opened(tmp_path, mqtt={"address": f"127.0.0.1:{listener.getsockname()[1]}"}) as (store, sink):
            store.add("alerts", [alert(0)])
            assert drain(sink)
        until(lambda: subscriber.on("alerts"))
    assert versions == [5, 4]


@pytest.mark.parametrize("tls", [False, True])
def test_a_broker_that_never_answers_holds_up_no_stop(tmp_path, tls):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(60)
        settings = {"address": f"127.0.0.1:{mute.getsockname()[1]}", "tls": tls, "timeout_s": 600}
        with opened(tmp_path, mqtt=settings) as (store, sink):
            store.add("alerts", [alert(0)])
            with running(sink):
                connection, _ = mute.accept()
            connection.close()
            assert store.outbox.count() == 1


def test_a_broker_that_never_answers_is_reported(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        settings = {"address": f"127.0.0.1:{mute.getsockname()[1]}", "timeout_s": 0.2}
        with opened(tmp_path, mqtt=settings) as (store, sink):
            store.add("alerts", [alert(0)])
            assert not drain(sink) and "did not answer" in sink.trouble


def test_a_broker_that_retains_nothing_still_gets_the_alerts_and_check_says_what_is_lost(tmp_path):
    with Mosquitto(tmp_path, extra=["retain_available false"]) as broker, Subscriber(broker) as subscriber:
        result = railmon("check", write_site(tmp_path / "site.toml", site_tables(mqtt=broker.settings())))
        assert result.exit_code == 0 and "keeps no retained messages" in result.output
        with opened(tmp_path, mqtt=broker.settings()) as (store, sink):
            store.add("alerts", [alert(0)])
            assert drain(sink), sink.trouble
        until(lambda: subscriber.on("alerts") and subscriber.on("status"))
