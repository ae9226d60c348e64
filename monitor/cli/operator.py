"""What the operator's commands share: who is speaking, and places on the line."""

from __future__ import annotations

import getpass
import os
from typing import Any

import click

from monitor.alerts.incidents.typed import MAX_AUTHOR, one_line
from processing.errors import InputError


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
