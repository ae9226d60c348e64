"""Fits the site file's array onto the one that a state folder's stacks were made with.

A stack belongs to a window of channels. Whatever becomes of the line, each stored window keeps its channels, and so its
baseline. A new chainage only relabels it, new channels get windows of their own, and a channel that is removed keeps
its row and stays empty.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.common.geometry import ChannelMap, Line, assign_channels
from drivers.common.geometry.channels import LEAST_PRESENT
from monitor.site.positions import Position
from processing.errors import InputError

SAME_PLACE_M = 0.002
RENAMED = "[array] now names other channels (to rename them, give full NET.STA.LOC.CHA ids)"
REORDERED = "[array] puts the channels in another order"
MOVED = "[array] positions have changed, and not all by the same distance"
UNNUMBERED = "[array] has more channels, whose ids do not follow from the others' (list them all in [array] ids)"
INFILLED = "[array] has new channels between the old ones"
TOO_FEW = "[array] keeps under half of every position's channels"


class Mismatch(InputError):
    """The message is a clause that says why the two arrays cannot be compared."""


@dataclass(frozen=True)
class Arrangement:
    """A line's rows and the windows over them.

    Attributes:
        line: The site file's channels, and among them those that are `retired`.
        channels: The id in each row.
        positions: The windows, from left to right.
        retired: The rows that have left the site file, and that a window still spans.
        order: The site file's words for the order of its channels, by which a change to it is seen.
        shift_m: What has been added to every label since the arrangement before.
    """

    line: Line
    channels: ChannelMap
    positions: tuple[Position, ...]
    retired: tuple[int, ...]
    order: str
    shift_m: float = 0.0


def channel_order(line: Line) -> str:
    """A text that changes whenever the site file would put the channels in another order."""
    return repr((line.ids, line.ranks, line.location))


def rearrange(before: Arrangement, line: Line) -> Arrangement:
    """Lay `before`'s windows onto `line`, the site file's. Raises Mismatch where no window could keep its baseline."""
    channels, pairs = _identify(before, line)
    old_m, new_m = np.array(before.line.positions_m), np.array(line.positions_m)
    shifts_m = np.array([new_m[new] - old_m[old] for old, new in pairs])
    if np.ptp(shifts_m) > SAME_PLACE_M:
        raise Mismatch(MOVED if sorted(pairs) == sorted(pairs, key=lambda pair: pair[1]) else REORDERED)
    shift_m = round(float(np.median(shifts_m)), 3) + 0.0
    old_m += shift_m
    heirs = _rows_at(new_m, old_m)
    kept = [p for p in before.positions if 2 * np.count_nonzero(heirs[p.rows] >= 0) >= len(p.channels_m)]
    if not kept:
        raise Mismatch(TOO_FEW)

    gone = sorted({row for p in kept for row in range(p.rows.start, p.rows.stop) if heirs[row] < 0})
    rows = [(place, channels.ids[row], channels.expected[row]) for row, place in enumerate(line.positions_m)]
    for row in gone:
        # With no list of ids, a lower count does not say which end has gone, so whatever still comes is used.
        name = before.channels.ids[row] if line.ids is None else None
        rows.append((round(float(old_m[row]), 6), name, name or f"retired {row + 1}"))
    places_m, ids, expected = zip(*sorted(rows, key=lambda row: row[0]), strict=True)
    moved_to = _rows_at(np.array(places_m), old_m)
    if any((np.diff(moved_to[p.rows]) != 1).any() for p in kept):
        raise Mismatch(INFILLED)
    width = len(kept[0].channels_m)
    labels = {int(moved_to[p.first]): round(p.position_m + shift_m, 3) for p in kept}
    first, last = min(labels), max(labels)
    # Channels that the site had before, and that no window spanned, need none now.
    grown = np.flatnonzero(_rows_at(old_m, np.array(places_m)) < 0)
    grew_left, grew_right = bool((grown < first).any()), bool((grown >= last + width).any())
    added = _new_windows(sorted(labels), width, len(places_m), grew_left, grew_right)
    labels |= {row: round((places_m[row] + places_m[row + width - 1]) / 2, 3) for row in added}
    return Arrangement(
        replace(line, channels=len(places_m), positions_m=places_m, ids=None, ranks=None) if gone else line,
        ChannelMap(ids, expected),
        tuple(Position(labels[row], row, places_m[row : row + width]) for row in sorted(labels)),
        tuple(int(moved_to[row]) for row in gone),
        channel_order(line),
        shift_m,
    )


def _identify(before: Arrangement, line: Line) -> tuple[ChannelMap, list[tuple[int, int]]]:
    """The ids of `line`'s rows, and pairs of an old row and a new one that are the same sensor."""
    old = before.channels
    own = [row for row in range(len(old.ids)) if row not in before.retired]
    known = [name for name in old.ids if name]
    if before.order == channel_order(line) and len(own) == line.channels:
        return _inherit(old, own)
    if line.ids is None and line.channels < len(known):
        return _inherit(old, _remaining(before.line.positions_m, line))
    try:
        channels = assign_channels(line, known, least_present=0)
    except InputError as error:
        raise Mismatch(UNNUMBERED if line.ids is None and line.channels > len(own) else RENAMED) from error
    rows = {name: row for row, name in enumerate(channels.ids) if name}
    pairs = [(row, rows[name]) for row, name in enumerate(old.ids) if name in rows]
    if len(pairs) >= LEAST_PRESENT * min(len(known), line.channels):
        return channels, pairs
    # Most names are new, as when a digitiser is replaced. Those that are not must have stayed where they were.
    if line.ids is None or any(name.count(".") != 3 for name in line.ids):
        raise Mismatch(RENAMED)
    if line.channels == len(own):
        return ChannelMap(line.ids, line.ids), sorted({*pairs, *_inherit(old, own)[1]})
    heirs = _rows_at(np.array(line.positions_m), np.array(before.line.positions_m))
    if not (pairs := pairs or [(row, int(heir)) for row, heir in enumerate(heirs) if heir >= 0]):
        raise Mismatch("[array] has neither an id nor a position in common with the stored one")
    return ChannelMap(line.ids, line.ids), pairs


def _inherit(old: ChannelMap, rows: Sequence[int]) -> tuple[ChannelMap, list[tuple[int, int]]]:
    channels = ChannelMap([old.ids[row] for row in rows], [old.expected[row] for row in rows])
    return channels, [(row, new) for new, row in enumerate(rows)]


def _remaining(old_m: Sequence[float], line: Line) -> list[int]:
    """The old rows that a shorter line with no ids still has: those at its positions, or else the first."""
    rows = _rows_at(np.array(old_m), np.array(line.positions_m))
    return rows.tolist() if (rows >= 0).all() else list(range(line.channels))


def _rows_at(line_m: np.ndarray, places_m: np.ndarray) -> np.ndarray:
    """For each place, the row of the rising `line_m` that lies there, or -1."""
    rows = np.searchsorted(line_m, places_m - SAME_PLACE_M).clip(max=line_m.size - 1)
    return np.where(np.abs(line_m[rows] - places_m) <= SAME_PLACE_M, rows, -1)


def _new_windows(firsts: list[int], width: int, channels: int, left: bool, right: bool) -> list[int]:
    """The first rows of windows over new channels: at the old step outwards, and the last flush with the line's end."""
    step, last = firsts[1] - firsts[0] if len(firsts) > 1 else max(1, width // 2), channels - width
    leftwards = [*range(firsts[0] - step, step // 2, -step), 0] if left else []
    rightwards = [*range(firsts[-1] + step, last - step // 2, step), last] if right else []
    return leftwards + rightwards
