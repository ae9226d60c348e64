"""The daemon on a simulated fibre, all of it in positions, with a train every three minutes.

The whole run counts the simulator and every inversion. The steady state starts when all baselines are inverted, and its
CPU time is without the simulator's. Both count the processes that the daemon starts. With `--release`, that checkout
and this one take turns.
"""

import argparse
import json
import subprocess
import sys
import tomllib
from pathlib import Path
from statistics import median

from benchmarks.releases import HERE, add_options, environment, in_turns
from monitor.jobs.sizing import fft_s_per_sample
from tests.support.reference import records

EVERY_S = 180
COMPILING_CHANNELS = 208  # just long enough for vehicles to be tracked


def run(checkout: Path, channels: int, rate_hz: float, trains: int, layers: bool) -> dict[str, float]:
    """Prints what one run took, and returns its figures."""
    tables = tomllib.loads((records("layered B") / "site.toml").read_text())
    tables["array"] = {"channels": channels, "spacing_m": 1, "sensor": "das", "gauge_length_m": 2}
    tables["layer"] = tables["layer"] if layers else []
    tables["baseline"] = {"passages": 4}
    tables["source"] = {"kind": "simulator", "every_s": EVERY_S, "pace": 0, "stream": "continuous", "rate_hz": rate_hz}
    command = [sys.executable, "-P", HERE / "benchmarks/fibre_run.py", json.dumps({"site": tables, "trains": trains})]
    before_s = fft_s_per_sample()
    done = subprocess.run(command, cwd=checkout, env=environment(checkout), stdout=subprocess.PIPE, check=True)
    fft_s = (before_s + fft_s_per_sample()) / 2
    start, learnt, end = json.loads(done.stdout.splitlines()[-1])
    whole, steady = ({key: end[key] - since[key] for key in end} for since in (start, learnt))
    steady_s = steady["cpu_s"] - steady["simulator_s"]
    print(
        f"{checkout}, {channels} channels: {whole['data_s']:.0f} s of data in {whole['wall_s']:.0f} s and "
        f"{whole['cpu_s']:.1f} s of CPU, {whole['simulator_s']:.1f} s of it the simulator's. "
        f"The last {steady['data_s']:.0f} s took {steady_s:.1f} s of CPU, and gave "
        f"{', '.join(f'{steady[name]} {name}' for name in ('passages', 'dvv', 'layers'))} rows. "
        f"An FFT took {1e9 * fft_s:.2f} ns a sample, and other machines {whole['stolen_s'] / whole['wall_s']:.0%}.",
        flush=True,
    )
    return {
        "whole run, share of real time": whole["wall_s"] / whole["data_s"],
        "whole run, cores": whole["cpu_s"] / whole["data_s"],
        "steady state, cores": steady_s / steady["data_s"],
        "steady state, FFTs of the same samples": steady_s / (steady["data_s"] * channels * rate_hz * fft_s),
        "memory at most, MB": end["peak_mb"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=1000)
    parser.add_argument("--rate", type=float, default=1000, help="in Hz")
    parser.add_argument("--trains", type=int, default=3, help="in the steady state; five or six come before it")
    parser.add_argument("--no-layers", action="store_true", help="leave out the inversions, which come once a baseline")
    parser.add_argument("--compiled", action="store_true", help="leave out the short first run, which compiles")
    add_options(parser)
    options = parser.parse_args()
    for checkout in () if options.compiled else in_turns(options.release, 1):
        run(checkout, COMPILING_CHANNELS, options.rate, 1, not options.no_layers)
    runs: dict[Path, list[dict[str, float]]] = {}
    for checkout in in_turns(options.release, options.runs):
        figures = run(checkout, options.channels, options.rate, options.trains, not options.no_layers)
        runs.setdefault(checkout, []).append(figures)
    print(f"Medians of {options.runs}:")
    for name in runs[HERE][0]:
        ours, *others = (median(one[name] for one in results) for results in runs.values())
        compared = "".join(f"; the release {other:.4g}, which is {other / ours:.2f} times that" for other in others)
        print(f"  {name}: {ours:.4g}{compared}")


if __name__ == "__main__":
    main()
