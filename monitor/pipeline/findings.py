"""What a rolling window shows: picks, dv/v and layer changes. Nothing here touches the store."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from processing.dispersion.picks import Picks, pick
from processing.dispersion.stretch import VelocityChange, VelocityTracker
from processing.ground.inversion.invert import number_modes
from processing.ground.model import Posterior
from processing.ground.timelapse.layers import LayerChanges, LayerTracker
from processing.recipe import Recipe
from processing.stack import Sums, merge, phase_weighted


@dataclass(frozen=True)
class Window:
    """Passages' times, oldest first. Their sums are fetched one at a time, so a long window costs no memory."""

    times: Sequence[int]
    sums: Callable[[int], Sums]


@dataclass(frozen=True, eq=False)
class Findings:
    """`dvv` needs a complete baseline, and `modes` and `layers` an inverted one."""

    picks: Picks
    modes: np.ndarray | None = None
    dvv: VelocityChange | None = None
    layers: LayerChanges | None = None


class Reference:
    """A complete baseline, ready to compare windows with. It remembers its reading of each train in the last window."""

    def __init__(self, trains: Sequence[Sums], posterior: Posterior | None, recipe: Recipe) -> None:
        self.posterior = posterior
        self.velocity = VelocityTracker(trains, recipe)
        self.layers = None if posterior is None else LayerTracker(trains, posterior, recipe)
        self._readings: dict[VelocityTracker | LayerTracker, dict[int, np.ndarray]] = {}

    def readings(self, tracker: VelocityTracker | LayerTracker, window: Window) -> list[np.ndarray]:
        known = self._readings.get(tracker, {})
        self._readings[tracker] = {t: known[t] if t in known else tracker.read(window.sums(t)) for t in window.times}
        return list(self._readings[tracker].values())


def use_one_blas_thread() -> None:
    """Matrix products round differently on several threads, and results must not depend on the machine's cores."""
    threadpool_limits(1, "blas")


def study(window: Window, reference: Reference | None, recipe: Recipe) -> Findings:
    stack = merge(map(window.sums, window.times))
    picks = pick(phase_weighted(stack, recipe.power), recipe)
    if reference is None:
        return Findings(picks)
    dvv = reference.velocity.combine(stack, reference.readings(reference.velocity, window))
    if reference.posterior is None or reference.layers is None:
        return Findings(picks, dvv=dvv)
    layers = reference.layers.combine(stack, reference.readings(reference.layers, window))
    return Findings(picks, number_modes(reference.posterior, picks), dvv, layers)
