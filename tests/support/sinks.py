"""What the tests of the sinks share: made-up results, a scripted HTTP server, and an MQTT subscriber."""

import asyncio
import gzip
import json
import random
import ssl
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from paho.mqtt import client as paho

from monitor.sinks import open_sinks
from monitor.site import parse_site
from monitor.store import Store
from monitor.store.tables import COLUMNS, RESULTS

START_NS = 1_772_000_000 * 10**9
AWKWARD = 'Côte d\'Or, km 12/3 "sud" A+B #2 =50%'


def until(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def site_tables(name="km 12", **tables):
    return {"site": {"name": name}, "array": {"channels": 24, "spacing_m": 1.0}, **tables}


def write_site(path, tables):
    blocks = [
        "\n".join([f"[{name}]", *(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items())])
        for name, keys in tables.items()
    ]
    path.write_text("\n".join(blocks) + "\n", encoding="utf-8")
    return path


@contextmanager
def opened(state, name="km 12", **tables):
    """A store, and the sinks of a site with these tables."""
    site = parse_site(site_tables(name, **tables))
    with Store(state, durable=False) as store:
        store.use_settings(site)
        yield store, *open_sinks(site, store)


def drain(sink, timeout_s=60):
    return asyncio.run(sink.drain(timeout_s))


@contextmanager
def running(*sinks):
    """As the daemon runs them, and as it cancels them at the end."""
    stop = threading.Event()

    async def main():
        tasks = [asyncio.create_task(sink.run()) for sink in sinks]
        await asyncio.to_thread(stop.wait)
        assert not any(task.done() for task in tasks), [task.exception() for task in tasks if task.done()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        finished.set()

    finished = threading.Event()
    thread = threading.Thread(target=lambda: asyncio.run(main()), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(20)
    assert finished.is_set() and not thread.is_alive(), "the sinks died, or did not stop"


def alert(number, **columns):
    return {
        "time": START_NS + number * 10**9,
        "position_m": 11.5,
        "layer": "capping",
        "level": "warning",
        "change_percent": -4.2,
        "message": f"alert {number}",
        "kind": "ground",
        "subject": "layer",
        **columns,
    }


def dvv(number, **columns):
    return {"time": START_NS + number * 10**9, "position_m": 11.5, "dvv_percent": number / 7, **columns}


def passage(number, every_s=600, frequencies=72, layers=("ballast", "sub-ballast", "capping", "subgrade")):
    """The rows of one train, by table: 150 of them."""
    noise = random.Random(number).gauss
    at = {"time": START_NS + number * every_s * 10**9, "position_m": 11.5}
    return {
        "passages": [{**at, "direction": "leftward", "segments": 20, "used_channels": 24, "status": "stacked"}],
        "picks": [
            {**at, "frequency_hz": 20 + k * 1.25, "ridge": ridge, "mode": ridge, "velocity_m_s": noise(200, 30)}
            | {"sigma_m_s": noise(2, 0.2), "resolution_m_s": noise(9, 1), "strength": noise(0.7, 0.1)}
            for k in range(frequencies)
            for ridge in (0, 1)
        ],
        "dvv": [{**at, "dvv_percent": noise(0, 0.2), "sigma_percent": 0.1, "coherence": 0.98, "significant": False}],
        "layers": [
            {**at, "layer": name, "layer_index": index, "vs_m_s": noise(150, 2), "resolved": index > 0}
            for index, name in enumerate(layers)
        ],
    }


def add(store, tables):
    with store.transaction():
        for table, rows in tables.items():
            store.add(table, rows)


def assert_same_rows(reader, server, database, tables=RESULTS):
    """Each stored row is in InfluxDB once, to the last bit, and nothing else is."""
    for table in tables:
        kinds = COLUMNS[table]

        def plain(row, kinds=kinds):
            return repr([None if row.get(name) in (None, "") else kind(row[name]) for name, kind in kinds.items()])

        assert sorted(map(plain, server.rows(table, database))) == sorted(map(plain, reader.rows(table))), table


@dataclass
class Request:
    method: str
    path: str
    query: dict
    headers: dict
    body: str
    at: float


class Scripted:
    """An HTTP server for the replies that no real one here gives. `answer(request)` returns (status, text, headers)."""

    def __init__(self, answer=lambda request: (204, "", {}), certificates=None):
        self.requests = []
        self.answer = answer
        self.released = threading.Event()
        outer = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                body = gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body
                url = urlsplit(self.path)
                query, text = dict(parse_qsl(url.query)), body.decode(errors="replace")
                request = Request(self.command, url.path, query, dict(self.headers), text, time.monotonic())
                outer.requests.append(request)
                status, text, headers = outer.answer(request)
                with suppress(OSError):
                    self.send_response(status)
                    for name, value in {"Content-Length": len(text.encode()), **headers}.items():
                        self.send_header(name, str(value))
                    self.end_headers()
                    self.wfile.write(text.encode())

            do_GET = do_HEAD = do_POST

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None
        if certificates is not None:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificates / "server.pem", certificates / "server.key")
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' * bool(certificates)}://127.0.0.1:{self._server.server_port}"

    def hang(self, request):
        self.released.wait(120)
        return 204, "", {}

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.released.set()
        self._server.shutdown()
        self._server.server_close()


class Subscriber:
    """With a session that the broker keeps, as anyone who must not miss an alert would have."""

    def __init__(self, broker, name="listener", login=None):
        self.messages = []
        self._subscribed = threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=False)
        client.on_message = lambda client, userdata, message: self.messages.append(message)
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.reconnect_delay_set(1, 1)
        if login:
            client.username_pw_set(*login)
        client.connect(broker.host, broker.port)
        client.subscribe("railmon/#", qos=1)

    def __enter__(self):
        self._client.loop_start()
        assert self._subscribed.wait(60)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        with suppress(AttributeError):
            self._client.loop_stop()

    def on(self, kind):
        """The payloads so far under railmon/<any site>/<kind>."""
        return [json.loads(message.payload) for message in self.messages if message.topic.split("/")[2] == kind]
