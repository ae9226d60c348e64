"""The windows of channels that slide along the line."""

from __future__ import annotations

from dataclasses import dataclass

from drivers.common.geometry import Line
from monitor.site.model import Site
from monitor.site.notation import Notation
from processing.errors import InputError

MIN_CHANNELS, MAX_CHANNELS = 4, 512
MAX_POSITIONS = 2000
# On a fibre: about the 24 m that sees an embankment's depth, with enough channels to tell modes apart.
FIBRE_WINDOW_M, FIBRE_CHANNELS = 24.0, (32, 96)
TRACKED_M, TRACKED_CHANNELS = 200.0, 16  # on a shorter line, a fast train is at both ends almost at once


@dataclass(frozen=True)
class Position:
    """`position_m` is the middle of the window, and `channels_m` is where each of its channels lies."""

    position_m: float
    first: int
    channels_m: tuple[float, ...]

    @property
    def rows(self) -> slice:
        """The position's channels among those of the whole line."""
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
    rows = [window for run in line.runs() for window in _windows(run, width, step, line.route is not None)]
    if not rows:
        raise InputError(
            f"the route table leaves no stretch of {width // 2} channels in a row, which is half a position. "
            "Leave less out, or shorten [positions] window_m."
        )
    if len(rows) > MAX_POSITIONS:
        raise InputError(
            f"the line would have {len(rows)} positions, over the limit of {MAX_POSITIONS}. "
            "Raise [positions] step_m, or share the line between several daemons."
        )
    _check_stretches(site, line)
    windows = [(window.start, tuple(float(x) for x in line.positions_m[window])) for window in rows]
    return tuple(Position(round((places[0] + places[-1]) / 2, 3), first, places) for first, places in windows)


def _check_stretches(site: Site, line: Line) -> None:
    """Levels for a stretch that misses the line were mistyped, and would silently apply to nothing."""
    first_m, last_m = line.positions_m[0], line.positions_m[-1]
    for stretch in site.alerts.stretch:
        if stretch.to_m <= first_m or stretch.from_m >= last_m:
            say = Notation.of(site)
            raise InputError(
                f"[[alerts.stretch]] {say.stretch(stretch.from_m, stretch.to_m)} is off the line, which runs from "
                f"{say.stretch(first_m, last_m)}. Correct from_m and to_m, or remove it."
            )


def _windows(run: range, width: int, step: int, spread: bool) -> list[slice]:
    """No window spans what is left out, since waves do not cross a bridge and a loop's length is never quite known.

    With `spread`, the windows reach both ends of the run, and lie up to a step apart.
    """
    spare = len(run) - width
    if spare < 0:
        return [slice(run.start, run.stop)] if len(run) >= max(width / 2, MIN_CHANNELS) else []
    firsts = list(range(0, spare + 1, step))
    if spread:
        gaps = -(-spare // step)
        firsts = [number * spare // max(gaps, 1) for number in range(gaps + 1)]
    elif spare - firsts[-1] > step / 2:  # or the right end would go unwatched
        firsts.append(spare)
    return [slice(run.start + first, run.start + first + width) for first in firsts]


def follows_vehicles(site: Site, line: Line) -> bool:
    """Whether vehicles are tracked along the line, and not sought at each position alone."""
    possible = site.detection.mode == "trains" and len(line.positions_m) - len(line.left_out) >= TRACKED_CHANNELS
    if site.detection.tracking is None:
        long = line.positions_m[-1] - line.positions_m[0] >= TRACKED_M
        return possible and long and line.sensor == "das" and site.gathers.pairs != "ends"
    if site.detection.tracking and not (possible and line.positions_m[-1] - line.positions_m[0] >= TRACKED_M / 2):
        raise InputError(
            f'[detection] tracking needs mode = "trains" and a line of {TRACKED_M / 2:g} m and {TRACKED_CHANNELS} '
            "channels or more. Leave it out."
        )
    return site.detection.tracking
