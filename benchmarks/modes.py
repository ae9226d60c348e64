"""Rayleigh modes against disba at a 0.1 m/s step, on random embankments, with a reason for each disagreement."""

from __future__ import annotations

from collections import Counter

import click
import numpy as np

from benchmarks.accuracy.grounds import embankment
from processing.ground.forward.rayleigh import modes
from processing.ground.model import Ground
from tests.support.modes import curve_errors, disba_modes, is_root

FREQUENCIES_HZ = np.geomspace(5, 150, 30)
MODES, STEP_M_S, TOLERANCE = 3, 0.1, 1e-4


def reason(table: np.ndarray, hz: float, ours: np.ndarray, theirs: np.ndarray) -> str:
    """Why two lists of one frequency's modes differ. A root that only one has is put to an independent test."""
    ours, theirs = ours[np.isfinite(ours)], theirs[np.isfinite(theirs)]
    cut_off = table[-1, 2]
    for velocity in theirs[theirs < cut_off * (1 - TOLERANCE)]:
        if not np.isclose(ours, velocity, TOLERANCE).any():
            return "UNEXPLAINED: a root that we miss" if is_root(table, hz, velocity) else "disba gives a false root"
    if (theirs >= cut_off * (1 - TOLERANCE)).any():
        return "disba gives a root at or above the half-space's Vs"
    if (np.diff(theirs) < TOLERANCE * theirs[1:]).any():
        return "disba gives one root twice"
    skipped = [velocity for velocity in ours[:MODES] if not np.isclose(theirs, velocity, TOLERANCE).any()]
    if not all(is_root(table, hz, velocity) for velocity in skipped):
        return "UNEXPLAINED: a false root of ours"
    if skipped and cut_off - skipped[0] < 2 * STEP_M_S:
        return "disba misses a true root within two steps of its cut-off"
    if skipped and np.sort(np.abs(ours - skipped[0]))[1:2].min(initial=np.inf) < STEP_M_S:
        return "disba steps over two true roots less than a step apart"
    return "disba misses a true root, as it follows each mode from the last frequency" if skipped else "UNEXPLAINED"


@click.command()
@click.option("--grounds", default=1000)
@click.option("--seed", default=0)
def main(grounds: int, seed: int) -> None:
    print(f"Published curves: largest difference {100 * max(curve_errors(n).max() for n in range(4)):.5f} %")
    rng = np.random.default_rng(seed)
    reasons: Counter[str] = Counter()
    agreed = differing = 0
    largest = 0.0
    for index in range(grounds):
        table = np.array(embankment(rng, soft_capping=index % 2 == 0), float)
        ours = modes(Ground.from_table(table), FREQUENCIES_HZ, 4 * MODES)
        theirs = disba_modes(table, FREQUENCIES_HZ, MODES, STEP_M_S)
        same = np.isclose(ours[:, :MODES], theirs, TOLERANCE, equal_nan=True)
        errors = np.abs(ours[:, :MODES] / theirs - 1)[same & np.isfinite(theirs)]
        agreed, largest = agreed + errors.size, max(largest, errors.max(initial=0))
        differing += not same.all()
        reasons.update(reason(table, FREQUENCIES_HZ[f], ours[f], theirs[f]) for f in np.flatnonzero(~same.all(axis=1)))
    print(f"{grounds} grounds, {MODES} modes at {FREQUENCIES_HZ.size} frequencies")
    print(f"{agreed} roots agree, to {100 * largest:.4f} % at worst; {differing} grounds have a frequency that differs")
    for why, count in reasons.most_common():
        print(f"{count:6} {why}")
    if any(why.startswith("UNEXPLAINED") for why in reasons):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
