"""The part of a passage that needs no store: measuring its cut, and keeping its samples."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from drivers.common.geometry import ChannelMap
from monitor.pipeline.acquisition.grid import Grid
from monitor.pipeline.acquisition.layout import Layout
from monitor.pipeline.acquisition.scanner import Cut
from monitor.pipeline.guard import NOT_TIDIED, attempt
from monitor.pipeline.plan import Plan
from monitor.pipeline.raw import own_part, save_raw
from monitor.site.positions import Position
from processing.passage.measure import Passage, measure_passage
from processing.recipe import Recipe
from processing.tracking.glimpse import measure_glimpse
from processing.tracking.measure import measure_tracked
from processing.tracking.tracker import SilentSpan, TrackedSpan

Measured = tuple[int, Passage] | None
"""A cut's time, to the millisecond, and its measurement. None if it is no train."""

Outcome = tuple[Measured, list[tuple[str, str]]]
"""That, and the reason and detail to count if the cut's samples could not be kept."""


@dataclass(frozen=True, eq=False)
class Measuring:
    """The work on one cut. It holds only what concerns that position, so that it is cheap to send to a process."""

    cut: Cut
    recipe: Recipe
    continuous: bool
    grid: Grid
    raw: tuple[Path, Position, tuple[str, ...]] | None  # the state folder, the channels to keep, and their ids

    @classmethod
    def of(cls, cut: Cut, plan: Plan, layout: Layout, state: Path | None = None) -> Measuring:
        """Given a `state` folder, the samples are kept there."""
        recipe, raw = plan.recipes(layout.grid.rate_hz)[cut.span.position], None
        if state is not None and not isinstance(cut.span, SilentSpan):
            own = own_part(cut, plan.positions)
            raw = state, replace(own, first=0), layout.channels.expected[own.rows]
        return cls(cut, recipe, plan.site.detection.mode == "continuous", layout.grid, raw)

    def measure(self) -> Measured:
        """Ring buffer → passage → segments → gathers."""
        cut = self.cut
        passage: Passage | None
        if isinstance(cut.span, TrackedSpan):
            passage = measure_tracked(cut.samples, cut.span, self.recipe)
        elif isinstance(cut.span, SilentSpan):
            passage = measure_glimpse(cut.samples, cut.span, self.recipe)
        else:
            passage = measure_passage(cut.samples, cut.span, self.recipe, cut.skew_s, self.continuous)
        return None if passage is None else (round(self.grid.time_ns(passage.middle), -6), passage)

    def __call__(self) -> Outcome:
        """Measure the cut, and keep its samples if it is a train."""
        measured = self.measure()
        return measured, self.keep_samples() if measured else []

    def keep_samples(self) -> list[tuple[str, str]]:
        """Write the raw copy, if one is wanted. Returns what is to be counted as skipped."""
        skips: list[tuple[str, str]] = []
        if self.raw is not None:
            state, position, ids = self.raw
            own = replace(self.cut, samples=self.cut.samples[: len(ids)], skew_s=self.cut.skew_s[: len(ids)])
            layout = Layout(self.grid, ChannelMap(ids, ids))
            if error := attempt(partial(save_raw, state, own, position, layout, lambda *skip: skips.append(skip))):
                skips.append((NOT_TIDIED, repr(error)))
        return skips


def measure(cut: Cut, plan: Plan, layout: Layout) -> Measured:
    """A cut's time, to the millisecond, and its measurement. None if it is no train."""
    return Measuring.of(cut, plan, layout).measure()
