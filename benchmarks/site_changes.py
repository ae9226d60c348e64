"""What a 1 % drop reads against the first baseline, across each change of site. The trains are simulated.

python -m benchmarks.site_changes FOLDER...

Each folder holds records of 96 channels 0.25 m apart on unchanged ground, at least 14 of them. The first 8 form the
baseline. The others are stretched in time by 1 %, which is what a uniform drop of 1 % does to them.
"""

from __future__ import annotations

import logging
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import obspy
from scipy.signal import resample_poly

from drivers.base import Block
from monitor.site import Site, parse_site
from tests.support.daemon import feed, table

BASELINE, WINDOW, SPACING_M = 8, 6, 0.25
ALL = list(range(96))
# The rows before and after, what else changes in [array], and by how much the rate rises.
CHANGES = {
    "none": (ALL, ALL, {}, 1),
    "chainage": (ALL, ALL, {"chainage_m": "12+345"}, 1),
    "1000 Hz": (ALL, ALL, {}, 2),
    "24 more": (ALL[:72], ALL, {}, 1),
    "last 24 gone": (ALL, ALL[:72], {}, 1),
    "first 24 gone": (ALL, ALL[24:], {}, 1),
    "25-48 gone": (ALL, ALL[:24] + ALL[48:], {}, 1),
}


def read(path: Path, slower: bool) -> Block:
    traces = obspy.read(path).sort()
    samples = np.array([trace.data for trace in traces], np.float32)
    samples = resample_poly(samples, 100, 99, axis=1, padtype="mean") if slower else samples
    stats = traces[0].stats
    return Block(samples, stats.starttime.ns, stats.sampling_rate, tuple(trace.id for trace in traces), True)


def site_of(rows: list[int], names: tuple[str, ...], **keys: object) -> Site:
    array = {"channels": len(rows), "spacing_m": SPACING_M, "ids": [names[row] for row in rows]}
    array |= {"positions_m": [row * SPACING_M for row in rows], **keys}
    sizes = {"stack": {"passages": WINDOW}, "baseline": {"passages": BASELINE}}
    return parse_site({"site": {"name": "changing"}, "array": array, **sizes})


def recorded(block: Block, rows: list[int], faster: int = 1) -> Block:
    samples = resample_poly(block.samples[rows], faster, 1, axis=1, padtype="mean")
    return Block(samples, block.start_ns, block.rate_hz * faster, tuple(block.channels[row] for row in rows), True)


def readings(folder: Path, work: Path) -> dict[str, float]:
    paths = sorted(folder.glob("*.mseed"))[: BASELINE + WINDOW]
    blocks = [read(path, slower=number >= BASELINE) for number, path in enumerate(paths)]
    names, found = blocks[0].channels, {}
    for change, (before, after, keys, faster) in CHANGES.items():
        if not (begun := work / str(len(before))).exists():
            feed(site_of(before, names), begun, (recorded(block, before) for block in blocks[:BASELINE]))
        state = shutil.copytree(begun, work / change)
        feed(site_of(after, names, **keys), state, (recorded(block, after, faster) for block in blocks[BASELINE:]))
        rows = table(state, "dvv")
        last = [row for row in rows if row["position_m"] == rows[0]["position_m"]][-1]
        found[change] = last["dvv_percent"] if last["time"] > blocks[-1].start_ns else np.nan
    return found


def main() -> None:
    logging.disable(logging.WARNING)
    print(*(f"{change:>14}" for change in CHANGES))
    for folder in map(Path, sys.argv[1:]):
        with tempfile.TemporaryDirectory() as work:
            print(*(f"{value:14.2f}" for value in readings(folder, Path(work)).values()), f" {folder}", flush=True)


if __name__ == "__main__":
    main()
