"""Which position stands for each part of the line, and why some parts have none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

from monitor.site.notation import Notation
from monitor.store import Reader

if TYPE_CHECKING:
    from drivers.common.geometry.line import Line
    from drivers.common.geometry.route import Route

TOO_SHORT, LINE_END, BETWEEN = "too short for one", "beyond the outermost", "between two"
# A window ends at a channel, and so up to one spacing short of whatever comes next. That is no gap.
SLIVER_SPACINGS = 1.5

_ADVICE = {
    TOO_SHORT: "It has under half of a position's channels in a row. Shorten [positions] window_m, or leave less out.",
    LINE_END: "It lies beyond the outermost position's channels. Choose a [positions] step_m that reaches the end.",
    BETWEEN: "It lies between two positions' channels. Make [positions] step_m no longer than window_m.",
}
_REMARKS = {
    TOO_SHORT: "is too short for a position. A shorter [positions] window_m may fit",
    LINE_END: f"has no position. {_ADVICE[LINE_END].rstrip('.')}",
    BETWEEN: f"has no position. {_ADVICE[BETWEEN].rstrip('.')}",
}


@dataclass(frozen=True)
class Part:
    """A part of the line, and the position that measures it.

    Attributes:
        from_m: Its left end.
        to_m: Its right end.
        position_m: None if no position measures it.
        left_out: Whether the route table leaves it out.
        reason: Why it has no position, which is the route table's word if it is left out.
    """

    from_m: float
    to_m: float
    position_m: float | None = None
    left_out: bool = False
    reason: str = ""

    def explained(self, say: Notation) -> str:
        """Why nothing is measured here, in whole sentences."""
        stretch = say.stretch(self.from_m, self.to_m)
        if self.left_out:
            return f"The route table leaves out {stretch} ({self.reason}), so nothing is measured there."
        return f"No position covers {stretch}, so nothing is measured there. {_ADVICE[self.reason]}"


def line_parts(reader: Reader) -> list[Part]:
    """The whole line from left to right. Where windows overlap, each position stands for the fibre nearest to it."""
    left_out = [Part(a, b, None, True, why) for a, b, why in reader.meta("route", {}).get("left out", [])]
    shape, positions_m = reader.meta("shape"), reader.positions()
    if not shape or not positions_m:
        return left_out
    places_m, windows = shape["[array] positions or chainage"], shape["[positions] window_m or step_m"]
    rows = [slice(first, first + width) for first, width in windows]
    return _divided(places_m, rows, positions_m, left_out, shape["[array] spacing_m"])


def unwatched(line: Line, route: Route, windows: Sequence[slice]) -> list[tuple[float, float, str]]:
    """What no position would watch, before there is a state folder, as (from, to, the rest of a sentence).

    `windows` are the rows of the line that each position holds. The route may run on beyond the line's channels.
    """
    places_m, left_out = line.positions_m, [Part(a, b, None, True, why) for a, b, why in route.gaps()]
    middles_m = [(places_m[rows.start] + places_m[rows.stop - 1]) / 2 for rows in windows]
    found = [
        (part.from_m, part.to_m, f"is left out ({part.reason})" if part.left_out else _REMARKS[part.reason])
        for part in _divided(places_m, windows, middles_m, left_out, line.spacing_m)
        if part.position_m is None
    ]
    for end in Part(min(route.chainage_m), places_m[0]), Part(places_m[-1], max(route.chainage_m)):
        bare = [piece for piece in _without(left_out, [end]) if piece.to_m - piece.from_m > line.spacing_m]
        found += [(piece.from_m, piece.to_m, "has no channels") for piece in bare]
    return sorted(found)


def _divided(
    places_m: Sequence[float],
    windows: Sequence[slice],
    positions_m: Sequence[float],
    left_out: list[Part],
    spacing_m: float,
) -> list[Part]:
    """`places_m` are the channels', and each position holds one of `windows` of them."""
    parts = [
        Part(places_m[rows.start], places_m[rows.stop - 1], at) for at, rows in zip(positions_m, windows, strict=True)
    ]
    for number in range(1, len(parts)):
        before, part = parts[number - 1], parts[number]
        if part.from_m < before.to_m:
            edge_m = min(max((positions_m[number - 1] + positions_m[number]) / 2, part.from_m), before.to_m)
            parts[number - 1 : number + 1] = replace(before, to_m=edge_m), replace(part, from_m=edge_m)
    edges_m = [places_m[0], *(end_m for part in parts for end_m in (part.from_m, part.to_m)), places_m[-1]]
    parts += [Part(a, b) for a, b in list(pairwise(edges_m))[::2] if a < b]
    parts = sorted(_without(left_out, parts) + left_out, key=lambda part: (part.from_m, part.to_m))
    return _with_gaps_named(parts, SLIVER_SPACINGS * spacing_m)


def part_at(parts: list[Part], place_m: float) -> Part | None:
    """The part that holds a place. On a boundary it is the one with a position, and off the line it is None."""
    holding = [part for part in parts if part.from_m <= place_m <= part.to_m or part.position_m == place_m]
    return min(holding, key=lambda part: (part.position_m != place_m, part.position_m is None), default=None)


def _without(left_out: list[Part], parts: list[Part]) -> list[Part]:
    for out in left_out:
        parts = [piece for part in parts for piece in _outside(part, out)]
    return parts


def _outside(part: Part, out: Part) -> list[Part]:
    if out.to_m <= part.from_m or out.from_m >= part.to_m:
        return [part]
    pieces = replace(part, to_m=out.from_m), replace(part, from_m=out.to_m)
    return [piece for piece in pieces if piece.from_m < piece.to_m]


def _with_gaps_named(parts: list[Part], sliver_m: float) -> list[Part]:
    """Gives each gap its reason, or gives it to the position beside it if it is only a sliver."""
    named = []
    for number, part in enumerate(parts):
        nearby = parts[max(number - 1, 0) : number + 2]
        beside_m = [other.position_m for other in nearby if other.position_m is not None]
        if part.position_m is not None or part.left_out:
            named.append(part)
        elif beside_m and part.to_m - part.from_m < sliver_m:
            named.append(replace(part, position_m=beside_m[0]))
        else:
            named.append(replace(part, reason=(TOO_SHORT, LINE_END, BETWEEN)[len(beside_m)]))
    return named
