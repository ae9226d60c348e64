"""Cuts an archive into chunks that can each be scanned alone and still find what one long scan would."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from drivers.files.plan import Group, PlannedFile
from drivers.files.sweep import NEVER_NS
from monitor.pipeline.acquisition.assembler import BRIDGED_PAGES
from monitor.pipeline.acquisition.grid import Grid
from processing.durations import SECOND_NS

GAP_NS = (BRIDGED_PAGES + 4) * SECOND_NS  # surely ends a run of data, and with it the detector's memory
FIRST_S, LONGEST_S = 600, 4800  # seconds of data; the first chunks are short so that the baseline comes early
MOST_CHANNEL_S = 5e6  # bounds the sums that a fibre's chunk sends back
CONTINUED_CHANNEL_S, SHORTEST_S = 5e5, 120  # a chunk that needs no context is short, so that storing keeps in step


@dataclass(frozen=True)
class Chunk:
    """It owns what is found from the page `first` to before `stop`. The files `before` and `after` are its context."""

    before: tuple[PlannedFile, ...]
    own: tuple[PlannedFile, ...]
    after: tuple[PlannedFile, ...]
    context_ns: tuple[int, int]  # how much of those is needed
    first: float
    stop: float
    heard_ns: int | None = None  # the last data before its context; a few channels alone are believed only soon after


def split(
    groups: Sequence[Group],
    grid: Grid,
    memory_pages: int,
    window: int,
    channels: int,
    workers: int,
    since_ns: int = -NEVER_NS,
    continued: bool = False,
) -> list[Chunk]:
    """`window` earlier records are read too, so that the worker can study its first passages' windows.

    No sample before `since_ns` is read. If `continued`, each worker will go on from one chunk to the next.
    """
    memory_ns = grid.page_ns(memory_pages + 2) - grid.page_ns(0)
    left_s = sum(group.end_ns - group.start_ns for group in groups) / SECOND_NS
    longest_s = min(LONGEST_S, MOST_CHANNEL_S / channels)
    chunks: list[Chunk] = []
    first = 0
    while first < len(groups):
        # Towards the end they shrink again, so that the workers finish together.
        target_s = max(FIRST_S, min(FIRST_S * 2 ** min(len(chunks) // workers, 8), longest_s, left_s / (2 * workers)))
        if continued:
            target_s = min(LONGEST_S, max(SHORTEST_S, CONTINUED_CHANNEL_S / channels))
        last, seconds = first, 0.0
        while last < len(groups) and seconds < target_s:
            seconds += (groups[last].end_ns - groups[last].start_ns) / SECOND_NS
            last += 1
        earliest = _warm_up(groups, first, memory_ns, window if seconds >= 4 * window * 30 else 0)
        joined = last < len(groups) and groups[last].start_ns - groups[last - 1].end_ns < GAP_NS
        from_ns = groups[min(earliest + 1, first)].start_ns - memory_ns - GAP_NS
        earlier = [group for group in groups[max(0, earliest - 1) : first] if group.start_ns < from_ns]
        chunks.append(
            Chunk(
                _files(groups[earliest:first]),
                _files(groups[first:last]),
                _files(groups[last : last + joined]),
                (max(from_ns, since_ns), groups[last - 1].end_ns + 2 * GAP_NS),
                chunks[-1].stop if chunks else -float("inf"),
                grid.locate(groups[last].start_ns)[0] // grid.page_samples if last < len(groups) else float("inf"),
                min(earlier[-1].end_ns, from_ns) if earlier else None,
            )
        )
        first, left_s = last, left_s - seconds
    return chunks


def _warm_up(groups: Sequence[Group], first: int, memory_ns: int, records: int) -> int:
    earliest = first
    while earliest > 0:
        previous = groups[earliest - 1]
        joined = groups[earliest].start_ns - previous.end_ns < GAP_NS
        remembered = joined and previous.end_ns > groups[first].start_ns - memory_ns
        short = previous.end_ns - previous.start_ns < memory_ns
        if not remembered and not (short and first - earliest < records):
            break
        earliest -= 1
    return earliest


def _files(groups: Sequence[Group]) -> tuple[PlannedFile, ...]:
    return tuple(file for group in groups for file in group.files)
