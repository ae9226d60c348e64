"""Inverts each completed baseline in a thread of its own, so that acquisition never waits for it."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import asdict

from monitor.pipeline.plan import Plan
from monitor.pipeline.processes import CORES
from monitor.site import Site
from monitor.store import Baseline, Store
from monitor.store.baselines import drop_models_in_force, inverted_positions, uninverted_positions
from processing.errors import RailmonError
from processing.ground.inversion.invert import invert
from processing.ground.model import Posterior
from processing.recipe import Recipe
from processing.stack import Sums

log = logging.getLogger(__name__)

NEIGHBOURS = 3
# An inversion starts from models of its own block of the line, so that blocks can be worked on side by side. The first
# in a block costs as much as 20 others.
BLOCK_POSITIONS, FEWEST_IN_BLOCK = 128, 4
RETRY_S = 3600.0


def blocks(positions: int) -> list[range]:
    """The position numbers of each block. There is an even number of them, unless the line is very short."""
    count = 2 * math.ceil(positions / (2 * BLOCK_POSITIONS)) if positions >= 2 * FEWEST_IN_BLOCK else 1
    return [range(block * positions // count, (block + 1) * positions // count) for block in range(count)]


def block_of(positions: int, number: int) -> range:
    """The block that a position belongs to, on a line of so many."""
    return next(block for block in blocks(positions) if number in block)


def invert_baseline(site: Site, recipe: Recipe, trains: Sequence[Sums], neighbours: Sequence[Posterior]) -> Posterior:
    """A baseline's ground, within the site file's layers and starting from its neighbours'."""
    return invert(trains, recipe, site.bounds(), site.baseline.seed, neighbours)


def nearest_inverted(plan: Plan, number: int, inverted: Iterable[int]) -> tuple[int, ...]:
    """The positions whose models an inversion at the position `number` starts from, the nearest first."""
    block, at = block_of(len(plan.positions), number), plan.positions[number].position_m
    near = sorted((abs(plan.positions[other].position_m - at), other) for other in inverted if other in block)
    return tuple(other for _, other in near[:NEIGHBOURS])


class Inversions:
    """The store is the queue: a complete baseline with no model is due, so one that was cut short runs again.

    In each block they run one at a time in the order they were completed, which makes each one's neighbours
    repeatable. A `forecast` is accepted for the sake of older programs, and has no effect.
    """

    def __init__(self, plan: Plan, store: Store, recipes: tuple[Recipe, ...], forecast: object = None) -> None:
        self.failures: dict[int, str] = {}  # by baseline
        self._site = plan.site
        self._store = store
        self._recipes = {p.position_m: recipe for p, recipe in zip(plan.positions, recipes, strict=True)}
        self._plan = plan
        self._numbers = {position.position_m: number for number, position in enumerate(plan.positions)}
        self._block_of = [index for index, block in enumerate(blocks(len(plan.positions))) for _ in block]
        self._running: dict[int, tuple[Baseline, Future[Posterior]]] = {}  # by block
        self._retry_at = 0.0

    def due(self) -> list[Baseline]:
        """The complete baselines in force that have no model, in the order they were completed."""
        return list(self._due())

    def poll(self, wait_s: float = 0.0) -> tuple[Baseline, Posterior] | None:
        """Start the next ones as far as cores are free, and return one that has finished. The caller stores it."""
        if not self._running and time.monotonic() > self._retry_at:
            self.failures.clear()
        for baseline in self._due(idle_blocks=True) if len(self._running) < CORES else ():
            if len(self._running) == CORES:
                break
            if baseline.id not in self.failures:
                try:
                    self._running[self._block_of[self._numbers[baseline.position_m]]] = baseline, self._start(baseline)
                except Exception as unreadable:
                    self.fail(baseline, unreadable)
        done = wait([future for _, future in self._running.values()], wait_s, FIRST_COMPLETED).done
        if not done:
            return None
        baseline, future = self._running.pop(next(block for block, one in self._running.items() if one[1] in done))
        error = future.exception()
        if error is None:
            return baseline, future.result()
        self.fail(baseline, error)
        return None

    def fail(self, baseline: Baseline, error: BaseException) -> None:
        """dv/v and its alerts go on without a model, so a failure must not end the daemon. It is tried again later."""
        cause = str(error).rstrip(".") if isinstance(error, RailmonError) else repr(error)
        self.failures[baseline.id] = f"the inversion at {baseline.position_m:g} m failed: {cause}"
        self._retry_at = time.monotonic() + RETRY_S
        log.error("%s", self.failures[baseline.id], exc_info=None if isinstance(error, RailmonError) else error)

    @property
    def busy(self) -> bool:
        """Whether an inversion is running, or one that has not failed is due."""
        return bool(self._running) or any(b.id not in self.failures for b in self._due())

    def _due(self, idle_blocks: bool = False) -> Iterator[Baseline]:
        """As `due`, read one at a time, since a fibre has hundreds. `idle_blocks` leaves out blocks that run one."""
        for at in uninverted_positions(self._store) if self._site.layers else ():
            wanted = at in self._numbers and not (idle_blocks and self._block_of[self._numbers[at]] in self._running)
            if wanted and (baseline := self._store.baseline(at)) is not None:
                yield baseline

    def _start(self, baseline: Baseline) -> Future[Posterior]:
        at, site, store = baseline.position_m, self._site, self._store
        number, future = self._numbers[at], Future[Posterior]()
        block = block_of(len(self._plan.positions), number)
        places_m = [self._plan.positions[other].position_m for other in block]
        inverted = (self._numbers.get(other, -1) for other in inverted_positions(store, min(places_m), max(places_m)))
        near = nearest_inverted(self._plan, number, inverted)
        theirs = filter(None, (store.baseline(self._plan.positions[other].position_m) for other in near))
        neighbours = [posterior for other in theirs if (posterior := store.posterior(other)) is not None]
        trains = store.baseline_trains(baseline)

        def work() -> None:
            try:
                future.set_result(invert_baseline(site, self._recipes[at], trains, neighbours))
            except Exception as error:
                future.set_exception(error)

        # Not an executor, whose threads are joined at exit: a stop must not wait for an inversion.
        threading.Thread(target=work, name="inversion", daemon=True).start()
        return future


def forget_outdated_models(site: Site, store: Store) -> None:
    """After a change to the layers or the seed, baselines are inverted again. Stacks and past results stay."""
    wanted = repr(([asdict(bounds) for bounds in site.bounds()], site.baseline.seed))
    if store.meta("layer model") == wanted:
        return
    names = [layer.name for layer in site.layers]
    dropped = drop_models_in_force(store)
    if dropped and names:
        log.warning("The layers have changed, so the baseline is inverted again. Stored results stay as they are.")
    store.set_meta("layer model", wanted)
