"""Passages, picks and dv/v against the truth, on the testbed's records that the tests share."""

from __future__ import annotations

import numpy as np
from disba import PhaseDispersion

from processing.change.stretch import VelocityTracker
from processing.dispersion.picks import Picks, pick
from processing.stack import merge, phase_weighted
from tests.support import reference
from tests.support.gathers import trains
from tests.support.passages import RATE_HZ, line, passages, record
from tools.data import find
from tools.testbed.trains import RECORD_S

BASELINE, MODES = 8, 7


def found_trains(names: list[str]) -> None:
    right, late_s, speed_errors = [], [], []
    for name in names:
        for number, truth in enumerate(reference.truth(name)["passages"]):
            found = passages(record(name, number), line())
            right.append([passage.direction for passage in found] == [truth["direction"]])
            late_s += [passage.middle / RATE_HZ - RECORD_S / 2 for passage in found]
            speed_errors += [100 * (p.speed_m_s / truth["speed_m_s"] - 1) for p in found if p.speed_m_s is not None]
    print(f"Found once, with the right direction: {sum(right)} of {len(right)}, within {max(map(abs, late_s)):.1f} s")
    rms, worst = np.sqrt(np.mean(np.square(speed_errors))), max(map(abs, speed_errors))
    print(f"Speed, of {len(speed_errors)} trains: {rms:.0f} % rms, and {worst:.0f} % at worst")


def share_on_modes(picks: Picks, table: list[list[float]]) -> float:
    """The percent of the picks that lie within 1.5 % of one of disba's modes."""
    solver, errors = PhaseDispersion(*(np.array(table) / 1000).T.copy(), dc=0.0002), np.full(len(picks), np.inf)
    for mode in range(MODES):
        curve = solver(np.unique(1 / picks.frequency_hz), mode)
        true_m_s = 1000 * np.interp(1 / picks.frequency_hz, curve.period, curve.velocity, np.nan, np.nan)
        errors = np.fmin(errors, np.abs(picks.velocity_m_s / true_m_s - 1))
    return 100 * np.mean(errors < 0.015)


def changes(name: str, every: int) -> None:
    (sums, recipe), (_, before, _, factors) = trains(name, every), reference.SETS[name]
    tracker = VelocityTracker(sums[:BASELINE], recipe)
    for true_percent, window in ((0, sums[BASELINE:before]), (100 * (factors["capping"] - 1), sums[before:])):
        if window:
            read = tracker.combine(merge(window), [tracker.read(train) for train in window])
            print(f"{name}, {96 // every} channels: {true_percent:.0f} % reads {read.percent:.2f} %")


def main() -> None:
    measured = ["measured A", "measured B"] if find("hammer") else []
    if not measured:
        print("Measured ground is skipped: it needs the public hammer shots, which `make data` fetches.")
    found_trains(["layered A", "layered B", *measured])
    for name in ("layered A", "layered B", "fibre B"):
        sums, recipe = trains(name)
        picks = pick(phase_weighted(merge(sums[:BASELINE]), recipe.power), recipe)
        print(f"{name}: {share_on_modes(picks, reference.truth(name)['model']):.0f} % of picks are on a mode")
    for name, every in [("fibre B", 1), *((name, every) for name in measured for every in (1, 8))]:
        changes(name, every)


if __name__ == "__main__":
    main()
