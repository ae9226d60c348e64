"""The live daemon through 5,000 simulated passages: memory, file handles, time and disk, by the thousand."""

import argparse
import tempfile
import time
import tomllib
from pathlib import Path

import psutil

from monitor.daemon import scheduler
from monitor.pipeline.engine import Engine
from monitor.site import parse_site
from monitor.store import Store
from monitor.store.retention import folder_bytes
from tests.support.reference import records

TRAINS_A_DAY = 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--passages", type=int, default=5000)
    count = parser.parse_args().passages
    tables = tomllib.loads((records("layered B") / "site.toml").read_text())
    source = {"kind": "simulator", "passages": count * 51 // 50, "every_s": 86_400 / TRAINS_A_DAY, "pace": 0}
    site = parse_site(tables | {"source": source, "storage": {"budget_mb": 2000, "sums_days": 20}})
    me, seen, alerts = psutil.Process(), [], []

    def listen(new_rows: list) -> None:
        alerts.extend(row for table, row in new_rows if table == "alerts")
        if any(table == "passages" for table, _ in new_rows):
            seen.append(time.thread_time())
            if len(seen) % (part := count // 10) == 0:
                print(
                    f"{len(seen):5} passages: {me.memory_info().rss / 1e6:.0f} MB, {me.num_fds()} handles, "
                    f"{me.num_threads()} threads, {1000 * (seen[-1] - seen[-part]) / (part - 1):.1f} ms a passage, "
                    f"state {folder_bytes(store.state) / 1e6:.0f} MB",
                    flush=True,
                )

    with tempfile.TemporaryDirectory() as scratch, Store(Path(scratch)) as store:
        scheduler.run(Engine(site, store, live=True, listener=listen), site.source.open(site.array.line()))
        sums, day = (store.value(f"SELECT avg(length(sums)) FROM {name}") for name in ("passage_sums", "daily_sums"))
        raw = [path.stat().st_size for path in store.state.rglob("*.mseed")]
        for name in ("passage_sums", "daily_sums", "baseline_sums"):
            store.execute(f"DELETE FROM {name}")
        store.shrink()
        rows = store.value("PRAGMA page_count") * store.value("PRAGMA page_size") / len(seen)
    print(f"Alerts: {[alert['message'] for alert in alerts]}")
    print(f"A passage: results {rows / 1e3:.1f} kB, sums {sums / 1e3:.0f} kB", end="")
    print(f", raw {sum(raw) / len(raw) / 1e6:.1f} MB." if raw else ".")
    print(f"Kept for good at {TRAINS_A_DAY} trains a day: {365 * (TRAINS_A_DAY * rows + day) / 1e6:.0f} MB a year.")


if __name__ == "__main__":
    main()
