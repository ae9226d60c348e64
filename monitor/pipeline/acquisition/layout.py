"""What the first samples settle for good: the time grid, and which channel lies where."""

from __future__ import annotations

from dataclasses import asdict, dataclass

from drivers.base import Setup
from drivers.common.geometry import ChannelMap, Line
from monitor.pipeline.acquisition.grid import Grid
from monitor.pipeline.arrangement import Mismatch, channel_order, rearrange
from monitor.pipeline.plan import Incomparable, stored_arrangement
from monitor.store import Reader, Store


@dataclass(frozen=True)
class Layout:
    """What the first data showed: the grid of sample times, which channel is which, and the recorder's setup."""

    grid: Grid
    channels: ChannelMap
    setup: Setup | None = None  # until a header states one


def resume_layout(line: Line, store: Reader) -> Layout | None:
    """The stored layout, fitted to the site file's `line`. Channels may be renamed, added or removed, but not moved."""
    if (before := stored_arrangement(store)) is None:
        return None
    stored = store.meta("layout")
    grid = Grid(stored["rate_hz"], stored["phase_ns"])
    setup = stored.get("setup") and Setup(**stored["setup"] | {"positions_m": dict(stored["setup"]["positions_m"])})
    if line.route is not None:  # `resume_plan` lets a route table move no channel
        return Layout(grid, before.channels, setup)
    try:
        return Layout(grid, rearrange(before, line).channels, setup)
    except Mismatch as mismatch:
        raise Incomparable(store.state, [str(mismatch)]) from mismatch


def store_layout(layout: Layout, line: Line, store: Store) -> None:
    """Keep the layout for the next start."""
    stored = {"rate_hz": layout.grid.rate_hz, "phase_ns": layout.grid.phase_ns, "channels": layout.channels.to_json()}
    if layout.setup is not None:  # as pairs, since the order of the channels counts
        stored["setup"] = asdict(layout.setup) | {"positions_m": list(layout.setup.positions_m.items())}
    store.set_meta("layout", stored)
    store.set_meta("channel order", channel_order(line))
