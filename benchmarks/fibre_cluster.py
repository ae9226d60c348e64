"""A fibre's archive with one Dask worker and with two, start-up and every inversion included.

The runs go one, two, two, one, one, two, so that a machine whose speed drifts favours neither.
The first is without Dask, and in the last a worker is killed.
"""

import argparse
import shutil
import subprocess
import tempfile
import threading
import time
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from statistics import median

import dascore
import numpy as np
import psutil

from drivers.base import Block
from drivers.sources import open_source
from monitor.site import parse_site
from tests.support.daemon import RAILMON, ground_tables, table, write_files
from tests.support.reference import records

ARRAY = '[array]\nchannels = {}\nspacing_m = 1\nsensor = "das"\ngauge_length_m = 2\n'
RATE_HZ, FILE_S = 250, 30
RUNS = (0, 1, 2, 2, 1, 1, 2)


def files_worth(blocks: Iterator[Block]) -> Iterator[Block]:
    """A stream, in pieces of at least `FILE_S`."""
    held: list[Block] = []
    for block in blocks:
        held.append(block)
        if block.end_ns - held[0].start_ns >= FILE_S * 10**9:
            yield Block(np.hstack([one.samples for one in held]), held[0].start_ns, RATE_HZ, block.channels)
            held = []


def write_archive(folder: Path, channels: int, trains: int, miniseed: bool) -> None:
    before, _, rest = (records("layered B") / "site.toml").read_text().partition("[array]")
    text = before + ARRAY.format(channels) + rest[rest.index("[[layer]]") :]
    source = {"kind": "simulator", "passages": trains, "every_s": 120, "rate_hz": RATE_HZ, "stream": "continuous"}
    site = parse_site(tomllib.loads(text) | {"source": source})
    events = open_source(site.source, site.array.line()).read({}, threading.Event())
    (folder / "records").mkdir(parents=True)
    for number, block in enumerate(files_worth(event for event in events if isinstance(event, Block))):
        if miniseed:
            write_files([block], folder / "records", number)
            continue
        times = np.datetime64(block.start_ns, "ns") + np.arange(block.samples.shape[1]) * np.timedelta64(4, "ms")
        axes = {"time": times, "distance": np.arange(float(channels))}
        patch = dascore.Patch(np.ascontiguousarray(block.samples.T), axes, tuple(axes))
        patch.io.write(folder / "records" / f"{number:04}.h5", "dasdae")
    (folder / "site.toml").write_text(text)


def replay(folder: Path, workers: int, kill_at_s: float | None = None) -> tuple[float, dict]:
    """Prints what the run took, and returns its seconds and its tables."""
    shutil.rmtree(state := folder / "state", ignore_errors=True)
    arguments = ["replay", folder / "site.toml", folder / "records", "--state", state]
    start, usage, killed, stolen_s = time.perf_counter(), {}, False, psutil.cpu_times().steal
    command = [*RAILMON, *map(str, arguments), *(("--workers", str(workers)) if workers else ())]
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                spawned = [child for child in process.children() if "spawn_main" in str(child.cmdline())]
                for one in (process, *spawned):
                    peak_mb = max(usage.get(one.pid, (0, 0))[1], one.memory_info().rss / 2**20)
                    usage[one.pid] = sum(one.cpu_times()[:2]), peak_mb
                if kill_at_s is not None and not killed and time.perf_counter() - start > kill_at_s:
                    spawned[0].kill()
                    killed = True
            time.sleep(0.25)
    seconds = time.perf_counter() - start
    if process.returncode or (kill_at_s is not None and not killed):
        raise SystemExit("The replay failed, or ended before a worker was killed.")
    each = ", ".join(f"{cpu_s:.0f} s and {peak_mb:.0f} MB" for cpu_s, peak_mb in usage.values())
    stolen = (psutil.cpu_times().steal - stolen_s) / seconds / psutil.cpu_count()
    print(f"{workers} workers{', one killed' * killed}: {seconds:.1f} s; other machines took {stolen:.0%} of the CPU")
    print(f"    CPU and memory of the storing process, and of each worker: {each}", flush=True)
    return seconds, ground_tables(state) | {"trains": [row | {"settings": None} for row in table(state, "trains")]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=3000, help="each takes 1.5 MB of scratch space")
    parser.add_argument("--trains", type=int, default=12, help="the first eight form the baseline")
    parser.add_argument("--miniseed", action="store_true", help="in place of an interrogator's HDF5 files")
    parser.add_argument("--folder", type=Path, help="keep the archive here, or use the one that is here")
    parser.add_argument("--runs", type=int, nargs="+", default=RUNS, help="workers in each; 0 is no Dask")
    parser.add_argument("--no-kill", action="store_true", help="leave out the last run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        if not (folder / "site.toml").exists():
            write_archive(folder, options.channels, options.trains, options.miniseed)
        seconds, found = {}, []
        for workers in options.runs:
            spent_s, tables = replay(folder, workers)
            seconds.setdefault(workers, []).append(spent_s)
            found.append(tables)
        if 2 in seconds and not options.no_kill:
            found.append(replay(folder, 2, median(seconds[2]) / 2)[1])
    if any(other != found[0] for other in found[1:]):
        raise SystemExit("The tables differ.")
    print(f"All {len(found)} runs gave the same tables, with {len(found[0]['passages'])} passages.")
    if 1 in seconds and 2 in seconds:
        print(f"Two workers are {median(seconds[1]) / median(seconds[2]):.2f} times as fast as one, by the medians.")


if __name__ == "__main__":
    main()
