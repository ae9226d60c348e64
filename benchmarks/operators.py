"""The tests' live daemon among operators, on more seeds: `python -m benchmarks.operators [FIRST [COUNT]]`.

Here each command has a process of its own, and a fifth of them are killed if they have not ended by a random moment.
"""

from __future__ import annotations

import sys
import tempfile

from tests.support.operators import OperatedDaemon

ROUNDS, KILLS = 2, 4


def main(first: int = 100, count: int = 5) -> None:
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as folder:
            trial = OperatedDaemon(folder, seed, apart=True).run(ROUNDS, KILLS)
        print(
            f"seed {seed}: {trial.steps} steps with {KILLS} kills; {trial.trains} trains stored once, "
            f"{len(trial.promised)} commands in the history, {len(trial.backups)} sound backups."
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
