"""One thing about a recorder changes part-way, over unchanged ground: the tests' cases, with many seeds.

python -m benchmarks.recorder_changes [--seeds 10] [--first 100] [--only "channel order"]
"""

import argparse
import logging
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

from tests.support.recorders import CASES, Recorder, try_change


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=100)
    parser.add_argument("--only")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    verdicts: dict[str, Counter[str]] = defaultdict(Counter)
    for seed in range(options.first, options.first + options.seeds):
        for what, fibre, live in (case for case in CASES if options.only in (None, case[0])):
            with tempfile.TemporaryDirectory() as folder:
                after, found, verdict = try_change(Path(folder), what, fibre, live, seed)
            verdicts[what][verdict] += 1
            if verdict not in ("handled", "named"):
                change = {key: value for key, value in vars(after).items() if value != vars(Recorder(fibre))[key]}
                print(f"{what}, fibre={fibre}, live={live}, seed {seed}: {verdict}. {change}", flush=True)
                print(
                    f"  dv/v {found.dvv[-1:]}; {[alert['message'] for alert in found.of_kind('ground')]} {found.said}"
                )
    for what, counts in verdicts.items():
        print(f"{what}: {', '.join(f'{count} {verdict}' for verdict, count in counts.most_common())}")


if __name__ == "__main__":
    main()
