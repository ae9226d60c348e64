"""Runs every speed benchmark in turn, or those named: python -m benchmarks [NAME...]"""

import subprocess
import sys

SPEED = ("startup", "replay", "scaling", "files", "image", "inversion", "page", "overview", "cluster", "fibre", "live")
LONG = (
    "passages",
    "accuracy",
    "tracking",
    "fibre_cluster",
    "sites",
    "modes",
    "surveys",
    "false_alerts",
    "seasons",
    "year",
    "kills",
    "operators",
    "lifeline",
    "soak",
    "outage",
    "backlog",
    "faults",
    "recorder_changes",
    "sds",
    "oversize",
    "fuzz",
)


def main() -> None:
    names = sys.argv[1:] or SPEED
    if unknown := set(names) - {*SPEED, *LONG}:
        sys.exit(f"No benchmark is named {', '.join(sorted(unknown))}. There are {', '.join((*SPEED, *LONG))}.")
    failed = []
    for name in names:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
            failed.append(name)
    sys.exit(f"\nDid not finish: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
