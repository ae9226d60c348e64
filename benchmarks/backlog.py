"""A backlog of 96 channels sent a packet a station in turn, with one dead and gains from 0.5 to 2, on simulated trains.

It must give the tables of a replay of the same records, also when the daemon is killed half-way.

python -m benchmarks.backlog [--minutes 120]
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.live import CHANNELS, SPACING_M, cpu_s, memory_mb, simulate
from drivers.base import Block
from processing.errors import RailmonError
from tests.support.daemon import RAILMON, ground_tables, spawn, table
from tests.support.seedlink_server import Record, SeedLinkServer, pack

DEAD = 40
SITE = f'[site]\nname = "backlog"\n[array]\nchannels = {CHANNELS}\nspacing_m = {SPACING_M}\n[web]\nenabled = false\n'


def write_records(block: Block, minutes: float, folder: Path) -> Iterator[list[Record]]:
    """The block again and again for so long. Each repeat is saved as a file, and yielded station by station."""
    gains = np.exp(np.random.default_rng(0).uniform(np.log(0.5), np.log(2), CHANNELS))
    gains[DEAD] = 0
    counts = np.rint(block.samples * gains[:, None]).astype(np.int32)
    length_ns = block.end_ns - block.start_ns
    folder.mkdir()
    for repeat in range(int(np.ceil(minutes * 60e9 / length_ns))):
        start_ns = block.start_ns + repeat * length_ns
        records = [
            record
            for row, samples in enumerate(counts)
            for record in pack(f"XX.G{row + 1:03}..DPZ", samples, start_ns, block.rate_hz)
        ]
        (folder / f"{repeat:04}.mseed").write_bytes(b"".join(record.data for record in records))
        yield records


def stored(state: Path) -> int:
    try:
        return len(table(state, "passages"))
    except RailmonError:
        return 0


def follow(site: Path, state: Path, stops: list[int]) -> str:
    """Run the daemon until each number of passages is stored, and kill it there. Says what that took."""
    peak_mb = used_s = 0.0
    for count in stops:
        daemon = spawn("run", site, "--state", state, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        try:
            now, changed_at = stored(state), time.monotonic()
            while now < count and daemon.poll() is None and time.monotonic() < changed_at + 600:
                time.sleep(1)
                before, now = now, stored(state)
                changed_at = changed_at if now == before else time.monotonic()
            peak_mb, used_s = max(peak_mb, memory_mb(daemon.pid)[1]), used_s + cpu_s(psutil.Process(daemon.pid))
        finally:
            daemon.kill()
            daemon.wait()
    skipped = {row["reason"]: row["count"] for row in table(state, "skipped")}
    return f"{stored(state)} passages, peak memory {peak_mb:.0f} MB, {used_s:.0f} s of CPU, skipped {skipped}"


def compare(folder: Path, address: str) -> bool:
    """Whether the server at `address` gives what the files in `folder`/records do."""
    site = folder / "site.toml"
    site.write_text(f'{SITE}[source]\nkind = "seedlink"\naddress = "{address}"\n')
    subprocess.run([*RAILMON, "replay", site, folder / "records", "--state", folder / "files"], check=True)
    expected = ground_tables(folder / "files")
    count, alike = len(expected["passages"]), True
    for name, stops in (("killed half-way", [count // 2, count]), ("in one run", [count])):
        took = follow(site, folder / name, stops)
        same = ground_tables(folder / name) == expected
        print(f"{name}: {took}. The tables are {'' if same else 'NOT '}those of the files.", flush=True)
        alike &= same
    return alike


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=120)
    minutes = parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as name, SeedLinkServer((3,), wildcards="refuse", in_turn=True) as server:
        for records in write_records(simulate(3, 100), minutes, Path(name, "records")):
            server.add(records)
        raise SystemExit(not compare(Path(name), server.address))


if __name__ == "__main__":
    main()
