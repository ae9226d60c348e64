"""What the first samples settle for good: the time grid, and which channel lies where."""

from __future__ import annotations

from dataclasses import dataclass

from drivers.common.geometry import ChannelMap, Line, assign_channels
from monitor.pipeline.acquisition.grid import Grid
from monitor.pipeline.plan import Incomparable
from monitor.store import Reader, Store
from processing.errors import InputError


@dataclass(frozen=True)
class Layout:
    grid: Grid
    channels: ChannelMap


def resume_layout(line: Line, store: Reader) -> Layout | None:
    """The stored layout. [array] ids may rename channels, as when a digitiser is replaced, but may not move them."""
    stored = store.meta("layout")
    if stored is None:
        return None
    grid, before = Grid(stored["rate_hz"], stored["phase_ns"]), ChannelMap.from_json(line, stored["channels"])
    if store.meta("channel order") == channel_order(line):
        return Layout(grid, before)
    try:
        channels = assign_channels(line, [name for name in before.ids if name])
    except InputError as error:
        if line.ids is None or any(name.count(".") != 3 for name in line.ids):
            raise Incomparable(
                store.state, ["[array] now names other channels (to rename them, give full NET.STA.LOC.CHA ids)"]
            ) from error
        channels = ChannelMap(line.ids, line.ids)
    if any(channels.row(name) not in (row, None) for row, name in enumerate(before.ids) if name):
        raise Incomparable(store.state, ["[array] puts the channels in another order"])
    return Layout(grid, channels)


def store_layout(layout: Layout, line: Line, store: Store) -> None:
    stored = {"rate_hz": layout.grid.rate_hz, "phase_ns": layout.grid.phase_ns, "channels": layout.channels.to_json()}
    store.set_meta("layout", stored)
    store.set_meta("channel order", channel_order(line))


def channel_order(line: Line) -> str:
    return repr((line.ids, line.ranks, line.location))
