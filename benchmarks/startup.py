"""How long `railmon --help` takes beside a bare Python, and whether a second run compiles anything."""

import os
import subprocess
import sys
import tempfile
import time
from statistics import median

from tests.support.daemon import RAILMON


def timed(command: list[str], **environment: str) -> tuple[float, str]:
    start = time.perf_counter()
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, done.stdout


def main() -> None:
    bare, ours = (median(timed(c)[0] for _ in range(9)) for c in ([sys.executable, "-c", ""], [*RAILMON, "--help"]))
    print(f"railmon --help: {ours:.3f} s; a bare Python: {bare:.3f} s")
    with tempfile.TemporaryDirectory() as cache:
        for run in ("first", "second"):
            seconds, said = timed([*RAILMON, "demo"], NUMBA_CACHE_DIR=cache, NUMBA_DEBUG_CACHE="1")
            print(f"{run} demo: {seconds:.1f} s, {said.count('data saved')} kernels compiled")


if __name__ == "__main__":
    main()
