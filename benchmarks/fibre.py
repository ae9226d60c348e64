"""The daemon on a simulated fibre: 4,000 channels at 1 kHz, all in positions, with a train every three minutes.

The simulator runs in the same process, so its time and memory count against the daemon. So do those of the
processes that measure passages.
"""

import argparse
import re
import tempfile
import time
import tomllib
from pathlib import Path

import psutil

from monitor.daemon import scheduler
from monitor.pipeline.engine import Engine
from monitor.site import parse_site
from monitor.store import Store
from tests.support.reference import records

EVERY_S = 180


def peak_memory_mb(process: psutil.Process) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[0]) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=4000)
    parser.add_argument("--trains", type=int, default=8, help="the first four form the baseline")
    parser.add_argument("--no-layers", action="store_true", help="leave out the inversions, which come once a baseline")
    options = parser.parse_args()
    tables = tomllib.loads((records("layered B") / "site.toml").read_text())
    tables["array"] = {"channels": options.channels, "spacing_m": 1, "sensor": "das", "gauge_length_m": 2}
    tables["layer"] = [] if options.no_layers else tables["layer"]
    tables["baseline"] = {"passages": 4}
    tables["source"] = {"kind": "simulator", "passages": options.trains, "every_s": EVERY_S, "pace": 0}
    tables["source"] |= {"stream": "continuous", "rate_hz": 1000}
    site = parse_site(tables)
    with tempfile.TemporaryDirectory() as scratch, Store(Path(scratch)) as store:
        engine, start = Engine(site, store, live=True), time.perf_counter()
        stolen_s = psutil.cpu_times().steal
        scheduler.run(engine, site.source.open(site.array.line()))
        wall_s = time.perf_counter() - start
        stolen = (psutil.cpu_times().steal - stolen_s) / wall_s / psutil.cpu_count()
        data_s = store.value("SELECT data_time FROM health ORDER BY time DESC") - store.meta("first sample")
        counts = {name: store.value(f"SELECT count(*) FROM {name}") for name in ("passages", "dvv", "layers", "alerts")}
        sums_kb = store.value("SELECT avg(length(sums)) FROM passage_sums") / 1e3
    processes = [psutil.Process(), *psutil.Process().children()]
    cpu_s, peak_mb = sum(sum(one.cpu_times()[:2]) for one in processes), sum(map(peak_memory_mb, processes))
    print(f"{len(engine.plan.positions)} positions; rows: {counts}; sums {sums_kb:.0f} kB a position and passage")
    print(
        f"{data_s / 1e9:.0f} s of data in {wall_s:.0f} s, every inversion included: "
        f"{data_s / 1e9 / wall_s:.1f} times real time, {cpu_s:.0f} s of CPU, "
        f"{peak_mb:.0f} MB at most in {len(processes)} processes"
    )
    print(f"Other machines took {stolen:.0%} of the CPU.")


if __name__ == "__main__":
    main()
