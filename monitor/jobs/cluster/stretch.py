"""A Dask worker's first task on a fibre: decode one stretch of a chunk, track its vehicles and measure them.

The tracker remembers seven minutes, which a worker must read again before it can begin a chunk. So it keeps its place
from one chunk to the next, and reads them again only if it is given another.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable
from typing import NamedTuple

from monitor.daemon.memory import keep_freed_memory
from monitor.jobs.cluster.chunks import Chunk
from monitor.jobs.cluster.reading import ChunkReader, Harvest, MeasuredPassage, unseen_files
from monitor.pipeline.acquisition.layout import Layout
from monitor.pipeline.acquisition.scanner import Cut, Progress, Share
from monitor.pipeline.findings import use_one_blas_thread
from monitor.pipeline.plan import Plan
from processing.durations import SECOND_NS
from processing.tracking.tracker import span_order

LONGEST_AHEAD_NS = 900 * SECOND_NS  # of the next chunk's first files, which are read whole in order to keep the place


class _Place(NamedTuple):
    """A reading that has taken the first `files` of the chunk that begins at `page`, and what they gave."""

    reading: ChunkReader
    page: float
    files: int
    harvest: Harvest


_places: dict[tuple[str, range], _Place] = {}  # by run and share
_lock = threading.Lock()


def work_on_stretch(
    plan: Plan, layout: Layout, progress: Progress | None, chunk: Chunk, numbers: range, run: str | None
) -> Harvest:
    """The passages of a chunk at the positions `numbers`. Given a `run`'s name, the worker keeps its place in it."""
    use_one_blas_thread()
    keep_freed_memory()
    forget_places(but=run)
    with _lock:
        place = _places.pop((run or "", numbers), None)
    if place is None or place.page != chunk.first:
        place = _Place(
            ChunkReader(plan, layout, progress, chunk, Share(numbers, chunk.first)), chunk.first, 0, Harvest()
        )
        before = chunk.before
    else:
        before = ()
    reading, harvest, following = place.reading, place.harvest, Harvest()
    harvest.unseen += unseen_files(chunk)
    going_on = bool(run and chunk.after) and _length_ns(chunk) <= LONGEST_AHEAD_NS

    def measure(cuts: Iterable[Cut]) -> None:
        for cut in cuts:
            if cut.page >= chunk.first and (cut.page < chunk.stop or going_on):
                owner = harvest if cut.page < chunk.stop else following
                if measured := reading.measure(cut, owner):
                    owner.found.append(MeasuredPassage((cut.page, *span_order(cut.span)), cut.span.position, *measured))

    measure(reading.read(before, Harvest()))
    measure(reading.read(chunk.own[place.files :], harvest, last=not chunk.after))
    if going_on:
        measure(reading.read(chunk.after, following))
    if run and going_on and reading.has_passed(chunk.stop):
        with _lock:
            _places[run, numbers] = _Place(reading, chunk.stop, len(chunk.after), following)
    elif chunk.after:
        measure(reading.read(() if going_on else chunk.after, following, chunk.context_ns[1], last=True))
    return harvest


def forget_places(but: str | None = None) -> None:
    """Give back the memory of every run but this one."""
    with _lock:
        for key in [key for key in _places if key[0] != but]:
            del _places[key]


def _length_ns(chunk: Chunk) -> int:
    return max(file.end_ns for file in chunk.after) - min(file.start_ns for file in chunk.after)
