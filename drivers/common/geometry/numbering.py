"""Works out the ids of missing channels from how the others are numbered."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from drivers.common.geometry.ids import natural_key


def complete_series(names: Sequence[str], count: int) -> list[str] | None:
    """All `count` ids in natural order, given most of them in that order. None if the numbering does not tell."""
    # The second pattern reads 101..124, 201..224 as recorder and channel.
    for pattern in (r"(\d{1,18})", r"(\d{1,16}(?=\d\d(?!\d))|\d{1,18})"):
        parts = [re.split(pattern, name) for name in names]
        if len({len(one) for one in parts}) > 1:
            return None
        varying = [i for i in range(len(parts[0])) if len({one[i] for one in parts}) > 1]
        for series in [*(_one_count(parts, i, count) for i in varying if i % 2), _by_recorder(parts, varying, count)]:
            if series:
                return series
    return None


def _numbers(seen: list[int], count: int) -> range | None:
    """The run of `count` numbers that holds those seen. Where its ends are missing, it starts as people count."""
    step = math.gcd(*(number - seen[0] for number in seen)) or 1
    earliest = seen[-1] - (count - 1) * step
    if earliest > seen[0]:
        return None
    starts = [start for start in range(seen[0], earliest - 1, -step) if start >= 0]
    usual = (
        start for base in (10**18, 1000, 100, 10) for rest in (step, 1, 0) for start in starts if start % base == rest
    )
    first = next(usual, seen[0])
    return range(first, first + count * step, step)


def _one_count(parts: list[list[str]], place: int, count: int) -> list[str] | None:
    """One number runs along the whole line."""
    by_number = {int(one[place]): one for one in parts}
    seen = list(by_number)
    if len(seen) < len(parts) or seen != sorted(seen) or not (numbers := _numbers(seen, count)):
        return None
    width = min(len(one[place]) for one in parts)
    series, like = [], parts[0]
    for number in numbers:
        like = by_number.get(number, like)
        series.append("".join([*like[:place], str(number).zfill(width), *like[place + 1 :]]))
    return series


def _by_recorder(parts: list[list[str]], varying: list[int], count: int) -> list[str] | None:
    """Each of several recorders has the same channels."""
    if len(varying) < 2:
        return None
    place = varying[0]
    recorders = list(dict.fromkeys(one[place] for one in parts))
    inputs = sorted({"".join(one[place + 1 :]) for one in parts}, key=natural_key)
    if count % len(inputs):
        return None
    if len(recorders) * len(inputs) != count:
        numbers = _numbers([int(one) for one in recorders], count // len(inputs)) if place % 2 else None
        if not numbers:
            return None
        recorders = [str(number).zfill(len(recorders[0])) for number in numbers]
    return ["".join([*parts[0][:place], recorder, rest]) for recorder in recorders for rest in inputs]
