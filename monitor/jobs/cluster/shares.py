"""Shares a fibre's positions between Dask workers, and gathers their forecasts for the recorder."""

from __future__ import annotations

import pickle
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from monitor.jobs.cluster.analysis import Analysis, Arrival, PositionState, analyse, forget_states, stored_summary
from monitor.jobs.cluster.chunks import Chunk
from monitor.jobs.cluster.connection import run_pickled, wait_for_result
from monitor.jobs.cluster.stretch import forget_places, work_on_stretch
from monitor.pipeline.acquisition.scanner import Progress
from monitor.pipeline.engine import Engine
from monitor.pipeline.inversions import blocks
from processing.tracking.measure import TrackedPassage

if TYPE_CHECKING:
    from distributed import Client, Future

URGENT = 10**6  # the recorder waits for a forecast, so it goes before any measuring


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

    @property
    def has_spare_workers(self) -> bool:
        """Whether there are more workers than shares. Chunks are then measured side by side too."""
        return sum(self._client.nthreads().values()) > len(self.ranges)

    def measure(self, chunk: Chunk, progress: Progress | None, priority: int) -> list[Future]:
        """The future of each share's harvest of a chunk."""
        plan, layout = self._engine.plan, self._engine.intake.layout
        assert layout is not None
        task = partial(work_on_stretch, plan, layout, progress, chunk)
        if self.has_spare_workers:
            submit = partial(self._client.submit, run_pickled, pure=False, priority=priority)
            return [submit(pickle.dumps(partial(task, numbers, None))) for numbers in self.ranges]
        tasks = (partial(task, numbers, self._run) for numbers in self.ranges)
        return [self._submit(share, task, priority=priority) for share, task in enumerate(tasks)]

    def close(self) -> None:
        """Have the workers give back their memory, since a cluster may outlive the run."""
        self._client.run(forget_states, on_error="ignore")
        self._client.run(forget_places, on_error="ignore")

    def _submit(self, share: int, task: Callable[..., Any], *arguments: Any, priority: int) -> Future:
        """Run a task, by preference on the worker that holds this share."""
        alive = sorted(self._client.nthreads())
        if alive and self._homes.get(share) not in alive:
            self._homes[share] = min(alive, key=list(self._homes.values()).count)
        home = {"workers": [self._homes[share]], "allow_other_workers": True} if alive else {}
        return self._client.submit(run_pickled, pickle.dumps(task), *arguments, pure=False, priority=priority, **home)

    def start_forecast(self, arrivals: Sequence[Future] | Sequence[Arrival]) -> Callable[[], None]:
        """Have the workers analyse what comes next, from where their last analysis left off.

        So they need not wait for the last arrivals to be stored. Start the next only once this one is awaited.

        Args:
            arrivals: The future of each share's harvest, or else what is to be stacked, in order.

        Returns:
            A call that waits for the forecasts, and gives them to the recorder in place of the last ones. Make it
            once all that came before is stored.
        """
        listed = [arrival for arrival in arrivals if isinstance(arrival, tuple)]
        asked = [
            partial(self._ask, share, block, [a for a in listed if a[0] in block] if listed else arrivals[share])
            for share, numbers in enumerate(self.ranges)
            for block in self._blocks
            if block.start in numbers
        ]
        futures, self._started = [ask(whole=not self._started) for ask in asked], True
        return partial(self._gather, asked, futures)

    def _ask(self, share: int, block: range, arrivals: Any, whole: bool) -> Future:
        engine, layout = self._engine, self._engine.intake.layout
        assert layout is not None
        store, window = engine.store, engine.site.stack.passages
        places_m = {number: engine.plan.positions[number].position_m for number in block}
        states = {number: PositionState.stored(store, at, window) if whole else None for number, at in places_m.items()}
        task = partial(_analyse, partial(analyse, self._run, engine.plan, layout.grid.rate_hz, states))
        if isinstance(arrivals, list):
            return self._submit(share, partial(task, arrivals), priority=URGENT)
        return self._submit(share, task, arrivals, priority=URGENT)

    def _gather(self, asked: Sequence[Callable[..., Future]], futures: Sequence[Future]) -> None:
        result = partial(wait_for_result, self._client, self._engine.stopping)
        answers = [answer if self._holds(answer) else None for answer in map(result, futures)]
        again = [ask(whole=True) for ask, answer in zip(asked, answers, strict=True) if answer is None]
        assert self._engine.recorder is not None
        self._engine.recorder.forecast.renew([answer.forecast for answer in (*answers, *map(result, again)) if answer])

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
