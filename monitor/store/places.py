"""Finding the position that a user means."""

from __future__ import annotations

from itertools import pairwise

from monitor.store import Reader
from processing.errors import InputError

NEAR_M = 1.0


def positions(reader: Reader) -> list[float]:
    """The daemon's positions and those of hammer surveys, from left to right."""
    found = set(reader.positions())
    for table in ("passages", "layers"):
        # One index step for each position, where DISTINCT would read every row.
        at = reader.value(f"SELECT min(position_m) FROM {table}")
        while at is not None:
            found.add(at)
            at = reader.value(f"SELECT min(position_m) FROM {table} WHERE position_m > ?", (at,))
    return sorted(found) or [at for (at,) in reader.query("SELECT DISTINCT position_m FROM picks ORDER BY 1")]


def nearest(known: list[float], wanted_m: float | None) -> float:
    """The position nearest a place on the line. A line with one position needs no place."""
    if not known:
        raise InputError("There are no positions in this state folder yet.")
    there = (
        f"The only one is at {known[0]:.10g} m."
        if len(known) == 1
        else f"There are {len(known)}, from {known[0]:.10g} to {known[-1]:.10g} m."
    )
    if wanted_m is None:
        if len(known) > 1:
            raise InputError(f"Choose a position. {there}")
        return known[0]
    reach_m = max([NEAR_M, *((b - a) / 2 for a, b in pairwise(known))])
    closest = min(known, key=lambda at: abs(at - wanted_m))
    if not abs(closest - wanted_m) <= reach_m:
        raise InputError(f"There is no position near {wanted_m:.10g} m. {there}")
    return closest
