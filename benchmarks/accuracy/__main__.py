"""python -m benchmarks.accuracy: replays each ground's records, and scores the stored tables against the truth."""

from __future__ import annotations

from pathlib import Path

import click
import numpy as np

from benchmarks.accuracy.grounds import PERCENT, paper_cases, random_case
from benchmarks.accuracy.outcome import Outcome, replayed
from tests.support import reference
from tools.testbed.ground import LAYERS

THINNED = (2, 4, 8)


@click.command()
@click.option("--grounds", default=30, help="How many random grounds.")
@click.option("--seed", default=1000, help="The first ground's seed; the others follow it.")
@click.option("--paper/--no-paper", default=True, help="Also the paper's sites A and B, and thinned arrays on them.")
@click.option("--cache", type=click.Path(path_type=Path), default=reference.CACHE.parent / "accuracy")
def main(grounds: int, seed: int, paper: bool, cache: Path) -> None:
    """Each ground takes about 12 s and 80 MB of cache the first time, and 6 s after that."""
    print("Simulated trains: 8 for the baseline, then 6 after a 5 % drop. Errors and sigmas are in %; ? is unresolved.")
    for case in paper_cases(seed) if paper else ():
        for every in (1, *THINNED) if case.changed == "capping" else (1,):
            print(replayed(case, case.records(cache), every), flush=True)
    outcomes = []
    for case in map(random_case, range(seed, seed + grounds)):
        outcomes.append(replayed(case, case.records(cache)))
        print(outcomes[-1], flush=True)
    if outcomes:
        summarise(outcomes)


def summarise(outcomes: list[Outcome]) -> None:
    def tally(what: str, passed: list[bool]) -> None:
        print(f"  {what}: {sum(passed)} of {len(passed)}")

    soft = [found for found in outcomes if found.case.soft_capping]
    dropped = [found for found in soft if found.case.changed == "capping"]
    print("\nGrounds whose capping layer is 0.5 m or more, and softer than the subgrade")
    tally("capping Vs within 10 %", [abs(found.vs_error[1]) <= 10 for found in soft])
    tally("subgrade Vs within 5 %", [abs(found.vs_error[2]) <= 5 for found in soft])
    tally("a capping drop reads 5 +/- 1 %", [abs(found.change[1] - PERCENT) <= 1 for found in dropped])
    tally("a capping alert within 6 trains", ["capping" in found.alerts for found in dropped])
    print("All grounds")
    subgrade = [found for found in outcomes if found.case.changed == "subgrade"]
    tally("a subgrade drop raises a subgrade alert", ["subgrade" in found.alerts for found in subgrade])
    named = [[{found.case.changed, "dv/v"} & set(name.split("+")) for name in found.alerts] for found in outcomes]
    tally("no alert that leaves out the layer that changed", [all(alerts) for alerts in named])
    tally("any alert within 6 trains", [bool(alerts) for alerts in named])
    vs_errors, vs_sigmas = np.array([(found.vs_error, found.vs_sigma) for found in outcomes]).swapaxes(0, 1)
    errors, sigmas = np.array([(found.change_error, found.change_sigma) for found in outcomes]).swapaxes(0, 1)
    resolved, covered = np.array([found.resolved for found in outcomes]), np.abs(errors) <= 2 * sigmas
    changed = np.array([[name == found.case.changed for name in LAYERS] for found in outcomes])
    print("The truth lies within two sigma")
    tally("Vs, all layers", list((np.abs(vs_errors) <= 2 * vs_sigmas).ravel()))
    tally("change, all layers", list(covered.ravel()))
    tally("change, resolved layers", list(covered[resolved]))
    tally("change, the layer that changed", list(covered[changed]))
    print(f"\n{'':12} Vs: rms error, median sigma, within 2 sigma | change, where resolved: the same")
    for i, name in enumerate(LAYERS):
        seen = resolved[:, i]
        print(f"{name:12} {_spread(vs_errors[:, i], vs_sigmas[:, i])} | {_spread(errors[seen, i], sigmas[seen, i])}")


def _spread(errors: np.ndarray, sigmas: np.ndarray) -> str:
    if not errors.size:
        return "never resolved"
    within = int((np.abs(errors) <= 2 * sigmas).sum())
    return f"{np.sqrt(np.mean(errors**2)):6.2f} % {np.median(sigmas):6.2f} % {within:3} of {errors.size}"


if __name__ == "__main__":
    main()
