"""What a rolling window shows: picks, and change overall, by band, by place and by layer. No store is touched."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from processing.change.along_line import LineTracker, recent_trains
from processing.change.bands import BandTracker
from processing.change.stretch import VelocityChange, VelocityTracker
from processing.change.window import WindowChange, admit_disagreement
from processing.dispersion.air import find_air, ground_gather
from processing.dispersion.halves import compare_window
from processing.dispersion.picks import Picks, pick
from processing.ground.inversion.mode_numbers import ModeNumbers
from processing.ground.model import Posterior
from processing.ground.timelapse.layers import LayerChanges, LayerTracker
from processing.ground.timelapse.sensitivity import band_sensitivity
from processing.recipe import Recipe
from processing.stack import Sums, merge


@dataclass(frozen=True)
class Window:
    """Passages' times, oldest first. Their sums are fetched one at a time, so a long window costs no memory."""

    times: Sequence[int]
    sums: Callable[[int], Sums]


@dataclass(frozen=True, eq=False)
class Findings:
    """`dvv` and `change` need a complete baseline, and `modes` and `layers` an inverted one."""

    picks: Picks
    modes: np.ndarray | None = None
    dvv: VelocityChange | None = None
    layers: LayerChanges | None = None
    change: WindowChange | None = None


class ChangeTracker(Protocol):
    """Anything that reads one train's change against a baseline."""

    def read(self, train: Sums) -> Any: ...


class Reference:
    """A complete baseline, ready to compare windows with. It remembers its reading of each train in the last window."""

    def __init__(self, trains: Sequence[Sums], posterior: Posterior | None, recipe: Recipe) -> None:
        self.air = find_air(merge(trains), recipe)
        grounded = [self.ground_alone(train) for train in trains]
        self.velocity = VelocityTracker(grounded, recipe)
        self.bands = BandTracker(grounded, recipe)
        self.line = LineTracker(grounded, self.bands, recipe)
        self._readings: dict[ChangeTracker, dict[int, Any]] = {}
        self.use_model(trains, posterior, recipe)

    def use_model(self, trains: Sequence[Sums], posterior: Posterior | None, recipe: Recipe) -> None:
        """Take the baseline's inverted ground, and keep all that does not depend on it."""
        self.posterior = posterior
        self.layers = None if posterior is None else LayerTracker([*map(self.ground_alone, trains)], posterior, recipe)
        self.modes = None if posterior is None else ModeNumbers(posterior)
        self.sensitivity = None if posterior is None else band_sensitivity(posterior, self.bands)

    def ground_alone(self, sums: Sums) -> Sums:
        """Without the sound in air, if the baseline holds any."""
        return sums if self.air is None else self.air.out_of(sums)

    def readings(self, tracker: ChangeTracker, window: Window) -> list[Any]:
        """The tracker's reading of each train of the window, oldest first."""
        known = self._readings.get(tracker, {})
        self._readings[tracker] = {
            t: known[t] if t in known else tracker.read(self.ground_alone(window.sums(t))) for t in window.times
        }
        return list(self._readings[tracker].values())


def use_one_blas_thread() -> None:
    """Matrix products round differently on several threads, and results must not depend on the machine's cores."""
    threadpool_limits(1, "blas")


def study(window: Window, reference: Reference | None, recipe: Recipe) -> Findings:
    """Pick a window's stack and, as far as the baseline is ready, measure its change."""
    stack = merge(map(window.sums, window.times))
    if recipe.tracked:
        picks = compare_window(window.times, window.sums, recipe).picks
    else:
        picks = pick(ground_gather(stack, recipe, reference.air if reference else find_air(stack, recipe)), recipe)
    if reference is None:
        return Findings(picks)
    stack = reference.ground_alone(stack)
    change = _change(window, stack, reference)
    dvv = reference.velocity.combine(stack, reference.readings(reference.velocity, window))
    dvv = admit_disagreement(dvv, change.bands)
    if reference.layers is None or reference.modes is None:
        return Findings(picks, dvv=dvv, change=change)
    layers = reference.layers.combine(stack, reference.readings(reference.layers, window))
    return Findings(picks, reference.modes(picks), dvv, layers, change)


def _change(window: Window, stack: Sums, reference: Reference) -> WindowChange:
    readings, newest = reference.readings(reference.bands, window), recent_trains(len(window.times))
    bands = reference.bands.combine(stack, readings)
    # The line weighs only the frequencies that its baseline has, so the sound in air can stay in these trains.
    newest_bands = reference.bands.combine(stack, readings[-newest:]) if newest < len(readings) else bands
    line = reference.line.combine(map(window.sums, window.times[-newest:]), newest_bands)
    working_share = reference.line.working_share(window.sums(window.times[-1]))
    return WindowChange(
        bands, line, working_share=working_share, air_m_s=reference.air.speed_m_s if reference.air else None
    )
