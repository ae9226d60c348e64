"""A Dask worker's tasks: read headers, harvest a chunk's passages, and run a lane's analyses over them."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from drivers.files import index
from drivers.files.header import Header
from drivers.files.plan import peek_header
from drivers.files.settings import FileOptions
from monitor.daemon.memory import keep_freed_memory
from monitor.jobs.cluster.chunks import Chunk
from monitor.jobs.cluster.reading import Arrival, ChunkReader, Harvest, unseen_files
from monitor.pipeline.acquisition.layout import Layout
from monitor.pipeline.acquisition.scanner import Cut, Progress, Share
from monitor.pipeline.analysis import Analysis
from monitor.pipeline.findings import use_one_blas_thread
from monitor.pipeline.inversions import invert_baseline, nearest_inverted
from monitor.pipeline.plan import Plan
from monitor.store.arrays import pack, unpack
from monitor.store.database import FILE
from processing.durations import SECOND_NS
from processing.ground.model import Posterior
from processing.tracking.tracker import span_order

LONGEST_AHEAD_NS = 900 * SECOND_NS  # of the next chunk's first files, which are read whole in order to keep the place
_GRACE_S = 0.5  # for which a task waits for the one before it to begin, on a worker with several threads

_kept: dict[
    tuple[str | None, object], tuple[object, Any]
] = {}  # by run and owner: the next turn, and what it begins with
_in_use: list[tuple[str | None, object]] = []
_changed = threading.Condition()


def peek(files: Sequence[index.Found], options: FileOptions) -> list[Header | None]:
    """The files' headers, with None for any that cannot be read."""
    keep_freed_memory()
    return [peek_header(found, options) for found in files]


def harvest_chunk(
    plan: Plan, layout: Layout, progress: Progress | None, chunk: Chunk, numbers: range, run: str | None
) -> Harvest:
    """Decode a chunk, and find and measure its passages at the positions `numbers`.

    A fibre's tracker remembers seven minutes, which must be read again before a chunk can begin. Given a `run`'s name,
    the worker keeps its place for the next chunk instead.
    """
    use_one_blas_thread()
    keep_freed_memory()
    with _memory(run, ("reading", numbers), chunk.first if run and chunk.before else None) as (place, leave):
        share = Share(numbers, chunk.first) if plan.tracked else None
        reading, files_read, harvest = place or (ChunkReader(plan, layout, progress, chunk, share), 0, Harvest())
        harvest.unseen += unseen_files(chunk)
        following, turns = Harvest(), count()
        going_on = bool(run and chunk.after) and _length_ns(chunk) <= LONGEST_AHEAD_NS

        def measure(cuts: Iterable[Cut]) -> None:
            for cut, turn in zip(cuts, turns, strict=False):
                if cut.span.position in numbers and cut.page >= chunk.first and (cut.page < chunk.stop or going_on):
                    owner = harvest if cut.page < chunk.stop else following
                    order = (cut.page, *span_order(cut.span)) if share else (turn,)
                    if measured := reading.measure(cut, owner):
                        owner.found.append(Arrival(order, cut.span.position, *measured))

        measure(reading.read(() if place else chunk.before, Harvest()))
        measure(reading.read(chunk.own[files_read:], harvest, last=not chunk.after))
        if going_on:
            measure(reading.read(chunk.after, following))
        if going_on and reading.has_passed(chunk.stop):
            leave(chunk.stop, (reading, len(chunk.after), following))
        elif chunk.after:
            measure(reading.read(() if going_on else chunk.after, following, chunk.context_ns[1], last=True))
        return harvest


def analyse_lane(
    run: str,
    plan: Plan,
    numbers: range,
    parts: list[range],
    turns: tuple[str, str],
    copies: dict[int, Analysis] | None,
    *harvests: Harvest,
) -> list[Harvest] | None:
    """The harvests with only a lane's arrivals, each with its entry. None if this worker lacks the lane's analyses.

    Args:
        run: The name of the replay or the reprocessing.
        plan: The line.
        numbers: The lane's positions.
        parts: The positions of each harvest. Any further harvests were only waited for.
        turns: The names of the lane's task before this one, and of this one.
        copies: The analyses to begin with, in place of those that the task before has left.
        harvests: Of one batch.
    """
    use_one_blas_thread()
    with _memory(run, ("analyses", numbers), turns[0] or None) as (kept, leave):
        if (analyses := kept if copies is None else copies) is None:
            return None
        own = [
            replace(
                harvest,
                found=[replace(one) for one in harvest.found if one.number in numbers],
                skips=harvest.skips if part.start in numbers else [],  # or else another lane has them
            )
            for part, harvest in zip(parts, harvests, strict=False)
        ]
        for arrival in sorted((one for harvest in own for one in harvest.found), key=lambda one: one.order):
            _step(plan, analyses, arrival)
        leave(turns[1], analyses)
        return own


def _step(plan: Plan, analyses: dict[int, Analysis], arrival: Arrival) -> None:
    """Whatever fails here is tried by the storing process, which can count the failure and keep what does work."""
    number = arrival.number

    def invert(analysis: Analysis) -> Posterior | None:
        grounds = {other: one.posterior for other, one in analyses.items() if one.posterior is not None}
        neighbours = [grounds[other] for other in nearest_inverted(plan, number, grounds)]
        with suppress(Exception):
            posterior = invert_baseline(plan.site, analysis.recipe, analysis.trains.all(), neighbours)
            return Posterior.from_arrays(unpack(pack(posterior.to_arrays()), Path(FILE)))  # as the store gives it back
        return None

    if number in analyses:
        try:
            arrival.entry = analyses[number].take(arrival.time_ns, arrival.passage, invert)
        except Exception:
            del analyses[number]


def _length_ns(chunk: Chunk) -> int:
    return max(file.end_ns for file in chunk.after) - min(file.start_ns for file in chunk.after)


@contextmanager
def _memory(run: str | None, owner: object, turn: object) -> Iterator[tuple[Any, Callable[[object, Any], None]]]:
    """What was left for this turn, or None, and a call that leaves something for a later turn."""
    key = run, owner

    def leave(next_turn: object, value: Any) -> None:
        with _changed:
            _kept[key] = next_turn, value

    def is_due() -> bool:
        return key in _kept and _kept[key][0] == turn

    with _changed:
        if run is not None:
            forget_runs(but=run)
        while turn is not None and not is_due() and (_changed.wait(_GRACE_S) or key in _in_use):
            pass
        left = _kept.pop(key)[1] if is_due() else None
        _in_use.append(key)
    try:
        yield left, leave
    finally:
        with _changed:
            _in_use.remove(key)
            _changed.notify_all()


def forget_runs(but: str | None = None) -> None:
    """Give back the memory of every run but this one."""
    with _changed:
        for key in [key for key in _kept if key[0] != but]:
            del _kept[key]
