"""Kills a replay 50 times at random moments, and compares its tables with those of a clean run."""

import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.archives import cost, long_archive
from monitor.store import database
from tests.support.daemon import ground_tables, spawn, table, wait_for

KILLS, RECORDS = 50, 360


def main() -> None:
    rng = random.Random(int(sys.argv[1]) if sys.argv[1:] else 0)
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        # Every 18 records the capping layer softens and recovers, so alerts are raised and cleared throughout.
        site, _ = long_archive(work / "records", RECORDS, "layered B", each_day=18)
        arguments, state = ("replay", site, work / "records", "--state"), work / "killed"
        cost(*arguments, work / "clean")

        def stored() -> int:
            return len(table(state, "passages")) if (state / database.FILE).exists() else 0

        moments = []
        while len(moments) < KILLS:
            before = stored()
            process = spawn(*arguments, state, stdout=subprocess.DEVNULL)
            if rng.random() < 0.2:  # while it opens the store and finds its place
                wait_for(lambda: database.is_locked(state))
                time.sleep(rng.uniform(0, 0.3))
            else:  # while it works, or else inverts
                deadline = time.monotonic() + rng.uniform(1, 15)
                while stored() == before and time.monotonic() < deadline:
                    time.sleep(0.005)
                time.sleep(rng.uniform(0, 0.15))
            process.kill()
            if process.wait() != -signal.SIGKILL:
                sys.exit(f"The replay ended after {len(moments)} kills; use more records.")
            moments.append(stored())
        cost(*arguments, state)
        clean, killed = ground_tables(work / "clean"), ground_tables(state)
    print(f"Passages stored at each of {KILLS} kills: {moments}")
    for name, rows in clean.items():
        print(f"{name}: {len(rows)} rows, {'equal' if rows == killed[name] else 'DIFFERENT'}")
    sys.exit(clean != killed)


if __name__ == "__main__":
    main()
