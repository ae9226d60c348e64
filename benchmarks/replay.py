"""One more record through the whole of `railmon replay`, against ObsPy only reading it.

The records are 96 channels of 40 s at 500 Hz, made from real hammer shots. Each round adds a few of them and then
many to copies of one state folder, whose baseline is already inverted; the difference is the extra records' cost.
"""

import shutil
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.archives import cost, long_archive, obspy_read_s

BASELINE, FEW, MANY, ROUNDS = 12, 12, 132, 5


def main() -> None:
    for name in ("measured A", "measured B"):
        with tempfile.TemporaryDirectory() as scratch:
            work = Path(scratch)
            site, files = long_archive(work / "records", BASELINE + MANY, name)
            cost("replay", site, *files[:BASELINE], "--state", work / "start")
            walls, cpus, peers = [], [], []
            for _ in range(ROUNDS):
                costs = []
                for count in (FEW, MANY):
                    state = shutil.copytree(work / "start", work / "state")
                    costs.append(cost("replay", site, *files[BASELINE : BASELINE + count], "--state", state))
                    shutil.rmtree(state)
                    peers.append(obspy_read_s(files))
                walls.append((costs[1].wall_s - costs[0].wall_s) / (MANY - FEW))
                cpus.append((costs[1].cpu_s - costs[0].cpu_s) / (MANY - FEW))
        wall, cpu, peer = (1000 * median(times) for times in (walls, cpus, peers))
        print(
            f"{name}: obspy.read {peer:.1f} ms; railmon {wall:.1f} ms ({wall / peer:.2f} times), "
            f"and {cpu:.1f} ms of CPU ({cpu / peer:.2f} times)"
        )


if __name__ == "__main__":
    main()
