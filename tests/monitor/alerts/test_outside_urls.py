"""Series from a URL, against a server on loopback whose replies have the forms that Open-Meteo's have."""

import asyncio
import gzip
import json
import socket
import time
from datetime import UTC, datetime, timedelta

import pytest

from drivers.common import download
from drivers.common.download import Unavailable
from monitor.alerts.outside import fetched, follow, live, load_files
from monitor.alerts.outside.fetched import fetch_series
from monitor.site.alerts import SeasonSettings
from monitor.site.outside import SeriesSettings
from monitor.store import Store
from monitor.store.outside import all_values
from monitor.times import parse_time
from processing.errors import InputError
from tests.support.daemon import SITE, railmon
from tests.support.listening import wait_for
from tests.support.web_service import web_service

DATES, RAIN_MM = ["2025-07-01", "2025-07-02", "2025-07-03", "2125-07-04"], [0.0, 12.4, None, 3.0]
WANTED = [(parse_time("2025-07-01"), 0.0), (parse_time("2025-07-02"), 12.4)]
HOURS = ["2025-07-01T02:00", "2025-07-01T03:00"]
PLACE = {"latitude": 48.1, "longitude": 7.3, "elevation": 190.0, "utc_offset_seconds": 7200}
PLACE |= {"timezone": "Europe/Paris", "timezone_abbreviation": "GMT+2"}


def as_json(rain_mm=RAIN_MM, unix=False):
    def times(texts):
        return [parse_time(text) // 10**9 - 7200 for text in texts] if unix else texts

    return json.dumps(
        PLACE
        | {"hourly_units": {"time": "iso8601", "temperature_2m": "°C"}}
        | {"hourly": {"time": times(HOURS), "temperature_2m": [14.5, 13.9]}}
        | {"daily_units": {"time": "iso8601", "precipitation_sum": "mm"}}
        | {"daily": {"time": times(DATES), "precipitation_sum": rain_mm}}
    )


CSV = (
    f"{','.join(PLACE)}\n{','.join(map(str, PLACE.values()))}\n\n"
    f"time,temperature_2m (°C)\n{HOURS[0]},14.5\n{HOURS[1]},13.9\n\ntime,precipitation_sum (mm)\n"
) + "".join(f"{day},{'NaN' if mm is None else mm}\n" for day, mm in zip(DATES, RAIN_MM, strict=True))
GOOD = (200, as_json())


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(download, "_PAUSES_S", (0.01, 0.01))
    monkeypatch.setattr(live, "_URL_RETRY_S", (0.01, 0.05))


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "state", durable=False) as store:
        yield store


def rain(url, **keys):
    return SeriesSettings(**{"name": "rain", "url": url, "column": "precipitation_sum"} | keys)


@pytest.mark.parametrize(
    "reply",
    [GOOD, (200, as_json(unix=True)), (200, CSV), (200, gzip.compress(CSV.encode()), {"Content-Encoding": "gzip"})],
    ids=["JSON", "Unix times", "CSV", "compressed"],
)
def test_days_stay_on_their_dates_hours_take_the_offset_and_the_forecast_is_left_out(reply):
    with web_service(reply) as service:
        assert fetch_series(rain(service.url)) == WANTED
        hours = fetch_series(rain(service.url, column="temperature_2m"))
    assert hours == [(parse_time("2025-07-01T00:00Z"), 14.5), (parse_time("2025-07-01T01:00Z"), 13.9)]


def test_a_busy_server_is_tried_again_and_a_redirect_is_followed():
    with web_service((503, ""), lambda _: None, (302, "", {"Location": "/new"}), GOOD) as service:
        before = datetime.now(UTC)
        assert fetch_series(rain(service.url + "/v1?end_date={yesterday}")) == WANTED
    asked = {f"/v1?end_date={now - timedelta(days=1):%F}" for now in (before, datetime.now(UTC))}
    assert service.requests[0] in asked
    assert service.requests[3:] == ["/new"]


def refusal(status, reason, **headers):
    return status, json.dumps({"error": True, "reason": reason}), headers


def endless(request):
    request.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
    while True:
        request.wfile.write(bytes(1 << 16))


@pytest.mark.parametrize(
    ("reply", "kind", "words", "tries"),
    [
        (refusal(400, "Invalid String value rain_total."), InputError, r"400 \(Invalid String value rain_total\)", 1),
        (refusal(429, "Daily API request limit exceeded.", **{"Retry-After": 900}), Unavailable, "429 .Daily", 1),
        ((502, "<html>Bad Gateway</html>"), Unavailable, r"answers 502\.", 3),
        ((200, as_json()[:99], {"Content-Length": 900}), Unavailable, "broke off", 3),
        ((200, "<!DOCTYPE html><title>Log in</title>"), InputError, "web page", 1),
        ((200, f"[{as_json()},{as_json()}]"), InputError, "one place", 1),
        ((200, as_json([None, None, None, 1])), InputError, "only a forecast", 1),
        ((200, "", {"Content-Length": 1 << 40}), InputError, "limit of 1 MiB", 1),
        ((200, gzip.compress(bytes(2 << 20)), {"Content-Encoding": "gzip"}), InputError, "limit of 1 MiB", 1),
        (endless, InputError, "limit of 1 MiB", 1),
        ((302, "", {"Location": "/again"}), InputError, "redirects more than", 6),
    ],
    ids=range(11),
)
def test_a_bad_reply_says_why_and_is_tried_again_only_if_that_may_help(monkeypatch, reply, kind, words, tries):
    monkeypatch.setattr(fetched, "MAX_BYTES", 1 << 20)
    with web_service(reply) as service, pytest.raises(kind, match=f"for rain.*{words}"):
        fetch_series(rain(service.url))
    assert len(service.requests) == tries


def test_a_reply_that_drips_in_is_given_up():
    def drip(request):
        request.wfile.write(b"HTTP/1.0 200 OK\r\nX-Slow: ")
        while not request.server.closing.wait(0.02):
            request.wfile.write(b"a")

    with web_service(drip) as service, pytest.raises(Unavailable, match=r"within 0\.3 s"):
        fetch_series(rain(service.url, timeout_s=0.3))


def test_a_key_in_the_url_is_sent_and_never_shown(tmp_path):
    with pytest.raises(ValueError, match="_env or _file"):
        rain("https://example.org/v1?apikey=hunter2")
    with web_service(refusal(400, "The key hunter2 is invalid")) as service:
        (tmp_path / "url").write_text(service.url.replace("//", "//me:pa%40ss@") + "/v1?apikey=hunter2\n")
        with pytest.raises(InputError, match="The key … is invalid") as raised:
            fetch_series(rain(None, url_file=tmp_path / "url"))
    assert (service.requests, service.headers["Authorization"]) == (["/v1?apikey=hunter2"], "Basic bWU6cGFAc3M=")
    assert "pa%40ss" not in str(raised.value)
    assert "latitude" not in rain("https://example.org/v1?latitude=48").model_dump_json()


def test_a_start_fetches_what_is_due_and_survives_a_service_that_is_down(store):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        load_files(store, SeasonSettings(series=[rain(f"http://127.0.0.1:{closed.getsockname()[1]}")]))
    assert "refused" in store.value("SELECT detail FROM skipped")
    with web_service(GOOD) as service:
        for url in (service.url, service.url, service.url + "/other"):
            load_files(store, SeasonSettings(series=[rain(url)]))
    assert (all_values(store, "rain"), service.requests) == (WANTED, ["/", "/other"])


def test_the_daemon_fetches_again_the_next_day_until_it_succeeds(store, monkeypatch):
    async def next_day(seasons):
        task = asyncio.create_task(follow(store, seasons))
        await asyncio.to_thread(wait_for, lambda: len(all_values(store, "rain")) == 3)
        task.cancel()

    with web_service(GOOD, *[(503, "")] * 4, (200, as_json([None, 11.0, 0.5, 3.0]))) as service:
        load_files(store, seasons := SeasonSettings(series=[rain(service.url)]))
        clock = time.time
        monkeypatch.setattr(time, "time", lambda: clock() + 86_401)
        asyncio.run(next_day(seasons))
    assert [value for _, value in all_values(store, "rain")] == [0.0, 11.0, 0.5]
    assert (len(service.requests), store.value("SELECT count FROM skipped")) == (6, 1)


def test_check_fetches_the_url(tmp_path):
    with web_service(GOOD, refusal(400, "Latitude must be in range")) as service:
        series = f'[[seasons.series]]\nname = "precipitation_sum"\nurl = "{service.url}"\n'
        (tmp_path / "site.toml").write_text(SITE + series)
        good, bad = (railmon("check", tmp_path / "site.toml") for _ in range(2))
    assert "has 2 values, up to 2025-07-02T00:00Z" in good.output
    assert (bad.exit_code, "Latitude must be in range" in bad.output) == (2, True)
