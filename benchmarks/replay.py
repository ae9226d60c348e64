"""One more record through the whole of `railmon replay`, against ObsPy only reading it.

The records are 96 channels of 40 s at 500 Hz, made from real hammer shots. Each run adds some of them and then
more to copies of one state folder, whose baseline is already inverted; the difference is the extra records' cost.
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path
from statistics import median

import obspy

from benchmarks.archives import cost, long_archive, obspy_read_s
from benchmarks.releases import add_options, in_turns
from monitor.jobs.sizing import fft_s_per_sample

BASELINE, FEW = 12, 180  # a replay takes on a second process during its first 150 records or so


def run(checkout: Path, site: Path, files: list[Path], start: Path) -> dict[str, float]:
    """The figures for one more record, in a copy of the state folder `start`."""
    costs, peers_s, peers_cpu_s = [], [obspy_read_s(files)], [obspy_read_s(files, time.process_time)]
    for count in (FEW, len(files)):
        state = shutil.copytree(start, start.with_name("state"))
        costs.append(cost("replay", site, *files[:count], "--state", state, checkout=checkout))
        shutil.rmtree(state)
        peers_s.append(obspy_read_s(files))
        peers_cpu_s.append(obspy_read_s(files, time.process_time))
    few, many = costs
    wall_s, cpu_s = (more / (len(files) - FEW) for more in (many.wall_s - few.wall_s, many.cpu_s - few.cpu_s))
    fft_s = fft_s_per_sample() * sum(len(trace) for trace in obspy.read(files[0]))
    return {
        "ms": 1000 * wall_s,
        "ms of CPU": 1000 * cpu_s,
        "times obspy.read": wall_s / median(peers_s),
        "times obspy.read in CPU": cpu_s / median(peers_cpu_s),
        "FFTs of the same samples in CPU": cpu_s / fft_s,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=300, help="the extra ones; each takes 6 MB of scratch space")
    add_options(parser)
    options = parser.parse_args()
    runs: dict[Path, list[dict[str, float]]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        site, files = long_archive(Path(scratch, "records"), BASELINE + FEW + options.records)
        starts = {one: Path(scratch, f"start {number}") for number, one in enumerate(in_turns(options.release, 1))}
        for checkout, start in starts.items():
            cost("replay", site, *files[:BASELINE], "--state", start, checkout=checkout)
        for checkout in in_turns(options.release, options.runs):
            runs.setdefault(checkout, []).append(run(checkout, site, files[BASELINE:], starts[checkout]))
    for checkout, results in runs.items():
        print(f"{checkout}, medians of {options.runs}:")
        for name in results[0]:
            values = [one[name] for one in results]
            print(f"  {median(values):.3g} {name} ({min(values):.3g} to {max(values):.3g})")


if __name__ == "__main__":
    main()
