"""What the first samples settle for good: the time grid, and which channel lies where."""

from __future__ import annotations

from dataclasses import dataclass

from drivers.common.geometry import ChannelMap, Line
from monitor.pipeline.acquisition.grid import Grid
from monitor.pipeline.arrangement import Mismatch, channel_order, rearrange
from monitor.pipeline.plan import Incomparable, stored_arrangement
from monitor.store import Reader, Store


@dataclass(frozen=True)
class Layout:
    """What the first data showed: the grid of sample times, and which channel is which."""

    grid: Grid
    channels: ChannelMap


def resume_layout(line: Line, store: Reader) -> Layout | None:
    """The stored layout, fitted to the site file's `line`. Channels may be renamed, added or removed, but not moved."""
    if (before := stored_arrangement(store)) is None:
        return None
    stored = store.meta("layout")
    grid = Grid(stored["rate_hz"], stored["phase_ns"])
    if line.route is not None:  # `resume_plan` lets a route table move no channel
        return Layout(grid, before.channels)
    try:
        return Layout(grid, rearrange(before, line).channels)
    except Mismatch as mismatch:
        raise Incomparable(store.state, [str(mismatch)]) from mismatch


def store_layout(layout: Layout, line: Line, store: Store) -> None:
    """Keep the layout for the next start."""
    stored = {"rate_hz": layout.grid.rate_hz, "phase_ns": layout.grid.phase_ns, "channels": layout.channels.to_json()}
    store.set_meta("layout", stored)
    store.set_meta("channel order", channel_order(line))
