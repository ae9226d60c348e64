"""Holds each block's own geometry against that of the data which the stacks began with.

A fibre's channels are named by their order, so after a change to the interrogator's range or step another stretch of
ground would pass for the array's. They are therefore placed by their distances. Nothing is interpolated between
channels, because waves as short as one spacing are used.
"""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.base import Block, Setup
from drivers.common.geometry import ChannelMap, Line
from monitor.pipeline.acquisition.ring import Rows, as_rows

log = logging.getLogger(__name__)

OTHER_SETUP = "data recorded with another setup than the baseline's"

# Our own limits. A channel stands for one that lay up to this share of a step away.
_NEAR_STEPS = 0.25
_STEP_TOLERANCE = 1e-3  # every velocity is in proportion to the step, so this would read as 0.1 % of dv/v
_ROUNDING_M = 1e-5  # distances are kept to six decimals
_GAUGE_TOLERANCE = 0.1
# A fibre's strain is the slope of these along it, which weighs short waves and the interrogator's own shaking anew.
_MOTIONS = ("velocity", "displacement", "acceleration", "deformation")

_SET_BACK = "Set the interrogator back or, if the change is meant, run `railmon baseline break`"
_MOVED = (
    "If the sensors were moved, correct [array] and run `railmon baseline break`. If only the headers have changed, "
    'set [source] header_positions = "ignore"'
)


@dataclass(frozen=True)
class _Verdict:
    """`trouble` names the change, if it costs data. A block's `rows` get the `names`; with none it stays as it is."""

    trouble: str = ""
    usable: bool = True
    rows: Rows | None = None
    names: tuple[str, ...] = ()


class Placer:
    """Gives blocks the channel names that their places had in `first`, the setup that the stacks began with."""

    def __init__(self, first: Setup, channels: ChannelMap, line: Line, retired: Sequence[int]) -> None:
        self._first = first
        self._line = line
        unused = {*retired, *line.left_out}
        self._rows = {name: row for row, name in enumerate(channels.expected)}
        self._needed = {name for name, row in self._rows.items() if row not in unused}
        self._last: tuple[tuple[Setup, tuple[str, ...]], _Verdict] | None = None

    def place(self, block: Block) -> tuple[Block | None, str]:
        """The block as the array's channels, or None if it cannot be compared; and what is amiss, if anything."""
        if block.setup is None:
            return block, ""
        if self._last is None or self._last[0] != (block.setup, block.channels):
            self._last = (block.setup, block.channels), self._judge(block.setup, block)
        verdict = self._last[1]
        if not verdict.usable:
            return None, verdict.trouble
        if verdict.rows is not None:
            block = replace(block, samples=block.samples[verdict.rows], channels=verdict.names, setup=None)
        return block, verdict.trouble

    def _judge(self, setup: Setup, block: Block) -> _Verdict:
        first = self._first
        if change := _other_response(first, setup):
            return _Verdict(f"{change}, so the data is set aside. {_SET_BACK}", usable=False)
        if not (first.positions_m and setup.positions_m) or first.positions_m == setup.positions_m:
            return _Verdict()
        if setup.fibre or self._line.sensor == "das":
            return self._by_distance(setup, block)
        # A geophone keeps its channel. Headers may count from the source, so only distances between sensors count.
        listed_m = {name: self._line.positions_m[row] for name, row in self._rows.items()}
        if any(_same_shape(known, setup.positions_m, self._line.spacing_m) for known in (first.positions_m, listed_m)):
            return _Verdict()
        return _Verdict(f"{_moved(first, setup)}, so the data is set aside. {_MOVED}", usable=False)

    def _by_distance(self, setup: Setup, block: Block) -> _Verdict:
        known = self._array_places_m()
        rows = [row for row, name in enumerate(block.channels) if name in setup.positions_m]
        places_m = np.array([setup.positions_m[block.channels[row]] for row in rows])
        found = _match(np.array(list(known.values())), places_m, _step_m(self._first))
        change = _moved(self._first, setup)
        if found is None:
            return _Verdict(f"{change}. They do not fall on the old ones, so are set aside. {_SET_BACK}", usable=False)
        placed = {name: rows[index] for name, index in zip(known, found.tolist(), strict=True) if index >= 0}
        needed = self._needed.intersection(self._first.positions_m)
        trouble = ""
        if lost := len(needed - placed.keys()):
            trouble = (
                f"{change}. They are placed by their distances, which leaves {lost} of the array's {len(needed)} "
                f"channels without data. {_SET_BACK}"
            )
        elif any(block.channels[row] != name for name, row in placed.items()):
            log.warning("%s: %s. They are placed by their distances, and none is lost.", block.origin, change)
        return _Verdict(trouble, True, as_rows(list(placed.values())), tuple(placed))

    def _array_places_m(self) -> dict[str, float]:
        """By name. Channels that the array has gained at its far end follow on from the first setup's."""
        first_m = self._first.positions_m
        *_, before_m, last_m = first_m.values()
        return {
            name: first_m[name] if name in first_m else last_m + (int(name) - len(first_m)) * (last_m - before_m)
            for name in self._rows
            if name in first_m or (name.isdecimal() and int(name) > len(first_m))
        }


def _match(wanted_m: np.ndarray, places_m: np.ndarray, step_m: float) -> np.ndarray | None:
    """For each wanted place, the index of the one among `places_m` that lies there, or -1 beyond their ends.

    None if they cannot stand for the wanted ones: they miss some on the way, or have another step.
    """
    if not (places_m.size and wanted_m.size):
        return None
    order, near_m = np.argsort(places_m), _NEAR_STEPS * step_m
    rising_m = places_m[order]
    nearest = order[np.searchsorted((rising_m[1:] + rising_m[:-1]) / 2, wanted_m)]
    inside = (wanted_m >= rising_m[0] - near_m) & (wanted_m <= rising_m[-1] + near_m)
    errors_m = (places_m[nearest] - wanted_m)[inside]
    if not inside.any() or np.abs(errors_m).max() > near_m:
        return None
    # A new refractive index stretches all distances from the interrogator on. Far out, a change too small to matter
    # to a velocity then gives each channel the distance of another.
    tolerance = min(_STEP_TOLERANCE, near_m / np.abs(wanted_m).max(initial=near_m))
    if np.ptp(errors_m) > tolerance * np.ptp(wanted_m[inside]) + _ROUNDING_M:
        return None
    return np.where(inside, nearest, -1)


def _same_shape(known_m: dict[str, float], new_m: dict[str, float], step_m: float) -> bool:
    """Whether the channels that both have are as far from one another, from whichever end they are counted."""
    pairs_m = np.array([(known_m[name], place_m) for name, place_m in new_m.items() if name in known_m]).reshape(-1, 2)
    apart_m = np.abs(pairs_m - pairs_m[:1])
    return bool((np.abs(apart_m[:, 0] - apart_m[:, 1]) <= _NEAR_STEPS * step_m).all())


def _other_response(first: Setup, setup: Setup) -> str:
    """A change in how the fibre hears each wavelength, as a clause. Units, and a quantity for its rate, are none."""
    old_m, new_m = first.gauge_length_m, setup.gauge_length_m
    if old_m and new_m and abs(new_m / old_m - 1) > _GAUGE_TOLERANCE:
        return f"the gauge length is now {new_m:.4g} m, and the baseline's was {old_m:.4g} m"
    if first.quantity and setup.quantity and first.quantity.startswith(_MOTIONS) != setup.quantity.startswith(_MOTIONS):
        return f"the fibre now gives {setup.quantity}, and for the baseline it gave {first.quantity}"
    return ""


def _step_m(setup: Setup) -> float:
    return float(np.median(np.diff(np.unique(list(setup.positions_m.values())))))


def _moved(first: Setup, setup: Setup) -> str:
    def extent(one: Setup) -> str:
        places_m = list(one.positions_m.values())
        return f"from {places_m[0]:.7g} to {places_m[-1]:.7g} m in steps of {_step_m(one):.6g} m"

    return f"the channels now run {extent(setup)}, and the baseline's ran {extent(first)}"
