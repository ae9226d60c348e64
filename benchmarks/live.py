"""A live 96-channel SeedLink site, in real time: the daemon's CPU, memory and delay, on simulated trains.

Beside the daemon, the driver alone and EarthScope's seedlink-client each read and decode the same stream.

python -m benchmarks.live [--trains 3] [--backlog 6] [--every 60] [--record-bytes 512] [--cold]
"""

from __future__ import annotations

import argparse
import bisect
import html
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from multiprocessing import get_context
from pathlib import Path

import httpx
import numpy as np
import psutil

from drivers.base import Block
from drivers.common.geometry import ArraySettings
from drivers.seedlink.settings import SeedLinkSource
from drivers.simulator.settings import SimulatorSource
from processing.errors import RailmonError
from tests.support.influxdb import free_port
from tests.support.seedlink_server import Record, SeedLinkServer, interleave

CHANNELS, SPACING_M, RATE_HZ = 96, 0.25, 500.0
TICK_S = 0.02
LINE = ArraySettings(channels=CHANNELS, spacing_m=SPACING_M).line()
LAYERS = [("sub_ballast", 0.15, 0.3), ("capping", 0.4, 0.8), ("subgrade", 3.5, 7), ("substratum",)]


def site_text(address: str, web_port: int) -> str:
    text = f'[site]\nname = "live"\n[array]\nchannels = {CHANNELS}\nspacing_m = {SPACING_M}\n'
    text += f'[source]\nkind = "seedlink"\naddress = "{address}"\n[baseline]\npassages = 4\n[web]\nport = {web_port}\n'
    for name, *thickness_m in LAYERS:
        text += f'[[layer]]\nname = "{name}"\ndensity_kg_m3 = 2200\nvs_m_s = [80, {750 if thickness_m else 1500}]\n'
        text += f"thickness_m = {thickness_m}\n" * bool(thickness_m)
    return text


def simulate(trains: int, every_s: float) -> Block:
    """As a 24-bit digitiser would count it."""
    source = SimulatorSource(passages=trains, every_s=every_s, stream="continuous", rate_hz=RATE_HZ)
    blocks = [event for event in source.open(LINE).read({}, threading.Event()) if isinstance(event, Block)]
    samples = np.hstack([block.samples for block in blocks])
    counts = np.rint(samples * (2**23 / np.abs(samples).max())).astype(np.int32)
    return Block(counts, blocks[0].start_ns, RATE_HZ, blocks[0].channels, complete=True)


def last_needed_ns(site_file: Path, state: Path, block: Block) -> dict[int, int]:
    """By each passage's time, the end of the second of samples in which the detector sees that it is over."""
    from monitor.pipeline.engine import Engine
    from monitor.pipeline.measuring import measure
    from monitor.site import load_site
    from monitor.store import Store

    needed = {}
    with Store(state) as store:
        engine = Engine(load_site(site_file), store, live=False)
        for cut in engine.intake.take([block]):
            assert engine.intake.layout is not None
            if measured := measure(cut, engine.plan, engine.intake.layout):
                needed[measured[0]] = engine.intake.layout.grid.page_ns(cut.page + 1)
    return needed


def read_with_driver(port: int) -> None:
    for _ in SeedLinkSource(address=f"127.0.0.1:{port}", backlog_s=0).open(LINE).read({}, threading.Event()):
        pass


def read_with_peer(port: int) -> None:
    from seedlink_client import SeedLink

    with SeedLink("127.0.0.1", port, timeout=30) as client:
        for packet in client.collect():
            record = packet.record()
            record.unpack_data()
            record.np_datasamples.copy()


def stored_times(state: Path) -> set[int]:
    from monitor.store import Reader

    try:
        with Reader(state) as reader:
            return {row["time"] for row in reader.rows("layers")}
    except RailmonError:
        return set()


def cpu_s(process: psutil.Process) -> float:
    return sum(sum(one.cpu_times()[:2]) for one in [process, *process.children(recursive=True)])


def memory_mb(pid: int) -> tuple[float, ...]:
    """Now, and at its peak."""
    status = dict(row.split(":", 1) for row in Path(f"/proc/{pid}/status").read_text().splitlines())
    return tuple(int(status[key].split()[0]) * 1024 / 1e6 for key in ("VmRSS", "VmHWM"))


def view_page(port: int) -> int:
    """Fetches the status page and its figures, and counts them."""
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as client:
        figures = re.findall(r'<img [^>]*src="([^"]*figures/[^"]*)"', client.get("/").raise_for_status().text)
        for figure in figures:
            client.get(html.unescape(figure)).raise_for_status()
    return len(figures)


def play(
    server: SeedLinkServer, records: list[Record], state: Path, needed: dict[int, int]
) -> list[tuple[float, float]]:
    """Each passage's delay from its last needed sample being taken, and from that sample reaching the server."""
    ends_ns, first_ns, began = [record.end_ns for record in records], records[0].end_ns, time.monotonic()
    sent, delays = 0, []
    waiting = {time_ns: need_ns for time_ns, need_ns in needed.items() if need_ns > first_ns}
    while sent < len(records):
        time.sleep(TICK_S)
        now_ns = first_ns + round((time.monotonic() - began) * 1e9)
        due = bisect.bisect(ends_ns, now_ns)
        server.add(records[sent:due])
        sent = due
        if any(need_ns < now_ns for need_ns in waiting.values()):
            for time_ns in stored_times(state) & waiting.keys():
                now_ns, need_ns = first_ns + round((time.monotonic() - began) * 1e9), waiting.pop(time_ns)
                whole_ns = max(record.end_ns for record in records if record.start_ns < need_ns)
                delays.append(((now_ns - need_ns) / 1e9, (now_ns - whole_ns) / 1e9))
    if waiting or not delays:
        raise SystemExit(f"{len(waiting)} passages got no layers, and {len(delays)} did")
    return delays


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trains", type=int, default=3)
    parser.add_argument("--backlog", type=int, default=6, help="trains read at full speed first; 6 give a model")
    parser.add_argument("--every", type=float, default=60, help="seconds from one train to the next")
    parser.add_argument("--record-bytes", type=int, default=512, help="256 more than doubles the records a second")
    parser.add_argument("--cold", action="store_true", help="with nothing compiled yet, as after an install")
    options = parser.parse_args()
    block = simulate(options.backlog + options.trains, options.every)
    records = interleave(block.channels, block.samples, block.start_ns, RATE_HZ, length=options.record_bytes)
    live_ns = block.start_ns + round(options.backlog * options.every * 1e9)
    live = [record for record in records if record.end_ns > live_ns]

    with tempfile.TemporaryDirectory() as name, SeedLinkServer() as server:
        site_file, state = Path(name) / "site.toml", Path(name) / "state"
        site_file.write_text(site_text(server.address, web_port := free_port()))
        needed = last_needed_ns(site_file, Path(name) / "scratch", block)
        needed = {time_ns: need_ns for time_ns, need_ns in needed.items() if need_ns < block.end_ns - 3 * 10**9}
        server.add(records[: -len(live)])
        readers = [
            get_context("spawn").Process(target=f, args=(server.port,)) for f in (read_with_driver, read_with_peer)
        ]
        for reader in readers:
            reader.start()
        command = [sys.executable, "-m", "monitor", "run", str(site_file), "--state", str(state)]
        cache = {"NUMBA_CACHE_DIR": str(Path(name) / "numba")} if options.cold else {}
        daemon = subprocess.Popen(command, stderr=subprocess.DEVNULL, env=os.environ | cache)
        try:
            newest_ns = max(time_ns for time_ns, need_ns in needed.items() if need_ns < live_ns - 2 * 10**9)
            deadline = time.monotonic() + 900
            while newest_ns not in stored_times(state):
                if daemon.poll() is not None or time.monotonic() > deadline:
                    raise SystemExit("The daemon did not get through the backlog.")
                time.sleep(0.2)
            processes = [psutil.Process(process.pid) for process in (daemon, *readers)]
            before, began = [cpu_s(process) for process in processes], time.monotonic()
            delays = play(server, live, state, needed)
            elapsed_s = time.monotonic() - began
            whole, driver, peer = (100 * (cpu_s(p) - s) / elapsed_s for p, s in zip(processes, before, strict=True))
            (now_mb, peak_mb), figures = memory_mb(daemon.pid), view_page(web_port)
            viewed_mb = memory_mb(daemon.pid)[1]
        finally:
            for process in (daemon, *readers):
                process.terminate()
            daemon.wait()

    print(f"{CHANNELS} channels, {len(live) / elapsed_s:.0f} records/s, {len(delays)} trains in {elapsed_s:.0f} s")
    print(f"daemon: {whole:.1f} % of one core; {now_mb:.0f} MB, and {peak_mb:.0f} MB at its peak, inversion included")
    print(f"with its page and {figures} figures drawn: {viewed_mb:.0f} MB at its peak")
    print(f"driver alone: {driver:.1f} %; seedlink-client with pymseed: {peer:.1f} %; ratio {driver / peer:.2f}")
    print(
        f"layers stored at most {max(d[0] for d in delays):.2f} s after the last sample they need was taken, "
        f"and {max(d[1] for d in delays):.2f} s after its record reached the server"
    )


if __name__ == "__main__":
    main()
