"""The windows of channels that slide along the line."""

from __future__ import annotations

from dataclasses import dataclass

from drivers.common.geometry import Line
from monitor.site.model import Site
from processing.errors import InputError

MIN_CHANNELS, MAX_CHANNELS = 4, 512
MAX_POSITIONS = 2000
# On a fibre: about the 24 m that sees an embankment's depth, with enough channels to tell modes apart.
FIBRE_WINDOW_M, FIBRE_CHANNELS = 24.0, (32, 96)


@dataclass(frozen=True)
class Position:
    """`position_m` is the middle of the window, and `channels_m` is where each of its channels lies."""

    position_m: float
    first: int
    channels_m: tuple[float, ...]

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + len(self.channels_m))


def lay_out(site: Site, line: Line) -> tuple[Position, ...]:
    """A geophone spread is one position and a fibre is many, half overlapping, unless [positions] says otherwise."""
    settings = site.positions
    if settings.window_m is not None:
        width = round(settings.window_m / line.spacing_m)
        if width > line.channels:
            raise InputError(
                f"[positions] window_m = {settings.window_m:g} is longer than the line, "
                f"{line.channels * line.spacing_m:g} m. Shorten it."
            )
    elif line.sensor == "das":
        width = min(max(round(FIBRE_WINDOW_M / line.spacing_m), FIBRE_CHANNELS[0]), FIBRE_CHANNELS[1])
        width = line.channels if line.channels < 1.5 * width else width
    else:
        width = line.channels
    if not MIN_CHANNELS <= width <= MAX_CHANNELS:
        raise InputError(
            f"a position would hold {width} channels, and it takes {MIN_CHANNELS} to {MAX_CHANNELS}. "
            "Check [array] channels, or set [positions] window_m."
        )
    step = max(1, width // 2 if settings.step_m is None else round(settings.step_m / line.spacing_m))
    firsts = list(range(0, line.channels - width + 1, step))
    if line.channels - width - firsts[-1] > step / 2:  # or the right end would go unwatched
        firsts.append(line.channels - width)
    if len(firsts) > MAX_POSITIONS:
        raise InputError(
            f"the line would have {len(firsts)} positions, over the limit of {MAX_POSITIONS}. "
            "Raise [positions] step_m, or share the line between several daemons."
        )
    windows = [tuple(float(x) for x in line.positions_m[first : first + width]) for first in firsts]
    return tuple(Position(round((w[0] + w[-1]) / 2, 3), first, w) for first, w in zip(firsts, windows, strict=True))
