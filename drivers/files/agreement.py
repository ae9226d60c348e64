"""Whether the positions in a file's headers agree with the site file. Every velocity is in proportion to them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

from drivers.common.geometry import Line, assign_channels
from drivers.files.header import CONTRADICTS, FileError, Header
from drivers.files.settings import FileOptions
from processing.errors import InputError

# Ratios of the line's two lengths. Seismographs are often left at a spacing of 1 or 2 m, so twofold is only warned of.
MOST_RATIO = 2.5  # three components taken for channels make it 3, and feet taken for metres 3.3
MOST_RATIO_IF_SHARED = 1.5  # where the headers also put several channels in one place


def require_agreement(name: str, header: Header, line: Line, options: FileOptions) -> None:
    """Raises FileError if the file called `name` cannot have been recorded on this line."""
    if options.header_positions == "check" and (problem := contradiction(header.positions_m, header.channels, line)):
        raise FileError(CONTRADICTS, f"{name}: {problem}", (header.start_ns, header.end_ns))


def contradiction(positions_m: Mapping[str, float], channels: tuple[str, ...], line: Line) -> str:
    """What is wrong and how to mend it, or nothing. `positions_m` are the headers', by channel id."""
    if not positions_m:
        return ""
    pairs = [(positions_m[name], place_m) for name, place_m in _places_m(channels, line) if name in positions_m]
    theirs_m, ours_m = ({pair[side] for pair in pairs} for side in (0, 1))
    if len(theirs_m) < 2:
        return ""
    their_length_m, our_length_m = max(theirs_m) - min(theirs_m), max(ours_m) - min(ours_m)
    ratio = max(their_length_m / our_length_m, our_length_m / their_length_m)
    shared = len(pairs) >= MOST_RATIO_IF_SHARED * len(theirs_m)
    if ratio < (MOST_RATIO_IF_SHARED if shared else MOST_RATIO):
        return ""
    fix = (
        f"Its {len(pairs)} channels lie at {len(theirs_m)} places, as components do: list the verticals in [array] ids"
        if shared
        else "Correct [array] spacing_m"
    )
    return (
        f"the headers make the line {their_length_m:.4g} m long, and [array] makes it {our_length_m:.4g} m, so "
        f"velocities would be out {ratio:.2g}-fold. {fix}. If the headers are wrong, set "
        '[source] header_positions = "ignore", or give --header-positions ignore.'
    )


@lru_cache(maxsize=8)
def _places_m(channels: tuple[str, ...], line: Line) -> list[tuple[str, float]]:
    try:
        ids = assign_channels(line, channels).ids
    except InputError:  # a part of the line, or another one: that is reported where the channels are put together
        return []
    return [(name, place_m) for name, place_m in zip(ids, line.positions_m, strict=True) if name]
