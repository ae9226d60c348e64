"""A Dask worker's second task on a fibre: stack, invert and study a block of positions as the recorder will.

It needs no store. It follows each position's pool, window and baseline in memory, and keeps them for the next chunk.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from monitor.legacy.forecast import BaselineKey, Forecast
from monitor.pipeline.findings import Reference, Window, study, use_one_blas_thread
from monitor.pipeline.inversions import nearest_inverted
from monitor.pipeline.plan import Plan
from monitor.pipeline.vehicles import admit_in_order
from monitor.store import Reader
from monitor.store.arrays import pack, unpack
from monitor.store.database import FILE
from monitor.store.passages import last_stacked_ns
from monitor.store.reader import EARLIEST
from monitor.store.vehicles import model_checksum, pooled_passages, read_pool
from processing.ground.inversion.invert import invert
from processing.ground.model import Posterior
from processing.recipe import Recipe
from processing.stack import Sums
from processing.tracking.measure import TrackedPassage
from processing.tracking.pool import Pool

Arrival = tuple[int, int, TrackedPassage | Sums]  # a position's number, a time, and what is to be stacked there

_kept: dict[tuple[str, int], PositionState] = {}  # by run and position
_lock = threading.Lock()


@dataclass(eq=False)
class PositionState:
    """All that a position's next results depend on."""

    start: int = EARLIEST
    complete: int | None = None
    trains: list[Sums] = field(default_factory=list)  # of the baseline, until `reference` has taken them in
    posterior: Posterior | None = None
    checksum: bytes | None = None  # of the model as it is stored
    window: dict[int, Sums] = field(default_factory=dict)
    stacked_ns: int | None = None
    pool: Pool = field(default_factory=Pool)
    reference: Reference | None = None

    @classmethod
    def stored(cls, reader: Reader, position_m: float, window: int) -> PositionState:
        """As the store has it."""
        state = cls(stacked_ns=last_stacked_ns(reader, position_m), pool=read_pool(reader, position_m))
        if (baseline := reader.baseline(position_m)) is not None:
            state.start, state.complete = baseline.start, baseline.complete
            state.trains, state.posterior = reader.baseline_trains(baseline), reader.posterior(baseline)
            state.checksum = model_checksum(reader, baseline.id)
        state.window = {
            t: reader.passage_sums(position_m, t) for t in reader.window_times(position_m, window, state.start)
        }
        return state

    @property
    def summary(self) -> tuple[object, ...]:
        """Equal for two states of one run only if they are the same, and small."""
        return self.start, self.complete, self.checksum, tuple(self.window), self.pool.passages


def stored_summary(reader: Reader, position_m: float, window: int) -> tuple[object, ...]:
    """The `summary` of the stored state, without reading its sums."""
    baseline = reader.baseline(position_m)
    start, complete = (baseline.start, baseline.complete) if baseline else (EARLIEST, None)
    checksum = model_checksum(reader, baseline.id) if baseline else None
    return (
        start,
        complete,
        checksum,
        tuple(reader.window_times(position_m, window, start)),
        pooled_passages(reader, position_m),
    )


class Analysis(NamedTuple):
    """A block's forecast, which holds if the store has the `summaries` that its positions started from."""

    forecast: Forecast
    summaries: dict[int, tuple[object, ...]]


def analyse(
    run: str,
    plan: Plan,
    rate_hz: float,
    states: Mapping[int, PositionState | None],
    arrivals: Iterable[Arrival],
) -> Analysis | None:
    """Forecast a block's results, given each of its positions' states, or None to go on from this worker's own.

    Arrivals at other positions are passed over. Returns None if this worker lacks a state, as a new one does.
    """
    use_one_blas_thread()
    forget_states(but=run)
    with _lock:
        held = {number: _kept.pop((run, number), None) for number in states}
    block = {number: state for number, given in states.items() if (state := given or held[number]) is not None}
    if len(block) < len(states):
        return None
    forecast, recipes = Forecast(), plan.recipes(rate_hz)
    summaries = {number: state.summary for number, state in block.items()}
    with suppress(Exception):  # the storing process then tries, and keeps what it can
        for number, time_ns, arrived in arrivals:
            if number in block:
                _take(plan, recipes[number], block, number, time_ns, arrived, forecast)
        with _lock:
            _kept.update({(run, number): state for number, state in block.items()})
    return Analysis(forecast, summaries)


def forget_states(but: str | None = None) -> None:
    """Give back the memory of every run but this one."""
    with _lock:
        for key in [key for key in _kept if key[0] != but]:
            del _kept[key]


def _take(
    plan: Plan,
    recipe: Recipe,
    block: dict[int, PositionState],
    number: int,
    time_ns: int,
    arrived: TrackedPassage | Sums,
    forecast: Forecast,
) -> None:
    site, state, sums = plan.site, block[number], arrived
    if isinstance(sums, TrackedPassage):
        state.pool, admitted, _ = admit_in_order(state.pool, state.stacked_ns, time_ns, sums, recipe)
        if admitted.sums is None:
            return
        sums = admitted.sums
    state.stacked_ns = time_ns
    if time_ns <= state.start:
        return
    state.window = dict([*state.window.items(), (time_ns, sums)][-site.stack.passages :])
    if state.complete is None:
        state.trains.append(sums)
        state.complete = time_ns if len(state.trains) >= site.baseline.passages else None
    _study(state, number, recipe, forecast)
    if state.complete == time_ns and site.layers:
        inverted = [other for other in block if block[other].posterior is not None]
        near = nearest_inverted(plan, number, inverted)
        neighbours = [posterior for other in near if (posterior := block[other].posterior) is not None]
        posterior = invert(state.trains, recipe, site.bounds(), site.baseline.seed, neighbours)
        forecast.models[BaselineKey(number, state.start, state.complete)] = near, posterior
        # The recorder works with the model as the store gives it back.
        blob = pack(posterior.to_arrays())
        state.posterior, state.checksum = Posterior.from_arrays(unpack(blob, Path(FILE))), blob[:4]
        assert state.reference is not None
        state.reference.use_model(state.trains, state.posterior, recipe)
        _study(state, number, recipe, forecast)
    if state.reference is not None:
        state.trains = []


def _study(state: PositionState, number: int, recipe: Recipe, forecast: Forecast) -> None:
    key = BaselineKey(number, state.start, state.complete)
    if state.complete is not None and state.reference is None:
        state.reference = Reference(state.trains, state.posterior, recipe)
    if state.reference is not None and state.posterior is not None:
        forecast.layers[key] = state.posterior, state.reference.sensitivity
    window = Window(list(state.window), state.window.__getitem__)
    forecast.findings[key, state.posterior is not None, tuple(window.times)] = study(window, state.reference, recipe)
