"""Small sites and their records, and ways to run them through the daemon."""

import subprocess
import sys
import threading
import time
import tomllib
from functools import cache

import numpy as np
import obspy
import pytest
from click.testing import CliRunner

from drivers.base import Block
from monitor.cli import main
from monitor.pipeline.engine import Engine
from monitor.site import parse_site
from monitor.store import Reader, Store

RAILMON = [sys.executable, "-m", "monitor"]
GROUND_TABLES = ("passages", "picks", "dvv", "layers", "alerts")
START = "2026-03-02T21:00:00Z"

SITE = """
[site]
name = "cutting"
[array]
channels = 24
spacing_m = 1
[stack]
passages = 3
[baseline]
passages = 4
[web]
enabled = false
"""
LAYERS = """
[[layer]]
name = "fill"
density_kg_m3 = 2200
vs_m_s = [150, 300]
thickness_m = [5.9, 5.9]
vp_vs = [6, 6]
[[layer]]
name = "rock"
density_kg_m3 = 2200
vs_m_s = [850, 850]
vp_vs = [2, 2]
"""


def small_site(text="", **tables):
    return parse_site(tomllib.loads(SITE + text) | tables)


@cache
def simulated(passages=10, every_s=1800, stream="triggered", drop_at=6):
    """The small site's blocks. The whole ground is 8 % slower from the passage `drop_at` on."""
    source = {"kind": "simulator", "passages": passages, "every_s": every_s, "stream": stream, "start": START}
    site = small_site(source=source | {"pace": 0, "rate_hz": 250, "change": [{"percent": -8, "passage": drop_at}]})
    events = site.source.open(site.array.line()).read({}, threading.Event())
    runs = []
    for block in (event for event in events if isinstance(event, Block)):
        if not runs or runs[-1][-1].end_ns != block.start_ns:
            runs.append([])
        runs[-1].append(block)
    ids = tuple(f"XX.G{n}..DPZ" for n in range(1, 25))
    scale = 1e5 / max(np.abs(block.samples).max() for run in runs for block in run)
    whole = [np.rint(scale * np.hstack([block.samples for block in run])) for run in runs]
    return tuple(Block(x, run[0].start_ns, 250.0, ids, True) for x, run in zip(whole, runs, strict=True))


def piece(block, start, stop, rows=slice(None), complete=False):
    start_ns = block.start_ns + round(start * 1e9 / block.rate_hz)
    return Block(block.samples[rows, start:stop], start_ns, block.rate_hz, block.channels[rows], complete)


def write_files(blocks, folder, first=0):
    folder.mkdir(parents=True, exist_ok=True)
    for number, block in enumerate(blocks, first):
        traces = []
        for name, samples in zip(block.channels, block.samples, strict=True):
            header = dict(zip(("network", "station", "location", "channel"), name.split("."), strict=True))
            header |= {"sampling_rate": block.rate_hz, "starttime": obspy.UTCDateTime(ns=block.start_ns)}
            traces.append(obspy.Trace(samples.astype(np.int32), header))
        obspy.Stream(traces).write(folder / f"{number:04}.mseed", "MSEED")
    return folder


def feed(site, state, events, finish=True):
    with Store(state, durable=False) as store:
        engine = Engine(site, store, live=False)
        for event in events:
            engine.take([event])
        if finish:
            engine.finish()
        return engine


def railmon(*arguments):
    """In this process, which saves a second of imports a call."""
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)


def spawn(*arguments, **options):
    return subprocess.Popen([*RAILMON, *map(str, arguments)], **options)


def table(state, name):
    with Reader(state) as reader:
        return list(reader.rows(name))


def ground_tables(state):
    """Without the stamps of which settings and baseline made a row, and without alerts on the equipment."""
    return {
        name: [
            {column: value for column, value in row.items() if column not in ("settings", "baseline")}
            for row in table(state, name)
            if row.get("kind") != "equipment"
        ]
        for name in GROUND_TABLES
    }


def wait_for(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline:
            pytest.fail("waited in vain")
        time.sleep(0.02)
    return result
