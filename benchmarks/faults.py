"""The tests' trial of mixed faults, on many seeds: `python -m benchmarks.faults [FIRST [COUNT]]`."""

from __future__ import annotations

import logging
import sys
import tempfile
from collections import Counter

from tests.support.faults import Trial
from tests.support.influxdb import Influx


def main(first: int = 100, count: int = 100) -> None:
    logging.disable(logging.WARNING)
    totals, failed = Counter[str](), []
    with tempfile.TemporaryDirectory() as folder, Influx(f"{folder}/influx") as influx:
        for seed in range(first, first + count):
            trial = Trial(f"{folder}/{seed}", seed, influx)
            try:
                totals.update(vars(trial.run()) | {"trains": len(trial.trains_ns), "errors": len(trial.struck)})
            except AssertionError as error:
                failed.append(seed)
                print(f"seed {seed}: {error}")
    print(
        f"{count - len(failed)} of {count} lives held, with {', '.join(f'{n} {what}' for what, n in totals.items())}."
    )
    sys.exit(bool(failed))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
