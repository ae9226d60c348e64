"""Shares a fibre's positions between Dask workers, and gathers their forecasts for the recorder."""

from __future__ import annotations

import pickle
import uuid
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from monitor.jobs.cluster.chunks import Chunk
from monitor.jobs.cluster.connection import run_pickled, wait_for_result
from monitor.jobs.cluster.crew import NEVER_STOLEN, URGENT
from monitor.jobs.cluster.worker import forget_runs, harvest_chunk
from monitor.legacy.cluster_analysis import Analysis, Arrival, PositionState, analyse, forget_states, stored_summary
from monitor.legacy.recorder import recorder_of
from monitor.pipeline.acquisition.scanner import Progress
from monitor.pipeline.engine import Engine
from monitor.pipeline.inversions import blocks
from processing.tracking.measure import TrackedPassage

if TYPE_CHECKING:
    from distributed import Client, Future


@dataclass(eq=False)
class _Lane:
    """A block's arrivals that are not yet stored, and analyses of the first of them. Only the last may be running."""

    share: int
    block: range
    arrivals: deque[Any] = field(default_factory=deque)
    futures: deque[Future] = field(default_factory=deque)


class Shares:
    """Stretches of whole blocks, one for each worker. A worker is given the same stretch for as long as it lives.

    Attributes:
        ranges: Each share's position numbers.
    """

    def __init__(self, engine: Engine, client: Client) -> None:
        self._engine = engine
        self._client = client
        self._run = uuid.uuid4().hex
        self._blocks = blocks(len(engine.plan.positions))
        self._homes: dict[int, str] = {}
        self._started = False
        count = min(len(self._blocks), max(1, sum(client.nthreads().values())))
        edges = [self._blocks[share * len(self._blocks) // count].start for share in range(count)]
        self.ranges = [range(*ends) for ends in zip(edges, [*edges[1:], self._blocks[-1].stop], strict=True)]
        self._lanes = [_Lane(bisect_right(edges, block.start) - 1, block) for block in self._blocks]

    @property
    def has_spare_workers(self) -> bool:
        """Whether there are more workers than shares. Chunks are then measured side by side too."""
        return sum(self._client.nthreads().values()) > len(self.ranges)

    def measure(self, chunk: Chunk, progress: Progress | None, priority: int) -> list[Future]:
        """The future of each share's harvest of a chunk."""
        plan, layout = self._engine.plan, self._engine.intake.layout
        assert layout is not None
        task = partial(harvest_chunk, plan, layout, progress, chunk)
        if self.has_spare_workers:
            submit = partial(self._client.submit, run_pickled, pure=False, priority=priority)
            return [submit(pickle.dumps(partial(task, numbers, None))) for numbers in self.ranges]
        tasks = (partial(task, numbers, self._run) for numbers in self.ranges)
        return [self._submit(share, task, priority=priority) for share, task in enumerate(tasks)]

    def close(self) -> None:
        """Have the workers give back their memory, since a cluster may outlive the run."""
        self._client.run(forget_states, on_error="ignore")
        self._client.run(forget_runs, on_error="ignore")

    def _submit(self, share: int, task: Callable[..., Any], *arguments: Any, priority: int) -> Future:
        """Run a task, by preference on the worker that holds this share."""
        alive = sorted(self._client.nthreads())
        if alive and self._homes.get(share) not in alive:
            self._homes[share] = min(alive, key=list(self._homes.values()).count)
        home = {"workers": [self._homes[share]], "allow_other_workers": True} if alive else {}
        key = f"{NEVER_STOLEN}-{uuid.uuid4().hex}"
        return self._client.submit(run_pickled, pickle.dumps(task), *arguments, key=key, priority=priority, **home)

    def expect(self, arrivals: Sequence[Future] | Sequence[Arrival]) -> None:
        """Have the workers analyse what comes next, each as soon as it has done what came before.

        Args:
            arrivals: The future of each share's harvest, or else what is to be stacked, in order.
        """
        listed = [arrival for arrival in arrivals if isinstance(arrival, tuple)]
        for lane in self._lanes:
            lane.arrivals.append([one for one in listed if one[0] in lane.block] if listed else arrivals[lane.share])
            if not self._started:
                lane.futures.append(self._ask(lane, 0, whole=True))
        self._started = True
        self.keep_busy()

    def keep_busy(self) -> None:
        """Give the next analysis to each block that has done its last. Call it often.

        Blocks do not wait for each other, since the train that completes their baselines reaches them one by one.
        """
        for lane in self._lanes:
            if len(lane.futures) < len(lane.arrivals) and all(future.done() for future in lane.futures):
                lane.futures.append(self._ask(lane, len(lane.futures), whole=False))

    def forecast(self) -> None:
        """Give the recorder the forecasts for the oldest arrivals. Call it once all that came before is stored."""
        result = partial(wait_for_result, self._client, self._engine.stopping, meanwhile=self.keep_busy)
        answers = []
        for lane in self._lanes:
            if not self._holds(answer := result(lane.futures[0])):
                later, lane.futures = lane.futures, deque()
                wait_for_result(self._client, self._engine.stopping, later[-1])  # or it would overwrite the new state
                lane.futures.append(self._ask(lane, 0, whole=True))
                answer = result(lane.futures[0])
            answers.append(answer)
        for lane in self._lanes:
            lane.arrivals.popleft()
            lane.futures.popleft()
        self.keep_busy()
        recorder = recorder_of(self._engine)
        assert recorder is not None
        recorder.forecast.renew([answer.forecast for answer in answers if answer])

    def _ask(self, lane: _Lane, index: int, whole: bool) -> Future:
        """Analyse one of a block's arrivals, from the state that its worker has or, if `whole`, that the store has."""
        engine, layout = self._engine, self._engine.intake.layout
        share, block, arrivals = lane.share, lane.block, lane.arrivals[index]
        assert layout is not None
        store, window = engine.store, engine.site.stack.passages
        places_m = {number: engine.plan.positions[number].position_m for number in block}
        states = {number: PositionState.stored(store, at, window) if whole else None for number, at in places_m.items()}
        task = partial(_analyse, partial(analyse, self._run, engine.plan, layout.grid.rate_hz, states))
        if isinstance(arrivals, list):
            return self._submit(share, partial(task, arrivals), priority=URGENT)
        return self._submit(share, task, arrivals, priority=URGENT)

    def _holds(self, analysis: Analysis | None) -> bool:
        """Whether it began where the store now stands. A new worker, or a passage that failed here, parts the two."""
        store, positions, window = self._engine.store, self._engine.plan.positions, self._engine.site.stack.passages
        return analysis is not None and all(
            summary == stored_summary(store, positions[number].position_m, window)
            for number, summary in analysis.summaries.items()
        )


def _analyse(analysis: Callable[[Sequence[Arrival]], Analysis | None], arrived: Any) -> Analysis | None:
    if isinstance(arrived, list):
        return analysis(arrived)
    vehicles = (found for found in arrived.found if isinstance(found.passage, TrackedPassage))
    return analysis([(found.number, found.time_ns, found.passage) for found in vehicles])
