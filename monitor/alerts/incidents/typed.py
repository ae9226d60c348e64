"""Checks on what people type for the history, at a terminal or on the page."""

from __future__ import annotations

from typing import TYPE_CHECKING

from drivers.common.printable import printable
from processing.errors import InputError

if TYPE_CHECKING:
    from monitor.store import Reader

MAX_NOTE, MAX_AUTHOR = 1000, 100


def one_line(text: str, name: str, most: int = MAX_NOTE, *, required: bool = False) -> str:
    """A person's text as the history keeps it. `name` is the option or field that it came in."""
    if len(text) > most:
        raise InputError(f"{name} is over {most} characters. Shorten it.")
    line = printable(text).strip()
    if required and not line:
        raise InputError(f"{name} is empty.")
    return line


def check_on_line(reader: Reader, stretch: tuple[float, float] | None) -> None:
    """A stretch that misses the line was mistyped, and what was meant for it would silently apply to nothing."""
    from monitor.alerts.incidents.symptoms import window_m
    from monitor.site.notation import Notation

    positions = reader.positions()
    if stretch is None or not positions:
        return
    site = reader.site()
    half_m = window_m(reader, positions[0]) / 2 or site.array.channels * site.array.spacing_m / 2
    first_m, last_m = positions[0] - half_m, positions[-1] + half_m
    if stretch[1] < first_m or stretch[0] > last_m:
        say = Notation.of(site)
        raise InputError(f"{say.stretch(*stretch)} is off the line, which runs from {say.stretch(first_m, last_m)}.")
