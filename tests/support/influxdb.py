"""A real InfluxDB 1.x on loopback, which a test may stop and start."""

import json
import socket
import subprocess
import time
from pathlib import Path

import urllib3

from tests.support.reference import binary

CONFIG = """
reporting-enabled = false
reporting-disabled = true
bind-address = "127.0.0.1:{rpc_port}"
[meta]
dir = "{folder}/meta"
[data]
dir = "{folder}/data"
wal-dir = "{folder}/wal"
query-log-enabled = false
[monitor]
store-enabled = false
[subscriber]
enabled = false
[continuous_queries]
enabled = false
[logging]
level = "error"
[http]
bind-address = "127.0.0.1:{port}"
log-enabled = false
auth-enabled = {auth}
max-body-size = {max_body_bytes}
"""


def free_port():
    with socket.socket() as trial:
        trial.bind(("127.0.0.1", 0))
        return trial.getsockname()[1]


class Influx:
    """With `admin`, a (user, password) pair, every request needs credentials."""

    def __init__(self, folder, admin=None, max_body_bytes=25_000_000):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._admin = admin
        self._max_body_bytes = max_body_bytes
        self._process = None
        self._databases = 0

    def __enter__(self):
        self.start()
        if self._admin:
            self.query("CREATE USER {} WITH PASSWORD '{}' WITH ALL PRIVILEGES".format(*self._admin))
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        config, log = self.folder / "influxdb.conf", self.folder / "log"
        config.write_text(
            CONFIG.format(
                folder=self.folder,
                port=self.port,
                rpc_port=free_port(),
                auth=json.dumps(bool(self._admin)),
                max_body_bytes=self._max_body_bytes,
            )
        )
        with log.open("a") as output:
            self._process = subprocess.Popen([binary("influxd"), "-config", config], stdout=output, stderr=output)
        deadline = time.monotonic() + 60
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                urllib3.request("GET", f"{self.url}/ping", retries=False, timeout=5)
                return
            except urllib3.exceptions.HTTPError:
                time.sleep(0.05)
        self.stop()
        raise RuntimeError(f"influxd did not start: {log.read_text()}")

    def stop(self):
        """As a crash would: what it has acknowledged is in its log."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None

    def new_database(self, clauses=""):
        self._databases += 1
        name = f"railmon{self._databases}"
        self.query(f"CREATE DATABASE {name} {clauses}")
        return name

    def write(self, database, lines):
        reply = urllib3.request("POST", f"{self.url}/write?db={database}", body="\n".join(lines).encode(), timeout=120)
        assert reply.status == 204, reply.data

    def series(self, text, database=""):
        """The answer as InfluxDB gives it, with times in ns. Any error fails the test."""
        reply = urllib3.request(
            "POST",
            f"{self.url}/query",
            fields={"q": text, "db": database, "epoch": "ns"},
            headers=urllib3.make_headers(basic_auth=":".join(self._admin)) if self._admin else None,
            retries=False,
            timeout=120,
        )
        assert reply.status == 200, f"{text}: {reply.data}"
        results = reply.json()["results"]
        assert not any("error" in result for result in results), f"{text}: {results}"
        return [series for result in results for series in result.get("series", [])]

    def query(self, text, database=""):
        """The answer's rows, each with its tags."""
        return [
            {**series.get("tags", {}), **dict(zip(series["columns"], values, strict=True))}
            for series in self.series(text, database)
            for values in series.get("values", [])
        ]

    def rows(self, table, database):
        return self.query(f'SELECT * FROM "{table}"', database)
