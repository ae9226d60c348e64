"""Damages a small file of each kind in many seeded ways, and reports tracebacks, the longest time and the most memory.

python -m benchmarks.fuzz [--cases 1000] [--first-seed 1] [KIND...]
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
import traceback
from pathlib import Path

from tests.support.fuzz import KINDS, attempt


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--cases", type=int, default=1000, help="of each kind")
    parser.add_argument("--first-seed", type=int, default=1)
    arguments = parser.parse_args()
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        for kind in arguments.kinds or KINDS:
            attempt(kind, 0, Path(folder))  # imports and compiles
            read, most_bytes, longest_s = 0, 0, 0.0
            for seed in range(arguments.first_seed, arguments.first_seed + arguments.cases):
                started_s = time.process_time()
                try:
                    was_read, peak_bytes = attempt(kind, seed, Path(folder))
                except Exception as error:
                    failures += 1
                    where = [
                        frame for frame in traceback.extract_tb(error.__traceback__) if "drivers" in frame.filename
                    ]
                    print(f"{kind}, seed {seed}: {error!r:.100} in {[(f.name, f.lineno) for f in where[-2:]]}")
                    continue
                read, most_bytes = read + was_read, max(most_bytes, peak_bytes)
                longest_s = max(longest_s, time.process_time() - started_s)
            print(
                f"{kind}: {read} of {arguments.cases} read; at most {longest_s:.2f} s of CPU, {most_bytes / 1e6:.1f} MB"
            )
    print(f"{failures} tracebacks")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
