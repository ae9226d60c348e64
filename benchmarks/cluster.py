"""A long archive on a real Dask scheduler, with one worker process and with two, start-up and inversion included.

The runs go one, two, two, one, one, two, so that a machine whose speed drifts favours neither.
"""

import argparse
import shutil
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.archives import cost, long_archive, obspy_read_s
from tests.support.daemon import ground_tables


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=3000, help="each takes 6 MB of scratch space")
    count = parser.parse_args().records
    with tempfile.TemporaryDirectory() as scratch:
        records, state = Path(scratch, "records"), Path(scratch, "state")
        site, files = long_archive(records, count)
        print(f"{count} records, serially: {cost('replay', site, records, '--state', state).wall_s:.1f} s", flush=True)
        serial, seconds = ground_tables(state), {1: [], 2: []}
        for workers in (1, 2, 2, 1, 1, 2):
            shutil.rmtree(state)
            seconds[workers].append(cost("replay", site, records, "--state", state, "--workers", workers).wall_s)
            ratio = seconds[workers][-1] / count / obspy_read_s(files[-24:])
            print(f"--workers {workers}: {seconds[workers][-1]:.1f} s, {ratio:.2f} times obspy.read", flush=True)
            if ground_tables(state) != serial:
                raise SystemExit("The tables differ from the serial run's.")
    print(f"Two workers are {median(seconds[1]) / median(seconds[2]):.2f} times as fast as one, with equal tables.")


if __name__ == "__main__":
    main()
