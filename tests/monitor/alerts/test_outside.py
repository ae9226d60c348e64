import asyncio
import contextlib
import json
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from monitor.alerts.history import Outside

from monitor.alerts.outside import follow, live, load_files, values_at
from monitor.alerts.outside.files import read_series
from monitor.site.alerts import SeasonSettings
from monitor.site.outside import SeriesSettings
from monitor.store import Store
from monitor.times import parse_time
from processing.errors import InputError
from tests.support.mosquitto import Mosquitto

CLEAN = "date,water\n2026-03-12,1.25\n2026-03-13,1.5\n2026-03-14,2.25\n"
WANTED = [(parse_time(f"2026-03-{day}"), value) for day, value in ((12, 1.25), (13, 1.5), (14, 2.25))]
NOW_NS = parse_time("2026-03-14T10:00:00Z")
PROBE = SeriesSettings(name="water", topic="well/1", valid=(0, 50))


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "state", durable=False) as store:
        yield store


def from_file(tmp_path, content, **keys):
    path = tmp_path / "well.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return SeasonSettings(series=[{"name": "water", "path": path, **keys}])


def read(seasons):
    return read_series(seasons.series[0], seasons.series[0].path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        "\ufeffDate;Niveau (m)\r\n12/03/2026;1,25\r\n13/03/2026;1,5\r\n14/03/2026;2,25\r\n",
        "Well 7\n\nWATER,Date,battery\n2.25,2026-03-14,12\n1.5,2026-03-13,12\n1.25,2026-03-12,12\n",
        "Date,Time,Level\n03/12/2026,00:00,1.25\n03/13/2026,00:00,1.5\n03/13/2026,12:00,\n03/14/2026,00:00,2.25\n",
        CLEAN + "2026-03-15,-9999\n",
    ],
)
def test_a_series_is_read_however_it_was_saved(tmp_path, content):
    assert read(from_file(tmp_path, content)) == WANTED


def test_what_is_ambiguous_is_named_and_can_be_settled(tmp_path):
    content = "date,water\n01/03/2026 01:00,1\n02/03/2026 01:00,2\n"
    with pytest.raises(InputError, match=r"ambiguous.*date_order"):
        read(from_file(tmp_path, content))
    settled = from_file(tmp_path, content, date_order="day-first", time_zone="Europe/Paris")
    assert read(settled) == [(parse_time("2026-03-01"), 1), (parse_time("2026-03-02"), 2)]
    with pytest.raises(InputError, match=r"has a, b\. Say which holds water with column"):
        read(from_file(tmp_path, "date,a,b\n2026-03-12,1,2\n"))


@pytest.mark.parametrize(
    ("when", "keys", "wanted"),
    [
        ("2026-03-11", {}, {}),
        ("2026-03-13T23:59", {}, {"water": 1.5}),
        ("2026-03-21", {}, {"water": 2.25}),
        ("2026-03-21T00:01", {}, {}),
        ("2026-03-14T12:00", {"average_days": 2}, {"water": 1.875}),
    ],
)
def test_only_past_and_recent_values_count(tmp_path, store, when, keys, wanted):
    seasons = from_file(tmp_path, CLEAN, **keys)
    load_files(store, seasons)
    assert values_at(store, seasons, parse_time(when)) == Outside(seasons).at(parse_time(when)) == wanted


def test_a_bad_file_is_an_error_at_first_and_only_counted_later(tmp_path, store):
    with pytest.raises(InputError, match="is not a number"):
        load_files(store, from_file(tmp_path, CLEAN + "2026-03-15,dry\n"))
    load_files(store, from_file(tmp_path, CLEAN))
    load_files(store, from_file(tmp_path, CLEAN + "2026-03-15,dry\n"))
    assert store.query("SELECT time, value FROM outside") == WANTED
    assert store.value("SELECT count FROM skipped") == 1


@contextlib.asynccontextmanager
async def following(store, seasons):
    task = asyncio.create_task(follow(store, seasons))
    yield
    assert not task.done()
    task.cancel()
    await asyncio.wait([task])


async def until(condition, meanwhile=None):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        if meanwhile:
            await meanwhile()
        await asyncio.sleep(0.05)


def test_a_file_is_read_again_when_it_changes_and_history_stays(tmp_path, store, monkeypatch):
    monkeypatch.setattr(live, "POLL_S", 0.02)

    async def scenario():
        async with following(store, from_file(tmp_path, CLEAN)):
            await until(lambda: store.query("SELECT time, value FROM outside") == WANTED)
            from_file(tmp_path, "date,water\n2026-03-14,2.5\n2026-03-15,3\n")
            await until(lambda: store.query("SELECT value FROM outside") == [(1.25,), (1.5,), (2.5,), (3,)])

    asyncio.run(scenario())


@pytest.mark.filterwarnings("ignore:railmon no longer uses MqttConnection.client")  # which an old program sends with
def test_values_come_from_a_real_broker_also_after_it_restarts(tmp_path, store, monkeypatch):
    monkeypatch.setattr(live, "RETRY_S", (0.05, 0.1))
    (tmp_path / "broker").mkdir()
    with Mosquitto(tmp_path / "broker") as broker:
        seasons = SeasonSettings(series=[{"name": "water", "topic": "well/+"}], mqtt=broker.settings())

        def sending(*payloads):
            async def send():
                async with seasons.mqtt.client() as client:
                    for payload in payloads:
                        await client.publish("well/7", payload, qos=1)

            return send

        async def scenario():
            async with following(store, seasons):
                await until(lambda: values_at(store, seasons, time.time_ns()) == {"water": 1.5}, sending("1.5"))
                await asyncio.to_thread(broker.stop)
                await asyncio.to_thread(broker.start)
                stamped = json.dumps({"time": "2026-03-01T00:00:00Z", "value": 2})
                await until(
                    lambda: (
                        values_at(store, seasons, parse_time("2026-03-02")) and store.query("SELECT 1 FROM skipped")
                    ),
                    sending("dry", stamped),
                )

        asyncio.run(scenario())
    assert store.query("SELECT reason FROM skipped") == [(live.BAD_MESSAGE,)]


@pytest.mark.parametrize(
    "payload", [b"1.5", b" 1,5\n", b'{"value": "1.5"}', b'{"value": 1.5, "time": %d}' % (NOW_NS // 10**6)]
)
def test_message_forms(payload):
    assert live.read_message(PROBE, payload, NOW_NS, retained=False) == (NOW_NS, 1.5)


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (b"1.5", "retained"),
        (b"51", "not a valid"),
        (b"nan", "not a valid"),
        (b'{"level": 1}', "'value'"),
        (b'{"value": 1, "time": "2090-01-01"}', "future"),
        (b" " * 70_000, "over 65536 bytes"),
    ],
    ids=range(6),
)
def test_unusable_messages_say_why(payload, words):
    with pytest.raises(InputError, match=words):
        live.read_message(PROBE, payload, NOW_NS, retained=True)


_JSON = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.lists(st.integers())


@given(
    st.binary()
    | st.fixed_dictionaries({"value": _JSON | st.just(1), "time": _JSON}).map(lambda o: json.dumps(o).encode())
)
def test_any_message_is_a_valid_reading_or_refused(payload):
    with contextlib.suppress(InputError):
        time_ns, value = live.read_message(PROBE, payload, NOW_NS, retained=False)
        assert abs(time_ns) < 2**63
        assert 0 <= value <= 50
