"""Draining a long outage into a real InfluxDB, and the cost of encoding beside the official client's `Point`.

python -m benchmarks.outage [--days 30] [--trains 144]
"""

from __future__ import annotations

import argparse
import gzip
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import psutil

from monitor.sinks.destination import Sender
from monitor.sinks.lines import TAGS, encode
from monitor.store.tables import RESULTS
from tests.support.influxdb import Influx
from tests.support.sinks import START_NS, add, drain, opened, passage

MB = 1e6


def fill(state: Path, settings: dict[str, Any], days: int, trains: int) -> dict[str, int]:
    """What a site queues in that time: each train's rows, and a health row a minute."""
    with opened(state, influxdb=settings) as (store, _):
        for day in range(days):
            with store.transaction():
                for train in range(day * trains, (day + 1) * trains):
                    add(store, passage(train, every_s=86_400 // trains))
                    for minute in range(train * 1440 // trains, (train + 1) * 1440 // trains):
                        store.add("health", [{"time": START_NS + minute * 60 * 10**9, "feed": "ok", "outbox": minute}])
        return {table: store.value(f"SELECT count(*) FROM {table}") for table in RESULTS}


def empty(state: Path, settings: dict[str, Any]) -> tuple[float, float, float]:
    """Seconds, CPU seconds and peak resident MB. Run in a fresh process, whose memory is then the drain's own."""
    sizes, done = [], threading.Event()

    def watch() -> None:
        while not done.wait(0.01):
            sizes.append(psutil.Process().memory_info().rss)

    with opened(state, influxdb=settings) as (_, sink):
        threading.Thread(target=watch, daemon=True).start()
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        if not drain(sink, 3600):
            raise RuntimeError(sink.trouble)
        done.set()
        return time.perf_counter() - wall_s, time.process_time() - cpu_s, max(sizes) / MB


def outage(server: Influx, folder: Path, days: int, trains: int) -> None:
    database = server.new_database()
    settings, state = {"url": server.url, "database": database}, folder / database
    counts = fill(state, settings, days, trains)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        wall_s, cpu_s, peak_mb = pool.submit(empty, state, settings).result()
    for table, count in counts.items():
        field = "feed" if table == "health" else "position_m"
        found = sum(row["count"] for row in server.query(f'SELECT count("{field}") FROM "{table}"', database))
        if found != count:
            raise RuntimeError(f"{table}: {count} rows stored, {found} in InfluxDB")
    rows = sum(counts.values())
    print(f"{days:3} days: {rows:,} rows, all in InfluxDB; {wall_s:.1f} s, {cpu_s:.1f} s of CPU, peak {peak_mb:.0f} MB")


def encoding() -> None:
    from influxdb_client import Point

    sender, trains = Sender("km 12", "0..23"), [passage(number) for number in range(100)]

    def ours(table: str, rows: list[dict[str, Any]]) -> list[str]:
        return encode(table, rows, sender)

    def theirs(table: str, rows: list[dict[str, Any]]) -> list[str]:
        lines = []
        for row in rows:
            point = Point(table).tag("site", sender.site).time(row["time"])
            for tag, column in TAGS[table].items():
                point.tag(tag, row[column])
            for name, value in row.items():
                if name != "time" and name not in TAGS[table]:
                    point.field(name, value)
            lines.append(point.to_line_protocol())
        return lines

    def cost_ms(encoder: Any) -> float:
        start_s = time.process_time()
        for train in trains:
            for table, rows in train.items():
                encoder(table, rows)
        return 1e3 * (time.process_time() - start_s) / len(trains)

    ours_ms, theirs_ms = (min(cost_ms(encoder) for _ in range(3)) for encoder in (ours, theirs))
    print(f"Encoding a train's 150 rows: {ours_ms:.2f} ms; with Point {theirs_ms:.2f} ms ({theirs_ms / ours_ms:.1f} x)")
    text = "\n".join(line for table, rows in trains[0].items() for line in ours(table, rows)).encode()
    print(f"On the wire: {len(gzip.compress(text, 4)) / 1e3:.1f} kB, from {len(text) / 1e3:.1f} kB")
    probe = (
        "import time, psutil, monitor.sinks.influxdb; size = lambda: psutil.Process().memory_info().rss / 1e6; "
        "s, mb = time.process_time(), size(); import influxdb_client; "
        "print(f'Importing influxdb_client would add {time.process_time() - s:.2f} s and {size() - mb:.0f} MB')"
    )
    print(subprocess.check_output([sys.executable, "-c", probe], text=True), end="")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--trains", type=int, default=144, help="a day")
    arguments = parser.parse_args()
    encoding()
    with tempfile.TemporaryDirectory() as folder, Influx(Path(folder) / "influx") as server:
        for days in (max(arguments.days // 10, 1), arguments.days):
            outage(server, Path(folder), days, arguments.trains)


if __name__ == "__main__":
    main()
