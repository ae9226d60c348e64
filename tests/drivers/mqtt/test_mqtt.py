"""The MQTT driver against mosquitto."""

import logging
import threading

import pytest

from drivers.base import Block, Idle, Skipped
from drivers.live import reasons, relay
from drivers.mqtt import driver
from drivers.mqtt.settings import MqttSource
from processing.errors import InputError, RailmonError
from tests.support.listening import RATE_HZ, START_NS, Link, Listener, line, names, noise, wait_for
from tests.support.mosquitto import Mosquitto
from tests.support.seedlink_server import interleave, pack

NAMES = names(4)
SAMPLES = noise(4, 10)
PAYLOADS = [record.data for record in interleave(NAMES, SAMPLES, START_NS, RATE_HZ)]

pytestmark = pytest.mark.usefixtures("quick_links")


def source(broker, **keys):
    return MqttSource(**{"topics": "site/+/mseed"} | broker.settings() | keys)


def listen(broker, **keys):
    return Listener(source(broker, **keys).open(line(4)))


def publish(broker, payloads, **options):
    broker.publish("site/a/mseed", payloads, **options)


def test_a_message_may_hold_several_records_of_either_version(tmp_path):
    newer = [record.data for record in interleave(NAMES[2:], SAMPLES[2:], START_NS, RATE_HZ, version=3)]
    older = [record.data for record in interleave(NAMES[:2], SAMPLES[:2], START_NS, RATE_HZ, length=4096)]
    other = pack("XX.G01..DPN", SAMPLES[0].copy(), START_NS, RATE_HZ)[0].data
    with Mosquitto(tmp_path) as broker, listen(broker, streams="XX.*..??Z") as heard:
        heard.wait_for_idle()
        publish(broker, [b"".join(newer[:5] + older), other, *newer[5:]])
        heard.assert_got_once(NAMES, SAMPLES)
    assert not heard.reasons


def test_bad_messages_are_counted_and_cost_no_others(tmp_path):
    bad = [b"", b'{"battery_v": 12.1}', PAYLOADS[0][:300], bytes(driver.MAX_MESSAGE_BYTES + 1)]
    with Mosquitto(tmp_path) as broker, listen(broker) as heard:
        heard.wait_for_idle()
        publish(broker, [*bad, PAYLOADS[0] + b"trailing", *PAYLOADS[1:]])
        heard.assert_got_once(NAMES, SAMPLES)
    assert heard.reasons == [reasons.DAMAGED] * 3 + [reasons.TOO_LARGE, reasons.DAMAGED]
    assert all(skipped.detail.endswith("on site/a/mseed") for skipped in heard.of(Skipped))


def test_a_dead_link_is_reported_and_the_broker_makes_good_what_it_missed(tmp_path):
    with Mosquitto(tmp_path) as broker, Link(broker.port) as link:
        with listen(broker, address=link.address, timeout_s=2) as heard:
            heard.wait_for_idle()
            link.hang()
            publish(broker, PAYLOADS)
            heard.wait_for_idle(trouble=True)
            link.mend()
            heard.assert_got_once(NAMES, SAMPLES)
        assert any("silent" in idle.trouble for idle in heard.of(Idle))


def test_a_daemon_that_is_behind_leaves_the_backlog_with_the_broker(tmp_path, monkeypatch):
    monkeypatch.setattr(relay, "MOST_EVENTS", 5)
    monkeypatch.setattr(driver, "MOST_GATHERED", 5)
    sent = []
    monkeypatch.setattr(
        relay.Relay, "send", lambda self, new, send=relay.Relay.send: (send(self, new), sent.extend(new))
    )
    stop = threading.Event()
    with Mosquitto(tmp_path) as broker:
        events = source(broker).open(line(4)).read({}, stop)
        while next(events).trouble:
            pass
        publish(broker, PAYLOADS)
        wait_for(lambda: len(sent) > 5)
        publish(broker, [PAYLOADS[0]])  # takes long enough for an unbounded driver to read on
        assert len(sent) <= 12
        blocks = (event for event in events if isinstance(event, Block))
        assert sum(next(blocks).samples.size for _ in PAYLOADS) == SAMPLES.size
        events.close()


def test_login_and_tls(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    (tmp_path / "password").write_text("pa55 word:é\n", encoding="utf-8")
    with Mosquitto(tmp_path, users={"rail": "pa55 word:é"}, client_certificate=True) as broker:
        login = {"username": "rail", "password_file": tmp_path / "password"}
        with listen(broker, **login) as heard:
            heard.wait_for_idle()
            publish(broker, PAYLOADS, login=("rail", "pa55 word:é"))
            heard.assert_got_once(NAMES, SAMPLES)
        monkeypatch.setenv("MQTT_PASSWORD", "hunter2")
        for keys, cause in [
            ({"username": "rail", "password_env": "MQTT_PASSWORD"}, "Check username and the password"),
            (login | {"ca_file": None}, "certificate is not trusted"),
            (login | {"cert_file": None, "key_file": None}, "tls and cert_file"),
            (login | {"ca_file": None, "cert_file": None, "key_file": None}, "tls and cert_file"),
        ]:
            with pytest.raises(RailmonError, match=cause) as refusal:
                source(broker, **keys).probe(line(4), 30)
            assert "hunter2" not in str(refusal.value)
        with pytest.raises(InputError, match="MQTT_UNSET"):
            source(broker, username="rail", password_env="MQTT_UNSET").open(line(4))
    assert "hunter2" not in caplog.text
    assert "pa55" not in caplog.text


def test_a_probe_does_not_disturb_the_daemon(tmp_path):
    with Mosquitto(tmp_path) as broker, listen(broker) as heard:
        heard.wait_for_idle()
        with pytest.raises(RailmonError, match=r"sent no samples in 0\.3 s\. Check topics"):
            source(broker).probe(line(4), 0.3)
        publish(broker, [b"".join(PAYLOADS)], retain=True)
        assert "4 of the array's 4 channels at 500 Hz" in source(broker).probe(line(4), 30)
        heard.assert_got_once(NAMES, SAMPLES)
    assert broker.log_file.read_text().count(" as railmon") == 1


def test_the_session_is_the_same_at_each_start_and_differs_between_arrays():
    opened = MqttSource(address="127.0.0.1", topics="a").open
    assert opened(line(4)).client_id == opened(line(4)).client_id != opened(line(4, chainage_m=50)).client_id


@pytest.mark.parametrize("topics", ["", "a/#/b", "a+/b", "a\0", []])
def test_a_topic_that_no_broker_would_take_is_refused(topics):
    with pytest.raises(ValueError, match="topics"):
        MqttSource(address="127.0.0.1", topics=topics)


def test_the_brokers_queue_outlasts_a_new_chainage(tmp_path):
    with Mosquitto(tmp_path) as broker:
        with listen(broker) as before:
            before.wait_for_idle()
            publish(broker, PAYLOADS[:1])
            before.wait(lambda: before.marks)
        publish(broker, PAYLOADS[1:])
        with Listener(source(broker).open(line(4, chainage_m=500)), before.marks) as after:
            after.wait_for_samples(SAMPLES.size - before.samples)
