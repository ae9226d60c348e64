"""Reads planned files window by window, so that overlapping files of any length interleave in bounded memory."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from drivers.base import Block, Mark, Setup, Skipped
from drivers.das.conditioner import Conditioner
from drivers.files.blocks import ALIGNED_NS, cut, merge
from drivers.files.formats import open_reader, reading
from drivers.files.formats.vendor import FibreBlock
from drivers.files.header import AccessError, FileError, FormatReader, PartReader, Span, Wanted
from drivers.files.index import printable
from drivers.files.settings import FileOptions

if TYPE_CHECKING:
    from drivers.files.plan import PlannedFile

WINDOW_S, WINDOW_BYTES = 120.0, 64 << 20
LEAST_SHARE = 0.5  # of the channels, that a window is reckoned to decode: not every format can leave the others out
SLICE_NS = 5 * 10**9  # channels that do not line up take turns at this pace, well within the daemon's patience
NEVER_NS = 2**63


class Fibres:
    """Carries the filters' state from one DAS file to the next. Other blocks pass unchanged."""

    def __init__(self, options: FileOptions) -> None:
        self._conditioner = Conditioner(options)

    def condition(self, blocks: Iterable[Block]) -> list[Block]:
        """The blocks in time order, with a fibre's passed through its conditioner."""
        ordered = sorted(blocks, key=lambda block: block.start_ns)
        done = [self._push(block) if isinstance(block, FibreBlock) else block for block in ordered]
        return [block for block in done if block]

    def _push(self, raw: FibreBlock) -> Block | None:
        distances_m = np.array(raw.distances_m)
        block = self._conditioner.push(
            raw.samples, raw.start_ns, raw.rate_hz, distances_m, raw.origin, raw.stretch, raw.full_scale
        )
        return block and replace(block, setup=raw.setup, rollover_ns=raw.rollover_ns)


class _Open:
    def __init__(self, file: PlannedFile) -> None:
        self.file = file
        self.retry = False
        self._reader: FormatReader | None = None
        self._failed = False
        self._reported: set[str] = set()

    def next_ns(self, from_ns: int) -> int:
        """When it next has data."""
        spans = () if self._failed else self.file.spans
        return next((max(start_ns, from_ns) for start_ns, end_ns in spans if end_ns > from_ns), NEVER_NS)

    def read(self, window: Span, wanted: Wanted | None) -> list[Block | Skipped]:
        file = self.file
        if self.next_ns(window[0]) >= window[1]:
            return []
        whole = file.whole and len(file.rollovers_ns) == 1 and window[0] <= file.start_ns and file.end_ns <= window[1]
        events: list[Block | Skipped] = []
        try:
            self._reader = self._reader or open_reader(file.path, file.options, file.first_byte, file.found.size)
            with reading(file.path):
                for rollover_ns in file.rollovers_ns:
                    stamped = None if whole else (window[0] - rollover_ns, window[1] - rollover_ns)
                    if wanted is not None and isinstance(self._reader, PartReader):
                        found = self._reader.read_part(stamped, wanted)
                    else:
                        found = self._reader.read(stamped)
                    events += (self._as_planned(one, rollover_ns) if isinstance(one, Block) else one for one in found)
        except FileError as error:
            self._failed, self.retry = True, isinstance(error, AccessError)
            events = [Skipped(error.reason, str(error))]
        unreported = [event for event in events if isinstance(event, Block) or event.reason not in self._reported]
        self._reported.update(event.reason for event in events if isinstance(event, Skipped))
        return unreported

    def _as_planned(self, block: Block, rollover_ns: int) -> Block:
        """With its true time and its file's setup. The members of an archive each bring their own."""
        setup = self.file.setup and (block.setup or self.file.setup)
        if setup is block.setup and not rollover_ns:
            return block
        return replace(block, start_ns=block.start_ns + rollover_ns, setup=setup, rollover_ns=rollover_ns)


def sweep(
    files: Iterable[PlannedFile],
    fibres: Fibres,
    stop: threading.Event,
    horizon_ns: int = NEVER_NS,
    between: Span = (-NEVER_NS, NEVER_NS),
    wanted: Wanted | None = None,
    usual: Setup | None = None,
) -> Iterator[Block | Mark | Skipped]:
    """Blocks in time order, and each file's mark once it is read to its end.

    Files other than these may yet bring samples from `horizon_ns` on. Only the samples `between` two times are given.
    Channels that are not `wanted` may be given as zeros, but not in a file with another setup than the `usual` one,
    where their names mean other places.
    """
    waiting = deque(sorted((f for f in files if f.end_ns > between[0]), key=lambda file: file.start_ns))
    active: list[_Open] = []
    at_ns, window_bytes = between[0], float(WINDOW_BYTES)
    if wanted is not None and waiting:  # each read has a price of its own, which every worker pays
        window_bytes /= max(float(np.mean([*map(wanted, waiting[0].channels)])), LEAST_SHARE)
    while (waiting or active) and not stop.is_set():
        at_ns = _next_ns(waiting, active, at_ns)
        if at_ns >= between[1]:
            return
        end_ns = min(_window_end(waiting, active, at_ns, window_bytes), between[1])
        while waiting and waiting[0].start_ns < end_ns:
            active.append(_Open(waiting.popleft()))
        blocks = []
        for one in active:
            if stop.is_set():
                return
            for event in one.read(
                (at_ns, end_ns), wanted if usual is None or one.file.setup in (None, usual) else None
            ):
                if isinstance(event, Block):
                    blocks.append(event if event.origin.isascii() else replace(event, origin=printable(event.origin)))
                else:
                    yield Skipped(event.reason, printable(event.detail))
        finished = [one for one in active if one.next_ns(end_ns) == NEVER_NS]
        active = [one for one in active if one.next_ns(end_ns) != NEVER_NS]
        yield from _in_turn(merge(fibres.condition(blocks)), min(horizon_ns, _next_ns(waiting, active, end_ns)))
        for one in finished:
            yield from (Skipped(loss.reason, printable(loss.detail)) for loss in one.file.losses)
            if not one.retry:
                yield one.file.taken.mark(one.file.found, one.file.end_ns + one.file.reach_ns)
        at_ns = end_ns


def _next_ns(waiting: deque[PlannedFile], active: list[_Open], from_ns: int) -> int:
    upcoming_ns = max(waiting[0].start_ns, from_ns) if waiting else NEVER_NS
    return min([upcoming_ns, *(one.next_ns(from_ns) for one in active)])


def _window_end(waiting: deque[PlannedFile], active: list[_Open], at_ns: int, window_bytes: float) -> int:
    """As far as memory allows, but at the end of a set of files where possible: a file read whole needs no index."""
    files = [one.file for one in active if one.next_ns(at_ns) <= at_ns + SLICE_NS]
    end_ns = max([at_ns + 1, *(file.end_ns for file in files)])
    for file in waiting:
        if file.start_ns >= min(end_ns - ALIGNED_NS, at_ns + WINDOW_S * 1e9) and file.start_ns > at_ns:
            break
        files.append(file)
        if file.start_ns < at_ns + SLICE_NS:
            end_ns = max(end_ns, file.end_ns)
    length_s = min(WINDOW_S, max(window_bytes / sum(file.bytes_per_s for file in files), 0.25))
    return min(end_ns, at_ns + round(length_s * 4) * 250_000_000)


def _in_turn(blocks: list[Block], next_ns: int) -> Iterator[Block]:
    """Orders one window's blocks, and flags those after which no earlier sample comes."""
    pieces: list[Block] = []
    for overlapping in _overlapping(blocks):
        if len(overlapping) == 1:
            pieces += overlapping
            continue
        first_ns, last_ns = overlapping[0].start_ns, max(block.end_ns for block in overlapping)
        for from_ns in range(first_ns, last_ns, SLICE_NS):
            parts = merge(part for block in overlapping if (part := cut(block, (from_ns, from_ns + SLICE_NS))))
            # Last goes the one that reaches the slice's end by the least, as that one can be complete.
            reaching = [part for part in parts if part.end_ns >= min(from_ns + SLICE_NS, last_ns) - _slack_ns(part)]
            closing = min(reaching, key=lambda part: part.end_ns, default=None)
            pieces += sorted(parts, key=lambda part: part is closing)
    flagged = []
    for piece in reversed(pieces):
        flagged.append(replace(piece, complete=piece.end_ns <= next_ns + _slack_ns(piece)))
        next_ns = min(next_ns, piece.start_ns)
    return reversed(flagged)


def _slack_ns(block: Block) -> float:
    """Two stamps this close name the same sample."""
    return 0.2e9 / block.rate_hz


def _overlapping(blocks: list[Block]) -> Iterator[list[Block]]:
    run: list[Block] = []
    end_ns = -NEVER_NS
    for block in blocks:
        if run and block.start_ns >= end_ns - _slack_ns(block):
            yield run
            run = []
        run.append(block)
        end_ns = max(end_ns, block.end_ns)
    if run:
        yield run
