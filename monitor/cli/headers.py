"""The options that say how to read files: the zone and order of their dates, and what a bare matrix lacks."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from drivers.files.settings import FileOptions
    from monitor.site import Site


def _check_zone(context: click.Context, parameter: click.Parameter, name: str | None) -> str | None:
    from drivers.common.dates import time_zone

    try:
        if name is not None:
            time_zone(name)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
    return name


_OPTIONS = (
    click.option(
        "--time-zone", metavar="ZONE", callback=_check_zone, help="Of headers that name none, such as Europe/Paris."
    ),
    click.option(
        "--date-order",
        type=click.Choice(["day-first", "month-first", "year-first"]),
        help="How to read a date such as 07/06/2021.",
    ),
    click.option(
        "--header-positions",
        type=click.Choice(["check", "ignore"]),
        help="ignore, where the positions in the headers are known to be wrong.",
    ),
    click.option(
        "--sampling-rate-hz",
        "--rate-hz",
        type=float,
        help="Of a matrix (text, NumPy, MATLAB, plain HDF5) that does not state it.",
    ),
    click.option(
        "--time-axis", type=click.Choice(["rows", "columns"]), help="rows, if each row of a matrix is one instant."
    ),
    click.option("--time-pattern", metavar="PATTERN", help="The start in a matrix's name, such as %Y%m%d_%H%M%S."),
    click.option("--date", metavar="YYYY-MM-DD", help="The day, where the name gives only the time of day."),
    click.option("--dataset", metavar="NAME", help="The variable or dataset to read, where a file holds several."),
)


def header_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Gives keyword arguments that are named as the keys of [source] are."""
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def file_options(**given: Any) -> FileOptions:
    """The values of `header_options`, checked."""
    from pydantic import ValidationError

    from drivers.files.settings import FileOptions

    try:
        return FileOptions(**{key: value for key, value in given.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        flag = "--" + str(first["loc"][0]).replace("_", "-")
        raise click.BadParameter(first["msg"].removeprefix("Value error, "), param_hint=flag) from None


def with_file_options(site: Site, **given: Any) -> Site:
    """For a command that reads the files it is given: the site, with `header_options` in place of its own."""
    from drivers.files.settings import FolderSource

    if not (changes := file_options(**given).model_dump(exclude_unset=True)):
        return site
    source = FolderSource(kind="folder", path=Path(), **(site.file_options().model_dump() | changes))
    return site.model_copy(update={"source": source})
