import asyncio
import csv
import io
import logging
import signal
import socket
import subprocess
import sys
import time

import httpx
import pytest
from click.testing import CliRunner

from monitor.cli import main
from monitor.site.web import WebSettings
from monitor.store import Store
from monitor.web import server
from tests.support.pages import served
from tests.support.states import add_alert, add_health, running_site


def client(url=""):
    return httpx.Client(base_url=url, trust_env=False, timeout=180)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("state")
    with running_site(folder, positions_m=(12.0, 24.0)) as store, served(folder, names=("Rail.test",)) as url:
        store.add("outside", [{"time": 10**6 * (n // 3), "series": f"={n % 3}", "value": -n} for n in range(12_000)])
        with client(url) as http:
            yield store, http


def test_the_probe_follows_the_equipment_and_not_the_ground(tmp_path):
    with served(tmp_path) as url, client(url) as http:
        assert http.get("health").status_code == 503
        with running_site(tmp_path, drop_percent=5, alert=True) as store:
            reply = http.get("health")
            assert (reply.status_code, reply.json()["ground"]) == (200, "warning")
            add_health(store, feed="down")
            assert http.get("health").status_code == 503
            assert "<title>Warning · Equipment trouble" in http.get("").text
            add_health(store)
        reply = http.get("health")
    assert (reply.status_code, reply.json()["running"]) == (503, False)


def test_json_pages_hold_every_row_once(site):
    store, http = site
    rows, start = [], ""
    while start is not None:
        found = http.get("api/tables/layers", params={"limit": 10, "from": start}).json()
        assert len(found["rows"]) <= 16
        rows, start = rows + found["rows"], found["next"]
    assert [row["vs_m_s"] for row in rows] == [row["vs_m_s"] for row in store.rows("layers")]
    assert rows[0]["time"].endswith("Z") and rows[0]["resolved"] is True and rows[0]["corrected_percent"] is None
    assert {row["position_m"] for row in http.get("api/tables/dvv?position=25").json()["rows"]} == {24}
    assert http.get("api/status").json()["ground"]["level"] == "ok"


def test_a_download_longer_than_a_batch_is_whole_and_guarded(site):
    rows = list(csv.DictReader(io.StringIO(site[1].get("api/tables/outside.csv").content.decode("utf-8-sig"))))
    assert [float(row["value"]) for row in rows] == [-n for n in range(12_000)]
    assert rows[0]["series"] == "'=0"


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("?position=left", 400),
        ("?position=900", 400),
        ("?range=decade", 400),
        ("api/tables/settings", 404),
        ("api/tables/dvv?limit=1e9", 400),
        ("api/tables/dvv?limit=nan", 400),
        ("api/tables/dvv.csv?from=soon", 400),
        ("figures/nothing.svg", 404),
        ("figures/layer.svg?position=12&layer=9", 404),
        ("static/%2e%2e/app.py", 404),
    ],
)
def test_a_wrong_request_gets_plain_text(site, path, status):
    reply = site[1].get(path)
    assert (reply.status_code, reply.headers["content-type"].split(";")[0]) == (status, "text/plain")


def test_the_page_is_read_only_and_answers_only_to_its_own_names(site):
    _, http = site
    assert http.post("").status_code == http.delete("api/tables/dvv").status_code == 405
    hosts = {
        "localhost:1": 200,
        "[::1]:1": 200,
        "rail.test": 200,
        "other.test": 400,
        "127.0.0.1.other.test": 400,
        "[": 400,
    }
    assert {host: http.get("health", headers={"host": host}).status_code for host in hosts} == hosts
    policy = http.get("").headers["content-security-policy"]
    assert "default-src 'none'" in policy and "script-src 'self';" in policy and policy.count("unsafe") == 1


def test_a_figure_is_drawn_again_when_the_results_change(tmp_path):
    with running_site(tmp_path) as store, served(tmp_path) as url, client(url) as http:
        before = http.get("figures/dvv.svg").text
        add_alert(store, store.value("SELECT max(time) FROM dvv"), 11.75, None)
        assert before.count("<svg") == 1 and http.get("figures/dvv.svg").text != before


def test_a_busy_port_is_one_warning_and_is_taken_once_free(tmp_path, caplog, monkeypatch):
    Store(tmp_path).close()
    monkeypatch.setattr(server, "RETRY_S", 0.01)
    caplog.set_level(logging.INFO, server.log.name)
    handler = signal.getsignal(signal.SIGTERM)

    async def logged(text):
        deadline = time.monotonic() + 120
        while text not in caplog.text:
            assert time.monotonic() < deadline
            await asyncio.sleep(0.05)

    async def scenario():
        with socket.create_server(("127.0.0.1", 0)) as other:
            port = other.getsockname()[1]
            task = asyncio.create_task(server.serve(tmp_path, WebSettings(port=port)))
            await logged("cannot listen")
        await logged("Status page at")
        with client() as http:
            assert "Nothing measured yet" in (await asyncio.to_thread(http.get, f"http://127.0.0.1:{port}/")).text
        assert signal.getsignal(signal.SIGTERM) == handler
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
        socket.create_server(("127.0.0.1", port)).close()

    asyncio.run(scenario())
    assert caplog.text.count("cannot listen") == 1


def test_serve_listens_on_loopback_loads_no_plotting_for_the_page_and_stops_cleanly(tmp_path):
    with running_site(tmp_path / "state"), (tmp_path / "errors").open("w") as errors:
        command = [sys.executable, "-X", "importtime", "-m", "monitor", "serve", "--state", tmp_path / "state"]
        with subprocess.Popen([*command, "--port", "0"], stdout=subprocess.PIPE, stderr=errors, text=True) as process:
            try:
                url = process.stdout.readline().split()[-1]
                with client(url) as http:
                    assert "The ground is all right" in http.get("").text
            finally:
                process.terminate()
            assert process.wait(120) == 0
    imports = (tmp_path / "errors").read_text()
    assert url.startswith("http://127.0.0.1:")
    assert "jinja2" in imports and "matplotlib" not in imports and "numba" not in imports


def test_serve_names_a_missing_folder_and_a_busy_port(tmp_path):
    result = CliRunner().invoke(main, ["serve", "--state", tmp_path])
    assert result.exit_code == 2 and "holds no railmon results" in result.output
    Store(tmp_path).close()
    with socket.create_server(("127.0.0.1", 0)) as other:
        result = CliRunner().invoke(main, ["serve", "--state", tmp_path, "--port", other.getsockname()[1]])
    assert result.exit_code == 1 and "another --port" in result.output
