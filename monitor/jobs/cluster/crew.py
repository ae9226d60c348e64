"""Has Dask workers run the analyses of a line's positions, so that the storing process has only to write.

The line is cut into lanes of whole blocks. A lane lives on one worker, which is sent a copy of its analyses and keeps
them from batch to batch. The store is the truth: if the worker dies, or the storing process has had to take a step
itself, the lane is copied anew and its batches are analysed again.
"""

from __future__ import annotations

import pickle
import uuid
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from monitor.jobs.cluster.connection import count_threads, run_pickled, wait_for_result
from monitor.jobs.cluster.reading import Harvest
from monitor.jobs.cluster.worker import analyse_lane, forget_runs
from monitor.pipeline.analysis import Analysis
from monitor.pipeline.engine import Engine
from monitor.pipeline.guard import attempt
from monitor.pipeline.inversions import blocks

if TYPE_CHECKING:
    from distributed import Client, Future

URGENT = 10**6  # the storing process waits for an analysis, so it goes before any measuring
# Dask lets an idle worker steal any task that may run elsewhere, except under this name. A lane's tasks must be free
# to run elsewhere in case their worker dies, but a thief would not have the lane's memory.
NEVER_STOLEN = "split-shuffle"


@dataclass(eq=False)
class Lane:
    """The positions that one worker analyses.

    Attributes:
        batches: For each one that is not yet stored, the futures of the harvests that bear on the lane.
        analysed: For each of those, the future of the same harvests with their entries.
        turn: The name of the task that was handed out last.
    """

    numbers: range
    home: str | None = None
    batches: deque[dict[range, Future]] = field(default_factory=deque)
    analysed: deque[Future] = field(default_factory=deque)
    turn: str = ""


class Crew:
    """Start batches in the order in which they are to be stored, and take their results in that order.

    Attributes:
        name: Of this run, under which the workers keep what they remember.
    """

    def __init__(self, engine: Engine, client: Client) -> None:
        self.name = uuid.uuid4().hex
        self._engine = engine
        self._client = client
        self._started = 0
        whole = blocks(len(engine.plan.positions))
        shares = share_out(len(whole), count_threads(client))
        self.lanes = [Lane(range(whole[share.start].start, whole[share.stop - 1].stop)) for share in shares]
        engine.record(list, 0)  # inversions that an earlier run left undone come first

    def start(self, parts: Mapping[range, Callable[[], Harvest]], at_home: bool) -> None:
        """Begin a batch, given a task that harvests each range of positions. With `at_home`, those are the lanes."""
        self._started += 1
        homes = {lane.numbers: lane for lane in self.lanes if at_home}
        futures = {numbers: self._submit(homes.get(numbers), task, -self._started) for numbers, task in parts.items()}
        for lane in self.lanes:
            first, stop = lane.numbers.start, lane.numbers.stop
            lane.batches.append({n: future for n, future in futures.items() if n.start < stop and first < n.stop})
            self._analyse(lane)

    def result(self) -> list[Harvest]:
        """The oldest batch, with the entries that it gives. Call it once all before it is stored. Empty on a stop."""
        ledger, harvests = self._engine.ledger, list[Harvest]()
        assert ledger is not None
        wait = partial(wait_for_result, self._client, self._engine.stopping)
        for lane in self.lanes:
            if not ledger.moved_on.isdisjoint(lane.numbers) or (analysed := wait(lane.analysed[0])) is None:
                if self._engine.stopping.is_set():
                    return []
                lane.analysed, lane.turn = deque(), ""
                self._analyse(lane)
                analysed = wait(lane.analysed[0])
            harvests += analysed or ()
            lane.batches.popleft()
            lane.analysed.popleft()
        return harvests

    def close(self) -> None:
        """Have the workers give back their memory, since a cluster may outlive the run."""
        self._client.run(forget_runs, on_error="ignore")

    def _analyse(self, lane: Lane) -> None:
        """Hand out the lane's batches that are not yet under way. With no turn to go on from, it begins with a copy."""
        for index in range(len(lane.analysed), len(lane.batches)):
            own, before, lane.turn = lane.batches[index], lane.turn, uuid.uuid4().hex
            copies = None if before else self._copies(lane)
            task = partial(
                analyse_lane, self.name, self._engine.plan, lane.numbers, [*own], (before, lane.turn), copies
            )
            # It waits for the earlier batches' harvests too, and so is never ready before their analyses. To depend on
            # those would make Dask repeat the whole run after the loss of a worker.
            earlier = [future for batch in list(lane.batches)[:index] for future in batch.values()]
            priority = URGENT - self._started + len(lane.batches) - index
            lane.analysed.append(self._submit(lane, task, priority, *own.values(), *earlier))

    def _copies(self, lane: Lane) -> dict[int, Analysis]:
        """A position that cannot be read is left to the storing process, which counts the failure."""
        ledger, intake, copies = self._engine.ledger, self._engine.intake, dict[int, Analysis]()
        assert ledger is not None and intake.layout is not None
        since_ns = intake.layout.grid.page_ns(intake.progress.resume) if intake.progress else 0

        def copy(number: int) -> None:
            copies[number] = ledger.copy(number, since_ns)

        ledger.moved_on.update([number for number in lane.numbers if attempt(partial(copy, number))])
        return copies

    def _submit(self, lane: Lane | None, task: Callable[..., Any], priority: int, *futures: Future) -> Future:
        """Run a task anywhere or, by preference, on the worker that a lane lives on."""
        submit = partial(self._client.submit, run_pickled, pickle.dumps(task), *futures, priority=priority)
        if lane is None:
            return submit(pure=False)
        alive = sorted(self._client.nthreads())
        if alive and lane.home not in alive:
            lane.home = min(alive, key=[other.home for other in self.lanes].count)
        home = {"workers": [lane.home], "allow_other_workers": True} if alive else {}
        return submit(key=f"{NEVER_STOLEN}-{uuid.uuid4().hex}", **home)


def share_out(count: int, most: int) -> list[range]:
    """The numbers below `count`, in up to `most` ranges of about one length."""
    shares = min(count, most)
    return [range(*ends) for ends in pairwise(share * count // shares for share in range(shares + 1))]
