"""What the operator's commands share: who is speaking, their text, and places on the line."""

from __future__ import annotations

import getpass
import os
from typing import TYPE_CHECKING, Any

import click

from monitor.daemon.logs import printable
from processing.errors import InputError

if TYPE_CHECKING:
    from monitor.store import Reader

MAX_NOTE, MAX_AUTHOR = 1000, 100


class Place(click.ParamType):
    """Metres along the line, or a chainage such as 12+495."""

    name = "place"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        """Metres along the line, from a number or a chainage."""
        from monitor.site.notation import parse_place

        if isinstance(value, int | float):
            return float(value)
        try:
            return parse_place(value)
        except InputError as error:
            self.fail(str(error), param, ctx)


def _author(_: click.Context, __: click.Parameter, given: str | None) -> str:
    if given is None:
        try:
            given = os.environ.get("SUDO_USER") or getpass.getuser()
        except (KeyError, OSError):  # a container's user may have no name
            given = f"user {os.getuid()}"
    return one_line(given, "--by", MAX_AUTHOR, required=True)


def _stretch(_: click.Context, __: click.Parameter, ends: tuple[float, float] | None) -> tuple[float, float] | None:
    return None if ends is None else (min(ends), max(ends))


by_option = click.option(
    "--by", "author", metavar="NAME", callback=_author, help="Your name, for the history. By default your login."
)
between_option = click.option(
    "--between",
    "stretch",
    nargs=2,
    type=Place(),
    metavar="FROM TO",
    callback=_stretch,
    help="Only this stretch, in metres or as 12+480 12+520.",
)
incident_argument = click.argument("number", metavar="[INCIDENT]", type=int, required=False)


def one_line(text: str, name: str, most: int = MAX_NOTE, *, required: bool = False) -> str:
    """A person's text as the history keeps it. `name` is the option that it came in."""
    if len(text) > most:
        raise InputError(f"{name} is over {most} characters. Shorten it.")
    if required and not printable(text).strip():
        raise InputError(f"{name} is empty.")
    return printable(text).strip()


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
