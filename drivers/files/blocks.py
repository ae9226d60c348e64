"""Cutting blocks by time, and joining the channels that line up."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from drivers.base import Block
from drivers.common.geometry.ids import natural_key
from drivers.files.header import Span

ALIGNED_NS = 5000  # a few times the rounding of a time stamp in microseconds

id_order = lru_cache(maxsize=65_536)(natural_key)


def samples_in(window: Span | None, start_ns: int, rate_hz: float, count: int) -> range:
    """A sample just before an edge counts as after it, so that rounded stamps do not split channels differently."""
    if window is None:
        return range(count)
    first, stop = (min(max(math.ceil((edge_ns - start_ns) * rate_hz / 1e9 - 0.13), 0), count) for edge_ns in window)
    return range(first, stop)


def cut(block: Block, window: Span) -> Block | None:
    """The part of a block that lies in the window, or None if none does."""
    taken = samples_in(window, block.start_ns, block.rate_hz, block.samples.shape[1])
    if not taken:
        return None
    start_ns = block.start_ns + round(taken.start * 1e9 / block.rate_hz)
    return replace(block, samples=block.samples[:, taken.start : taken.stop], start_ns=start_ns)


def aligned_sets(shapes: Sequence[tuple[float, int, int, tuple[str, ...]]]) -> list[list[int]]:
    """From (rate, length, start, ids), the indices of those that can share a block, in natural order of their ids."""
    sets: list[list[int]] = []
    names: set[str] = set()
    for index in sorted(range(len(shapes)), key=lambda i: shapes[i][:3]):
        shape, first = shapes[index], shapes[sets[-1][0]] if sets else None
        if first is None or shape[:2] != first[:2] or shape[2] - first[2] > ALIGNED_NS or names.intersection(shape[3]):
            sets.append([])
            names = set()
        sets[-1].append(index)
        names.update(shape[3])
    return [sorted(members, key=lambda i: id_order(shapes[i][3][0])) for members in sets]


def merge(blocks: Iterable[Block]) -> list[Block]:
    """In time order."""
    blocks = list(blocks)
    if len(blocks) < 2:
        return blocks
    merged = []
    for members in aligned_sets([(b.rate_hz, b.samples.shape[1], b.start_ns, b.channels) for b in blocks]):
        first, *others = parts = [blocks[index] for index in members]
        if others:
            more = len({part.origin for part in parts}) - 1
            first = Block(
                np.concatenate([part.samples for part in parts], dtype=np.float32),
                first.start_ns,
                first.rate_hz,
                tuple(name for part in parts for name in part.channels),
                origin=f"{first.origin} and {more} more" if more else first.origin,
                rollover_ns=max(part.rollover_ns for part in parts),
            )
        merged.append(first)
    return sorted(merged, key=lambda block: block.start_ns)
