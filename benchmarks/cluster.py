"""A long archive on a real Dask scheduler, with one worker process and with two, start-up and inversion included."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.archives import cost, long_archive
from tests.support.daemon import ground_tables


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=3000, help="each takes 4 MB of scratch space")
    count = parser.parse_args().records
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        site, _ = long_archive(work / "records", count)
        runs = {"serial": (), "1 worker": ("--workers", 1), "2 workers": ("--workers", 2)}
        seconds = {}
        for name, options in runs.items():
            seconds[name] = cost("replay", site, work / "records", "--state", work / name, *options).wall_s
            print(f"{name}: {seconds[name]:.1f} s for {count} records", flush=True)
        serial = ground_tables(work / "serial")
        same = all(ground_tables(work / name) == serial for name in ("1 worker", "2 workers"))
    print(
        f"Two workers are {seconds['1 worker'] / seconds['2 workers']:.2f} times as fast as one. Same tables: {same}."
    )


if __name__ == "__main__":
    main()
