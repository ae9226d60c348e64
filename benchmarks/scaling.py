"""What ten times the channels, the window or the history cost the engine, on simulated trains.

Each case has a process of its own, so that none is charged for memory that another left behind.
"""

import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import psutil

from drivers.base import Block
from monitor.pipeline.engine import Engine
from monitor.site import parse_site
from monitor.store import Store

DISTINCT = 8
DAY_NS = 86_400 * 10**9


def run(channels: int, window: int, passages: int, positions: dict | None = None) -> tuple[float, float]:
    """CPU seconds for each of the last 24 trains, and the memory in MB after them."""
    with ProcessPoolExecutor(1) as process:
        return process.submit(_run, channels, window, passages, positions).result()


def _run(channels: int, window: int, passages: int, positions: dict | None) -> tuple[float, float]:
    source = {"kind": "simulator", "passages": DISTINCT, "every_s": 1800, "pace": 0}
    tables = {"site": {"name": "scaling"}, "array": {"channels": channels, "spacing_m": 0.25}, "source": source}
    site = parse_site(
        tables | {"stack": {"passages": window}, "baseline": {"passages": 8}, "positions": positions or {}}
    )
    blocks = [e for e in site.source.open(site.array.line()).read({}, threading.Event()) if isinstance(e, Block)]
    with tempfile.TemporaryDirectory() as scratch, Store(Path(scratch), durable=False) as store:
        engine, times = Engine(site, store, live=False), []
        for day in range(passages // DISTINCT):
            times.append(time.process_time())
            engine.take(replace(block, start_ns=block.start_ns + day * DAY_NS) for block in blocks)
        return (time.process_time() - times[-3]) / (3 * DISTINCT), psutil.Process().memory_info().rss / 1e6


def compare(what: str, small: tuple[float, float], large: tuple[float, float]) -> None:
    print(f"{what}: {1000 * small[0]:.1f} and {1000 * large[0]:.1f} ms a train, {large[0] / small[0]:.1f} times")


def main() -> None:
    short, long = run(96, 8, 400), run(96, 8, 4000)
    compare("History of 400 and 4,000 trains", short, long)
    print(f"  and {short[1]:.0f} and {long[1]:.0f} MB of memory")
    compare("Window of 8 and 80 trains", short, run(96, 80, 120))
    side_by_side = {"window_m": 24, "step_m": 24}
    compare("96 and 960 channels, in positions of 96", short, run(960, 8, 40, side_by_side))
    compare("32 and 320 channels, in one position", run(32, 8, 40), run(320, 8, 40))


if __name__ == "__main__":
    main()
